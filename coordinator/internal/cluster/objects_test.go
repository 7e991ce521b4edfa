package cluster

import (
	"bytes"
	"io"
	"math/rand/v2"
	"testing"

	"github.com/nadle-go/nadle/coordinator/internal/remote/storetest"
	"github.com/nadle-go/nadle/internal/check"
	"github.com/nadle-go/nadle/test/natsd"
)

func connect(t *testing.T, config string) *Bus {
	t.Helper()
	server, err := natsd.Start(t.TempDir(), config)
	check.NoError(t, err)
	t.Cleanup(server.Kill)
	bus, err := Connect(t.Context(), Config{URL: server.URL(), Name: "fleet"})
	check.NoError(t, err)
	t.Cleanup(bus.Close)
	return bus
}

func TestTheBucketIsAStore(t *testing.T) { storetest.Run(t, connect(t, "")) }

func TestAnUploadDoesNotOutrunTheServer(t *testing.T) {
	bus := connect(t, "jetstream { max_buffered_size: 3MB }")
	for _, size := range []int64{0, 1, chunkSize, 64 << 20} {
		data := make([]byte, size)
		if _, err := io.ReadFull(rand.NewChaCha8([32]byte{}), data); err != nil {
			t.Fatal(err)
		}
		check.NoError(t, bus.Put(t.Context(), "noise", bytes.NewReader(data), size))
		// NATS's own client must be able to read it.
		if got, err := bus.bucket.GetBytes(rollingDeadline{t.Context()}, "noise"); err != nil || !bytes.Equal(got, data) {
			t.Errorf("got %d of %d bytes: %v", len(got), size, err)
		}
	}
}
