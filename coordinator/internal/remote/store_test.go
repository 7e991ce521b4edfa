package remote_test

import (
	"testing"

	"github.com/nadle-go/nadle/coordinator/internal/remote"
	"github.com/nadle-go/nadle/coordinator/internal/remote/storetest"
	"github.com/nadle-go/nadle/test/turbod"
)

func TestConformance(t *testing.T) {
	t.Parallel()
	storetest.Run(t, remote.NewStore(turbod.Start(t).URL, "", turbod.Token))
}
