package index

import (
	"encoding/binary"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nadle-go/nadle/internal/stamp"
	"github.com/nadle-go/nadle/internal/statefile"
	"github.com/nadle-go/nadle/worker/cache/internal/disk"
)

// Stamps holds the observed paths of which the fast check needs only the stamp. There are thousands for each task, and
// most belong to tools that other tasks use too. So they are stored in groups, one for each installed package or other
// folder, and a run does not even decode a group that it has already compared for another task.
//
// A group is its length, the role of its paths, and then each path with its stamp.
type Stamps []byte

// maxGroup keeps the paths of one large folder from all falling to one core.
const maxGroup = 128

// Pack takes the states of what a task used and searched, each sorted. It also returns those that Stamps cannot hold.
func Pack(states []State) (stamps Stamps, rest []State) {
	var group []byte
	previous, count := "", 0
	for i := range states {
		s := &states[i]
		if s.Role == ObservedFolder || s.Racy {
			rest = append(rest, *s)
			continue
		}
		if count > 0 && (count == maxGroup || s.Role != Role(group[0]) || groupOf(s.Path) != groupOf(previous)) {
			stamps, count = statefile.AppendText(stamps, group), 0
		}
		count++
		if count == 1 {
			group, previous = append(group[:0], byte(s.Role)), ""
		}
		group = binary.AppendUvarint(statefile.AppendPath(group, previous, s.Path), uint64(s.Stamp))
		previous = s.Path
	}
	if count > 0 {
		stamps = statefile.AppendText(stamps, group)
	}
	return stamps, rest
}

// groupOf returns the folder above a path. For an installed package it returns the path up to the first word of the
// package's name, since node_modules/ajv, ajv-formats, ajv.js and ajv/lib sort among one another.
func groupOf(path string) string {
	_, name, installed := strings.Cut(path, "node_modules/")
	if !installed {
		return path[:strings.LastIndexByte(path, '/')+1]
	}
	// These are the stores of pnpm and Bun.
	name = strings.TrimPrefix(strings.TrimPrefix(name, ".pnpm/"), ".bun/")
	if end := strings.IndexAny(name, "/.-"); end >= 0 {
		return path[:len(path)-len(name)+end]
	}
	return path
}

// groupSet holds the comparison of each group that a run has met. It is safe for concurrent use.
type groupSet struct {
	mu     sync.Mutex
	groups map[string]*comparison
}

type comparison struct {
	group   string
	once    sync.Once
	matches atomic.Bool
}

// open returns the comparisons of those groups of stamps that are not known to match.
func (set *groupSet) open(stamps Stamps) (open []*comparison, err error) {
	set.mu.Lock()
	defer set.mu.Unlock()
	d := statefile.NewDecoder(stamps)
	for len(d.Rest()) > 0 && d.Err == nil {
		group := d.Bytes()
		c := set.groups[string(group)]
		if c == nil {
			c = &comparison{group: string(group)}
			set.groups[c.group] = c
		}
		if !c.matches.Load() {
			open = append(open, c)
		}
	}
	return open, d.Err
}

func newGroupSet() *groupSet { return &groupSet{groups: map[string]*comparison{}} }

// ShareStats forgets what fast checks have seen so far. With on, those that follow compare each group once.
func (p *Project) ShareStats(on bool) {
	p.verified.Store(nil)
	if on {
		p.verified.Store(newGroupSet())
	}
}

// compareStamps returns nil if each path still has its stamp.
func (p *Project) compareStamps(stamps Stamps) error {
	if len(stamps) == 0 {
		return nil
	}
	set := p.verified.Load()
	if set == nil {
		set = newGroupSet()
	}
	open, err := set.open(stamps)
	if err != nil {
		return err
	}
	root, err := disk.Open(p.Root, os.O_RDONLY, 0)
	if err != nil {
		return err
	}
	defer root.Close()
	return InParallel(len(open), func(i int) error {
		c := open[i]
		c.once.Do(func() { c.matches.Store(p.matches(root.Fd, c.group)) })
		if !c.matches.Load() {
			return errChanged
		}
		return nil
	})
}

func (p *Project) matches(root int, group string) bool {
	d := statefile.NewDecoder([]byte(group))
	role, path := Role(d.Number()), ""
	for len(d.Rest()) > 0 {
		path = d.Path(path)
		now, err := p.statAt(root, path, State{Path: path, Role: role}, time.Time{})
		if then := stamp.Stamp(d.Number()); d.Err != nil || err != nil || now.Stamp != then {
			return false
		}
	}
	return true
}
