package cache

import (
	"strings"
)

// maxNamedInputs keeps a key's parts within a message on the bus.
const maxNamedInputs = 500

// Labels that only KeyParts has.
const (
	labelInput     = "input"
	labelAllInputs = "inputs"
	// labelUnnamed is there if some inputs have no part of their own.
	labelUnnamed = "unnamed"
)

// Key returns the task's cache key, or "" if it has none.
func (e *Entry) Key() string {
	if !e.identified || !e.dispatch.Task.Cacheable() || !e.cache.enabled {
		return ""
	}
	return e.key.String()
}

// Saved reports whether Finish made an entry.
func (e *Entry) Saved() bool { return e.saved }

// KeyParts maps the labels of the key's lines to their values, for Differences. No
// value is a secret. It is nil for a task without a key.
func (e *Entry) KeyParts() map[string]string {
	if e.Key() == "" {
		return nil
	}
	files := e.inputs.files
	parts := map[string]string{labelAllInputs: keyOf(nil, files).String()}
	for _, p := range e.parts {
		parts[strings.TrimSpace(p.Label+" "+p.Name)] = p.Value
	}
	for i := range files {
		if i == maxNamedInputs {
			parts[labelUnnamed] = "some"
			break
		}
		parts[labelInput+" "+escape(files[i].path)] = string(files[i].kind()) + " " + files[i].sum.String()[:16]
	}
	return parts
}

// Differences names what differs between two results of KeyParts, in phrases such
// as "input src/a.ts" and "the task's options".
func Differences(here, there map[string]string) (phrases []string) {
	if here == nil || there == nil {
		return []string{"one of the two has no key"}
	}
	complete := here[labelUnnamed] == "" && there[labelUnnamed] == ""
	named := false
	for _, line := range differences(here, there) {
		switch label, name, _ := strings.Cut(line, " "); label {
		case labelUnnamed:
		case labelInput:
			if complete || here[line] != "" && there[line] != "" {
				phrases, named = append(phrases, line), true
			}
		case labelAllInputs:
			// It sorts after each single input.
			if !named {
				phrases = append(phrases, "the input files")
			}
		case labelVariable:
			phrases = append(phrases, "environment variable "+name)
		default:
			phrases = append(phrases, "t"+describe(label)[1:])
		}
	}
	return phrases
}
