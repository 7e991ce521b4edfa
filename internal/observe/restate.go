package observe

import (
	"cmp"
	"crypto/sha256"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"github.com/nadle-go/nadle/internal/stamp"
)

// Restate is for a Result from a sandbox, which is not trusted, and in which files have other stamps. It keeps the
// paths that are visible from there, and takes their states from this side, where the task's writes have not arrived.
// A file that has changed since the start makes the result incomplete.
func (r Result) Restate(visible func(path string) bool, start time.Time) Result {
	r.Accesses = slices.DeleteFunc(r.Accesses, func(a Access) bool {
		isLink := a.Before == Link && visible(filepath.Dir(a.Path))
		return !filepath.IsAbs(a.Path) || filepath.Clean(a.Path) != a.Path || !isLink && !visible(a.Path)
	})
	slices.SortFunc(r.Accesses, func(a, b Access) int { return strings.Compare(a.Path, b.Path) })
	for i := range r.Accesses {
		a := &r.Accesses[i]
		var st unix.Stat_t
		_ = unix.Lstat(a.Path, &st) // Without a mode it is missing.
		kind := KindOf(uint32(st.Mode))
		if (kind == File || kind == Link) && time.Unix(st.Ctim.Unix()).After(start) || kind == Missing && a.Before == File {
			r.Incomplete = cmp.Or(r.Incomplete, a.Path+" changed while it ran")
		}
		a.Before, a.Mode, a.Stamp = kind, uint16(st.Mode), stamp.Stamp(0).Add(&st)
		if a.Detail != nil || kind == Link || a.Uses&(List|Write) != 0 {
			a.detail().Sum = [sha256.Size]byte{}
		}
		if kind == Link {
			a.Detail.Target, _ = os.Readlink(a.Path)
		}
		if kind == File && a.Uses&Write != 0 && a.First != 0 {
			a.hash()
		}
	}
	return r
}

func (a *Access) detail() *Detail {
	if a.Detail == nil {
		a.Detail = new(Detail)
	}
	return a.Detail
}

// maxHashed bounds the time for which a call waits while its file is hashed.
const maxHashed = 64 << 20

// hash sets Detail.Sum, if the file still has its stamp.
func (a *Access) hash() {
	file, err := os.OpenFile(a.Path, os.O_RDONLY|unix.O_NONBLOCK|unix.O_NOFOLLOW, 0)
	if err != nil {
		return
	}
	defer file.Close()
	var st unix.Stat_t
	if unix.Fstat(int(file.Fd()), &st) != nil || st.Size > maxHashed || stamp.Stamp(0).Add(&st) != a.Stamp {
		return
	}
	hash := sha256.New()
	if _, err := io.CopyBuffer(hash, io.LimitReader(file, maxHashed), make([]byte, min(st.Size+1, 32<<10))); err == nil {
		hash.Sum(a.detail().Sum[:0])
	}
}
