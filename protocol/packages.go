package protocol

// Packages is what a task's key holds of the project's packages and of Node. An empty field adds no line to it.
type Packages struct {
	// Locked stands for the parts of the lock files that the task's workspace reaches.
	Locked string `json:"locked,omitempty"`
	// Installed stands for what is installed, unless that is known to be what is locked.
	// Stale says that it is known not to be, so that the result is not uploaded.
	Installed string `json:"installed,omitempty"`
	Stale     bool   `json:"stale,omitempty"`
	// Node is Node's major version, and NodeWanted stands for the project's version files and engines.
	Node       string `json:"node,omitempty"`
	NodeWanted string `json:"nodeWanted,omitempty"`
	// Files are those that Locked and Installed were read from. If one changes while the task runs, it is not saved.
	Files []FileState `json:"files,omitempty"`
	// LockFiles holds the absolute paths of those that Locked stands for. A key of the first format held them whole.
	LockFiles []string `json:"lockFiles,omitempty"`
}

// FileState is a file as it was read.
type FileState struct {
	// Path is absolute. Stamp is a hash of its stat, and Sum its SHA-256.
	Path  string `json:"path"`
	Stamp uint64 `json:"stamp,string"`
	Sum   string `json:"sum,omitempty"`
}
