package store

import (
	"context"
	"slices"

	"github.com/nadle-go/nadle/worker/cache/internal/disk"
	"github.com/nadle-go/nadle/worker/cache/internal/key"
	"github.com/nadle-go/nadle/worker/cache/internal/layout"
)

// Listed returns the keys that Load found.
func (e *Entries) Listed() []key.Key {
	if e.listed == nil {
		return nil
	}
	return e.listed.Runs
}

// Latest returns the key that was last saved or restored. It follows a Load that succeeded.
func (e *Entries) Latest() key.Key { return e.listed.Latest }

// Refile moves an entry to another key. It follows Load. An entry that is caught halfway matches neither key.
func (e *Entries) Refile(ctx context.Context, m *Metadata, k key.Key, basis key.Basis) error {
	former, dir := m.CacheKey, e.Dir(m.CacheKey)
	m.CacheKey, m.Record = k, basis.Record()
	disk.Unlink(dir + "/" + layout.MetadataName)
	if err := m.WriteIn(dir); err != nil {
		return err
	}
	if err := disk.Rename(dir, e.Dir(k)); err != nil {
		return err
	}
	if i := slices.Index(e.listed.Runs, former); i >= 0 {
		e.listed.Runs[i] = k
	}
	if e.listed.Latest != former {
		k = e.listed.Latest
	}
	return e.SetLatest(ctx, k)
}
