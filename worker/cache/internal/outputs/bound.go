package outputs

import (
	"bytes"
	"io"
	"net/url"
	"os"
	"slices"
	"strings"

	"github.com/nadle-go/nadle/worker/cache/internal/index"
)

// pathFinder is a writer that looks for the checkout's path, as it is and as a file URL spells it.
type pathFinder struct {
	spellings [][]byte
	// tail is the end of what was written, since a path may lie across two writes.
	tail  []byte
	found bool
}

func newPathFinder(root string) *pathFinder {
	spellings := [][]byte{[]byte(root), []byte((&url.URL{Path: root}).EscapedPath())}
	return &pathFinder{spellings: slices.CompactFunc(spellings, bytes.Equal)}
}

// AnyHolds reports whether one of the outputs may hold one of the paths, in its contents or as a link's target.
func (t *Task) AnyHolds(files []index.State, paths []string) bool {
	for _, path := range slices.Compact(paths) {
		if slices.ContainsFunc(files, func(s index.State) bool { return t.holds(&s, path) }) {
			return true
		}
	}
	return false
}

func (t *Task) holds(s *index.State, path string) bool {
	if !s.Kind().Regular() {
		target, _ := os.Readlink(t.Absolute(s.Path)) // A folder has none.
		return strings.Contains(target, path)
	}
	file, err := t.Open(t.Absolute(s.Path))
	if err != nil {
		return true
	}
	defer file.Close()
	finder := newPathFinder(path)
	_, err = io.CopyBuffer(finder, io.LimitReader(file, s.Size), make([]byte, min(s.Size+1, 64<<10)))
	return finder.found || err != nil
}

func (f *pathFinder) Write(data []byte) (int, error) {
	// The escaped spelling is the longer one.
	keep := len(f.spellings[len(f.spellings)-1])
	seam := slices.Concat(f.tail, data[:min(len(data), keep)])
	for _, spelling := range f.spellings {
		f.found = f.found || bytes.Contains(seam, spelling) || bytes.Contains(data, spelling)
	}
	if len(data) >= keep {
		seam = data
	}
	f.tail = bytes.Clone(seam[max(0, len(seam)-keep):])
	return len(data), nil
}
