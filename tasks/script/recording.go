package script

import (
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"slices"
	"sync"

	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/tasks"
	"github.com/nadle-go/nadle/tasks/script/internal/modules"
	"github.com/nadle-go/nadle/tasks/script/record"
)

// recording gathers the record of one load. host/record.ts is its other half.
type recording struct {
	disk *record.Disk

	mu sync.Mutex
	// config is the one being evaluated, or empty once they all are.
	config string
	// native holds the configs for which Node itself has loaded something.
	native map[string]bool
	record record.Record
}

// note is the host's message about something that a config is about to do.
type note struct {
	// Type is stat, read, require, sideEffect or evaluated.
	Type string `json:"type"`
	// Path is the file to stat or read, or where Node found a Specifier of Importer's.
	Path      string `json:"path"`
	Importer  string `json:"importer"`
	Specifier string `json:"specifier"`
	Action    string `json:"action"`
}

func (r *recording) enter(config string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.config = config
}

// sideEffect notes what the current config did that cannot be recorded. Without a recording it does nothing.
func (r *recording) sideEffect(action string) {
	if r == nil {
		return
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if effects := r.record.Unrecorded; len(effects) == 0 || effects[len(effects)-1].Config != r.config {
		r.record.Unrecorded = append(r.record.Unrecorded, record.SideEffect{Config: r.config, Action: action})
	}
}

// loads notes that a module is about to be loaded.
func (r *recording) loads(native bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	// A function that is called after the configs may belong to any of them.
	r.record.Entangled = r.record.Entangled || r.config == ""
	r.native[r.config] = r.native[r.config] || native
}

// answerNote adds a note to the recording, if there is one.
func (h *Host) answerNote(frame protocol.Frame) error {
	var n note
	r := h.recording.Load()
	if err := frame.Decode(&n); err != nil || r == nil {
		return err
	}
	h.process.Drain()
	h.bundleMu.Lock()
	defer h.bundleMu.Unlock()
	switch n.Type {
	case "stat":
		r.disk.Note(n.Path, record.Statted)
	case "read":
		r.disk.Note(n.Path, record.Read)
	case "evaluated":
		r.enter("")
	case "require":
		r.loads(true)
		// Our resolver looks wherever Node's does, so its facts serve if the two agree.
		if h.bundle.Graph.NoteRequire(n.Importer, n.Specifier) != n.Path {
			r.sideEffect(fmt.Sprintf("has Node look for %q in a way that nadle cannot follow", n.Specifier))
		}
	default:
		r.sideEffect(n.Action)
		if h.bundle.Partial {
			// All configs will be evaluated instead, and the side effect must not happen twice.
			h.Kill()
		}
	}
	return nil
}

// finish adds what was gathered here to the host's part of the record.
func (r *recording) finish(b *bundle, fromHost json.RawMessage) (json.RawMessage, error) {
	r.enter("")
	facts := r.disk.Facts()
	if i := slices.IndexFunc(facts, func(fact record.Fact) bool { return !fact.Reliable() }); i >= 0 {
		r.sideEffect("reads " + facts[i].Path)
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if len(r.record.Unrecorded) > 0 {
		return json.Marshal(record.Record{Unrecorded: r.record.Unrecorded})
	}
	// The host leaves out what is false, so it clears nothing.
	if err := json.Unmarshal(fromHost, &r.record); err != nil {
		return nil, err
	}
	basis := sha256.New()
	for _, fact := range facts {
		_, _ = fmt.Fprintln(basis, fact.Path, fact.Mode, fact.Value)
	}
	b.Basis = hex.EncodeToString(basis.Sum(nil))
	r.record.Facts, r.record.Modules = facts, map[string][]string{}
	for _, w := range b.Workspaces {
		if w.Entry == "" {
			continue
		}
		reached := b.Graph.Reached(w.Entry)
		if r.native[w.Entry] || slices.ContainsFunc(reached, func(path string) bool { return b.Graph.Files[path] == nil }) {
			reached = append(reached, record.Packages)
		}
		r.record.Modules[w.ID] = reached
	}
	return json.Marshal(r.record)
}

// silent drops what a partial load prints, since a whole one then follows.
type silent struct{ tasks.Services }

func (silent) Print(protocol.Channel, []byte) {}

// Patch returns the bundle of a whole load, with the files of a later partial one.
func Patch(whole, partial json.RawMessage) (json.RawMessage, error) {
	b, patch := bundle{Graph: &modules.Graph{}}, bundle{Graph: &modules.Graph{}}
	if err := cmp.Or(json.Unmarshal(whole, &b), json.Unmarshal(partial, &patch)); err != nil {
		return nil, err
	}
	b.Graph.Patch(patch.Graph)
	b.Terminals = patch.Terminals
	return json.Marshal(b)
}
