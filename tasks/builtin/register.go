package builtin

import "github.com/nadle-go/nadle/internal/shape"

// taskType is a built-in, which registers itself in its own file.
type taskType struct {
	name, doc string
	run       func(*call) error
	// options describes its options for YAML configs and their schema. It is a function so that start-up builds
	// nothing, and is nil for a type that a config cannot name.
	options func() members
}

type members = []shape.Member

var taskTypes []taskType

func register(name, doc string, run func(*call) error, options func() members) bool {
	taskTypes = append(taskTypes, taskType{name, doc, run, options})
	return true
}

// Shapes describes the options of each built-in. It is exported for nadle's YAML reader, not for other programs.
func Shapes() (shapes []shape.Member) {
	for _, t := range taskTypes {
		if t.options != nil {
			shapes = append(shapes, shape.Optional(t.name, shape.Record(t.options()...), t.doc))
		}
	}
	return shapes
}
