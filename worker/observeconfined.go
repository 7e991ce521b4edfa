package worker

import (
	"bytes"
	"context"
	"encoding/gob"
	"slices"

	"github.com/nadle-go/nadle/internal/observe"
	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/tasks/fileset"
)

// A confined task is observed by the nested worker, which sees the files as the task does.

// observeNested calls run in a nested worker. If the task is observed, it returns what was seen.
func (e *execution) observeNested(ctx context.Context, run func() error) ([]byte, error) {
	if !e.Observed() {
		return nil, run()
	}
	seen, failure := e.observing(ctx, observe.Options{Unhashed: func(string) bool { return true }}, run)
	var encoded bytes.Buffer
	if gob.NewEncoder(&encoded).Encode(seen) != nil || encoded.Len() > protocol.MaxPayload/2 {
		return nil, failure
	}
	return encoded.Bytes(), failure
}

// receiveObserved takes what observeNested returned, before the sandbox's changes are moved into the project.
func (e *execution) receiveObserved(encoded []byte) {
	if e.confinedSeen == nil {
		return
	}
	var seen observe.Result
	if gob.NewDecoder(bytes.NewReader(encoded)).Decode(&seen) != nil {
		seen = observe.Result{Incomplete: "its sandbox did not say what it used"}
	}
	e.confinedAttempts++
	if e.confinedAttempts > 1 {
		seen.Incomplete = "it took more than one sandbox"
	}
	p := e.policy(e.Execute)
	if !p.Network {
		seen.Connections = nil
	}
	*e.confinedSeen = seen.Restate(p.Reads, e.entry.Started())
}

// keptOutputs returns what the sandbox keeps of a task's changes. With auto, that is all in the project but caches.
func keptOutputs(root string, declared []protocol.Declaration) []protocol.Declaration {
	if !protocol.Auto(declared) {
		return declared
	}
	root = fileset.Escape(root)
	all := []string{root, "!" + root + "/**/node_modules/{.cache,.vite*}", "!" + root + "/**/__pycache__"}
	return append(slices.Clip(declared), protocol.Declaration{Type: protocol.DeclareDirs, Patterns: all})
}
