package cache

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"time"
)

// save makes an entry of the outputs, and returns what the task passes on.
func (e *Entry) save(ctx context.Context, seen []sighting) (passesOn string, err error) {
	if e.lock == nil {
		return "", e.lockErr
	}
	c := e.cache
	staging := c.statePath(stagingRoom, e.slot)
	if err := c.inRoom(staging, func() error { return makeFresh(staging) }); err != nil {
		return "", err
	}
	defer func() {
		if err != nil {
			_ = os.RemoveAll(staging)
		}
	}()
	outputs, err := e.describeOutputs(ctx, seen, staging+"/"+outputsName)
	if err != nil {
		return "", err
	}
	data, err := json.Marshal(e.metadataOf(outputs))
	if err != nil {
		return "", err
	}
	if err := writeNew(staging+"/"+metadataName, data); err != nil {
		return "", err
	}
	if err := ctx.Err(); err != nil {
		return "", err
	}
	logged := e.log.close() && rename(e.log.path, staging+"/"+logName) == nil
	if err := e.publish(staging); err != nil {
		_ = rename(staging+"/"+logName, e.log.path)
		return "", err
	}
	if logged {
		e.log.path = c.runDir(e.slot, e.key) + "/" + logName
	}

	runSeen, err := c.see(ctx, c.relative(c.runDir(e.slot, e.key)+"/"+metadataName), asMetadata, nil)
	if err != nil {
		return "", err
	}
	e.evict()
	taskSeen, err := e.writeTask(ctx)
	if err != nil {
		return "", err
	}
	passesOn, e.saved = e.passOn(outputs), true
	e.record(seen, []sighting{taskSeen, runSeen}, passesOn)
	return passesOn, nil
}

// makeFresh creates a folder in the place of whatever a killed run left there.
func makeFresh(dir string) error {
	if err := os.Mkdir(dir, 0o777); !errors.Is(err, fs.ErrExist) {
		return err
	}
	if err := os.RemoveAll(dir); err != nil {
		return err
	}
	return os.Mkdir(dir, 0o777)
}

// describeOutputs reads what the task left. With a folder into, it copies the files
// there in the same pass, so that a copy and its fingerprint cannot disagree.
func (e *Entry) describeOutputs(ctx context.Context, seen []sighting, into string) ([]output, error) {
	outputs := make([]output, len(seen))
	copied := func(s *sighting) bool { return into != "" && s.kind().regular() && inProject(s.path) }
	made := map[string]bool{}
	for i := range seen {
		if copied(&seen[i]) {
			if err := makeFolders(into, path.Dir(seen[i].path), made); err != nil {
				return nil, err
			}
		}
	}
	return outputs, inParallel(len(seen), func(i int) (err error) {
		s, o := &seen[i], &outputs[i]
		*o = output{Path: verbatim(s.path), Kind: s.kind(), Mode: permissions(s)}
		if copied(s) {
			err = e.cache.keep(ctx, s, into+"/"+s.path)
		} else {
			err = e.cache.read(ctx, s, e.ledger.outputs[s.path])
		}
		if err != nil {
			return err
		}
		s.origin = e.ledger.originAfterRun(s)
		o.Fingerprint, o.Foreign = s.sum, s.origin != produced && o.Kind != kindFolder
		if o.Kind.regular() {
			o.Size = s.size
		}
		if o.Kind == kindLink {
			var target string
			target, err = os.Readlink(e.cache.absolute(s.path))
			o.Target = verbatim(target)
		}
		return err
	})
}

// makeFolders is MkdirAll for a new tree, with one system call for each folder.
func makeFolders(base, dir string, made map[string]bool) error {
	if made[dir] {
		return nil
	}
	made[dir] = true
	if dir != "." {
		if err := makeFolders(base, path.Dir(dir), made); err != nil {
			return err
		}
	}
	return os.Mkdir(path.Join(base, dir), 0o777)
}

// createStored creates an entry's copy of an output, for no more readers than that has itself.
func createStored(path string, mode fs.FileMode) (descriptor, error) {
	return create(path, uint32(mode)&0o644|0o600)
}

func (c *Cache) keep(ctx context.Context, s *sighting, to string) error {
	d, err := createStored(to, permissions(s))
	if err != nil {
		return err
	}
	s.sum, err = c.copyFile(ctx, d, c.absolute(s.path), s.size)
	return errors.Join(err, d.Close())
}

