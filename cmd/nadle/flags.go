package main

import (
	"strings"

	"github.com/alecthomas/kong"
)

// flags defines every flag. The tag "option" marks one that overrides the
// option of the same name, "greedy" one that takes every word up to the next
// flag, and "needs" names the flags of which one must come with it. The tag
// "complete" lists values to suggest where others are allowed too. The text is under
// "about", since kong would search a "help" for variables on every run. For the same
// reason the limits' defaults are spelled out, and a test holds them to the real ones.
type flags struct {
	Parallel bool     `group:"Running" option:"" about:"Run the requested tasks at the same time, as far as their dependencies allow."`
	Continue bool     `group:"Running" option:"" about:"After a failure, still run all that does not depend on it."`
	Exclude  []string `group:"Running" short:"x" greedy:"" sep:"none" placeholder:"TASK" about:"Leave out tasks, and whatever only they need. Takes commas, globs and every word up to the next flag."`
	NoCache  bool     `group:"Running" about:"Run every task, and neither read nor write the cache."`
	Since    string   `group:"Running" placeholder:"REF" about:"Run only the tasks of workspaces that changed since a git ref."`
	Affected string   `group:"Running" placeholder:"REF" about:"Run the tasks of the workspaces that changed since the merge base with a git ref, and of their dependents."`
	Filter   []string `group:"Running" short:"F" sep:"none" placeholder:"SELECTOR" about:"Run the tasks of some workspaces, in pnpm's syntax: a name, a glob or ./path, with NAME... for its dependencies, ...NAME for its dependents and !NAME to leave it out."`
	Watch    bool     `group:"Running" short:"w" about:"Run the tasks again whenever their inputs change."`

	Init           bool   `group:"Commands" about:"Write a root config from the package.json scripts and turbo.json."`
	List           bool   `group:"Commands" short:"l" about:"List the tasks."`
	ListWorkspaces bool   `group:"Commands" about:"List the workspaces."`
	CleanCache     bool   `group:"Commands" about:"Delete all that nadle has put in the cache folder."`
	Graph          string `group:"Commands" placeholder:"FORMAT" enum:"tree,mermaid" default:"tree" about:"Print the requested tasks' dependency graph."`
	Explain        string `group:"Commands" placeholder:"TASK" about:"Say why a task runs, what depends on it and what it reads."`
	Logs           string `group:"Commands" placeholder:"TASK" about:"Print a task's last log, also after a cache hit."`
	DryRun         bool   `group:"Commands" short:"m" about:"Print the tasks that would run, in order."`
	ShowConfig     bool   `group:"Commands" about:"Print the resolved configuration as JSON."`
	ConfigKey      string `group:"Commands" placeholder:"PATH" about:"With --show-config, print one value, such as project.workspaces[0].id."`
	Doctor         bool   `group:"Commands" about:"Check the project, its configs and its cache."`
	Capabilities   bool   `group:"Commands" about:"Describe the flags, the tasks and a task's fields as JSON."`

	Reporter    string `group:"Output" option:"" placeholder:"NAME" complete:"default,agent" default:"default" about:"Choose the reporter: default, agent, or a plugin's."`
	LogLevel    string `group:"Output" option:"" placeholder:"LEVEL" enum:"error,log,info,debug" default:"log" about:"Choose how much is printed."`
	OutputStyle string `group:"Output" option:"" placeholder:"STYLE" enum:"stream,prefixed,grouped" default:"stream" about:"Print the tasks' output as it comes, with the task before each line, or in one piece when the task ends."`
	JSON        bool   `group:"Output" name:"json" about:"Print JSON from --list, --list-workspaces, --dry-run, --graph and --explain."`
	Footer      bool   `group:"Output" option:"" about:"Show live progress below the output. On by default at a terminal outside CI."`
	Summary     bool   `group:"Output" about:"End with the slowest tasks, the critical path, cache misses, memory and CPU."`
	Why         bool   `group:"Output" about:"Say why each task did or did not come from the cache."`
	Stacktrace  bool   `group:"Output" about:"Print the stack of an error."`
	Events      string `group:"Output" placeholder:"FILE" about:"Write every event to a file as it happens, one JSON object a line."`
	Trace       string `group:"Output" placeholder:"FILE" about:"Write a Chrome trace with a lane for each worker."`

	Config     string `group:"Project" short:"c" placeholder:"FILE" about:"Use this root config, relative to the project root, in place of nadle.config.{js,mjs,ts,mts,yaml}."`
	CacheDir   string `group:"Project" option:"" placeholder:"DIR" about:"Keep the cache here, relative to the project root, in place of node_modules/.cache/nadle."`
	MinWorkers string `group:"Project" option:"" placeholder:"N" about:"Start this many workers at once: a number, or a percentage of the CPUs."`
	MaxWorkers string `group:"Project" option:"" placeholder:"N" about:"Use at most this many workers: a number, or a percentage of the CPUs. The default is all CPUs but one."`

	Sandbox        bool     `group:"Sandbox" about:"Confine every task, config, hook and plugin. Only the --allow flags widen the policy."`
	AllowRead      []string `group:"Sandbox" needs:"sandbox" sep:"none" placeholder:"PATH" about:"Let the sandbox read a file or folder."`
	AllowWrite     []string `group:"Sandbox" needs:"sandbox" sep:"none" placeholder:"PATH" about:"Let the sandbox write a file or folder."`
	AllowEnv       []string `group:"Sandbox" needs:"sandbox" placeholder:"NAME" about:"Pass a variable into the sandbox, or with PREFIX_* several."`
	AllowNet       bool     `group:"Sandbox" needs:"sandbox" about:"Let the sandbox use the network."`
	LimitMemory    string   `group:"Sandbox" placeholder:"SIZE" about:"Fail a task whose processes together hold more memory, such as 200MB. Needs no sandbox."`
	LimitCPU       string   `group:"Sandbox" name:"limit-cpu" placeholder:"TIME" about:"Fail a task whose processes together use more CPU time, such as 30s. Needs no sandbox."`
	LimitProcesses int      `group:"Sandbox" placeholder:"N" about:"Fail a task that has more processes at once. Needs no sandbox."`

	RemoteCache                string `group:"Remote cache" option:"" placeholder:"URL" about:"Share results through a server that speaks Turborepo's API. The token comes from NADLE_REMOTE_CACHE_TOKEN."`
	RemoteCacheTeam            string `group:"Remote cache" option:"" placeholder:"TEAM" about:"The team whose results are shared."`
	RemoteCacheReadOnly        bool   `group:"Remote cache" option:"" about:"Download results, and upload none."`
	RemoteCacheUploadSandboxed bool   `group:"Remote cache" option:"" about:"Upload results under --sandbox too."`

	Cluster      string `group:"Cluster" placeholder:"URL" about:"Send the cacheable tasks to the machines that joined this NATS server."`
	Join         string `group:"Cluster" placeholder:"URL" about:"Lend this machine's workers to the runs on this NATS server, until SIGTERM drains them."`
	ClusterName  string `group:"Cluster" needs:"cluster,join" placeholder:"NAME" about:"The project's name on the server, in place of its root package's."`
	ClusterCreds string `group:"Cluster" needs:"cluster,join" placeholder:"FILE" about:"A NATS credentials file."`
	ClusterCA    string `group:"Cluster" needs:"cluster,join" name:"cluster-ca" placeholder:"FILE" about:"The certificate authority that signed the server's certificate."`
	ClusterCert  string `group:"Cluster" needs:"cluster,join" placeholder:"FILE" about:"This machine's TLS certificate."`
	ClusterKey   string `group:"Cluster" needs:"cluster,join" placeholder:"FILE" about:"The key of that certificate."`

	CancelGrace       int    `group:"Limits" option:"" placeholder:"MS" default:"500" about:"Time between asking a task to stop and killing it."`
	HeartbeatInterval int    `group:"Limits" option:"" placeholder:"MS" default:"5000" about:"Time between a busy worker's reports of memory and CPU."`
	SilenceTimeout    int    `group:"Limits" option:"" placeholder:"MS" default:"10000" about:"Time a heartbeat may be overdue before the worker is replaced."`
	OutputPolicy      string `group:"Limits" option:"" placeholder:"POLICY" enum:"block,drop_new,drop_oldest,error" default:"block" about:"What happens to output that finds a worker's buffer full."`
	OutputBuffer      int    `group:"Limits" option:"" placeholder:"N" default:"64" about:"Number of 64 KiB chunks of output that a worker holds for a slow reader."`
	DrainTimeout      int    `group:"Limits" option:"" placeholder:"MS" default:"5000" about:"Time allowed for delivering a finished task's last output."`
	PromptTimeout     int    `group:"Limits" option:"" placeholder:"MS" default:"300000" about:"Time allowed for answering a task's question."`
	MaxHostMemory     int    `group:"Limits" option:"" placeholder:"MIB" default:"512" about:"Size past which a Node process is not used for another task."`

	Help    bool `group:"About" short:"h" about:"Print this help."`
	Version bool `group:"About" short:"v" about:"Print the version."`
}

