// Package storetest is the conformance suite that every remote.Store passes.
//
// Invariant: it needs nothing of a store but that it starts without the keys used here.
package storetest

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"sync"
	"testing"

	"github.com/nadle-go/nadle/coordinator/internal/remote"
)

// Run checks a store. It moves about 20 MiB.
func Run(t *testing.T, store remote.Store) {
	for name, check := range map[string]func(*testing.T, remote.Store){
		"miss":           miss,
		"round trip":     roundTrip,
		"replacement":    replacement,
		"failed put":     failedPut,
		"cancel":         cancel,
		"abandoned read": abandonedRead,
		"concurrent use": concurrentUse,
	} {
		t.Run(name, func(t *testing.T) { check(t, store) })
	}
}

func keyOf(t *testing.T, n int) string {
	return fmt.Sprintf("%x", sha256.Sum256(fmt.Append(nil, t.Name(), n)))
}

func noise(seed, size int) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{byte(seed)}).Read(data) // It never fails.
	return data
}

func put(t *testing.T, store remote.Store, key string, data []byte) {
	t.Helper()
	if err := store.Put(t.Context(), key, bytes.NewReader(data), int64(len(data))); err != nil {
		t.Errorf("cannot put %d bytes: %v", len(data), err)
	}
}

func get(ctx context.Context, store remote.Store, key string) ([]byte, error) {
	body, err := store.Get(ctx, key)
	if err != nil {
		return nil, err
	}
	defer body.Close()
	return io.ReadAll(body)
}

func expect(t *testing.T, store remote.Store, key string, want []byte) {
	t.Helper()
	if got, err := get(t.Context(), store, key); err != nil || !bytes.Equal(got, want) {
		t.Errorf("got %d bytes and %v, want the %d that were put", len(got), err, len(want))
	}
}

func expectMiss(t *testing.T, store remote.Store, key string) {
	t.Helper()
	if got, err := get(t.Context(), store, key); !errors.Is(err, remote.ErrMiss) {
		t.Errorf("got %d bytes and %v, want a miss", len(got), err)
	}
}

func miss(t *testing.T, store remote.Store) {
	put(t, store, keyOf(t, 0), noise(0, 10))
	expectMiss(t, store, keyOf(t, 1))
	expectMiss(t, store, keyOf(t, 0)[:32])
}

func roundTrip(t *testing.T, store remote.Store) {
	for i, size := range []int{1, 128 << 10, 5<<20 + 1} {
		put(t, store, keyOf(t, i), noise(i, size))
		expect(t, store, keyOf(t, i), noise(i, size))
	}
}

func replacement(t *testing.T, store remote.Store) {
	put(t, store, keyOf(t, 0), noise(0, 300<<10))
	put(t, store, keyOf(t, 0), noise(1, 100))
	expect(t, store, keyOf(t, 0), noise(1, 100))
}

// breaking is a body that cannot be read past its first 512 KiB.
type breaking struct{}

func (breaking) ReadAt(p []byte, offset int64) (int, error) {
	if offset >= 512<<10 {
		return 0, errors.New("the disk failed")
	}
	return len(p), nil
}

func failedPut(t *testing.T, store remote.Store) {
	if store.Put(t.Context(), keyOf(t, 0), breaking{}, 1<<20) == nil {
		t.Error("a put of half a body succeeded")
	}
	expectMiss(t, store, keyOf(t, 0))
}

func cancel(t *testing.T, store remote.Store) {
	put(t, store, keyOf(t, 0), noise(0, 100))
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := get(ctx, store, keyOf(t, 0)); err == nil || errors.Is(err, remote.ErrMiss) {
		t.Errorf("a canceled get ended with %v", err)
	}
	if store.Put(ctx, keyOf(t, 1), bytes.NewReader(noise(0, 100)), 100) == nil {
		t.Error("a canceled put succeeded")
	}
	expectMiss(t, store, keyOf(t, 1))
}

func abandonedRead(t *testing.T, store remote.Store) {
	put(t, store, keyOf(t, 0), noise(0, 2<<20))
	body, err := store.Get(t.Context(), keyOf(t, 0))
	if err != nil {
		t.Fatal(err)
	}
	if _, err := io.ReadFull(body, make([]byte, 10)); err != nil {
		t.Error(err)
	}
	_ = body.Close() // A store may report this as an error or not.
	expect(t, store, keyOf(t, 0), noise(0, 2<<20))
}

func concurrentUse(t *testing.T, store remote.Store) {
	var group sync.WaitGroup
	for i := range 8 {
		group.Go(func() {
			put(t, store, keyOf(t, i), noise(i, 200<<10))
			expect(t, store, keyOf(t, i), noise(i, 200<<10))
		})
	}
	group.Wait()
}
