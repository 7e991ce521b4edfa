package builtin

import (
	"io/fs"
	"os"
	"path/filepath"
	"strings"
)

// maxLinkHops is the most links that the kernel follows in one path.
const maxLinkHops = 40

// layout knows the links that a destination will hold after an extraction.
type layout struct {
	into string
	// links holds targets by place, and "" where there is no link.
	links map[string]string
}

// checkLinks refuses, before anything is written, a member that a link would lead out of the destination, and a link
// that would lead out itself. The writes are confined as well, so a race with this check does no harm.
func checkLinks(into string, members []member) error {
	l := layout{into: into, links: map[string]string{}}
	places := make([]string, len(members))
	for i, m := range members {
		folder, ok := l.resolve(filepath.Dir(m.name))
		if ok && m.kind == fs.ModeDir {
			_, ok = l.resolve(m.name)
		}
		if !ok {
			return escapes(m.File)
		}
		places[i] = folder
		if m.kind != fs.ModeDir {
			l.links[filepath.Join(folder, filepath.Base(m.name))] = m.target
		}
	}
	for i, m := range members {
		if m.kind != fs.ModeSymlink {
			continue
		}
		if _, ok := l.resolve(places[i] + "/" + m.target); !ok || filepath.IsAbs(m.target) {
			return escapes(m.File)
		}
	}
	return nil
}

// resolve follows a relative path as the kernel would, and reports whether it
// stays inside all the way. A loop leads nowhere, and so not outside.
func (l *layout) resolve(path string) (place string, ok bool) {
	place = "."
	for hops := 0; path != "" && hops <= maxLinkHops; {
		var name string
		name, path, _ = strings.Cut(path, "/")
		next := filepath.Join(place, name)
		if !filepath.IsLocal(next) {
			return "", false
		}
		switch target := l.target(next); {
		case target == "":
			place = next
		case filepath.IsAbs(target):
			return "", false
		default:
			path = target + "/" + path
			hops++
		}
	}
	return place, true
}

func (l *layout) target(place string) string {
	target, known := l.links[place]
	if !known && place != "." {
		target, _ = os.Readlink(filepath.Join(l.into, place)) // it fails where there is no link
		l.links[place] = target
	}
	return target
}
