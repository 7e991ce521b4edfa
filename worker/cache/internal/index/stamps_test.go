package index

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/nadle-go/nadle/internal/check"
	"github.com/nadle-go/nadle/protocol"
)

func TestStampsShowAChangeToAnyPath(t *testing.T) {
	p := NewProject(t.TempDir(), protocol.Options{})
	paths := []string{"a", "node_modules/.pnpm/a@1/node_modules/a/x", "node_modules/a-b/x", "node_modules/a/x", "src/a"}
	for i := range maxGroup + 2 {
		paths = append(paths, fmt.Sprintf("src/many/%03d", i))
	}
	var states []State
	for _, path := range paths {
		check.NoError(t, os.MkdirAll(filepath.Dir(p.Absolute(path)), 0o777))
		states = append(states, check.Must(p.Stat(path, Observed)))
	}
	stamps, rest := Pack(append(states, State{Path: "racy", Role: Observed, Racy: true}))
	if len(rest) != 1 || rest[0].Path != "racy" {
		t.Fatalf("it left out %v", rest)
	}
	for _, path := range paths {
		check.NoError(t, p.compareStamps(stamps))
		check.NoError(t, os.WriteFile(p.Absolute(path), nil, 0o666))
		if p.compareStamps(stamps) == nil {
			t.Errorf("it missed %s", path)
		}
		check.NoError(t, os.Remove(p.Absolute(path)))
	}
}
