package layout

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/nadle-go/nadle/internal/atomicfile"
)

func TestCleanRemovesAStateFileThatWasNeverRenamed(t *testing.T) {
	folder := &Folder{Path: filepath.Join(t.TempDir(), "cache")}
	if err := MakeStateDir(folder.Path); err != nil {
		t.Fatal(err)
	}
	err := atomicfile.Replace(filepath.Join(StateDir(folder.Path), "snapshot-0123456789abcdef"), func(name string) error {
		if err := os.WriteFile(name, nil, 0o600); err != nil {
			return err
		}
		return folder.Clean()
	})
	if _, gone := os.Lstat(folder.Path); !os.IsNotExist(gone) {
		t.Fatalf("the cache folder is still there (the write ended with %v)", err)
	}
}
