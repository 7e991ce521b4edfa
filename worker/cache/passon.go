package cache

import (
	"context"
	"crypto/sha256"
	"maps"
	"path"
	"slices"
	"strings"
)

// What a task passes on is opaque to callers. It is a digest, which is all that goes
// into a key, followed by its sources: "/{digest}={slot}" for each task whose outputs
// it stands for. They let a dependent see that another run rebuilt those meanwhile.

// maxSources keeps a long chain of tasks without outputs linear.
const maxSources = 32

// PassOn returns what a task without outputs passes on, given what its dependencies
// did. Their names reach no key, and a single fingerprint passes unchanged, so that
// putting such a task between two others changes nothing.
func PassOn(dependencies map[string]string) string {
	return combine(slices.Collect(maps.Values(dependencies))...)
}

// Digest returns the part of what a task passes on that goes into a key. It is the same in any checkout.
func Digest(passed string) string {
	digest, _, _ := strings.Cut(passed, "/")
	return digest
}

// bareMark opens the digest of outputs that are at most folders.
const bareMark = "bare-"

// Bare reports, from what a cacheable task with outputs passed on, whether they matched no file.
func Bare(passed string) bool { return strings.HasPrefix(passed, bareMark) }

func combine(passed ...string) string {
	digests, sources := make([]string, 0, len(passed)), make([]string, 0, len(passed))
	for _, p := range passed {
		digest, rest, sourced := strings.Cut(p, "/")
		if p != "" {
			digests = append(digests, digest)
		}
		if sourced {
			sources = slices.AppendSeq(sources, strings.SplitSeq(rest, "/"))
		}
	}
	slices.Sort(digests)
	digests = slices.Compact(digests)
	slices.Sort(sources)
	sources = slices.Compact(sources)
	return strings.Join(append([]string{merge(digests)}, sources[:min(len(sources), maxSources)]...), "/")
}

// digestsOf returns the set of the dependencies' digests, sorted. Merged, it is the Digest of PassOn.
func digestsOf(dependencies map[string]string) []string {
	digests := make([]string, 0, len(dependencies))
	for _, passed := range dependencies {
		if passed != "" {
			digests = append(digests, Digest(passed))
		}
	}
	slices.Sort(digests)
	return slices.Compact(digests)
}

// merge returns one digest for a sorted set of them.
func merge(digests []string) string {
	if len(digests) <= 1 {
		return strings.Join(digests, "")
	}
	return fingerprint(sha256.Sum256(appendWords(make([]byte, 0, 512), digests...))).String()
}

// dependencyDigests returns what each dependency adds to the key.
func (e *Entry) dependencyDigests() map[string]string {
	digests := make(map[string]string, len(e.dispatch.Dependencies))
	for id, passed := range e.dispatch.Dependencies {
		digests[id] = Digest(passed)
	}
	return digests
}

// dependenciesHeld reports whether no other run has changed, or is changing, the
// outputs that the key says this task was built on.
func (e *Entry) dependenciesHeld(ctx context.Context) bool {
	for _, passed := range e.dispatch.Dependencies {
		for _, source := range strings.Split(passed, "/")[1:] {
			digest, name, _ := strings.Cut(source, "=")
			if x := e.cache.readIndex(slot(name)); x != nil && (x.busy || Digest(x.passesOn) != digest || !e.cache.folderHolds(ctx, slot(name), x)) {
				return false
			}
		}
	}
	return true
}

// passOn returns what the task adds to its dependents' keys. A cacheable task
// answers for its dependencies with its outputs; any other passes theirs on too.
func (e *Entry) passOn(outputs []output) string {
	task := e.dispatch.Task
	if len(task.Outputs) == 0 {
		return PassOn(e.dispatch.Dependencies)
	}
	pieces := []string{outputsFingerprint(outputs).String()}
	if !slices.ContainsFunc(outputs, func(o output) bool { return o.Kind != kindFolder }) {
		pieces[0] = bareMark + pieces[0]
	}
	if e.identified && linksElsewhere(outputs) {
		// What a dependent reads through such a link is not among the outputs.
		pieces = append(pieces, e.key.String())
	}
	if !task.Cacheable() {
		pieces = append(pieces, PassOn(e.dispatch.Dependencies))
	}
	passed := combine(pieces...)
	if e.lock != nil {
		passed += "/" + Digest(passed) + "=" + string(e.slot)
	}
	return passed
}

func outputsFingerprint(outputs []output) fingerprint {
	hash := sha256.New()
	var line []byte
	for i := range outputs {
		line = appendFileLine(line[:0], outputs[i].Kind, string(outputs[i].Path), outputs[i].Fingerprint)
		hash.Write(line)
	}
	return fingerprint(hash.Sum(nil))
}

// linksElsewhere reports whether one of the sorted outputs is a link to something that is none.
func linksElsewhere(outputs []output) bool {
	return slices.ContainsFunc(outputs, func(o output) bool {
		return o.Kind == kindLink &&
			(path.IsAbs(string(o.Target)) || findOutput(outputs, path.Join(path.Dir(string(o.Path)), string(o.Target))) == nil)
	})
}
