package cluster

import (
	"testing"

	"github.com/nadle-go/nadle/coordinator/internal/remote/storetest"
	"github.com/nadle-go/nadle/test/natsd"
)

func TestTheBucketIsAStore(t *testing.T) {
	server, err := natsd.Start(t.TempDir(), "")
	if err != nil {
		t.Fatal(err)
	}
	defer server.Kill()
	bus, err := Connect(t.Context(), Config{URL: server.URL(), Name: "fleet"})
	if err != nil {
		t.Fatal(err)
	}
	defer bus.Close()
	storetest.Run(t, bus.Objects())
}
