package cache

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path"
	"slices"
	"syscall"

	"github.com/cespare/xxhash/v2"
)

// doubt is a reason to run a task though it has an entry. Nothing is wrong, so it gets no warning.
type doubt string

func (d doubt) Error() string { return string(d) }

const elsewhere doubt = "The cached outputs belong to a checkout at another place"

// restorePlan is the difference between the project and an entry.
type restorePlan struct {
	run *runMetadata
	// dir is the entry's folder.
	dir string
	// outputs has a sighting for each of the entry's.
	outputs []sighting
	// wrong indexes those that have to be written.
	wrong []int
	// stale is what the task once produced and the entry lacks, sorted.
	stale []sighting
	// obstacles are the files and links that stand where a folder is needed.
	obstacles []string
}

func (p *restorePlan) empty() bool { return len(p.wrong) == 0 && len(p.stale) == 0 }

func (e *Entry) planRestore(ctx context.Context, run *runMetadata, dir string) (*restorePlan, error) {
	c := e.cache
	if run.Root != "" && run.Root != escape(c.root) {
		return nil, elsewhere
	}
	stale, err := e.staleOutputs(ctx, run)
	if err != nil {
		return nil, err
	}
	plan := &restorePlan{run: run, dir: dir, outputs: make([]sighting, len(run.Outputs)), stale: stale}
	err = inParallel(len(run.Outputs), func(i int) (err error) {
		name := string(run.Outputs[i].Path)
		plan.outputs[i], err = c.see(ctx, name, asOutput, e.ledger.outputs[name])
		if errors.Is(err, fs.ErrPermission) {
			// What cannot be read is not right.
			plan.outputs[i].mode, err = 0, nil
		}
		return err
	})
	if err != nil {
		return nil, err
	}

	// What was seen through a file or link that has to go is not really there.
	going := map[string]bool{}
	for i := range stale {
		if stale[i].kind() != kindFolder {
			going[stale[i].path] = true
		}
	}
	for i := range run.Outputs {
		o, s := &run.Outputs[i], &plan.outputs[i]
		if above := firstAbove(s.path, going); above != "" {
			*s = sighting{path: s.path, role: asOutput}
			plan.obstacles = append(plan.obstacles, above)
		}
		s.origin = e.ledger.originOf(s)
		if o.isAt(s) {
			// The entry knows whether its key makes the file.
			if s.origin.ours() {
				if s.origin = produced; o.Foreign {
					s.origin = leftover
				}
			}
			continue
		}
		if !o.restorable() || o.Kind == kindLink && hasBelow(run.Outputs, s.path) {
			return nil, doubt(fmt.Sprintf("Output %s changed, and cannot be restored", c.absolute(s.path)))
		}
		if o.Kind == kindFolder && s.kind() != kindFolder && s.kind() != kindAbsent {
			going[s.path] = true
			plan.obstacles = append(plan.obstacles, s.path)
		}
		plan.wrong = append(plan.wrong, i)
	}
	plan.obstacles = slices.Compact(slices.Sorted(slices.Values(plan.obstacles)))
	if e.wary(run) {
		err = e.checkWrites(plan)
	}
	return plan, err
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
// only if the ledger gives a reason to.
func (e *Entry) staleOutputs(ctx context.Context, run *runMetadata) (stale []sighting, err error) {
	suspect := e.ledger.incomplete
	for name, known := range e.ledger.outputs {
		suspect = suspect || known.origin != foreign && findOutput(run.Outputs, name) == nil
	}
	if !suspect {
		return nil, nil
	}
	seen, _, err := e.scanOutputs(ctx)
	if err != nil {
		return nil, err
	}
	for _, s := range seen {
		if findOutput(run.Outputs, s.path) != nil {
			continue
		}
		if known := e.ledger.outputs[s.path]; known != nil {
			if err := e.cache.read(ctx, &s, known); err != nil {
				return nil, err
			}
		}
		switch origin := e.ledger.originOf(&s); {
		case origin == foreign:
		case origin.ours() && inProject(s.path) && find(e.inputs.files, s.path) == nil:
			stale = append(stale, s)
		default:
			return nil, doubt(fmt.Sprintf("Output %s may be left from another run", e.cache.absolute(s.path)))
		}
	}
	return stale, nil
}

// stagedName is the name of an entry's output until it is verified, beside its
// place. It follows from the task and the entry, so that sweep can find it.
func (e *Entry) stagedName(i int) string {
	return fmt.Sprintf(".nadle-%x-%d.tmp", xxhash.Sum64String(string(e.slot)), i)
}

// restore carries out a plan. It verifies every file before it replaces or removes
// any, so a damaged entry leaves the task its old outputs to work from.
func (e *Entry) restore(ctx context.Context, plan *restorePlan) (err error) {
	entry, err := os.OpenRoot(plan.dir)
	if err != nil {
		return err
	}
	defer entry.Close()
	stored := storedIn(entry)
	if !e.wary(plan.run) {
		stored = func(name string) (io.ReadCloser, error) {
			return open(plan.dir+"/"+outputsName+"/"+name, os.O_RDONLY, 0)
		}
	}
	p, err := openProject(e.cache.root, e.wary(plan.run))
	if err != nil {
		return err
	}
	defer p.close()
	defer func() {
		if err != nil {
			e.unstage(p, plan.run)
			e.ledger.incomplete = true
		}
	}()
	for _, name := range plan.obstacles {
		if err := p.remove(name); err != nil {
			return err
		}
	}
	for _, i := range plan.wrong {
		if err := e.stage(ctx, p, plan, i, stored); err != nil {
			return err
		}
	}
	for _, s := range slices.Backward(plan.stale) {
		if slices.Contains(plan.obstacles, s.path) {
			continue
		}
		// A folder that is not empty holds something that is not ours to remove.
		if err := p.remove(s.path); err != nil && s.kind() != kindFolder {
			return err
		}
	}
	// Backwards, since a folder may be read-only once it has its mode.
	for _, i := range slices.Backward(plan.wrong) {
		if err := e.commit(p, plan, i); err != nil {
			return err
		}
	}
	return nil
}

func (e *Entry) stage(ctx context.Context, p *project, plan *restorePlan, i int, stored opener) error {
	o := &plan.run.Outputs[i]
	if o.Kind == kindFolder {
		return p.makeFolder(string(o.Path))
	}
	dir, err := p.folder(path.Dir(string(o.Path)), true)
	if err != nil {
		return err
	}
	if o.Kind == kindLink {
		return dir.Symlink(string(o.Target), e.stagedName(i))
	}
	// O_NONBLOCK means nothing for a file, and saves Go from setting and clearing it.
	file, err := dir.OpenFile(e.stagedName(i), os.O_WRONLY|os.O_CREATE|os.O_EXCL|syscall.O_NONBLOCK, o.Mode)
	if err != nil {
		return err
	}
	var info fs.FileInfo
	if err = o.copyTo(ctx, file, stored); err == nil {
		info, err = file.Stat()
	}
	if err == nil {
		if plan.outputs[i].modified = info.ModTime().UnixNano(); info.Mode().Perm() != o.Mode {
			err = file.Chmod(o.Mode)
		}
	}
	return errors.Join(err, file.Close())
}

// commit puts a staged output in its place, and takes its new stamp.
func (e *Entry) commit(p *project, plan *restorePlan, i int) error {
	o, s := &plan.run.Outputs[i], &plan.outputs[i]
	origin := produced
	if o.Kind != kindFolder {
		if err := e.replace(p, s, e.stagedName(i)); err != nil {
			return err
		}
	} else if s.kind() == kindFolder {
		origin = s.origin
	}
	now, err := e.cache.look(s.path, asOutput)
	if err == nil && now.kind() == kindFolder && permissions(&now) != o.Mode {
		if err = p.chmod(s.path, o.Mode); err == nil {
			now, err = e.cache.look(s.path, asOutput)
		}
	}
	if err != nil {
		return err
	}
	now.sum, now.origin = o.Fingerprint, origin
	if !o.isAt(&now) || o.Kind.regular() && (now.size != o.Size || now.modified != s.modified) {
		return fmt.Errorf("%s changed while it was restored", e.cache.absolute(s.path))
	}
	*s = now
	return nil
}

func (e *Entry) replace(p *project, old *sighting, staged string) error {
	dir, err := p.folder(path.Dir(old.path), false)
	if err != nil {
		return err
	}
	name := path.Base(old.path)
	if old.kind() == kindFolder && errors.Is(dir.Remove(name), syscall.ENOTEMPTY) {
		return doubt(fmt.Sprintf("Output %s has become a folder", e.cache.absolute(old.path)))
	}
	return dir.Rename(staged, name)
}

func (e *Entry) unstage(p *project, run *runMetadata) {
	for i := range run.Outputs {
		if o := &run.Outputs[i]; o.restorable() && o.Kind != kindFolder && (!p.wary || !e.protects(string(o.Path))) {
			_ = p.remove(path.Join(path.Dir(string(o.Path)), e.stagedName(i)))
		}
	}
}

// sweep removes what a restore that was killed may have left in the project.
func (e *Entry) sweep() {
	c := e.cache
	for _, folder := range append(runFolders(c.taskDir(e.slot)), c.statePath(stagingRoom, e.slot)) {
		var run runMetadata
		if _, ok := c.readMetadata(context.Background(), folder+"/"+metadataName, &run); !ok || !run.describes(e.dispatch.Task.ID, run.CacheKey) {
			continue
		}
		if e.wary(&run) && e.declares(run.Outputs) != nil {
			continue
		}
		if p, err := openProject(c.root, e.wary(&run)); err == nil {
			e.unstage(p, &run)
			p.close()
		}
	}
}
