package coordinator

import (
	"path/filepath"
	"slices"
	"sync"

	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/tasks/fileset"
)

// neighbours returns a function that lists the tasks whose outputs may overlap those of a cacheable task. They count
// whether they are in the run or not, since their files are on disk either way. The first call compares all tasks.
func (st *state) neighbours() func(*protocol.Task) []protocol.Neighbour {
	all := sync.OnceValue(st.findNeighbours)
	return func(task *protocol.Task) []protocol.Neighbour {
		if !st.options.Cache || !task.Cacheable() || len(task.Outputs) == 0 {
			return nil
		}
		return all()[task.ID]
	}
}

// findNeighbours compares two tasks only if a pattern of one starts at or above a pattern of the other.
func (st *state) findNeighbours() map[string][]protocol.Neighbour {
	sets, byBase := map[*protocol.Task]*fileset.Set{}, map[string][]*protocol.Task{}
	for _, task := range st.tasks {
		if len(task.Outputs) == 0 || task.Service != nil {
			continue
		}
		// A task whose declarations are malformed fails before it writes.
		if set, err := fileset.Declared(st.workingDir(task), task.Outputs); err == nil {
			sets[task] = set
			for _, base := range set.Bases() {
				byBase[base] = append(byBase[base], task)
			}
		}
	}
	found := map[string][]protocol.Neighbour{}
	add := func(task, other *protocol.Task) {
		neighbour := protocol.Neighbour{ID: other.ID, Label: other.Label, Cacheable: other.Cacheable()}
		if !slices.Contains(found[task.ID], neighbour) {
			found[task.ID] = append(found[task.ID], neighbour)
		}
	}
	for base, inner := range byBase {
		for above, last := base, ""; above != last; above, last = filepath.Dir(above), above {
			for _, outer := range byBase[above] {
				if set := sets[outer]; !set.Match(base) && !set.Reaches(base) {
					continue
				}
				for _, task := range inner {
					if task != outer {
						add(task, outer)
						add(outer, task)
					}
				}
			}
		}
	}
	return found
}
