package fileset

import (
	"errors"
	"os"
	"strings"
	"testing"

	"golang.org/x/sys/unix"
)

func TestStatIsFstatat(t *testing.T) {
	t.Chdir(t.TempDir())
	if err := errors.Join(os.WriteFile("file", []byte("text"), 0o666), os.Symlink("file", "link")); err != nil {
		t.Fatal(err)
	}
	names := []string{"", "link", "absent", "file/below", "file\x00more"}
	for length := 250; length < 260; length++ {
		names = append(names, "."+strings.Repeat("/", length-len(".file"))+"file")
	}
	for _, name := range names {
		for _, flags := range []int{0, unix.AT_SYMLINK_NOFOLLOW} {
			var got, want unix.Stat_t
			err, wantErr := Stat(unix.AT_FDCWD, name, &got, flags), unix.Fstatat(unix.AT_FDCWD, name, &want, flags)
			if !errors.Is(err, wantErr) || got != want {
				t.Errorf("%q with flags %d: got %v and %+v, want %v and %+v", name, flags, err, got, wantErr, want)
			}
		}
	}
}
