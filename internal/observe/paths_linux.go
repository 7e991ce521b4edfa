//go:build amd64 || arm64

package observe

import (
	"cmp"
	"crypto/sha256"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"github.com/nadle-go/nadle/internal/stamp"
	"github.com/nadle-go/nadle/internal/subpath"
)

// maxLinks is the kernel's limit for one path.
const maxLinks = 40

// paths resolves paths as the kernel would, and holds an Access for each path on the way.
type paths struct {
	Options
	known map[string]*Access
	// incomplete is the first thing that could not be followed.
	incomplete string
	// buffer holds the path that is being resolved.
	buffer []byte
}

func (p *paths) giveUp(format string, args ...any) {
	p.incomplete = cmp.Or(p.incomplete, fmt.Sprintf(format, args...))
}

// use notes a use of an absolute path by a thread, and returns the path's record, or nil if it has none.
// The last component is followed only with follow, or before a final slash.
func (p *paths) use(thread int, path string, uses Use, follow bool) *Access {
	at, links := p.buffer[:0], 0
	defer func() { p.buffer = at }()
	var parent *Access
	// inMoved is true below a folder that was renamed, where what we know of a path may be out of date.
	inMoved := false
	for rest := path; ; {
		name, after, slash := strings.Cut(strings.TrimLeft(rest, "/"), "/")
		rest = after
		last := strings.Trim(rest, "/") == ""
		switch name {
		case "", ".":
		case "..":
			// The way back depends on this being a real folder.
			p.note(parent, Stat)
			at = at[:max(0, strings.LastIndexByte(string(at), '/'))]
			parent = p.known[string(at)]
		default:
			if len(at) == 0 && (name == "proc" || name == "sys" || name == "dev") && !isSharedMemory(name, rest) {
				if rest, links = throughProc(thread, name, rest, follow), links+1; rest == "" || links > maxLinks {
					return nil
				}
				continue
			}
			folder := len(at)
			at = append(append(at, '/'), name...)
			a := p.lookUp(at, parent)
			if a == nil {
				return nil
			}
			kind, target := a.Before, ""
			if inMoved || a.Uses&Write != 0 {
				kind, target = current(a.Path)
			} else if kind == Link {
				target = a.Detail.Target
			}
			switch {
			case kind == Link && (!last || follow || slash):
				p.note(a, Stat)
				links++
				if links > maxLinks {
					return nil
				}
				at = at[:folder]
				if strings.HasPrefix(target, "/") {
					at, parent = at[:0], nil
				}
				rest = target
				if slash {
					rest += "/" + after
				}
				continue
			case kind != Folder && !last:
				return p.deadEnd(a, kind, rest, uses)
			}
			parent, inMoved = a, inMoved || a.Uses&Move != 0
		}
		if last {
			p.note(parent, uses)
			return parent
		}
	}
}

// deadEnd notes a path that goes on below something that is no folder. It is the whole path that was found missing,
// so a folder on the way may appear without making a difference.
func (p *paths) deadEnd(at *Access, kind Kind, rest string, uses Use) *Access {
	if kind == Special || slices.Contains(strings.Split(rest, "/"), "..") {
		p.note(at, Stat)
		return nil
	}
	p.note(p.lookUp([]byte(filepath.Join(at.Path, rest)), &Access{}), uses&Mkdir|Stat)
	return nil
}

// lookUp returns the record of a path, and makes one at its first use.
func (p *paths) lookUp(path []byte, parent *Access) *Access {
	if a := p.known[string(path)]; a != nil {
		return a
	}
	if len(p.known) >= MaxPaths {
		p.giveUp("it used more than %d paths", MaxPaths)
		return nil
	}
	a := &Access{Path: string(path)}
	p.known[a.Path] = a
	if parent != nil && (parent.Before != Folder || parent.Uses&Move != 0) {
		// Whatever is there now came after the start: with its folder, if that was renamed.
		a.Uses = parent.Uses & Move
		if a.Uses != 0 {
			a.Uses |= Write
		}
		return a
	}
	var st unix.Stat_t
	before := time.Now()
	switch err := lstat(a.Path, &st); {
	case err == nil:
		a.Before, a.Mode, a.Stamp = KindOf(st.Mode), uint16(st.Mode), stamp.Stamp(0).Add(&st)
	case errors.Is(err, unix.EACCES):
		a.Before = Special
	case errors.Is(err, unix.ENAMETOOLONG) && len(a.Path) >= unix.PathMax:
		p.giveUp("it used a path of more than %d bytes", unix.PathMax)
	}
	if a.Before == Link {
		target, _ := os.Readlink(a.Path)
		a.detail().Target = target
	}
	if a.Before == File && stamp.Racy(&st, before) {
		p.hash(a)
	}
	return a
}

