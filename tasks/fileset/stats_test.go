package fileset

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/nadle-go/nadle/internal/check"
)

func TestStatsTakeEachStatOnce(t *testing.T) {
	for _, atRoot := range []bool{true, false} {
		root, err := filepath.EvalSymlinks(t.TempDir())
		check.NoError(t, err)
		t.Chdir(root)
		if !atRoot {
			t.Chdir("..")
		}
		stats := NewStats(root)
		if _, err := stats.Lstat("file"); !os.IsNotExist(err) || stats.AtRoot() != atRoot {
			t.Fatalf("at root %v: got %v and %v", atRoot, err, stats.AtRoot())
		}
		for _, path := range []string{"file", root + "/file"} {
			check.NoError(t, os.WriteFile(root+"/file", []byte(path), 0o666))
			if st, err := stats.Lstat(path); err != nil || st.Size != int64(len("file")) {
				t.Errorf("at root %v, %s: got %+v and %v, want the first stat", atRoot, path, st, err)
			}
		}
		if st, err := (*Stats)(nil).Lstat(root + "/file"); err != nil || st.Size != int64(len(root+"/file")) {
			t.Errorf("without stats: got %+v and %v, want a new stat", st, err)
		}
	}
}