func newParser(target *flags) *kong.Kong {
	return kong.Must(target, kong.Name("nadle"), kong.NoDefaultHelp())
}

// choices returns the only values that a flag accepts, or nil.
func choices(flag *kong.Flag) []string {
	if flag.Enum == "" {
		return nil
	}
	return flag.EnumSlice()
}

func greedy(flag *kong.Flag) bool { return flag.Tag.Has("greedy") }

func about(flag *kong.Flag) string { return flag.Tag.Get("about") }

// options returns the given flags that override configure(), by their names there.
func (c *commandLine) options() map[string]any {
	options := map[string]any{}
	for _, flag := range c.parser.Model.Flags {
		if c.given[flag.Name] && flag.Tag.Has("option") {
			options[camelCase(flag.Name)] = flag.Target.Interface()
		}
	}
	if c.given["no-cache"] {
		options["cache"] = !c.NoCache
	}
	if c.JSON {
		options["footer"] = false
	}
	return options
}

// modes returns the other flags, for --show-config: every switch, and the values that were given.
func (c *commandLine) modes() map[string]any {
	modes := map[string]any{}
	for _, flag := range c.parser.Model.Flags {
		switch flag.Name {
		case "help", "version", "no-cache", "exclude", "config":
		case "cluster", "join":
			if c.given[flag.Name] {
				modes[flag.Name] = withoutCredentials(flag.Target.String())
			}
		default:
			if !flag.Tag.Has("option") && (flag.IsBool() || c.given[flag.Name]) {
				modes[camelCase(flag.Name)] = flag.Target.Interface()
			}
		}
	}
	return modes
}

func camelCase(name string) string {
	words := strings.Split(name, "-")
	for i, word := range words[1:] {
		words[i+1] = strings.ToUpper(word[:1]) + word[1:]
	}
	return strings.Join(words, "")
}
