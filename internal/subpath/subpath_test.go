package subpath

import "testing"

func TestWithinAndBelow(t *testing.T) {
	for _, c := range []struct {
		dir, path, relative string
		within              bool
	}{
		{"/a", "/a", "", true}, {"/a", "/a/b/c", "b/c", true}, {"/a", "/ab", "", false}, {"/a/b", "/a", "", false},
		{"/", "/", "", true}, {"/", "/a", "a", true}, {"a", "a/b", "b", true},
	} {
		relative, below := Below(c.dir, c.path)
		if within := Within(c.dir, c.path); within != c.within || relative != c.relative || below != (relative != "") {
			t.Errorf("%s in %s: within %v, below %v as %q", c.path, c.dir, within, below, relative)
		}
	}
}
