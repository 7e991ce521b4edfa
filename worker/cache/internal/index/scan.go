package index

import (
	"cmp"
	"context"
	"encoding/json"
	"path/filepath"
	"slices"
	"time"

	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/tasks/fileset"
	"github.com/nadle-go/nadle/worker/cache/internal/key"
	"github.com/nadle-go/nadle/worker/policy"
)

// Task finds the files of one dispatch. Its Project is the one For that dispatch.
type Task struct {
	*Project
	Dispatch *protocol.Execute
	Name     key.Name
	// InputSet and OutputSet are set by Compile.
	InputSet, OutputSet *fileset.Set
	// Written holds the paths that may be observed outputs. If it is nil, they are those in the task's index.
	Written []string
	// Started is when the task began to run, or zero.
	Started time.Time
	// listed is what the last ScanOutputs consulted.
	listed []State
}

// Task returns the Task of a dispatch.
func (p *Project) Task(dispatch *protocol.Execute) *Task {
	return &Task{Project: p.For(dispatch), Dispatch: dispatch, Name: key.NameOf(dispatch.Task.ID)}
}

// Request returns what the task's key depends on besides its files.
func (t *Task) Request(options json.RawMessage, env []string) *key.Request {
	return &key.Request{
		Execute: t.Dispatch, Root: t.Root, CacheDir: t.Cache.Path, WorkingPath: t.Relative(t.Dispatch.WorkingDir),
		Options: options, Env: env, Policy: t.Policy,
	}
}

// Compile reads the declared inputs and outputs. It refuses a confined task's if they start outside the sandbox.
func (t *Task) Compile() (err error) {
	if t.InputSet, err = fileset.Declared(t.Dispatch.WorkingDir, t.Dispatch.Task.Inputs); err != nil {
		return err
	}
	if err := t.CompileOutputs(); err != nil || t.Policy == nil {
		return err
	}
	for _, base := range t.InputSet.Bases() {
		// A link that is itself the input counts as its text.
		if !t.reads(base) && !t.reads(filepath.Dir(base)) {
			failure := policy.Refusef("The input %s is outside the project, so the sandbox refuses it.", base)
			failure.Hint = "Allow the path with " + t.Policy.Spell("read") + "."
			return failure
		}
	}
	return nil
}

// CompileOutputs is Compile for the outputs alone.
func (t *Task) CompileOutputs() (err error) {
	t.OutputSet, err = fileset.Declared(t.Dispatch.WorkingDir, t.Dispatch.Task.Outputs)
	if err != nil || t.Policy == nil {
		return err
	}
	return cmp.Or(t.Policy.Err(), t.Policy.CheckOutputs(t.OutputSet.Bases()))
}

// DeclaresGit reports whether the inputs include Inputs.git().
func (t *Task) DeclaresGit() bool {
	isGit := func(d protocol.Declaration) bool { return d.Type == protocol.DeclareGit }
	return slices.ContainsFunc(t.Dispatch.Task.Inputs, isGit)
}

// Inputs is a task's inputs at one moment.
type Inputs struct {
	// Files are sorted by path. Consulted is what the search looked at; it finds the same Files until that changes.
	Files, Consulted []State
	// Missing holds the absolute paths of declared files that do not exist.
	Missing []string
	// Began is from before the first stat.
	Began time.Time
	// Outgrown means that the task's outputs have since joined its inputs.
	Outgrown bool
}

// Lines returns the files as a key has them.
func (scan *Inputs) Lines() []key.Input {
	lines := make([]key.Input, len(scan.Files))
	for i, s := range scan.Files {
		lines[i] = key.Input{Kind: s.Kind(), Path: s.Path, Sum: s.Sum}
	}
	return lines
}

