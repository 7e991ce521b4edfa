package protocol

import "encoding/json"

// RootWorkspace is the id of a project's root workspace.
const RootWorkspace = "root"

// Body says where a task's code runs.
type Body string

// The kinds of body.
const (
	// BodyNone is an empty task, which finishes in the coordinator.
	BodyNone Body = ""
	// BodyScript runs in a Node host. That includes a Go task type whose options
	// are a function or are not plain data: the host calls back into Go for it.
	BodyScript Body = "script"
	// BodyGo is a built-in or a Go plugin's type with plain options. It needs no Node.
	BodyGo Body = "go"
)

// Task is a registered task as plain data.
//
// The members with a `kind` tag are the table of the fields that a config may set. The tag names one of the kinds in
// internal/taskfield/kinds.go, `name` is the config's name for the field if that is not the JSON name, and
// `scripts:"no"` keeps it from package scripts. The comment above such a member is its description in the schemas.
type Task struct {
	// ID is Workspace + ":" + Name.
	ID        string `json:"id"`
	Name      string `json:"name"`
	Workspace string `json:"workspace"`
	// Label is set by the coordinator, once aliases are known.
	Label string `json:"label,omitempty"`

	Body Body `json:"body,omitempty"`
	// Type is a built-in's exported name, or the name of a type in Plugin.
	Type string `json:"type,omitempty"`
	// Plugin is the path of a Go plugin's binary, absolute or relative to the workspace.
	Plugin string `json:"plugin,omitempty"`
	// Options are the options themselves for BodyGo. For BodyScript they are a
	// description that differs whenever the options do, for the cache key.
	Options json.RawMessage `json:"options,omitempty"`
	// OptionsFunction means that a host must be asked for the options on each run.
	OptionsFunction bool `json:"optionsFunction,omitempty"`

	// Tasks that finish first: name, workspace:name, or ^name in the workspaces that this one depends on.
	DependsOn []string `json:"dependsOn,omitempty" kind:"names"`
	// A shell line that is run once the dependencies have ended. Unless it exits with 0, the task is skipped.
	OnlyIf *Condition `json:"onlyIf,omitempty" kind:"condition"`
	// Variables to set.
	Env []string `json:"env,omitempty" kind:"variables"` // NAME=value, in the order of the config.
	// Values that the command line sets as NAME=value. Each reaches the task as a variable, and counts in its key.
	Params map[string]Param `json:"params,omitempty" kind:"objects"`
	// Dotenv files to load, relative to the task's workspace. A later one wins, and a missing one is skipped.
	EnvFile []string `json:"envFile,omitempty" kind:"words"`
	// Folders to put before PATH, relative to the task's workspace.
	Path []string `json:"path,omitempty" kind:"words"`
	// Gives the task's commands a terminal and the keyboard. Such tasks take turns.
	Interactive bool `json:"interactive,omitempty" kind:"boolean"`
	// Relative to the task's workspace, which is the default.
	WorkingDir string `json:"workingDir,omitempty" kind:"text" scripts:"no"`
	// What the task reads. A folder stands for all that is in it, and a leading ! excludes.
	Inputs []Declaration `json:"inputs,omitzero" kind:"inputs"` // Nil if undeclared, and empty if declared as [].
	// What the task writes. With both inputs and outputs it is cached; [] caches a check.
	Outputs []Declaration `json:"outputs,omitzero" kind:"outputs"`
	// Caches a task that has inputs and no outputs, as outputs: [] does.
	CacheVerdict bool `json:"cacheVerdict,omitempty" kind:"boolean"`
	// The heading under which --list shows the task.
	Group string `json:"group,omitempty" kind:"text"`
	// Shown by --list.
	Description string `json:"description,omitempty" kind:"text"`
	// Milliseconds for each attempt.
	Timeout int `json:"timeout,omitempty" kind:"duration"` // 0 means no limit.
	// Further attempts after a failure.
	Retries int `json:"retries,omitempty" kind:"natural"`
	// The cache entries to keep for this task.
	MaxCacheEntries int `json:"maxCacheEntries,omitempty" kind:"positive"`
	// With fresh, each attempt at a function gets a Node process of its own.
	Fresh bool `json:"fresh,omitempty" kind:"isolation" name:"isolation" scripts:"no"`
	// Confines the task. An object allows it more, except under --sandbox.
	Sandbox *Allowance `json:"sandbox,omitempty" kind:"switch"`
	// Bounds on an attempt, counted over all of its processes.
	Limits Limits `json:"limits,omitzero" kind:"limits"`
	// Makes it a task that keeps running, such as a server. Its dependents start when it is ready.
	Service *Service `json:"service,omitempty" kind:"switch"`
	// Tasks that share one of these names never run at the same time.
	Mutex []string `json:"mutex,omitempty" kind:"words"`

	// Shell is the program, with its arguments, that a YAML config has chosen for its run text.
	Shell []string `json:"shell,omitempty"`
	// Unset names the fields that the config wrote as empty, false or 0, which therefore take no default.
	Unset []string `json:"unset,omitempty"`
	// Assigned holds the params that the command line has set, as NAME=value.
	Assigned []string `json:"assigned,omitempty"`

	// Script marks a package script, which gets no implicit edges to its namesakes.
	Script bool `json:"script,omitempty"`

	// UnknownFields are the names in its config that are no field.
	UnknownFields []string `json:"unknownFields,omitempty"`
	// Invalid is the message of a configuration error that is raised only when the task is scheduled.
	Invalid string `json:"invalid,omitempty"`
}

// Condition decides whether a task runs. It is a shell line, or else a function in a config.
type Condition struct {
	Line string `json:"line,omitempty"`
	// Script is the key of the entry of packageScripts() that holds the function, unless the task's own config does.
	Script string `json:"script,omitempty"`
}

// Cacheable reports whether the task declares both inputs and outputs, and is no service.
func (t *Task) Cacheable() bool { return t.Inputs != nil && t.Outputs != nil && t.Service == nil }

// DeclarationType says what a declaration's patterns name.
type DeclarationType string

// The types of declaration.
const (
	DeclareFiles DeclarationType = "file"
	DeclareDirs  DeclarationType = "dir"
	// DeclareEnv names variables, as NAME or PREFIX_*. It is for inputs only.
	DeclareEnv DeclarationType = "env"
	// DeclareGit names folders, and stands for all in them that git does not ignore. It is for inputs only.
	DeclareGit DeclarationType = "git"
)

// Declaration is one Inputs or Outputs value.
type Declaration struct {
	Type     DeclarationType `json:"type"`
	Patterns []string        `json:"patterns"`
	// Otherwise takes the place of an auto declaration where a task cannot be observed. It is nil if there is none.
	Otherwise []Declaration `json:"otherwise,omitzero"`
}
