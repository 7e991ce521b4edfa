package key

import (
	"cmp"
	"fmt"
	"maps"
	"path/filepath"
	"slices"
	"strings"

	"github.com/nadle-go/nadle/internal/depkey"
	"github.com/nadle-go/nadle/protocol"
)

// maxReasons keeps a verdict within one frame, however many files changed.
const maxReasons = 500

// Because returns a reason for a miss that is not about an input file.
func Because(format string, args ...any) protocol.Reason {
	return protocol.Reason{Kind: protocol.OtherReason, Subject: fmt.Sprintf(format, args...)}
}

// Record is a Basis as an entry stores it, with its paths escaped.
type Record struct {
	InputsFingerprints map[string]Sum `json:"inputsFingerprints"`
	// InputKinds holds the inputs that are not plain files.
	InputKinds   map[string]Kind   `json:"inputKinds,omitempty"`
	Parts        []Part            `json:"parts"`
	Dependencies map[string]string `json:"dependencies,omitempty"`
	KeyFormat    int               `json:"keyFormat,omitempty"`
}

// Record returns what a later run needs for Reasons.
func (b Basis) Record() Record {
	r := Record{make(map[string]Sum, len(b.Inputs)), map[string]Kind{}, b.Parts, b.dependencyDigests(), Format}
	for _, input := range b.Inputs {
		r.InputsFingerprints[Escape(input.Path)] = input.Sum
		if input.Kind != File {
			r.InputKinds[Escape(input.Path)] = input.Kind
		}
	}
	return r
}

func (b Basis) dependencyDigests() map[string]string {
	digests := make(map[string]string, len(b.dependencies))
	for id, fingerprint := range b.dependencies {
		digests[id] = depkey.DigestOf(fingerprint)
	}
	return digests
}

// Reasons says how this key differs from an earlier one. It is what --why prints.
func (b Basis) Reasons(earlier Record, root string) []protocol.Reason {
	b, earlier = b.comparableWith(earlier)
	reasons := b.fileReasons(earlier, root)
	if len(reasons) == 0 {
		reasons = b.otherReasons(earlier)
	}
	if len(reasons) == 0 && earlier.KeyFormat == 0 {
		reasons = append(reasons, Because("The lock file changed"))
	}
	return Limit(reasons)
}

// Limit cuts a list of reasons to what fits in a frame.
func Limit(reasons []protocol.Reason) []protocol.Reason {
	if more := len(reasons) - maxReasons; more > 0 {
		reasons = append(reasons[:maxReasons], Because("And %d more", more))
	}
	return reasons
}

func (b Basis) fileReasons(earlier Record, root string) []protocol.Reason {
	var added, removed, changed []protocol.Reason
	about := func(what protocol.ReasonKind, path string) protocol.Reason {
		return protocol.Reason{Kind: what, Subject: filepath.Join(root, path)}
	}
	left := maps.Clone(earlier.InputsFingerprints)
	for _, input := range b.Inputs {
		name := Escape(input.Path)
		sum, known := left[name]
		delete(left, name)
		switch {
		case !known:
			added = append(added, about(protocol.InputAdded, input.Path))
		case sum != input.Sum || cmp.Or(earlier.InputKinds[name], File) != input.Kind:
			changed = append(changed, about(protocol.InputChanged, input.Path))
		}
	}
	for _, name := range slices.Sorted(maps.Keys(left)) {
		removed = append(removed, about(protocol.InputRemoved, Unescape(name)))
	}
	return slices.Concat(added, removed, changed)
}

func (b Basis) otherReasons(earlier Record) (reasons []protocol.Reason) {
	before, now := map[string]string{}, map[string]string{}
	for _, p := range earlier.Parts {
		if p.Label == labelVariable {
			before[p.Name] = p.Value
		}
	}
	for _, p := range b.Parts {
		switch {
		case p.Label == labelVariable:
			now[p.Name] = p.Value
		case slices.Contains(earlier.Parts, p):
		case p.Label == labelParam:
			reasons = append(reasons, Because("The param %s changed", p.Name))
		case p.Label == labelDependencies:
			for _, id := range differences(earlier.Dependencies, b.dependencyDigests()) {
				reasons = append(reasons, Because("%s changed", describeDependency(id, b.dependencies[id])))
			}
		default:
			reasons = append(reasons, Because("%s changed", describe(p.Label)))
		}
	}
	for _, then := range earlier.Parts {
		if then.Label != labelVariable && !slices.ContainsFunc(b.Parts, func(p Part) bool { return p.Label == then.Label }) {
			reasons = append(reasons, Because("%s changed", describe(then.Label)))
		}
	}
	for _, name := range differences(before, now) {
		reasons = append(reasons, Because("Environment variable %s changed", name))
	}
	return reasons
}

// differences returns the sorted names whose values differ, or that only one side has.
func differences(a, b map[string]string) []string {
	names := slices.AppendSeq(slices.Collect(maps.Keys(a)), maps.Keys(b))
	slices.Sort(names)
	return slices.DeleteFunc(slices.Compact(names), func(name string) bool { return a[name] == b[name] })
}

// descriptions holds the labels for which "The task's LABEL" would not be clear.
var descriptions = map[string]string{
	labelLocked:     "The workspace's part of the lock file",
	labelInstalled:  "The installation of the workspace's packages",
	labelNode:       "The major version of Node",
	labelNodeWanted: "The version of Node that the project asks for",
	labelVersion:    "The version of the cache key",
	labelPlatform:   "The operating system or architecture",
	labelWorkingDir: "The task's working directory",
	labelOutputs:    "The task's declared outputs",
	labelAuto:       "The task's declared inputs",
}

func describe(label string) string { return cmp.Or(descriptions[label], "The task's "+label) }

// describeDependency also knows the ids under which the coordinator combines other workspaces.
func describeDependency(id, fingerprint string) string {
	if id == "^linked" {
		return "The files of a linked folder"
	}
	if part, ok := strings.CutPrefix(id, "^"); ok {
		return "The " + part + " of a workspace that it depends on"
	}
	// A task with outputs of its own is among the sources of its fingerprint.
	isOwn := func(s depkey.Source) bool { return Name(s.Name) == NameOf(id) }
	if slices.ContainsFunc(depkey.Parse(fingerprint).Sources, isOwn) {
		return "The outputs of dependency " + id
	}
	return "The outputs that come through dependency " + id
}

// maxNamedInputs keeps a key's parts within a message on the bus.
const maxNamedInputs = 500

// Labels that only Summary has.
const (
	labelInput     = "input"
	labelAllInputs = "inputs"
	// labelUnnamed is there if some inputs have no part of their own.
	labelUnnamed = "unnamed"
)

// Summary maps the labels of the key's lines to their values, for Differences on another machine.
func (b Basis) Summary() map[string]string {
	parts := map[string]string{labelAllInputs: Basis{Inputs: b.Inputs}.Key().String()}
	for _, p := range b.Parts {
		parts[strings.TrimSpace(p.Label+" "+p.Name)] = p.Value
	}
	for i, input := range b.Inputs {
		if i == maxNamedInputs {
			parts[labelUnnamed] = "some"
			break
		}
		parts[labelInput+" "+Escape(input.Path)] = string(input.Kind) + " " + input.Sum.String()[:16]
	}
	return parts
}

// Differences names what differs between two results of Summary, in phrases such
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
		case labelParam:
			phrases = append(phrases, "the param "+name)
		default:
			phrases = append(phrases, "t"+describe(label)[1:])
		}
	}
	return phrases
}