// ScanInputs finds and hashes the declared and implicit inputs. It reuses the sums in earlier for unchanged files.
func (t *Task) ScanInputs(ctx context.Context, earlier []State) (Inputs, error) {
	scan, known := Inputs{Began: time.Now()}, ByPath(earlier, Input)
	var consultErr error
	found, err := t.Walk(ctx, t.InputSet, fileset.WalkOptions{
		Want: NotFolders | fileset.Missing, Follow: true, Root: t.Root, Produced: t.OutputSet,
		Consult: func(path string) {
			if name := t.Relative(t.visible(path)); !endsWith(scan.Consulted, name) {
				s, err := t.StatAndHash(ctx, name, Consulted, nil)
				scan.Consulted, consultErr = append(scan.Consulted, s), cmp.Or(err, consultErr)
			}
		},
	})
	if err := cmp.Or(err, consultErr); err != nil {
		return scan, err
	}

	scan.Files = make([]State, 0, len(found)+len(t.Dispatch.Implicit))
	for _, entry := range found {
		if entry.Kind == fileset.Missing {
			scan.Missing = append(scan.Missing, entry.Path)
		}
		scan.Files = append(scan.Files, State{Path: t.Relative(entry.Path)})
	}
	implicit := map[string]bool{}
	for _, path := range t.Dispatch.Implicit {
		path = t.Relative(filepath.Clean(path))
		implicit[path] = true
		scan.Files = append(scan.Files, State{Path: path})
	}
	scan.Files = sortedSet(scan.Files)

	err = InParallel(len(scan.Files), func(i int) (err error) {
		path := scan.Files[i].Path
		if implicit[path] {
			scan.Files[i], err = t.forImplicit().HashImplicit(ctx, path, known[path])
			scan.Files[i].implicit = true
		} else {
			scan.Files[i], err = t.StatAndHash(ctx, path, Input, known[path])
		}
		if then := known[path]; then != nil {
			scan.Files[i].Owner = then.Owner
		}
		return err
	})
	scan.tidy()
	return scan, err
}

// tidy leaves among the files only those that exist, and consults nothing twice.
func (scan *Inputs) tidy() {
	scan.Files = slices.DeleteFunc(scan.Files, func(s State) bool {
		if s.Kind() == key.Absent {
			s.Role = Consulted
			scan.Consulted = append(scan.Consulted, s)
		}
		return s.Kind() == key.Absent
	})
	scan.Consulted = slices.DeleteFunc(sortedSet(scan.Consulted), func(s State) bool {
		i, isInput := slices.BinarySearchFunc(scan.Files, s, comparePaths)
		return isInput && scan.Files[i].Stamp == s.Stamp && kindOf(s.targetMode) != key.Folder
	})
}

// HashImplicit reads a file such as the lock file once, however many tasks have it as an input.
func (p *Project) HashImplicit(ctx context.Context, path string, earlier *State) (State, error) {
	s, err := p.Stat(path, Input)
	if err != nil {
		return s, err
	}
	stored, _ := p.implicit.Load(path)
	if known, _ := stored.(*State); known.matches(&s) {
		earlier = known
	}
	if err = p.Hash(ctx, &s, earlier); err == nil {
		p.implicit.Store(path, &s)
	}
	return s, err
}

// ScanOutputs stats all that the declared outputs match. Missing holds the declared files that do not exist.
func (t *Task) ScanOutputs(ctx context.Context) (files []State, missing []string, err error) {
	t.listed = nil
	found, err := t.Walk(ctx, t.OutputSet, fileset.WalkOptions{
		Want: NotFolders | fileset.Folder | fileset.Missing, Consult: func(path string) { t.consultOutput(ctx, path) },
	})
	if err != nil {
		return nil, nil, err
	}
	files = make([]State, 0, len(found))
	for _, entry := range found {
		if entry.Kind == fileset.Missing {
			missing = append(missing, entry.Path)
			continue
		}
		s, err := t.Stat(t.Relative(entry.Path), Output)
		if err != nil {
			return nil, nil, err
		}
		if s.Kind() != key.Absent && s.Path != "." {
			files = append(files, s)
		}
	}
	files, err = t.withWritten(files)
	return t.withoutAliases(sortedSet(files)), missing, err
}