func (e *Entry) metadataOf(outputs []output) *runMetadata {
	m := &runMetadata{
		format:             ourFormat(),
		TaskID:             escape(e.dispatch.Task.ID),
		CacheKey:           e.key,
		Timestamp:          time.Now().UTC().Format("2006-01-02T15:04:05.000Z"),
		InputsFingerprints: make(map[string]fingerprint, len(e.inputs.files)),
		InputKinds:         map[string]kind{},
		Parts:              e.parts,
		Dependencies:       e.dependencyDigests(),
		OutputsFingerprint: outputsFingerprint(outputs),
		Outputs:            outputs,
	}
	for i := range e.inputs.files {
		input := &e.inputs.files[i]
		if m.InputsFingerprints[escape(input.path)] = input.sum; input.kind() != kindFile {
			m.InputKinds[escape(input.path)] = input.kind()
		}
	}
	root := e.cache.root
	if slices.ContainsFunc(outputs, func(o output) bool {
		return !inProject(string(o.Path)) || strings.HasPrefix(string(o.Target)+"/", root+"/")
	}) {
		m.Root = escape(root)
	}
	m.Checksum = m.checksum()
	return m
}

// publish moves a whole entry into its place.
func (e *Entry) publish(staging string) error {
	c := e.cache
	run := c.runDir(e.slot, e.key)
	if e.task == nil && c.exclusive() && os.Mkdir(c.taskDir(e.slot), 0o777) == nil {
		e.first = os.Mkdir(filepath.Dir(run), 0o777) == nil
	}
	err := rename(staging, run)
	switch {
	case err == nil:
		return nil
	case errors.Is(err, fs.ErrNotExist):
		err = c.makeTaskDir(e.slot)
	default:
		// An entry that proved useless is in the way, or a file where a folder belongs.
		if err = e.discard(run); err != nil && c.exclusive() {
			err = errors.Join(os.RemoveAll(c.taskDir(e.slot)), c.makeTaskDir(e.slot))
		}
	}
	if err != nil {
		return err
	}
	return rename(staging, run)
}

func (c *Cache) makeTaskDir(s slot) error {
	if err := os.MkdirAll(c.taskDir(s)+"/"+runsName, 0o777); err != nil || c.exclusive() {
		return err
	}
	return ignore(c.taskDir(s), StateDir(c.dir))
}

// discard removes an entry, which is whole until it is gone. One that is held goes when it is released.
func (e *Entry) discard(run string) error {
	doomed := e.cache.statePath(stagingRoom, e.slot) + ".old"
	if err := os.RemoveAll(doomed); err != nil {
		return err
	}
	if err := rename(run, doomed); err != nil {
		return err
	}
	held, err := removeUnlessHeld(doomed)
	if held {
		waiting := e.cache.statePath(transitRoom, slot(rand.Text()))
		return e.cache.inRoom(waiting, func() error { return rename(doomed, waiting) })
	}
	return err
}

// evict makes the new entry the latest, and removes the oldest ones past the limit.
// Those that the task's metadata does not list count as the oldest of all.
func (e *Entry) evict() {
	if e.first && e.task == nil {
		e.task = &taskMetadata{format: ourFormat(), Latest: e.key, Runs: []key{e.key}}
		return
	}
	limit := e.dispatch.Task.MaxCacheEntries
	if limit <= 0 {
		limit = e.cache.maxEntries
	}
	var listed []key
	if e.task != nil {
		listed = e.task.Runs
	}
	age := func(k key) int {
		if k == e.key {
			return -1
		}
		if i := slices.Index(listed, k); i >= 0 {
			return i
		}
		return len(listed)
	}
	var runs []key
	for _, run := range runFolders(e.cache.taskDir(e.slot)) {
		var k key
		if k.UnmarshalText([]byte(filepath.Base(run))) == nil {
			runs = append(runs, k)
		}
	}
	slices.SortStableFunc(runs, func(a, b key) int { return age(a) - age(b) })
	keep := min(max(limit, 1), len(runs))
	for _, k := range runs[keep:] {
		// What cannot be removed now is tried again after the next save.
		_ = e.discard(e.cache.runDir(e.slot, k))
	}
	e.task = &taskMetadata{format: ourFormat(), Latest: e.key, Runs: runs[:keep]}
}

// writeTask replaces the task's metadata, and returns how it then looks.
func (e *Entry) writeTask(ctx context.Context) (sighting, error) {
	if e.lock == nil {
		return sighting{}, e.lockErr
	}
	c := e.cache
	data, err := json.Marshal(e.task)
	if err != nil {
		return sighting{}, err
	}
	temporary, target := c.statePath(stagingRoom, e.slot)+".json", c.taskDir(e.slot)+"/"+metadataName
	write := func() error { return writeNew(temporary, data) }
	if err = c.inRoom(temporary, write); errors.Is(err, fs.ErrExist) {
		// A killed run left it.
		unlink(temporary)
		err = write()
	}
	if err != nil {
		return sighting{}, err
	}
	if err := rename(temporary, target); err != nil {
		return sighting{}, fmt.Errorf("cannot update the task's metadata: %w", err)
	}
	return c.see(ctx, c.relative(target), asMetadata, nil)
}
