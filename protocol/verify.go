package protocol

// Observed reports whether the dispatch's attempts run under an observer.
func (e *Execute) Observed() bool { return e.Verify || e.Task.Observed() }

// Footprint is what a task did with the project's files under --verify. It leaves out the tools' caches.
type Footprint struct {
	Files []FileUse `json:"files,omitempty"`
	// Incomplete is empty if everything was seen. Otherwise it is a clause, such as "it left a process running".
	Incomplete string `json:"incomplete,omitempty"`
}

// FileUse is what a task did with one file.
type FileUse struct {
	// Path is relative to the project's root.
	Path string `json:"path"`
	// Read means that the task saw the contents that the file had before. Written means that it left new ones.
	Read    bool `json:"read,omitempty"`
	Written bool `json:"written,omitempty"`
	// Input and Output say that the task's declarations select the file. Ignored says that its inputs exclude it.
	Input   bool `json:"input,omitempty"`
	Output  bool `json:"output,omitempty"`
	Ignored bool `json:"ignored,omitempty"`
}

// Verification is the result of --verify.
type Verification struct {
	// Verified holds the labels of the tasks whose declarations were compared with a whole run.
	Verified []string  `json:"verified"`
	Findings []Finding `json:"findings"`
}

// Finding is one way in which a task's declarations fall short.
type Finding struct {
	Task string      `json:"task"`
	Kind FindingKind `json:"kind"`
	// Files are sorted, and relative to the project's root.
	Files []string `json:"files,omitempty"`
	// Producer is the label of the task whose outputs the files are.
	Producer string `json:"producer,omitempty"`
	// Reason is a clause that says why a task is unverified.
	Reason string `json:"reason,omitempty"`
	Fix    Fix    `json:"fix,omitzero"`
}

// FindingKind says what is wrong.
type FindingKind string

// The kinds of finding.
const (
	UndeclaredInput   FindingKind = "undeclared-input"
	UndeclaredOutput  FindingKind = "undeclared-output"
	MissingDependency FindingKind = "missing-dependency"
	Unverified        FindingKind = "unverified"
)

// Fix is a value to add to a field of a task.
type Fix struct {
	// Config is the file that defines the task, relative to the project's root. Add is in that file's syntax.
	Config string `json:"config"`
	Field  string `json:"field"`
	Add    string `json:"add"`
}
