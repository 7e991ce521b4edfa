package tasklog

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"

	"github.com/nadle-go/nadle/internal/atomicfile"
	"github.com/nadle-go/nadle/worker/cache/internal/disk"
	"github.com/nadle-go/nadle/worker/cache/internal/key"
	"github.com/nadle-go/nadle/worker/cache/internal/layout"
)

// maxCheckpoint bounds a task's saved state, as JSON.
const maxCheckpoint = 4 << 20

// checkpointFile is a task's saved state, with the key of the run that it belongs to.
type checkpointFile struct {
	layout.Format
	Key       key.Key         `json:"key"`
	State     json.RawMessage `json:"state"`
	KeyFormat int             `json:"keyFormat,omitempty"`
	// Encrypted stands for a State that holds the values of these Variables.
	Encrypted []byte   `json:"encrypted,omitempty"`
	Variables []string `json:"variables,omitempty"`
}

// Checkpoint is the state that a task saves in order to resume. It is safe for concurrent use.
type Checkpoint struct {
	Cache *layout.Folder
	Task  key.Name
	// Env is the task's environment.
	Env []string
	// Key is called only when a checkpoint is read or saved, since a task that is not cacheable needs no other key.
	Key func(context.Context) (key.Key, error)
	// FormerKey, which may be nil, is called after Key for a checkpoint whose key has the first format.
	FormerKey func(context.Context) key.Key

	mu    sync.Mutex
	state json.RawMessage
}

func (c *Checkpoint) places() []string { return c.Cache.Places(layout.Checkpoints, c.Task) }

// Remove removes the file.
func (c *Checkpoint) Remove() {
	for _, place := range c.places() {
		disk.Unlink(place + ".json")
	}
}

// Resume picks up the state that an unfinished run left. A run with another key
// drops it, since that run is about to overwrite the work that it describes.
func (c *Checkpoint) Resume(ctx context.Context) {
	_, data, err := readFirst(c.places(), ".json", 8*maxCheckpoint)
	if err != nil {
		return
	}
	var file checkpointFile
	if json.Unmarshal(data, &file) == nil && file.decrypt(c.Env) && file.Format == layout.OurFormat() {
		k, err := c.Key(ctx)
		former := err == nil && k != file.Key && file.KeyFormat == 0 && c.FormerKey != nil && c.FormerKey(ctx) == file.Key
		if former {
			// If this fails, the next run finds it under its former key again.
			_ = c.write(file.State)
		}
		if former || err == nil && k == file.Key {
			c.state = file.State
			return
		}
	}
	if ctx.Err() == nil {
		c.Remove()
	}
}

// Load returns the saved state, or nil.
func (c *Checkpoint) Load() json.RawMessage {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.state
}

// Save merges the members of a JSON object into the state, which is on disk when it returns.
func (c *Checkpoint) Save(update json.RawMessage) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	merged, err := mergeObjects(c.state, update)
	if err != nil {
		return err
	}
	if size := len(merged); size > maxCheckpoint {
		return fmt.Errorf("a checkpoint holds at most %d MiB of JSON, and this one has %d bytes", maxCheckpoint>>20, size)
	}
	if err := c.write(merged); err != nil {
		return fmt.Errorf("cannot save the checkpoint: %w", err)
	}
	c.state = merged
	return nil
}

func (c *Checkpoint) write(state json.RawMessage) error {
	k, err := c.Key(context.Background())
	if err != nil {
		return err
	}
	file := checkpointFile{Format: layout.OurFormat(), Key: k, State: state, KeyFormat: key.Format}
	file.encrypt(c.Env)
	data, err := json.Marshal(file)
	if err != nil {
		return err
	}
	write := func(temporary string) error { return cmp.Or(disk.WriteNew(temporary, data), syncPath(temporary)) }
	return c.Cache.CreateAny(c.places(), func(place string) error {
		return cmp.Or(atomicfile.Replace(place+".json", write), syncPath(filepath.Dir(place)))
	})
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
	members := make([]string, len(names))
	for i, name := range names {
		quoted, _ := json.Marshal(name) // Any string can be encoded.
		members[i] = string(quoted) + ":" + string(values[name])
	}
	return []byte("{" + strings.Join(members, ",") + "}"), nil
}
