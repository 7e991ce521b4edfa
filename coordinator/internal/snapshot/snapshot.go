// Package snapshot keeps what the configs define, so that a later run needs neither esbuild nor Node.
//
// Invariants:
//   - Load returns what an evaluation from scratch would. When in doubt, it evaluates.
//   - An evaluation is stored only if all that it read was recorded, and did not change while it ran.
//   - Trouble with the snapshot is never an error, and nothing is said about it.
//   - No variable's value can be read from the file.
//   - Under --sandbox nothing is read or stored: the checkout may have brought the file.
package snapshot

import (
	"encoding/json"
	"fmt"
	"path/filepath"
	"runtime"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/tasks/fileset"
	"github.com/nadle-go/nadle/tasks/script/record"
)

// Request says what to load, and how.
type Request struct {
	Load protocol.Load
	// File is from Open, with the same root and root config.
	File *File
	// ReadOnly forbids storing.
	ReadOnly bool
	// Evaluate is called twice if a partial load turns out not to be enough.
	Evaluate func(protocol.Load) (*protocol.Loaded, error)
}

// snapshot is an evaluation and all that it depends on.
type snapshot struct {
	layoutHash digest
	record     record.Record
	loaded     *protocol.Loaded
}

// Load returns what the configs define, from the snapshot as far as that is still valid.
func Load(request Request) (*protocol.Loaded, error) {
	request.File.checked.Wait()
	if request.File.identity == (digest{}) {
		return request.Evaluate(request.Load)
	}
	if loaded := request.reuse(); loaded != nil {
		return loaded, nil
	}
	if !request.ReadOnly {
		request.File.removeOld()
	}
	s, err := request.evaluate(request.Load)
	if err != nil {
		return nil, err
	}
	if len(s.record.Unrecorded) == 0 && !request.ReadOnly && s.unchanged() {
		request.File.store(s)
	}
	return s.loaded, nil
}

// reuse returns nil if all configs have to be evaluated.
func (r Request) reuse() *protocol.Loaded {
	s, before := r.File.stored, r.File.before
	if s == nil || s.layoutHash != layoutHash(r.Load.Workspaces) {
		return nil
	}
	var changed []int
	worthStoring := false
	for i := range before {
		now := &s.record.Facts[i]
		if !now.Same(&before[i]) {
			changed = append(changed, i)
		}
		// Storing a file's new stamp saves the next run from reading it.
		worthStoring = worthStoring || !now.Young && *now != before[i]
	}
	if len(changed) > 0 && !r.patch(s, before, changed) {
		return nil
	}
	if !r.ReadOnly && (worthStoring || len(changed) > 0) {
		r.File.store(s)
	}
	return s.loaded
}

func (r Request) evaluate(load protocol.Load) (*snapshot, error) {
	loaded, err := r.Evaluate(load)
	if err != nil {
		return nil, err
	}
	s := &snapshot{layoutHash: layoutHash(load.Workspaces), loaded: loaded}
	if err := json.Unmarshal(loaded.Record, &s.record); err != nil {
		return nil, fmt.Errorf("cannot read what the configs depend on: %w", err)
	}
	if len(s.record.Unrecorded) == 0 {
		loaded.Record = nil
	}
	return s, nil
}

// unchanged reports whether nothing was touched while the configs were evaluated.
func (s *snapshot) unchanged() bool {
	before := s.record.Facts
	s.record.Facts = currentFacts(before, nil)
	return slices.EqualFunc(before, s.record.Facts, func(a, b record.Fact) bool {
		return a.Same(&b) && a.Stamp == b.Stamp
	})
}

// currentFacts returns the facts as they are on disk now. It uses all cores.
func currentFacts(facts []record.Fact, stats *fileset.Stats) []record.Fact {
	now := slices.Clone(facts)
	var group errgroup.Group
	for share := range slices.Chunk(now, max(128, len(now)/runtime.GOMAXPROCS(0)+1)) {
		group.Go(func() error {
			for i := range share {
				share[i] = share[i].Now(stats)
			}
			return nil
		})
	}
	_ = group.Wait() // A fact holds its own error.
	return now
}

// Finding is something that a config does, which keeps the snapshot from being stored. Config is relative to the root.
type Finding record.SideEffect

func (f Finding) String() string {
	subject := "A config"
	if f.Config != "" {
		subject = "The config " + f.Config
	}
	return subject + " " + f.Action + " while it loads, so every run evaluates the configs again."
}

// Findings says, for --doctor, why what Load returned could not be stored.
func Findings(loaded *protocol.Loaded, root string) (findings []Finding) {
	var r record.Record
	if json.Unmarshal(loaded.Record, &r) != nil {
		return nil
	}
	for _, effect := range r.Unrecorded {
		path, _ := filepath.Rel(root, effect.Config) // It is empty if no single config is the cause.
		findings = append(findings, Finding{Config: path, Action: effect.Action})
	}
	return findings
}
