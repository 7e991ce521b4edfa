package taskfield

import (
	"maps"
	"reflect"
	"slices"

	"github.com/nadle-go/nadle/protocol"
)

// inherited is the item of a list that stands for the items of its default.
const inherited = "..."

// NoteUnset records which of the written members, by their JSON names, left a task's field empty.
func NoteUnset[V any](task *protocol.Task, written map[string]V) {
	for _, field := range YAML() {
		if _, set := written[field.jsonName]; set && reflect.ValueOf(task).Elem().Field(field.index).IsZero() {
			task.Unset = append(task.Unset, field.Name)
		}
	}
}

// Fill gives a task the fields of defaults that it does not write itself. Variables and params are merged by name.
// It changes no list or map that the two have.
func Fill(task, defaults *protocol.Task) {
	for _, field := range YAML() {
		own, under := reflect.ValueOf(task).Elem().Field(field.index), reflect.ValueOf(defaults).Elem().Field(field.index)
		switch {
		case under.IsZero() || task.Script && !field.Scripts:
		case own.IsZero() && slices.Contains(task.Unset, field.Name):
		case own.IsZero():
			own.Set(under)
		case field.Name == "env":
			task.Env = slices.Concat(defaults.Env, task.Env)
		default:
			own.Set(reflect.ValueOf(extend(own.Interface(), under.Interface())))
		}
	}
	task.Unset = slices.Concat(task.Unset, defaults.Unset)
}

// extend returns a task's own value, with what it takes from the default.
func extend(own, under any) any {
	switch own := own.(type) {
	case map[string]protocol.Param:
		params := maps.Clone(under.(map[string]protocol.Param))
		maps.Copy(params, own)
		return params
	case []string:
		if i := slices.Index(own, inherited); i >= 0 {
			return slices.Concat(own[:i], under.([]string), own[i+1:])
		}
	case []protocol.Declaration:
		for i, d := range own {
			if j := slices.Index(d.Patterns, inherited); j >= 0 {
				all := slices.Concat(under.([]protocol.Declaration), own[:i])
				if d.Patterns = slices.Concat(d.Patterns[:j], d.Patterns[j+1:]); len(d.Patterns) > 0 {
					all = append(all, d)
				}
				return append(all, own[i+1:]...)
			}
		}
	}
	return own
}
