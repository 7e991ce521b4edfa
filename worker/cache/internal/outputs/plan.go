package outputs

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"path"

	"github.com/nadle-go/nadle/worker/cache/internal/index"
	"github.com/nadle-go/nadle/worker/cache/internal/key"
	"github.com/nadle-go/nadle/worker/cache/internal/store"
)

// MissReason is a reason to run a task though it has an entry. Nothing is wrong, so it gets no warning.
type MissReason string

func (d MissReason) Error() string { return string(d) }

// Conflict is the path of a file that a restore would have to replace or remove, and that may be someone's work.
type Conflict string

func (c Conflict) Error() string { return "Output " + string(c) + " may hold someone's work" }

// Elsewhere reports whether an entry is bound to a checkout at another place.
func (t *Task) Elsewhere(entry *store.Metadata) bool {
	return entry.Root != "" && entry.Root != key.Escape(t.Root)
}

const elsewhere MissReason = "The cached outputs belong to a checkout at another place"

// Plan is the difference between the project and an entry.
type Plan struct {
	*Task
	// States has one element for each of the entry's outputs. Apply keeps it current.
	States []index.State

	entry *store.Metadata
	// dir is the entry's folder.
	dir string
	// wrong indexes the outputs that have to be written.
	wrong []int
	// stale is what the task once produced and the entry lacks, sorted.
	stale []index.State
	// obstacles are the files and links that stand where a folder is needed.
	obstacles map[string]bool
	// toKeep holds the files that are replaced or removed, and that move to the kept files.
	toKeep map[string]disposal
}

// Keeps reports whether the restore moves any file to the kept files.
func (plan *Plan) Keeps() bool { return len(plan.toKeep) > 0 }

// chooseToKeep follows the rest of the plan.
func (plan *Plan) chooseToKeep(inputs []index.State) {
	plan.toKeep = map[string]disposal{}
	choose := func(s *index.State, explained bool) {
		if d := plan.disposalOf(s, explained); d != drop {
			plan.toKeep[s.Path] = d
		}
	}
	var next succession
	if len(plan.stale) > 0 {
		next.lost = plan.lostStems(inputs)
	}
	for _, i := range plan.wrong {
		if s, o := &plan.States[i], &plan.entry.Outputs[i]; s.Sum != o.Fingerprint {
			choose(s, true)
		}
		if name := plan.States[i].Path; len(plan.stale) > 0 && plan.known[name] == nil {
			next.newNames = append(next.newNames, name)
		}
	}
	for i := range plan.stale {
		choose(&plan.stale[i], next.explains(plan.stale[i].Path))
	}
}

// Empty reports whether the project holds the entry already.
func (plan *Plan) Empty() bool { return len(plan.wrong) == 0 && len(plan.stale) == 0 }

