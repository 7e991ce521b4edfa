package cache

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/nadle-go/nadle/protocol"
)

// maxReasons keeps a verdict within one frame, however many files changed.
const maxReasons = 500

func because(format string, args ...any) protocol.Reason {
	return protocol.Reason{Kind: protocol.OtherReason, Subject: fmt.Sprintf(format, args...)}
}

// reasons says how this run's key differs from that of an earlier one, which may be nil.
func (e *Entry) reasons(earlier *runMetadata) []protocol.Reason {
	if earlier == nil {
		return []protocol.Reason{{Kind: protocol.NoPreviousCache}}
	}
	reasons := e.fileReasons(earlier)
	if len(reasons) == 0 {
		reasons = e.otherReasons(earlier)
	}
	if more := len(reasons) - maxReasons; more > 0 {
		reasons = append(reasons[:maxReasons], because("And %d more", more))
	}
	return reasons
}

func (e *Entry) fileReasons(earlier *runMetadata) []protocol.Reason {
	var added, removed, changed []protocol.Reason
	about := func(what protocol.ReasonKind, path string) protocol.Reason {
		return protocol.Reason{Kind: what, Subject: e.cache.absolute(path)}
	}
	left := maps.Clone(earlier.InputsFingerprints)
	for i := range e.inputs.files {
		input := &e.inputs.files[i]
		name := escape(input.path)
		sum, known := left[name]
		delete(left, name)
		switch {
		case !known:
			added = append(added, about(protocol.InputAdded, input.path))
		case sum != input.sum || earlier.inputKind(name) != input.kind():
			changed = append(changed, about(protocol.InputChanged, input.path))
		}
	}
	for _, name := range slices.Sorted(maps.Keys(left)) {
		removed = append(removed, about(protocol.InputRemoved, unescape(name)))
	}
	return slices.Concat(added, removed, changed)
}

func (e *Entry) otherReasons(earlier *runMetadata) (reasons []protocol.Reason) {
	before, now := map[string]string{}, map[string]string{}
	for _, p := range earlier.Parts {
		if p.Label == labelVariable {
			before[p.Name] = p.Value
		}
	}
	for _, p := range e.parts {
		switch {
		case p.Label == labelVariable:
			now[p.Name] = p.Value
		case slices.Contains(earlier.Parts, p):
		case p.Label == labelDependencies:
			for _, id := range differences(earlier.Dependencies, e.dependencyDigests()) {
				reasons = append(reasons, because("%s changed", describeDependency(id, e.dispatch.Dependencies[id])))
			}
		default:
			reasons = append(reasons, because("%s changed", describe(p.Label)))
		}
	}
	if e.cache.policy == nil && slices.ContainsFunc(earlier.Parts, func(p part) bool { return p.Label == labelSandbox }) {
		reasons = append(reasons, because("%s changed", describe(labelSandbox)))
	}
	for _, name := range differences(before, now) {
		reasons = append(reasons, because("Environment variable %s changed", name))
	}
	return reasons
}

// differences returns the sorted names whose values differ, or that only one side has.
func differences(a, b map[string]string) []string {
	names := slices.AppendSeq(slices.Collect(maps.Keys(a)), maps.Keys(b))
	slices.Sort(names)
	return slices.DeleteFunc(slices.Compact(names), func(name string) bool { return a[name] == b[name] })
}

func describe(label string) string {
	switch label {
	case labelVersion:
		return "The version of the cache key"
	case labelPlatform:
		return "The operating system or architecture"
	case labelWorkingDir:
		return "The task's working directory"
	case labelOutputs:
		return "The task's declared outputs"
	}
	return "The task's " + label
}

// describeDependency also knows the two ids under which the coordinator folds other workspaces.
func describeDependency(id, passed string) string {
	if part, folded := strings.CutPrefix(id, "^"); folded {
		return "The " + part + " of a workspace that it depends on"
	}
	// A task with outputs of its own names itself as the last of its sources.
	if strings.HasSuffix(passed, "="+string(slotOf(id))) {
		return "The outputs of dependency " + id
	}
	return "The outputs that come through dependency " + id
}