// note adds uses to a record, which may be nil.
func (p *paths) note(a *Access, uses Use) {
	if a == nil {
		return
	}
	if uses&Mkdir != 0 && a.Before == Missing {
		uses |= Write
	}
	if uses&List != 0 && a.Uses&List == 0 {
		a.detail().Entries, _ = ListFolder(a.Path)
	}
	if a.Uses&Write == 0 {
		a.First |= uses &^ (Write | Move)
		if uses&Write != 0 {
			p.beforeWrite(a)
		}
	}
	a.Uses |= uses
}

// beforeWrite keeps the hash of a file that may have been seen, and notes that the write needs its folder.
func (p *paths) beforeWrite(a *Access) {
	folder := p.known[filepath.Dir(a.Path)]
	if folder != nil && folder.Uses&List != 0 && a.Before != Missing {
		a.First |= Stat
	}
	if a.Before == File && a.First != 0 {
		p.hash(a)
	}
	p.note(folder, Stat)
}

func (p *paths) hash(a *Access) {
	if (a.Detail == nil || a.Detail.Sum == [sha256.Size]byte{}) && (p.Unhashed == nil || !p.Unhashed(a.Path)) {
		a.hash()
	}
}

func lstat(path string, st *unix.Stat_t) error {
	for {
		if err := unix.Lstat(path, st); !errors.Is(err, unix.EINTR) {
			return err
		}
	}
}

// current returns what is at a path now.
func current(path string) (kind Kind, target string) {
	var st unix.Stat_t
	if lstat(path, &st) != nil {
		return Missing, ""
	}
	if kind = KindOf(st.Mode); kind == Link {
		target, _ = os.Readlink(path)
	}
	return kind, target
}

// isSharedMemory reports whether a path is in /dev/shm, which holds ordinary files.
func isSharedMemory(top, rest string) bool { return top == "dev" && subpath.Within("shm", rest) }

// throughProc returns where a path in /proc or /dev leads if it goes through a link such as /proc/self/cwd or
// /dev/fd/3. It returns "" for every other path, and for a link to a pipe or to a file that has no name any more.
func throughProc(thread int, top, rest string, follow bool) string {
	if top == "dev" {
		rest = "self/" + rest
	}
	owner, rest, _ := strings.Cut(rest, "/")
	if owner == "self" || owner == "thread-self" {
		owner = strconv.Itoa(thread)
	}
	link, rest, _ := strings.Cut(rest, "/")
	if link == "fd" {
		var number string
		number, rest, _ = strings.Cut(rest, "/")
		link += "/" + number
	} else if top == "dev" || link != "cwd" && link != "root" && link != "exe" {
		return ""
	}
	target, err := os.Readlink("/proc/" + owner + "/" + link)
	if top == "sys" || err != nil || !isNamed(target) || rest == "" && !follow {
		return ""
	}
	return strings.TrimSuffix(target+"/"+rest, "/")
}

// isNamed reports whether the text of a link in /proc is the path of a file that is still there.
func isNamed(target string) bool {
	if !strings.HasSuffix(target, " (deleted)") {
		return strings.HasPrefix(target, "/")
	}
	kind, _ := current(target)
	return kind != Missing
}

// accesses returns the records of the paths that were used, and forgets them.
func (p *paths) accesses() []Access {
	all := make([]Access, 0, len(p.known))
	for _, a := range p.known {
		if a.Uses != 0 {
			all = append(all, *a)
		}
	}
	p.known = nil
	slices.SortFunc(all, func(a, b Access) int { return strings.Compare(a.Path, b.Path) })
	return all
}
