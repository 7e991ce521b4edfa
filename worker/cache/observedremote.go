package cache

import (
	"context"
	"io"
	"iter"
	"os"

	"github.com/klauspost/compress/zstd"

	"github.com/nadle-go/nadle/worker/cache/internal/index"
	"github.com/nadle-go/nadle/worker/cache/internal/key"
	"github.com/nadle-go/nadle/worker/cache/internal/layout"
	"github.com/nadle-go/nadle/worker/cache/internal/observed"
)

// maxRemoteLists bounds the chain of lists that one lookup follows.
const maxRemoteLists = 8

// remoteLists yields the remote cache's path lists, each updated to the state of its paths in this checkout. The
// caller then looks for an entry under each list's key. After the last list, slot is where a new one would be stored.
func (e *Entry) remoteLists(ctx context.Context, base key.Key) iter.Seq[*observed.List] {
	return func(yield func(*observed.List) bool) {
		o, after := e.observation, base
		for i := 0; i < maxRemoteLists && e.fetch != nil; i++ {
			o.slot = observed.SlotAfter(after)
			list := e.fetchList(ctx, o.slot)
			if list == nil || list.Base != base {
				return
			}
			if _, err := o.Refresh(ctx, list, func(_, _ *observed.Line) error { return nil }); err != nil {
				return
			}
			after = list.Key()
			o.fetched = append(o.fetched, after)
			if !yield(list) {
				return
			}
		}
	}
}

func (e *Entry) fetchList(ctx context.Context, slot key.Key) *observed.List {
	path, err := e.fetch(ctx, slot.String())
	if err != nil || path == "" {
		return nil
	}
	file, err := os.Open(path)
	if err != nil {
		return nil
	}
	defer file.Close()
	decoder, err := zstd.NewReader(file, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxMemory(index.MaxSize))
	if err != nil {
		return nil
	}
	defer decoder.Close()
	// The list's own checksum tells whether it is whole.
	data, _ := io.ReadAll(io.LimitReader(decoder, observed.MaxSize))
	if list := observed.Decode(data); list != nil {
		return e.observation.Adopt(list.ForgetStamps())
	}
	return nil
}

// ListKey returns the key under which the remote cache needs the saved entry's list of paths, or "".
func (e *Entry) ListKey() string {
	o := e.observation
	if o == nil || !e.saved || o.slot == (key.Key{}) {
		return ""
	}
	for _, k := range o.fetched {
		if k == o.list.Key() {
			return ""
		}
	}
	return o.slot.String()
}

// ExportList writes the list of an entry's observed paths, as an artifact of its own.
func (c *Cache) ExportList(w io.Writer, taskID, cacheKey string) error {
	var k key.Key
	if err := k.UnmarshalText([]byte(cacheKey)); err != nil {
		return err
	}
	list := readList(c.project.Cache.EntryDir(key.NameOf(taskID), k) + "/" + layout.ListName)
	if list == nil {
		return os.ErrNotExist
	}
	encoder, err := zstd.NewWriter(w, zstd.WithEncoderConcurrency(1))
	if err != nil {
		return err
	}
	if _, err := encoder.Write(list.ForgetStamps().Encode()); err != nil {
		return err
	}
	return encoder.Close()
}
