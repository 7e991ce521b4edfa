package index

import (
	"encoding/binary"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cespare/xxhash/v2"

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

// PackStamps takes the states of what a task used and searched, each sorted. It also returns those that do not fit.
func (p *Project) PackStamps(states []State) (stamps Stamps, rest []State) {
	states = p.withMissingFolders(states)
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

// withMissingFolders replaces the missing paths below a missing folder by that folder, since none can appear without
// it. Node looks for each import in many a node_modules that does not exist.
func (p *Project) withMissingFolders(states []State) (fewer []State) {
	missing := map[string]bool{}
	isMissing := func(folder string) bool {
		if _, known := missing[folder]; !known {
			s, err := p.Stat(folder, Observed)
			missing[folder] = err == nil && s.Stamp == 0
		}
		return missing[folder]
	}
	for _, s := range states {
		for s.Role == Observed && s.Stamp == 0 && isMissing(filepath.Dir(s.Path)) && filepath.Dir(s.Path) != s.Path {
			s.Path = filepath.Dir(s.Path)
		}
		if len(fewer) == 0 || fewer[len(fewer)-1] != s {
			fewer = append(fewer, s)
		}
	}
	return fewer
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

// groupSet holds the comparison of each group that a run has met, by the group's hash. It is safe for concurrent use.
type groupSet struct {
	mu     sync.Mutex
	groups map[uint64]*comparison
}

type comparison struct {
	// taken is set by the first goroutine that turns to the group, so that others begin with another.
	taken   atomic.Bool
	once    sync.Once
	matches atomic.Bool
}

// openGroup is a group of one task's Stamps.
type openGroup struct {
	data []byte
	hash uint64
	*comparison
}

// open returns those groups of stamps that are not known to match, in the memory of the empty slice groups.
func (set *groupSet) open(stamps Stamps, groups []openGroup) ([]openGroup, error) {
	d := statefile.NewDecoder(stamps)
	for len(d.Rest()) > 0 && d.Err == nil {
		data := d.Bytes()
		groups = append(groups, openGroup{data: data, hash: xxhash.Sum64(data)})
	}
	set.mu.Lock()
	defer set.mu.Unlock()
	open := groups[:0]
	for _, g := range groups {
		if g.comparison = set.groups[g.hash]; g.comparison == nil {
			g.comparison = new(comparison)
			set.groups[g.hash] = g.comparison
		}
		if !g.matches.Load() {
			open = append(open, g)
		}
	}
	return open, d.Err
}

func newGroupSet() *groupSet { return &groupSet{groups: map[uint64]*comparison{}} }

// ShareStats forgets what fast checks have seen so far. With on, those that follow compare each group once.
func (p *Project) ShareStats(on bool) {
	p.verified.Store(nil)
	if on {
		p.verified.Store(newGroupSet())
	}
}

var groupBuffers = sync.Pool{New: func() any { return new([512]openGroup) }}

// compareStamps returns nil if each path still has its stamp.
func (p *Project) compareStamps(stamps Stamps) error {
	if len(stamps) == 0 {
		return nil
	}
	set := p.verified.Load()
	if set == nil {
		set = newGroupSet()
	}
	buffer := groupBuffers.Get().(*[512]openGroup)
	defer groupBuffers.Put(buffer)
	open, err := set.open(stamps, buffer[:0])
	if err != nil {
		return err
	}
	root, err := disk.Open(p.Root, os.O_RDONLY, 0)
	if err != nil {
		return err
	}
	defer root.Close()
	compare := func(g openGroup) error {
		g.once.Do(func() { g.matches.Store(p.matches(root.Fd, g.data)) })
		if !g.matches.Load() {
			return errChanged
		}
		return nil
	}
	err = InParallel(len(open), func(i int) error {
		if open[i].taken.Swap(true) {
			return nil
		}
		return compare(open[i])
	})
	// This waits for the groups that the check of another task has taken.
	for i := 0; i < len(open) && err == nil; i++ {
		err = compare(open[i])
	}
	return err
}

func (p *Project) matches(root int, group []byte) bool {
	d := statefile.NewDecoder(group)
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
