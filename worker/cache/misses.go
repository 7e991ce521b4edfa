package cache

import (
	"encoding/json"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/nadle-go/nadle/internal/atomicfile"
	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/worker/cache/internal/disk"
	"github.com/nadle-go/nadle/worker/cache/internal/key"
	"github.com/nadle-go/nadle/worker/cache/internal/layout"
)

// The file of misses only serves --explain, so a missing or damaged one is no error. After its header it has a line for
// each task, the latest run's first: the quoted id, a tab and a protocol.Miss as JSON.
const (
	missesHeader = "nadle-misses 1\n"
	// missesBytes bounds the file, and storedReasons each miss.
	missesBytes   = 256 << 10
	storedReasons = 10
)

func (c *Cache) missesPath() string { return filepath.Clean(c.project.Cache.State(layout.Misses, "")) }

func (c *Cache) readMisses() string {
	data, _ := disk.ReadFile(c.missesPath(), missesBytes)
	if lines, ok := strings.CutPrefix(string(data), missesHeader); ok {
		return lines
	}
	return ""
}

// NoteMisses stores why tasks have missed the cache, by their ids, in the place of what they had.
func (c *Cache) NoteMisses(misses map[string]protocol.Miss) {
	if len(misses) == 0 {
		return
	}
	data := []byte(missesHeader)
	add := func(line string) {
		if len(data)+len(line) < missesBytes {
			data = append(data, line...)
		}
	}
	noted := map[string]bool{}
	for id, miss := range misses {
		if len(miss.Reasons) > storedReasons {
			miss.Reasons = append(miss.Reasons[:storedReasons:storedReasons], key.Because("And more"))
		}
		encoded, _ := json.Marshal(miss) // Any such value can be encoded.
		noted[strconv.Quote(id)] = true
		add(strconv.Quote(id) + "\t" + string(encoded) + "\n")
	}
	for line := range strings.Lines(c.readMisses()) {
		if id, _, _ := strings.Cut(line, "\t"); !noted[id] {
			add(line)
		}
	}
	path := c.missesPath()
	_ = c.project.Cache.Create(path, func() error { return atomicfile.Write(path, data, 0o600) })
}

// LastMiss returns what NoteMisses last stored for a task, or nil.
func (c *Cache) LastMiss(id string) *protocol.Miss {
	prefix := strconv.Quote(id) + "\t"
	for line := range strings.Lines(c.readMisses()) {
		var miss protocol.Miss
		if encoded, ok := strings.CutPrefix(line, prefix); ok && json.Unmarshal([]byte(encoded), &miss) == nil {
			return &miss
		}
	}
	return nil
}
