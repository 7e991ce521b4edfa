package main

import (
	_ "embed"
	"strings"

	"github.com/alecthomas/kong"
)

// flags defines every flag. The tag "option" marks one that overrides the option of the same name, "greedy" one that
// takes every word up to the next flag, and "needs" names the flags of which one must come with it. "complete" lists
// values to suggest where others are allowed too. A test checks the defaults of the limits against the real ones.
type flags struct {
	Parallel bool     `option:""`
	Continue bool     `option:""`
	Exact    bool     `option:""`
	Timeout  string   `placeholder:"TIME"`
	Exclude  []string `short:"x" greedy:"" sep:"none" placeholder:"TASK"`
	Only     bool
	Force    bool `option:""`
	NoCache  bool
	Verify   bool
	Since    string   `placeholder:"REF"`
	Affected string   `placeholder:"REF"`
	Filter   []string `short:"F" sep:"none" placeholder:"SELECTOR"`
	Watch    bool     `short:"w"`

	Init           bool
	Auto           bool `needs:"init"`
	List           bool `short:"l"`
	ListWorkspaces bool
	CacheStats     bool
	CleanCache     bool
	Graph          string `placeholder:"FORMAT" enum:"tree,mermaid" default:"tree"`
	Explain        string `placeholder:"TASK"`
	Logs           string `placeholder:"TASK"`
	Grep           string `needs:"logs" placeholder:"REGEX"`
	Lines          string `needs:"logs" placeholder:"RANGE"`
	DryRun         bool   `short:"m"`
	ShowConfig     bool
	ConfigKey      string `placeholder:"PATH"`
	Doctor         bool
	Capabilities   bool
	MCP            bool `name:"mcp"`

	Reporter    string `option:"" placeholder:"NAME" complete:"default,agent" default:"default"`
	LogLevel    string `option:"" placeholder:"LEVEL" enum:"error,log,info,debug" default:"log"`
	OutputStyle string `option:"" placeholder:"STYLE" enum:"stream,prefixed,grouped" default:"stream"`
	JSON        bool   `name:"json"`
	Footer      bool   `option:""`
	UI          bool   `option:"" name:"ui"`
	ReplayLogs  bool   `option:""`
	Brief       bool
	Summary     bool
	Why         bool
	Stacktrace  bool
	Events      string `placeholder:"FILE"`
	Trace       string `placeholder:"FILE"`

	Config      string `short:"c" placeholder:"FILE"`
	CacheDir    string `option:"" placeholder:"DIR"`
	MinWorkers  string `option:"" placeholder:"N"`
	MaxWorkers  string `option:"" placeholder:"N"`
	Concurrency string `option:"" placeholder:"N"`

	MaxCacheSize  string `option:"" placeholder:"SIZE" default:"10GB"`
	MaxCacheAge   string `option:"" placeholder:"TIME" default:"30d"`
	WorktreeCache bool   `option:""`

	Sandbox        bool
	AllowRead      []string `needs:"sandbox" sep:"none" placeholder:"PATH"`
	AllowWrite     []string `needs:"sandbox" sep:"none" placeholder:"PATH"`
	AllowEnv       []string `needs:"sandbox" placeholder:"NAME"`
	AllowNet       bool     `needs:"sandbox"`
	LimitMemory    string   `placeholder:"SIZE"`
	LimitCPU       string   `name:"limit-cpu" placeholder:"TIME"`
	LimitProcesses int      `placeholder:"N"`

	RemoteCache                string `option:"" placeholder:"URL"`
	RemoteCacheTeam            string `option:"" placeholder:"TEAM"`
	RemoteCacheTimeout         string `option:"" placeholder:"SECONDS"`
	RemoteCacheReadOnly        bool   `option:""`
	RemoteCacheUploadSandboxed bool   `option:""`

	Cluster      string `placeholder:"URL"`
	Join         string `placeholder:"URL"`
	ClusterName  string `needs:"cluster,join" placeholder:"NAME"`
	ClusterCreds string `needs:"cluster,join" placeholder:"FILE"`
	ClusterCA    string `needs:"cluster,join" name:"cluster-ca" placeholder:"FILE"`
	ClusterCert  string `needs:"cluster,join" placeholder:"FILE"`
	ClusterKey   string `needs:"cluster,join" placeholder:"FILE"`

	CancelGrace       int    `option:"" placeholder:"MS" default:"500"`
	HeartbeatInterval int    `option:"" placeholder:"MS" default:"5000"`
	SilenceTimeout    int    `option:"" placeholder:"MS" default:"10000"`
	OutputPolicy      string `option:"" placeholder:"POLICY" enum:"block,drop_new,drop_oldest,error" default:"block"`
	OutputBuffer      int    `option:"" placeholder:"N" default:"64"`
	DrainTimeout      int    `option:"" placeholder:"MS" default:"5000"`
	PromptTimeout     int    `option:"" placeholder:"MS" default:"300000"`
	MaxHostMemory     int    `option:"" placeholder:"MIB" default:"512"`

	Help    bool `short:"h"`
	Version bool `short:"v"`
}

// flagHelp holds each flag's description under its group's heading. In tags, kong would parse them on every run.
//
//go:embed flags.txt
var flagHelp string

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

func about(flag *kong.Flag) string {
	_, text, _ := strings.Cut(flagHelp, "\n--"+flag.Name+" ")
	text, _, _ = strings.Cut(strings.ReplaceAll(text, "\n  ", " "), "\n")
	return text
}

func groupOf(flag *kong.Flag) string {
	before, _, _ := strings.Cut(flagHelp, "\n--"+flag.Name+" ")
	heading, _, _ := strings.Cut(before[strings.LastIndex(before, "# ")+len("# "):], "\n")
	return heading
}

// options returns the given flags that override configure(), by their names there.
func (c *commandLine) options() map[string]any {
	options := map[string]any{}
	for _, flag := range c.parser.Model.Flags {
		if c.given[flag.Name] && flag.Tag.Has("option") {
			options[camelCase(flag.Name)] = flag.Target.Interface()
		}
	}
	if c.Continue && c.onlyRunning {
		options["continue"] = "running"
	}
	if c.given["no-cache"] {
		options["cache"] = !c.NoCache
	}
	if c.Verify {
		options["force"] = true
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
