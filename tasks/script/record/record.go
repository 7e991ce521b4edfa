// Package record describes what an evaluation of the configs depended on. Its names are exported only for this module.
//
// Invariants:
//   - A fact is about one path without links in its folders, and costs one lstat
//     to check. A look-up through links is a fact for each step.
//   - A fact is noted before the read that it stands for, so a change during the
//     evaluation shows when the facts are checked after it.
//   - Contents decide. A stamp only saves reading them, unless it is racy.
//   - A record holds the names of variables, never their values.
package record

// Record is the form of protocol.Loaded.Record.
type Record struct {
	Facts []Fact `json:"facts,omitempty"`
	// Variables were read or written. AllVariables means that they were listed.
	Variables    []string `json:"variables,omitempty"`
	AllVariables bool     `json:"allVariables,omitempty"`
	// WorkingDir is true if the current directory mattered.
	WorkingDir bool `json:"workingDir,omitempty"`
	// Terminals is true if a config asked whether the output goes to a terminal.
	Terminals bool `json:"terminals,omitempty"`
	// Modules maps a workspace's id to all code whose state its config can reach:
	// the paths of files, and Packages.
	Modules map[string][]string `json:"modules,omitempty"`
	// Entangled is true if one config may have reached another in some other way,
	// such as through a global.
	Entangled bool `json:"entangled,omitempty"`
	// Unrecorded holds, for each config, the first thing it did that no fact covers.
	Unrecorded []SideEffect `json:"unrecorded,omitempty"`
}

// Packages stands in Modules for all that Node loads by itself, as one.
const Packages = "node_modules"

// SideEffect is something that keeps an evaluation from being stored.
type SideEffect struct {
	// Config is empty if no single config caused it.
	Config string `json:"config,omitempty"`
	// Action goes on from "The config", as in "calls Date.now()".
	Action string `json:"action"`
}
