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
	stamps, rest := p.PackStamps(append(states, State{Path: "racy", Role: Observed, Racy: true}))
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

func TestAMissingFolderStandsForThePathsBelowIt(t *testing.T) {
	p := NewProject(t.TempDir(), protocol.Options{})
	check.NoError(t, os.Mkdir(p.Absolute("src"), 0o777))
	check.NoError(t, os.Symlink("elsewhere", p.Absolute("link")))
	var states []State
	for _, path := range []string{"link/a", "src/a", "src/node_modules/a/x", "src/node_modules/b"} {
		states = append(states, check.Must(p.Stat(path, Observed)))
	}
	var kept []string
	for _, s := range p.withMissingFolders(states) {
		kept = append(kept, s.Path)
	}
	check.Lines(t, kept, "link/a", "src/a", "src/node_modules")

	stamps, _ := p.PackStamps(states)
	check.NoError(t, p.compareStamps(stamps))
	check.NoError(t, os.MkdirAll(p.Absolute("src/node_modules/a/x"), 0o777))
	if p.compareStamps(stamps) == nil {
		t.Error("a path below the missing folder has appeared, and the stamps still match")
	}
}
