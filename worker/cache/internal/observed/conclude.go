package observed

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"path"
	"slices"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"github.com/nadle-go/nadle/internal/observe"
	"github.com/nadle-go/nadle/internal/subpath"
	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/worker/cache/internal/index"
	"github.com/nadle-go/nadle/worker/cache/internal/key"
)

// Conclude makes the run's list, given the task's outputs as they are now, sorted. It returns what the fast check has
// to compare. The error is a clause that says why the list may not describe what the task saw.
func (j *Judgement) Conclude(ctx context.Context, outputs []index.State) (*List, []index.State, error) {
	list := j.list
	j.Own = func(name string) bool {
		s := index.Find(outputs, name)
		return s != nil && s.Owner.Ours()
	}
	j.addOutputs(outputs)
	if j.ReadState {
		j.inherit()
	}
	observesInputs := protocol.Auto(j.task.Dispatch.Task.Inputs)
	list.Lines = slices.DeleteFunc(list.Lines, func(l Line) bool {
		return l.IsInput() && !observesInputs || l.How == Looked && j.Own(l.Path)
	})
	list.sort()
	list.Opaque = list.Opaque || j.readsGenerated()
	// The list is completed even after a change, since the next run may have to inherit it.
	changed := make(chan error, 1)
	states, err := j.Refresh(ctx, list, func(_, now *Line) error {
		if !j.asSeen(now) {
			now.Kind = unknown
			select {
			case changed <- fmt.Errorf("its input %s changed while it ran", j.task.Absolute(now.Path)):
			default:
			}
		}
		return nil
	})
	close(changed)
	if err != nil {
		return list, nil, fmt.Errorf("its inputs cannot be read: %w", err)
	}
	return list, states, <-changed
}

func (j *Judgement) addOutputs(outputs []index.State) {
	// A task that starts from its old outputs cannot show that it would look for them.
	probed := func(name string) bool {
		a := j.access(j.task.Absolute(name))
		return a != nil && a.First&^observe.Mkdir != 0 || j.Last.Find(name, Probed) != nil
	}
	for i := range outputs {
		s := &outputs[i]
		switch {
		case !s.Owner.Ours():
		case s.Kind() == key.Folder:
			j.add(s.Path, Made)
			// Someone may put a source there, which the task would find.
			if j.Listed(path.Dir(s.Path)) && !j.history.Generated(s.Path, true) {
				j.add(s.Path, Listed)
			}
		case probed(s.Path):
			j.add(s.Path, Probed)
		default:
			j.add(s.Path, Made)
		}
	}
	for _, name := range j.Written {
		a := j.access(j.task.Absolute(name))
		switch isFolder := a != nil && a.Uses&observe.Mkdir != 0; {
		case j.Own(name):
		case probed(name) && !isFolder:
			j.add(name, Left)
		default:
			j.add(name, Made)
		}
	}
}

// inherit adds the inputs of the last run, since a tool that remembers them need not look at them again.
func (j *Judgement) inherit() {
	if j.Last == nil {
		return
	}
	for _, line := range j.Last.Lines {
		file := j.task.Absolute(line.Path)
		isPath := line.How == Looked || line.How == Listed
		if a := j.access(file); isPath && (a != nil && a.Uses&observe.Write != 0 || j.excluded(file, line.Kind == folder)) {
			continue
		}
		if line.How < Gone {
			j.add(line.Path, line.How)
		}
	}
}

// readsGenerated reports whether the task looks at a generated file in its own workspace that is none of its outputs.
// That may be a part of its product that it found up to date.
func (j *Judgement) readsGenerated() bool {
	return slices.ContainsFunc(j.accesses, func(a observe.Access) bool {
		name := j.name(a.Path)
		return a.Before == observe.File && subpath.Within(j.task.Dispatch.WorkspaceDir, a.Path) &&
			!strings.Contains(name, "node_modules/") && j.list.Find(name, Looked) != nil && j.history.Generated(name, false)
	})
}

// asSeen reports whether an input is still what it was when the task first used it.
func (j *Judgement) asSeen(now *Line) bool {
	if now.How != Looked && now.How != Listed {
		return now.How != Above || now.Absent()
	}
	file := j.task.Absolute(now.Path)
	var st unix.Stat_t
	err := unix.Lstat(file, &st)
	a := j.access(file)
	switch {
	case a == nil || now.How == Listed && a.Uses&observe.List == 0:
		// It is inherited, so all that is known is when the task started.
		return err != nil || now.Kind == folder || now.Kind == absent || time.Unix(st.Ctim.Unix()).Before(j.task.Started)
	case now.How == Listed:
		seen := j.visible(now.Path, slices.Clone(a.Detail.Entries), j.list, func(name string) bool {
			return j.Own(name) || j.history.WasOwn(name)
		})
		return now.Value == sha256.Sum256(key.AppendWords(nil, seen...))
	case a.Before == observe.Missing || now.Absent():
		// A node_modules with nothing but caches counts as missing.
		return now.Absent() && (a.Before == observe.Missing || err == nil) || j.holdsCache(file)
	case errors.Is(err, unix.EACCES):
		return a.Before == observe.Special
	case observe.KindOf(uint32(st.Mode)) != a.Before:
		return false
	case a.Before == observe.Link:
		return now.Value == j.linkValue(now.Path, a.Detail.Target)
	case a.Before != observe.File:
		return true
	case a.Detail != nil && a.Detail.Sum != key.Sum{} && a.Detail.Sum != now.Value:
		return false
	}
	// A file that the task wrote again with the same contents has a new stamp.
	return a.Stamp == index.StampOf(&st) || a.Uses&observe.Write != 0 && a.Detail != nil && a.Detail.Sum == now.Value
}

func linkSum(a *observe.Access) key.Sum { return sha256.Sum256([]byte(a.Detail.Target)) }
