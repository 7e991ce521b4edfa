package outputs

import (
	"bytes"
	"net/url"
	"slices"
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