// PlanRestore decides what a restore writes and removes, or fails with a MissReason or a Conflict.
// It never removes an input.
func (t *Task) PlanRestore(
	ctx context.Context, entry *store.Metadata, dir string, inputs []index.State,
) (*Plan, error) {
	if t.Elsewhere(entry) {
		return nil, elsewhere
	}
	stale, err := t.staleOutputs(ctx, entry, inputs)
	if err != nil {
		return nil, err
	}
	plan := &Plan{Task: t, entry: entry, dir: dir, States: make([]index.State, len(entry.Outputs)), stale: stale}
	err = index.InParallel(len(entry.Outputs), func(i int) (err error) {
		name := string(entry.Outputs[i].Path)
		plan.States[i], err = t.StatAndHash(ctx, name, index.Output, t.known[name])
		if errors.Is(err, fs.ErrPermission) {
			// An unreadable output counts as missing, so it is written again.
			plan.States[i].Mode, err = 0, nil
		}
		return err
	})
	if err != nil {
		return nil, err
	}

	// An output below a file or link that will be removed counts as missing.
	going := map[string]bool{}
	plan.obstacles = map[string]bool{}
	for i := range stale {
		if stale[i].Kind() != key.Folder {
			going[stale[i].Path] = true
		}
	}
	for i := range entry.Outputs {
		o, s := &entry.Outputs[i], &plan.States[i]
		if above := firstAbove(s.Path, going); above != "" {
			*s = index.State{Path: s.Path, Role: index.Output}
			plan.obstacles[above] = true
		}
		s.Owner = t.ownerOf(s)
		if o.IsAt(s) {
			// The entry records whether a fresh run with this key makes the file.
			switch {
			case s.Owner == index.Shared, !isFile(s):
			case !o.Foreign:
				s.Owner = index.Produced
			case s.Owner.Ours():
				s.Owner = index.Leftover
			default:
				s.Owner = index.Shared
			}
			continue
		}
		sameBytes := isFile(s) && s.Sum == o.Fingerprint && o.Restorable()
		if isFile(s) && !sameBytes && !t.mayReplace(s) {
			return nil, Conflict(t.Absolute(s.Path))
		}
		if !o.Restorable() || o.Kind == key.Link && store.HasBelow(entry.Outputs, s.Path) {
			return nil, MissReason(fmt.Sprintf("Output %s changed, and cannot be restored", t.Absolute(s.Path)))
		}
		if o.Kind == key.Folder && s.Kind() != key.Folder && s.Kind() != key.Absent {
			going[s.Path] = true
			plan.obstacles[s.Path] = true
		}
		plan.wrong = append(plan.wrong, i)
	}
	plan.chooseToKeep(inputs)
	if t.Untrusted(entry) {
		err = plan.checkWrites()
	}
	return plan, err
}

// mayReplace reports whether a restore may write over a hashed file.
func (t *Task) mayReplace(s *index.State) bool {
	switch standing := t.standingOf(s.Path); {
	case s.Owner.Ours():
		// What someone saved during a run looks like the task's, so it goes only if that run's entry has a copy.
		return standing != versioned || t.mirrors || t.lastWasSaved()
	case standing == versioned, s.Owner == index.Shared, t.observed() && t.Probed != nil && t.Probed(s.Path):
		return false
	default:
		// Where git has no say, a file or folder that the task made is taken to be generated.
		return standing == ignored || t.wasOurs(s.Path) || t.leftByNeighbour(s)
	}
}

// firstAbove returns one of the folders above a path that is in the set, or "".
func firstAbove(name string, set map[string]bool) string {
	for len(set) > 0 && path.Dir(name) != name {
		if name = path.Dir(name); set[name] {
			return name
		}
	}
	return ""
}

// staleOutputs returns what a fresh run would not have left. It walks the outputs
// only if the history gives a reason to.
func (t *Task) staleOutputs(ctx context.Context, entry *store.Metadata, inputs []index.State) ([]index.State, error) {
	var stale []index.State
	suspect := t.Incomplete
	for name, known := range t.known {
		mayBeOurs := known.Owner != index.Foreign && known.Owner != index.Stray
		suspect = suspect || mayBeOurs && store.Find(entry.Outputs, name) == nil
	}
	if !suspect {
		return nil, nil
	}
	files, _, err := t.ScanOutputs(ctx)
	if err != nil {
		return nil, err
	}
	for _, s := range files {
		if store.Find(entry.Outputs, s.Path) != nil {
			continue
		}
		if known := t.known[s.Path]; known != nil || t.claims[s.Path] != nil {
			if err := t.Hash(ctx, &s, known); err != nil {
				return nil, err
			}
		}
		s.Owner = t.ownerOf(&s)
		switch owner := s.Owner; {
		case owner == index.Foreign, owner == index.Stray, t.isNeighbours(&s), t.leftByNeighbour(&s):
		case !isFile(&s) && !owner.Ours():
		case isFile(&s) && owner.Ours() && !t.mirrors && t.standingOf(s.Path) == versioned:
			return nil, Conflict(t.Absolute(s.Path))
		case owner.Ours() && store.InProject(s.Path) && index.Find(inputs, s.Path) == nil:
			stale = append(stale, s)
		default:
			return nil, MissReason(fmt.Sprintf("Output %s may be left from another run", t.Absolute(s.Path)))
		}
	}
	return stale, nil
}
