package outputs

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path"
	"slices"
	"sync/atomic"

	"github.com/nadle-go/nadle/internal/depkey"
	"github.com/nadle-go/nadle/worker/cache/internal/index"
	"github.com/nadle-go/nadle/worker/cache/internal/key"
	"github.com/nadle-go/nadle/worker/cache/internal/store"
)

// Describe reads outputs whose owners are decided. With a folder into, it copies those that can be restored there in
// the same pass, so that a copy and its hash cannot disagree. Bound then says that they only suit this checkout.
func (t *Task) Describe(
	ctx context.Context, files []index.State, into string,
) (outputs []store.Output, bound bool, err error) {
	outputs = make([]store.Output, len(files))
	var holdsRoot atomic.Bool
	err = index.InParallel(len(files), func(i int) (err error) {
		s, o := &files[i], &outputs[i]
		*o = store.Output{Path: store.Verbatim(s.Path), Kind: s.Kind(), Mode: s.Permissions()}
		o.Foreign = isFile(s) && s.Owner != index.Produced && !t.updated[s.Path]
		if into != "" && o.Kind.Regular() && o.Restorable() {
			finder := newPathFinder(t.Root)
			err = t.copyOutput(ctx, s, into+"/"+s.Path, finder)
			holdsRoot.CompareAndSwap(false, finder.found)
		} else if s.Sum == (key.Sum{}) {
			err = t.Hash(ctx, s, t.known[s.Path])
		}
		o.Fingerprint = s.Sum
		if o.Kind.Regular() {
			o.Size = s.Size
		}
		if o.Kind == key.Link && err == nil {
			var target string
			target, err = os.Readlink(t.Absolute(s.Path))
			o.Target = store.Verbatim(target)
			holdsRoot.CompareAndSwap(false, path.IsAbs(target) && !o.Foreign)
		}
		return err
	})
	return outputs, holdsRoot.Load(), err
}

func (t *Task) copyOutput(ctx context.Context, s *index.State, to string, also io.Writer) error {
	d, err := store.CreateCopy(to, s.Permissions())
	if err != nil {
		return err
	}
	s.Sum, err = t.Copy(ctx, io.MultiWriter(d, also), t.Absolute(s.Path), s.Size)
	return errors.Join(err, d.Close())
}

// WithoutStrays returns the outputs that belong in an entry. Files are the states that they describe.
func WithoutStrays(outputs []store.Output, files []index.State) []store.Output {
	// A folder that holds nothing but strays goes with them.
	stray, needed := map[string]bool{}, map[string]bool{}
	for i := range files {
		marks := needed
		if files[i].Owner == index.Stray {
			marks = stray
		} else if !isFile(&files[i]) {
			continue
		}
		for name := files[i].Path; !marks[name]; name = path.Dir(name) {
			marks[name] = true
		}
	}
	return slices.DeleteFunc(slices.Clone(outputs), func(o store.Output) bool {
		return stray[string(o.Path)] && !needed[string(o.Path)]
	})
}

// Present describes the outputs on disk, all as produced by the task.
func (t *Task) Present(ctx context.Context) ([]index.State, []store.Output, error) {
	files, _, err := t.ScanOutputs(ctx)
	if err != nil {
		return nil, nil, err
	}
	for i := range files {
		files[i].Owner = index.Produced
	}
	outputs, _, err := t.Describe(ctx, files, "")
	return files, outputs, err
}

// AfterHit describes the outputs on disk, given the states of those that the hit vouches for. It adds any others that
// are not a neighbour's, since a dependent reads them too.
func (t *Task) AfterHit(ctx context.Context, vouched []index.State) ([]index.State, []store.Output, error) {
	files, _, err := t.ScanOutputs(ctx)
	if err != nil {
		return nil, nil, err
	}
	for i := range files {
		if s := index.Find(vouched, files[i].Path); s != nil {
			files[i] = *s
		} else if err := t.Hash(ctx, &files[i], t.known[files[i].Path]); err != nil {
			return nil, nil, err
		} else {
			files[i].Owner = t.ownerOf(&files[i])
		}
	}
	files = t.withoutNeighbours(files, func(s *index.State) bool {
		return index.Find(vouched, s.Path) == nil && len(t.claims[s.Path]) > 0
	})
	for _, s := range vouched {
		if index.Find(files, s.Path) == nil && isFile(&s) {
			return nil, nil, fmt.Errorf("%s was removed meanwhile", t.Absolute(s.Path))
		}
	}
	outputs, _, err := t.Describe(ctx, files, "")
	return files, outputs, err
}

// Sum stands for the outputs on disk. It needs no lock, and is the same in any checkout.
func (t *Task) Sum(ctx context.Context) (key.Sum, error) {
	t.PeekHistory()
	_, outputs, err := t.Present(ctx)
	return store.SumOf(outputs), err
}

// Fingerprint returns what the task adds to its dependents' keys. A cacheable task's outputs stand for its
// dependencies too, and any other task adds theirs. The key is zero if the task has none.
func (t *Task) Fingerprint(outputs []store.Output, k key.Key) depkey.Fingerprint {
	task := t.Dispatch.Task
	if len(task.Outputs) == 0 {
		return depkey.OfDependencies(t.Dispatch.Dependencies)
	}
	pieces := []depkey.Fingerprint{{Digest: store.SumOf(outputs).String()}}
	if !slices.ContainsFunc(outputs, func(o store.Output) bool { return o.Kind != key.Folder }) {
		pieces[0].Digest = depkey.NoFiles + pieces[0].Digest
	}
	if k != (key.Key{}) && linksElsewhere(outputs) {
		// What a dependent reads through such a link is not among the outputs.
		pieces = append(pieces, depkey.Fingerprint{Digest: k.String()})
	}
	if !task.Cacheable() {
		pieces = append(pieces, depkey.OfDependencies(t.Dispatch.Dependencies))
	}
	f := depkey.Combine(pieces...)
	if t.lock != nil {
		f.Sources = slices.Insert(f.Sources, 0, depkey.Source{Digest: f.Digest, Name: string(t.Name)})
	}
	return f
}

// linksElsewhere reports whether one of the sorted outputs is a link to something that is not an output.
func linksElsewhere(outputs []store.Output) bool {
	return slices.ContainsFunc(outputs, func(o store.Output) bool {
		target := string(o.Target)
		return o.Kind == key.Link &&
			(path.IsAbs(target) || store.Find(outputs, path.Join(path.Dir(string(o.Path)), target)) == nil)
	})
}
