package protocol

import "encoding/json"

// Load asks a worker to bundle and evaluate a project's configs.
type Load struct {
	// Root is the project's real, absolute path.
	Root string `json:"root"`
	// Workspaces lists every workspace, the root first, in the order of evaluation.
	Workspaces []WorkspaceConfig `json:"workspaces"`
	// Only, if set, holds the ids of the workspaces to evaluate besides the root.
	Only []string `json:"only,omitzero"`
	// Terminals says which of the run's own streams are terminals.
	Terminals StreamTerminals `json:"terminals,omitzero"`
}

// StreamTerminals says for each output stream whether it is a terminal.
type StreamTerminals struct {
	Stdout bool `json:"stdout,omitempty"`
	Stderr bool `json:"stderr,omitempty"`
}

// WorkspaceConfig names a workspace and its config file.
type WorkspaceConfig struct {
	ID string `json:"id"`
	// Path is relative to the root, with forward slashes; "." for the root.
	Path string `json:"path"`
	// File is the config's absolute path, or empty if the workspace has none.
	File string `json:"file,omitempty"`
}

// Loaded is what a project's configs define.
type Loaded struct {
	// Tasks are in the order of registration.
	Tasks []*Task `json:"tasks"`
	// Configured holds the argument of the last configure(), unchecked and without its
	// undefined values. A value that JSON cannot hold is described in a string,
	// and an alias function is replaced by its answers, keyed by workspace path.
	Configured map[string]json.RawMessage `json:"configured,omitempty"`
	// Sources maps a workspace's id to the absolute paths of its config and of
	// every local file that the config imports, sorted.
	Sources map[string][]string `json:"sources"`
	// Env holds the changes that the configs made to process.env: NAME=value, or
	// NAME alone for one that they deleted. Every task sees them.
	Env []string `json:"env,omitempty"`
	// Hooks is true if any plugin has a hook.
	Hooks bool `json:"hooks,omitempty"`
	// Reporters are the names of the plugins' reporters, in the order of use().
	Reporters []string `json:"reporters,omitempty"`
	// Scripts holds the root config's declarations of package scripts, which the
	// coordinator turns into tasks.
	Scripts json.RawMessage `json:"scripts,omitempty"`
	// Record is what the evaluation read and did, for the snapshot. Only the script
	// package looks inside.
	Record json.RawMessage `json:"record,omitempty"`
	// Bundle is the configs' code. Only the script package looks inside.
	Bundle json.RawMessage `json:"bundle,omitempty"`
}

// Hook names a moment at which plugin hooks and a plugin reporter are called.
// The values are the methods of a Listener.
type Hook string

// The hooks, in the order of a run.
const (
	HookInitialize      Hook = "onInitialize"
	HookExecutionStart  Hook = "onExecutionStart"
	HookTasksScheduled  Hook = "onTasksScheduled"
	HookTaskStart       Hook = "onTaskStart"
	HookTaskFinish      Hook = "onTaskFinish"
	HookTaskFailed      Hook = "onTaskFailed"
	HookTaskCanceled    Hook = "onTaskCanceled"
	HookTaskUpToDate    Hook = "onTaskUpToDate"
	HookTaskFromCache   Hook = "onTaskRestoreFromCache"
	HookTaskSkipped     Hook = "onTaskSkipped"
	HookExecutionFinish Hook = "onExecutionFinish"
	HookExecutionFailed Hook = "onExecutionFailed"
)

// Notify asks the plugins' worker to call the reporter and the hooks for one event.
type Notify struct {
	Hook Hook `json:"hook"`
	// Reporter, Labels and Columns come with HookInitialize, which is sent first.
	// Reporter is the plugin reporter to create, if any; Labels maps a workspace's
	// id to its label.
	Reporter string            `json:"reporter,omitempty"`
	Labels   map[string]string `json:"labels,omitempty"`
	Columns  int               `json:"columns,omitempty"`
	// Tasks holds ids: one for a task's hook, or all that were scheduled.
	Tasks   []string `json:"tasks,omitempty"`
	Worker  int      `json:"worker,omitempty"`
	Failure *Failure `json:"failure,omitempty"`
}
