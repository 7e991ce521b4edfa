package protocol

// ObservedInput is something that a task with auto inputs used.
type ObservedInput struct {
	// Path is relative to the project's root, or absolute. For UseSearched it is a program's name.
	Path string `json:"path"`
	Use  Use    `json:"use"`
}

// Use is how a task used a path.
type Use string

// The uses.
const (
	UseRead     Use = "read" // It read, ran or looked at a file, or followed a link.
	UseListed   Use = "listed"
	UseEntered  Use = "folder" // It only found that the folder is there.
	UseMissing  Use = "missing"
	UseSearched Use = "on PATH"
)
