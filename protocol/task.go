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

	DependsOn []string `json:"dependsOn,omitempty"`
	// Env holds NAME=value pairs in the order of the config.
	Env        []string `json:"env,omitempty"`
	WorkingDir string   `json:"workingDir,omitempty"`
	// Inputs and Outputs are nil when undeclared, and empty when declared as [].
	Inputs      []Declaration `json:"inputs,omitzero"`
	Outputs     []Declaration `json:"outputs,omitzero"`
	Group       string        `json:"group,omitempty"`
	Description string        `json:"description,omitempty"`
	// Timeout is in milliseconds; 0 means none.
	Timeout         int `json:"timeout,omitempty"`
	Retries         int `json:"retries,omitempty"`
	MaxCacheEntries int `json:"maxCacheEntries,omitempty"`
	// Fresh is isolation: "fresh", a host of its own for each attempt.
	Fresh bool `json:"fresh,omitempty"`
	// Sandbox is set if the config confines the task, and holds what it allows besides.
	Sandbox *Allowance `json:"sandbox,omitempty"`
	Limits  Limits     `json:"limits,omitzero"`
	// Script marks a package script, which gets no implicit edges to its namesakes.
	Script bool `json:"script,omitempty"`

	// Invalid is the message of a configuration error that is raised only when
	// the task is scheduled.
	Invalid string `json:"invalid,omitempty"`
}

// Cacheable reports whether the task declares both inputs and outputs.
func (t *Task) Cacheable() bool { return t.Inputs != nil && t.Outputs != nil }

// DeclarationType says what a declaration's patterns name.
type DeclarationType string

// The types of declaration.
const (
	DeclareFiles DeclarationType = "file"
	DeclareDirs  DeclarationType = "dir"
	// DeclareEnv names variables, as NAME or PREFIX_*. It is for inputs only.
	DeclareEnv DeclarationType = "env"
	// DeclareGit names folders, and stands for all in them that git does not ignore.
	// It is for inputs only.
	DeclareGit DeclarationType = "git"
)

// Declaration is one Inputs or Outputs value.
type Declaration struct {
	Type     DeclarationType `json:"type"`
	Patterns []string        `json:"patterns"`
}
