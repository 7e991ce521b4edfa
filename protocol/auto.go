package protocol

import "slices"

// DeclareAuto stands for all that the task is observed to read, or to write. It has no patterns.
const DeclareAuto DeclarationType = "auto"

// Auto reports whether a task's inputs, or its outputs, are observed.
func Auto(declarations []Declaration) bool {
	return slices.ContainsFunc(declarations, func(d Declaration) bool { return d.Type == DeclareAuto })
}

// Observed reports whether the task's inputs or its outputs are observed.
func (t *Task) Observed() bool { return Auto(t.Inputs) || Auto(t.Outputs) }

// Unobserved returns the task as it is where nothing can be observed: each auto declaration gives way to its
// Otherwise. If one has none, the task has no inputs and so always runs.
func (t *Task) Unobserved() *Task {
	plain := *t
	plain.Inputs, plain.Outputs = withoutAuto(t.Inputs), withoutAuto(t.Outputs)
	if Auto(t.Outputs) && plain.Outputs == nil {
		plain.Inputs = nil
	}
	return &plain
}

func withoutAuto(declarations []Declaration) []Declaration {
	if !Auto(declarations) {
		return declarations
	}
	plain := []Declaration{}
	for _, d := range declarations {
		switch {
		case d.Type != DeclareAuto:
			plain = append(plain, d)
		case d.Otherwise == nil:
			return nil
		default:
			plain = append(plain, d.Otherwise...)
		}
	}
	return plain
}
