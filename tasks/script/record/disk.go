package record

import (
	"maps"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"unicode/utf8"

	"golang.org/x/sys/unix"
)

// maxLinks is the number of links after which the kernel gives up on a path.
const maxLinks = 40

// Disk collects facts. It is safe for concurrent use, and a nil Disk notes nothing.
type Disk struct {
	mu    sync.Mutex
	facts map[string]Fact
}

// NewDisk returns a Disk that goes on from the facts.
func NewDisk(facts []Fact) *Disk {
	d := &Disk{facts: make(map[string]Fact, len(facts))}
	for _, fact := range facts {
		d.facts[fact.Path] = fact
	}
	return d
}

// Facts returns all that was noted, sorted by path.
func (d *Disk) Facts() []Fact {
	d.mu.Lock()
	defer d.mu.Unlock()
	return slices.SortedFunc(maps.Values(d.facts), func(a, b Fact) int { return strings.Compare(a.Path, b.Path) })
}

// Note follows an absolute path as the kernel does, and notes each step.
func (d *Disk) Note(path string, use Use) {
	if d == nil {
		return
	}
	at, links := "/", 0
	for rest := path; rest != "" && links <= maxLinks; {
		var name string
		name, rest, _ = strings.Cut(rest, "/")
		next := filepath.Join(at, name)
		switch fact := d.note(next, Statted); {
		case fact.Mode == 0:
			return
		case fact.is(unix.S_IFLNK):
			links++
			rest = fact.Value + "/" + rest
			if filepath.IsAbs(fact.Value) {
				at = "/"
			}
		default:
			at = next
		}
	}
	d.note(at, use)
}

func (d *Disk) note(path string, use Use) Fact {
	d.mu.Lock()
	defer d.mu.Unlock()
	fact, known := d.facts[path]
	if known && fact.Use >= use {
		return fact
	}
	earlier := fact
	fact.Path, fact.Use = path, use
	if !known || earlier.Use == Statted {
		fact = fact.Now(nil)
	}
	if known {
		// If the path has changed meanwhile, the later check must fail.
		fact.Mode, fact.Owner = earlier.Mode, earlier.Owner
	}
	d.facts[path] = fact
	return fact
}

// Reliable is false for a fact that says too little: what the kernel makes up
// on each read, what was too large, or a name that JSON would change.
func (f *Fact) Reliable() bool {
	madeUp := strings.HasPrefix(f.Path, "/proc/") || strings.HasPrefix(f.Path, "/sys/")
	return !madeUp && f.Value != errUnreadable.Error() && utf8.ValidString(f.Path)
}
