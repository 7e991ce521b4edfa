package outputs

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"os"
	"path"
	"slices"
	"syscall"

	"github.com/cespare/xxhash/v2"

	"github.com/nadle-go/nadle/worker/cache/internal/disk"
	"github.com/nadle-go/nadle/worker/cache/internal/index"
	"github.com/nadle-go/nadle/worker/cache/internal/key"
	"github.com/nadle-go/nadle/worker/cache/internal/layout"
	"github.com/nadle-go/nadle/worker/cache/internal/store"
)

// stagedName is the name of an entry's output until it is verified, beside its
// place. It follows from the task and the entry, so that removeStaged can find it.
func (t *Task) stagedName(i int) string {
	return fmt.Sprintf(".nadle-%x-%d.tmp", xxhash.Sum64String(string(t.Name)), i)
}

// Apply carries out a plan. It verifies every file before it replaces or removes
// any, so a damaged entry leaves the task its old outputs to work from.
func (plan *Plan) Apply(ctx context.Context) (err error) {
	plan.BeginWriting()
	stored := func(name string) (io.ReadCloser, error) {
		return disk.Open(plan.dir+"/"+layout.OutputsName+"/"+name, os.O_RDONLY, 0)
	}
	if plan.Untrusted(plan.entry) {
		entry, err := os.OpenRoot(plan.dir)
		if err != nil {
			return err
		}
		defer entry.Close()
		stored = store.StoredIn(entry)
	}
	p, err := openWriter(plan.Root, plan.Untrusted(plan.entry))
	if err != nil {
		return err
	}
	defer p.close()
	defer func() {
		if err != nil {
			plan.unstage(p, plan.entry)
			plan.Incomplete = true
		}
	}()
	for _, name := range slices.Sorted(maps.Keys(plan.obstacles)) {
		if err := plan.takeOut(p, name); err != nil {
			return err
		}
	}
	for _, i := range plan.wrong {
		if err := plan.stage(ctx, p, i, stored); err != nil {
			return err
		}
	}
	if err := plan.checkUnchanged(); err != nil {
		return err
	}
	for _, s := range slices.Backward(plan.stale) {
		if plan.obstacles[s.Path] {
			continue
		}
		// A folder that is not empty holds something that is not ours to remove.
		if err := plan.takeOut(p, s.Path); err != nil && s.Kind() != key.Folder {
			return err
		}
	}
	// Backwards, since a folder may be read-only once it has its mode.
	for _, i := range slices.Backward(plan.wrong) {
		if err := plan.commit(p, i); err != nil {
			return err
		}
	}
	return nil
}

// takeOut removes something from the project, or moves it to the kept files.
func (plan *Plan) takeOut(p *writer, name string) error {
	d := plan.toKeep[name]
	if d == drop {
		return p.remove(name)
	}
	if plan.keep(name, d, func(to string) error { return p.moveOut(name, to) }) != nil {
		return Conflict(plan.Absolute(name))
	}
	return nil
}

// checkUnchanged fails if a file that is about to be replaced or removed was saved while the entry was copied.
func (plan *Plan) checkUnchanged() error {
	going := slices.Clone(plan.stale)
	for _, i := range plan.wrong {
		going = append(going, plan.States[i])
	}
	for _, then := range going {
		if now, _ := plan.Stat(then.Path, index.Output); isFile(&now) && now.Stamp != then.Stamp {
			return Conflict(plan.Absolute(then.Path))
		}
	}
	return nil
}

func (plan *Plan) stage(ctx context.Context, p *writer, i int, stored store.Opener) error {
	o := &plan.entry.Outputs[i]
	if o.Kind == key.Folder {
		return p.makeFolder(string(o.Path))
	}
	dir, err := p.folder(path.Dir(string(o.Path)), true)
	if err != nil {
		return err
	}
	if o.Kind == key.Link {
		return dir.Symlink(string(o.Target), plan.stagedName(i))
	}
	// O_NONBLOCK means nothing for a file, and saves Go from setting and clearing it.
	file, err := dir.OpenFile(plan.stagedName(i), os.O_WRONLY|os.O_CREATE|os.O_EXCL|syscall.O_NONBLOCK, o.Mode)
	if err != nil {
		return err
	}
	var info fs.FileInfo
	if err = o.CopyTo(ctx, file, stored); err == nil {
		info, err = file.Stat()
	}
	if err == nil {
		plan.States[i].Modified = info.ModTime().UnixNano()
		if info.Mode().Perm() != o.Mode {
			err = file.Chmod(o.Mode)
		}
	}
	return errors.Join(err, file.Close())
}

// commit puts a staged output in its place, and takes its new stamp.
func (plan *Plan) commit(p *writer, i int) error {
	o, s := &plan.entry.Outputs[i], &plan.States[i]
	owner := index.Produced
	if o.Kind != key.Folder {
		if err := plan.replace(p, s, plan.stagedName(i)); err != nil {
			return err
		}
	} else if s.Kind() == key.Folder {
		owner = s.Owner
	}
	now, err := plan.Stat(s.Path, index.Output)
	if err == nil && now.Kind() == key.Folder && now.Permissions() != o.Mode {
		if err = p.chmod(s.Path, o.Mode); err == nil {
			now, err = plan.Stat(s.Path, index.Output)
		}
	}
	if err != nil {
		return err
	}
	now.Sum, now.Owner = o.Fingerprint, owner
	if !o.IsAt(&now) || o.Kind.Regular() && (now.Size != o.Size || now.Modified != s.Modified) {
		return fmt.Errorf("%s changed while it was restored", plan.Absolute(s.Path))
	}
	*s = now
	return nil
}

func (plan *Plan) replace(p *writer, old *index.State, staged string) error {
	dir, err := p.folder(path.Dir(old.Path), false)
	if err != nil {
		return err
	}
	if plan.toKeep[old.Path] != drop {
		if err := plan.takeOut(p, old.Path); err != nil {
			return err
		}
	}
	name := path.Base(old.Path)
	if old.Kind() == key.Folder && errors.Is(dir.Remove(name), syscall.ENOTEMPTY) {
		return MissReason(fmt.Sprintf("Output %s has become a folder", plan.Absolute(old.Path)))
	}
	return dir.Rename(staged, name)
}

func (t *Task) unstage(p *writer, entry *store.Metadata) {
	for i, o := range entry.Outputs {
		if o.Restorable() && o.Kind != key.Folder && (!p.untrusted || !t.protects(string(o.Path))) {
			_ = p.remove(path.Join(path.Dir(string(o.Path)), t.stagedName(i)))
		}
	}
}

// removeStaged removes what a restore that was killed may have left in the project.
func (t *Task) removeStaged() {
	for _, entry := range t.Entries.All(context.Background()) {
		if !t.MayRestore(entry) {
			continue
		}
		if p, err := openWriter(t.Root, t.Untrusted(entry)); err == nil {
			t.unstage(p, entry)
			p.close()
		}
	}
}
