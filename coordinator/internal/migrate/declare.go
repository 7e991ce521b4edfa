package migrate

import (
	"strings"

	"github.com/nadle-go/nadle/coordinator/internal/graph"
)

// task is what the config says of a script in one workspace.
type task struct {
	description     string
	dependsOn       []string
	cached          bool
	inputs, outputs declarations
	// auto says that the task is observed. Its inputs and outputs are then for where that is not possible.
	auto                 bool
	service, interactive bool
	with                 []string
	extras
}

// extras are the fields that only Nx and Wireit can give.
type extras struct {
	// command is nil for a task that runs its script.
	command   *string
	variables [][2]string
	envFiles  []string
	// ready is the code of a service's readiness.
	ready string
}

// declaration is a script's task in each workspace that has one, and the task that most have in common.
type declaration struct {
	script string
	common *task
	each   map[*workspace]*task
}

func (m *migration) declare(script string, common *task, each map[*workspace]*task) {
	if common != nil {
		common = new(*common)
	}
	m.declared = append(m.declared, &declaration{script, common, each})
}

// addEntries adds a script's entries: a plain key for the common task, and a key for each workspace whose task
// differs from it. A workspace that is not in the map gets no task.
func (m *migration) addEntries(script string, common *task, each map[*workspace]*task) {
	for _, w := range m.packages {
		if each[w] == nil && w.all[script] != "" {
			common = nil
		}
	}
	if owner, _ := splitKey(script); owner != "" {
		common = nil
	}
	before := len(m.entries)
	if common != nil && len(m.workspaces) > 1 {
		m.entries = append(m.entries, entry{script, common.fields()})
	}
	for _, w := range m.workspaces {
		own := each[w]
		if own == nil {
			continue
		}
		key, fields := w.key+"#"+script, own.fields()
		switch {
		case len(m.workspaces) == 1:
			key = script
		case strings.Contains(w.key, "#"):
			m.note("These packages are left out, since neither their name nor their path can stand before a #: %s.", w.Path)
			continue
		case common != nil && w.key != rootKey:
			if w.all[script] == "" {
				// Only the edges count where there is nothing to run.
				edges := *common
				edges.dependsOn = own.dependsOn
				fields = edges.fields()
			}
			if fields = changes(common.fields(), fields); len(fields) == 0 {
				continue
			}
		case w.all[script] == "":
			if fields = (&task{dependsOn: own.dependsOn}).fields(); len(fields) == 0 && len(m.entries) > before {
				continue
			}
		}
		m.entries = append(m.entries, entry{key, fields})
	}
	if len(m.entries) > before {
		m.tasks = appendNew(m.tasks, graph.TaskName(script))
	}
}
