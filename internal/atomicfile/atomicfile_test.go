package atomicfile

import (
	"errors"
	"os"
	"path/filepath"
	"testing"
)

func TestAFailureLeavesOnlyTheOldFile(t *testing.T) {
	dir, failure := t.TempDir(), errors.New("the disk is full")
	path := filepath.Join(dir, "file")
	root, err := os.OpenRoot(dir)
	if err = errors.Join(err, Write(path, []byte("older"), 0o600), Write(path, []byte("old"), 0o600)); err != nil {
		t.Fatal(err)
	}
	defer root.Close()
	for _, err := range []error{
		Replace(path, func(to string) error { return errors.Join(os.WriteFile(to, nil, 0o600), failure) }),
		ReplaceIn(root, "file", func(to string) error { return errors.Join(root.WriteFile(to, nil, 0o600), failure) }),
	} {
		if !errors.Is(err, failure) {
			t.Errorf("got %v, want the failure", err)
		}
	}
	names, _ := os.ReadDir(dir)
	if data, _ := os.ReadFile(path); string(data) != "old" || len(names) != 1 {
		t.Errorf("the file holds %q, among %v", data, names)
	}
}
