package cache

import (
	"bytes"
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"sync"
)

// maxCheckpoint bounds a task's saved state, as JSON.
const maxCheckpoint = 4 << 20

// checkpointFile is a task's saved state, with the key of the run that it belongs to.
type checkpointFile struct {
	format
	Key   key             `json:"key"`
	State json.RawMessage `json:"state"`
}

// checkpoint is the saved state of the task of one Entry.
type checkpoint struct {
	mu    sync.Mutex
	state json.RawMessage
}

func (e *Entry) checkpointPath() string { return e.cache.statePath(checkpointRoom, e.slot) + ".json" }

// resume picks up the state that an unfinished run left. A run with another key
// drops it, since that run is about to overwrite the work that it describes.
func (e *Entry) resume(ctx context.Context) {
	data, err := readFile(e.checkpointPath(), 8*maxCheckpoint)
	if err != nil {
		return
	}
	var file checkpointFile
	if json.Unmarshal(data, &file) == nil && file.format == ourFormat() && e.identify(ctx) == nil && file.Key == e.key {
		e.checkpoint.state = file.State
	} else if ctx.Err() == nil {
		unlink(e.checkpointPath())
	}
}

// LoadCheckpoint returns the task's saved state, or nil if there is none.
func (e *Entry) LoadCheckpoint() (json.RawMessage, error) {
	e.checkpoint.mu.Lock()
	defer e.checkpoint.mu.Unlock()
	return e.checkpoint.state, nil
}

// SaveCheckpoint merges the members of a JSON object into the task's saved state,
// which is on disk when it returns.
func (e *Entry) SaveCheckpoint(state json.RawMessage) error {
	e.checkpoint.mu.Lock()
	defer e.checkpoint.mu.Unlock()
	merged, err := mergeObjects(e.checkpoint.state, state)
	if err != nil {
		return err
	}
	if len(merged) > maxCheckpoint {
		return fmt.Errorf("a checkpoint holds at most %d MiB of JSON, and this one has %d bytes", maxCheckpoint>>20, len(merged))
	}
	if err = e.identify(context.Background()); err == nil {
		err = e.writeCheckpoint(merged)
	}
	if err != nil {
		return fmt.Errorf("cannot save the checkpoint: %w", err)
	}
	e.checkpoint.state = merged
	return nil
}

func (e *Entry) writeCheckpoint(state json.RawMessage) error {
	data, err := json.Marshal(checkpointFile{ourFormat(), e.key, state})
	if err != nil {
		return err
	}
	// A task without outputs has no lock, so another run may be saving too.
	path := e.checkpointPath()
	temporary := path + "." + rand.Text()[:8]
	if err := e.cache.inRoom(path, func() error { return writeNew(temporary, data) }); err != nil {
		return err
	}
	if err = syncPath(temporary); err == nil {
		err = rename(temporary, path)
	}
	if err != nil {
		unlink(temporary)
		return err
	}
	return syncPath(filepath.Dir(path))
}

func syncPath(path string) error {
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	return errors.Join(file.Sync(), file.Close())
}

// mergeObjects is JavaScript's {...saved, ...update}, the order of members included.
func mergeObjects(saved, update json.RawMessage) (json.RawMessage, error) {
	if saved == nil {
		saved = []byte("{}")
	}
	var names []string
	values := map[string]json.RawMessage{}
	for _, object := range []json.RawMessage{saved, update} {
		decoder := json.NewDecoder(bytes.NewReader(object))
		if start, _ := decoder.Token(); start != json.Delim('{') || !json.Valid(object) {
			return nil, errors.New("a checkpoint must be an object")
		}
		for decoder.More() {
			token, err := decoder.Token()
			var value json.RawMessage
			if err = errors.Join(err, decoder.Decode(&value)); err != nil {
				return nil, err
			}
			name, _ := token.(string)
			if values[name] == nil {
				names = append(names, name)
			}
			values[name] = value
		}
	}
	merged := []byte{'{'}
	for i, name := range names {
		if i > 0 {
			merged = append(merged, ',')
		}
		quoted, err := json.Marshal(name)
		if err != nil {
			return nil, err
		}
		merged = append(append(append(merged, quoted...), ':'), values[name]...)
	}
	return append(merged, '}'), nil
}
