package outputs

import (
	"slices"
	"testing"
)

func TestTheCheckoutsPathIsFoundHoweverTheWritesAreCut(t *testing.T) {
	for text, want := range map[string]bool{
		`at "/my app/src/a.js"`: true, "file:///my%20app/a.js": true, "/my app": true, "/my ap/p and /my%20ap": false,
	} {
		for size := 1; size <= len(text); size++ {
			finder := newPathFinder("/my app")
			for piece := range slices.Chunk([]byte(text), size) {
				_, _ = finder.Write(piece)
			}
			if finder.found != want {
				t.Errorf("%q in pieces of %d: found is %v", text, size, finder.found)
			}
		}
	}
}
