package outputs

import (
	"context"
	"errors"
	"os"
	"path"
	"slices"

	"github.com/nadle-go/nadle/worker/cache/internal/index"
	"github.com/nadle-go/nadle/worker/cache/internal/key"
	"github.com/nadle-go/nadle/worker/cache/internal/store"
)

// Describe reads what the task left. With a folder into, it copies the files
// there in the same pass, so that a copy and its hash cannot disagree.
func (t *Task) Describe(ctx context.Context, files []index.State, into string) ([]store.Output, error) {
	outputs := make([]store.Output, len(files))
	return outputs, index.InParallel(len(files), func(i int) (err error) {
		s, o := &files[i], &outputs[i]
		*o = store.Output{Path: store.Verbatim(s.Path), Kind: s.Kind(), Mode: s.Permissions()}
		if into != "" && o.Kind.Regular() && store.InProject(s.Path) {
			err = t.copyOutput(ctx, s, into+"/"+s.Path)
		} else {
			err = t.Hash(ctx, s, t.known[s.Path])
		}
		if err != nil {
			return err
		}
		s.Owner = t.ownerAfterRun(s)
		o.Fingerprint, o.Foreign = s.Sum, s.Owner != index.Produced && o.Kind != key.Folder
		if o.Kind.Regular() {
			o.Size = s.Size
		}
		if o.Kind == key.Link {
			var target string
			target, err = os.Readlink(t.Absolute(s.Path))
			o.Target = store.Verbatim(target)
		}
		return err
	})
}

func (t *Task) copyOutput(ctx context.Context, s *index.State, to string) error {
	d, err := store.CreateCopy(to, s.Permissions())
	if err != nil {
		return err
	}
	s.Sum, err = t.Copy(ctx, d, t.Absolute(s.Path), s.Size)
	return errors.Join(err, d.Close())
}

// Present describes the outputs on disk. Without NoteStart, all of them count as produced by the task.
func (t *Task) Present(ctx context.Context) ([]index.State, []store.Output, error) {
	files, _, err := t.ScanOutputs(ctx)
	if err != nil {
		return nil, nil, err
	}
	outputs, err := t.Describe(ctx, files, "")
	return files, outputs, err
}

// Sum stands for the outputs on disk. It needs no lock, and is the same in any checkout.
func (t *Task) Sum(ctx context.Context) (key.Sum, error) {
	if x := t.Read(t.Name); x != nil {
		t.known = index.ByPath(x.Files, index.Output)
	}
	_, outputs, err := t.Present(ctx)
	return store.SumOf(outputs), err
}

// Fingerprint returns what the task adds to its dependents' keys. A cacheable task's outputs stand for its
// dependencies too, and any other task adds theirs. The key is zero if the task has none.
func (t *Task) Fingerprint(outputs []store.Output, k key.Key) key.Fingerprint {
	task := t.Dispatch.Task
	if len(task.Outputs) == 0 {
		return key.OfDependencies(t.Dispatch.Dependencies)
	}
	pieces := []key.Fingerprint{{Digest: store.SumOf(outputs).String()}}
	if !slices.ContainsFunc(outputs, func(o store.Output) bool { return o.Kind != key.Folder }) {
		pieces[0].Digest = key.NoFiles + pieces[0].Digest
	}
	if k != (key.Key{}) && linksElsewhere(outputs) {
		// What a dependent reads through such a link is not among the outputs.
		pieces = append(pieces, key.Fingerprint{Digest: k.String()})
	}
	if !task.Cacheable() {
		pieces = append(pieces, key.OfDependencies(t.Dispatch.Dependencies))
	}
	f := key.Combine(pieces...)
	if t.lock != nil {
		f.Sources = slices.Insert(f.Sources, 0, key.Source{Digest: f.Digest, Name: t.Name})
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
