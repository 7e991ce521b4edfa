package cache

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/nadle-go/nadle/protocol"
)

// Fetch returns the path of a file that holds the artifact of a key, or "" for a miss.
// The file has to stay until Check returns.
type Fetch func(ctx context.Context, key string) (path string, err error)

// fetched makes an entry of the key's artifact, if there is a sound one, and returns it or nil.
func (e *Entry) fetched(ctx context.Context) *runMetadata {
	if e.fetch == nil || e.lock == nil {
		return nil
	}
	file, err := e.fetch(ctx, e.key.String())
	if err == nil && file == "" {
		return nil
	}
	var run *runMetadata
	if err == nil {
		run, err = e.adopt(ctx, file)
	}
	if _, harmless := errors.AsType[doubt](err); err != nil && !harmless && !errors.Is(err, errOtherVersion) && ctx.Err() == nil {
		e.sayf(protocol.ChannelWarn, "The remote cache's artifact for task %s was refused: %v", e.label(), err)
	}
	return run
}

func (e *Entry) adopt(ctx context.Context, file string) (*runMetadata, error) {
	d, err := open(file, os.O_RDONLY, 0)
	if err != nil {
		return nil, err
	}
	defer d.Close()
	staging := e.cache.statePath(stagingRoom, e.slot)
	defer func() { _ = os.RemoveAll(staging) }()
	run, err := e.receive(ctx, d, e.key, staging)
	if err == nil {
		err = e.publish(staging)
	}
	if err != nil {
		return nil, err
	}
	e.evict()
	return run, nil
}

// receive checks a whole artifact, and leaves it in the folder staging as an entry.
func (e *Entry) receive(ctx context.Context, r io.Reader, want key, staging string) (*runMetadata, error) {
	a, err := openArtifact(r)
	defer a.close()
	switch {
	case err != nil:
		return nil, err
	case a.run.CacheKey != want || a.run.TaskID != escape(e.dispatch.Task.ID):
		return nil, errors.New("it belongs to another key or task")
	case a.run.Root != "" && a.run.Root != escape(e.cache.root):
		return nil, elsewhere
	}
	if err := cmp.Or(e.declares(a.run.Outputs), checkNesting(a.run.Outputs)); err != nil {
		return nil, err
	}
	if err := e.cache.inRoom(staging, func() error { return makeFresh(staging) }); err != nil {
		return nil, err
	}
	if err := a.extract(ctx, staging); err != nil {
		return nil, err
	}
	run := e.metadataOf(a.run.Outputs)
	run.Root, run.Imported = a.run.Root, true
	run.Checksum = run.checksum()
	data, err := json.Marshal(run)
	if err != nil {
		return nil, err
	}
	return run, writeNew(staging+"/"+metadataName, data)
}

// checkNesting refuses outputs that lie below a file or a link among them.
func checkNesting(outputs []output) error {
	for i := range outputs {
		switch o := &outputs[i]; {
		case o.Kind == kindFolder || !hasBelow(outputs, string(o.Path)):
		case o.Kind == kindLink:
			// A task whose output folder is a link saves this in good faith.
			return doubt(fmt.Sprintf("Some outputs lie behind the link %q", o.Path))
		default:
			return fmt.Errorf("it has outputs below the file %q", o.Path)
		}
	}
	return nil
}

// outputsOf returns an Entry for dealing with a task's outputs alone.
func (c *Cache) outputsOf(dispatch *protocol.Execute) (*Entry, error) {
	e := c.newEntry(dispatch, func(protocol.Channel, string) {})
	return e, e.compileOutputs()
}

// OutputsFingerprint stands for a task's declared outputs as they are on disk. It is
// the same in any checkout.
func (c *Cache) OutputsFingerprint(ctx context.Context, dispatch *protocol.Execute) (string, error) {
	e, err := c.outputsOf(dispatch)
	if err != nil {
		return "", err
	}
	if x := c.readIndex(e.slot); x != nil {
		e.ledger.outputs = byPath(x.seen, asOutput)
	}
	outputs, err := e.presentOutputs(ctx)
	return outputsFingerprint(outputs).String(), err
}

// presentOutputs describes the outputs on disk, whoever put them there.
func (e *Entry) presentOutputs(ctx context.Context) ([]output, error) {
	seen, _, err := e.scanOutputs(ctx)
	if err != nil {
		return nil, err
	}
	// With no ledger.before, all of them count as produced.
	return e.describeOutputs(ctx, seen, "")
}

// PackOutputs writes a task's declared outputs, as they are on disk, for UnpackOutputs.
// It returns their OutputsFingerprint. After an error, w has an incomplete archive.
func (c *Cache) PackOutputs(ctx context.Context, dispatch *protocol.Execute, w io.Writer) (fingerprint string, err error) {
	e, err := c.outputsOf(dispatch)
	if err != nil {
		return "", err
	}
	defer e.Close()
	if err := e.takeTurn(ctx); err != nil {
		return "", err
	}
	outputs, err := e.presentOutputs(ctx)
	if err != nil {
		return "", err
	}
	// Outputs that have no key travel under their own fingerprint.
	e.key = key(outputsFingerprint(outputs))
	return e.key.String(), writeArtifact(ctx, w, e.metadataOf(outputs), nil, func(name string) (io.ReadCloser, error) {
		return e.cache.openFile(c.absolute(name))
	})
}

// UnpackOutputs makes a task's declared outputs those that PackOutputs wrote with
// this fingerprint. It checks all of r first. Like a restore, it removes only what
// the task is known to have produced, and fails if anything else is in the way.
func (c *Cache) UnpackOutputs(ctx context.Context, dispatch *protocol.Execute, fingerprint string, r io.Reader) error {
	e, err := c.outputsOf(dispatch)
	if err == nil {
		err = e.key.UnmarshalText([]byte(fingerprint))
	}
	if err != nil {
		return err
	}
	defer e.Close()
	if err := e.takeTurn(ctx); err != nil {
		return err
	}
	if e.lock == nil {
		return fmt.Errorf("cannot lock the outputs of task %s: %w", e.label(), cmp.Or(e.lockErr, errors.New("it declares none")))
	}
	staging := c.statePath(stagingRoom, e.slot)
	defer func() { _ = os.RemoveAll(staging) }()
	run, err := e.receive(ctx, r, e.key, staging)
	if err != nil {
		return err
	}
	if key(run.OutputsFingerprint) != e.key {
		return errors.New("the outputs do not match their fingerprint")
	}
	plan, err := e.planRestore(ctx, run, staging)
	if err != nil {
		return err
	}
	if err := e.checkNoOthers(ctx, plan); err != nil {
		return err
	}
	e.beginWriting()
	if err := e.restore(ctx, plan); err != nil {
		return err
	}
	e.record(plan.outputs, nil, e.passOn(run.Outputs))
	return nil
}

// checkNoOthers fails if a restore would leave something among the outputs that its entry lacks.
func (e *Entry) checkNoOthers(ctx context.Context, plan *restorePlan) error {
	seen, _, err := e.scanOutputs(ctx)
	for i := range seen {
		if name := seen[i].path; findOutput(plan.run.Outputs, name) == nil && find(plan.stale, name) == nil {
			return fmt.Errorf("%s lies among the outputs, and the task did not put it there", e.cache.absolute(name))
		}
	}
	return err
}
