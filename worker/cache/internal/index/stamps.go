package index

import (
	"encoding/binary"
	"os"
	"strings"
	"sync"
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
		if count++; count == 1 {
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

// groupOf returns the folder of the installed package in which a path lies, or else the folder above the path.
func groupOf(path string) string {
	const modules = "node_modules/"
	at := strings.LastIndex(path, modules)
	if at < 0 {
		return path[:strings.LastIndexByte(path, '/')+1]
	}
	name, _, _ := strings.Cut(path[at+len(modules):], "/")
	return path[:at+len(modules)+len(name)]
}

// groupSet holds groups of Stamps. Its methods are safe for concurrent use, and for a nil set, which stays empty.
type groupSet struct {
	mu     sync.RWMutex
	groups map[string]bool
}

// missing returns the groups of stamps that are not in the set.
func (set *groupSet) missing(stamps Stamps) (groups [][]byte, err error) {
	var known map[string]bool
	if set != nil {
		set.mu.RLock()
		defer set.mu.RUnlock()
		known = set.groups
	}
	d := statefile.NewDecoder(stamps)
	for len(d.Rest()) > 0 && d.Err == nil {
		if group := d.Bytes(); len(group) > 0 && !known[string(group)] {
			groups = append(groups, group)
		}
	}
	return groups, d.Err
}

func (set *groupSet) add(groups [][]byte) {
	if set == nil {
		return
	}
	set.mu.Lock()
	defer set.mu.Unlock()
	for _, group := range groups {
		set.groups[string(group)] = true
	}
}

// ShareStats forgets what fast checks have seen so far. With on, those that follow compare each group once.
func (p *Project) ShareStats(on bool) {
	if p.verified.Store(nil); on {
		p.verified.Store(&groupSet{groups: map[string]bool{}})
	}
}

// compareStamps returns nil if each path still has its stamp.
func (p *Project) compareStamps(stamps Stamps) error {
	verified := p.verified.Load()
	groups, err := verified.missing(stamps)
	if len(groups) == 0 || err != nil {
		return err
	}
	root, err := disk.Open(p.Root, os.O_RDONLY, 0)
	if err != nil {
		return err
	}
	defer root.Close()
	err = InParallel(len(groups), func(i int) error { return p.compareGroup(root.Fd, groups[i]) })
	if err == nil {
		verified.add(groups)
	}
	return err
}

func (p *Project) compareGroup(root int, group []byte) error {
	d, path := statefile.NewDecoder(group[1:]), ""
	for len(d.Rest()) > 0 {
		path = d.Path(path)
		then := stamp.Stamp(d.Number())
		now, err := p.statAt(root, path, State{Path: path, Role: Role(group[0])}, time.Time{})
		if d.Err != nil || err != nil || now.Stamp != then {
			return errChanged
		}
	}
	return nil
}
