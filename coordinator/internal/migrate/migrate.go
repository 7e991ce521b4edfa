// Package migrate works out a root config from a project's package scripts and its
// turbo.json, as docs/from-turborepo.md describes.
//
// Invariants:
//   - It only reads, and runs nothing.
//   - What it cannot express makes a task run more often, never less, and gets a note.
//   - The project's text reaches the config only as string literals.
package migrate

import (
	"encoding/json"
	"fmt"
	"maps"
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/nadle-go/nadle/coordinator/internal/graph"
	"github.com/nadle-go/nadle/coordinator/internal/project"
	"github.com/nadle-go/nadle/internal/wildcard"
	"github.com/nadle-go/nadle/protocol"
)

// Config is the text of a nadle.config.ts, the names of its tasks, and what it lacks.
type Config struct {
	Text         string
	Tasks, Notes []string
}

// rootKey is the root's name before a #.
const rootKey = "//"

type workspace struct {
	*project.Workspace
	// name is the package's, and key is what the config calls it.
	name, key string
	// scripts are those that may become tasks, and all holds the others too.
	scripts, all map[string]string
	uses         []string
}

type migration struct {
	project *project.Project
	// workspaces holds the root first. packages holds those that a plain key covers.
	workspaces, packages []*workspace
	// shared holds the inputs of every cached task.
	shared  declarations
	entries []entry
	tasks   []string
	// comments go into the config.
	comments []string
	// notes maps a sentence to the names that replace its %s, and topics keeps their order.
	notes  map[string][]string
	topics []string
}

// Plan returns the config for a project whose root has a package.json.
func Plan(p *project.Project) (*Config, error) {
	m := &migration{project: p, notes: map[string][]string{}}
	if err := m.readWorkspaces(); err != nil {
		return nil, err
	}
	m.shareSettings()
	root, err := readTurbo(p.Root)
	if err == nil && root != nil {
		err = m.followTurbo(root)
	}
	if err != nil {
		return nil, err
	}
	m.declareOthers(root != nil)
	config := &Config{Text: m.render(), Tasks: m.tasks}
	for _, topic := range m.topics {
		config.Notes = append(config.Notes, strings.Replace(topic, "%s", enumerate(m.notes[topic]), 1))
	}
	return config, nil
}

// note adds a name to a sentence, which shows such names if it has a %s.
func (m *migration) note(topic, name string) {
	m.topics = appendNew(m.topics, topic)
	m.notes[topic] = appendNew(m.notes[topic], name)
}

// appendNew appends the items that list lacks.
func appendNew[T comparable](list []T, items ...T) []T {
	for _, item := range items {
		if !slices.Contains(list, item) {
			list = append(list, item)
		}
	}
	return list
}

func enumerate(names []string) string {
	const shown = 12
	quoted := make([]string, min(len(names), shown))
	for i := range quoted {
		quoted[i] = strconv.Quote(names[i])
	}
	if len(names) > shown {
		return fmt.Sprintf("%s and %d more", strings.Join(quoted, ", "), len(names)-shown)
	}
	return strings.Join(quoted, ", ")
}

func (m *migration) readWorkspaces() error {
	for i, found := range m.project.Workspaces {
		// Like a package manager, this ignores a field of the wrong type.
		var manifest map[string]any
		if err := json.Unmarshal(found.Manifest.Text, &manifest); err != nil {
			return protocol.Failf(protocol.ConfigurationError, "Cannot read %s: %v.", found.Manifest.File, err)
		}
		w := &workspace{Workspace: found, all: stringsOf(manifest["scripts"])}
		w.name, _ = manifest["name"].(string)
		w.uses = slices.Collect(maps.Keys(stringsOf(manifest["dependencies"])))
		w.uses = slices.AppendSeq(w.uses, maps.Keys(stringsOf(manifest["devDependencies"])))
		switch {
		case i == 0 && manifest["workspaces"] != nil && m.project.LockFile == "" && len(m.project.Workspaces) == 1:
			return protocol.Failf(protocol.ConfigurationError, "%s lists workspaces, but no lock file says "+
				"which package manager finds them. Install the packages first.", found.Manifest.File)
		case i == 0:
			w.key = rootKey
		case w.name != "" && !strings.Contains(w.name, "#") && m.project.Find(w.name) == found:
			w.key = w.name
		default:
			w.key = "./" + w.Path
		}
		m.chooseScripts(w)
		m.workspaces = append(m.workspaces, w)
	}
	m.packages = m.workspaces[min(1, len(m.workspaces)-1):]
	return nil
}

func stringsOf(value any) map[string]string {
	members, _ := value.(map[string]any)
	texts := map[string]string{}
	for key, value := range members {
		if text, _ := value.(string); text != "" {
			texts[key] = text
		}
	}
	return texts
}

func (m *migration) chooseScripts(w *workspace) {
	w.scripts = map[string]string{}
	taken := map[string]bool{}
	for _, script := range slices.Sorted(maps.Keys(w.all)) {
		name := graph.TaskName(script)
		switch {
		case w.key == rootKey && onlyCallsRunner(w.all[script]):
			m.note("Root scripts that only call turbo or nadle are left out: %s.", script)
		case callsItself(w.all[script], script):
			m.note("These scripts are left out, since each would start itself again through nadle: %s.", w.key+"#"+script)
		case !graph.ValidName(name):
			m.note(invalidNames, script)
		case taken[name]:
			m.note("These scripts are left out, since another of their package gives the same task name: %s.", w.key+"#"+script)
		default:
			w.scripts[script], taken[name] = w.all[script], true
		}
	}
}

const invalidNames = "These names cannot be those of tasks, and are left out: %s."

// shareSettings adds the files and variables that tools read by default to the shared inputs.
func (m *migration) shareSettings() {
	m.shared.files, m.shared.env = []string{".env*"}, []string{"NODE_ENV"}
	entries, _ := os.ReadDir(m.project.Root) // discovery has read it
	for _, e := range entries {
		if isSettings(e.Name()) && !e.IsDir() && len(m.workspaces) > 1 {
			m.shared.files = append(m.shared.files, rooted(e.Name()))
		}
	}
	// The root's own packages, such as a shared lint config, can be imported by every workspace.
	for queue := slices.Clone(m.project.Links(protocol.RootWorkspace)); len(queue) > 0; queue = queue[1:] {
		folder := rooted(m.project.Workspace(queue[0]).Path)
		if queue[0] != protocol.RootWorkspace && !slices.Contains(m.shared.git, folder) {
			m.shared.git, queue = append(m.shared.git, folder), append(queue, m.project.Links(queue[0])...)
		}
	}
	var prefixes []string
	for _, w := range m.packages {
		for _, dependency := range w.uses {
			prefixes = append(prefixes, inlinedVariables(dependency)...)
		}
	}
	slices.Sort(prefixes)
	m.shared.env = append(m.shared.env, slices.Compact(prefixes)...)
}

func isSettings(name string) bool {
	const patterns = "tsconfig*.json jsconfig*.json *.config.* biome.json* .babelrc* .browserslistrc .eslint*rc* " +
		".prettierrc* .swcrc .editorconfig"
	return !strings.HasPrefix(name, "nadle.config.") &&
		slices.ContainsFunc(strings.Fields(patterns), func(pattern string) bool { return wildcard.Match(pattern, name) })
}

// inlinedVariables returns the variables that a framework copies into what it builds.
func inlinedVariables(dependency string) []string {
	for packages, variables := range map[string]string{
		"next blitz":                           "NEXT_PUBLIC_* NEXT_DEPLOYMENT_ID",
		"vite solid-start @solidjs/start":      "VITE_*",
		"astro @sveltejs/kit":                  "PUBLIC_* VITE_*",
		"react-scripts react-dev-utils":        "REACT_APP_*",
		"gatsby":                               "GATSBY_*",
		"nuxt nuxt3 nuxt-edge nitropack nitro": "NUXT_* NITRO_*",
		"expo":                                 "EXPO_PUBLIC_*",
		"@remix-run/dev @remix-run/react":      "REMIX_*",
		"@redwoodjs/core":                      "REDWOOD_ENV_*",
		"sanity @sanity/cli":                   "SANITY_STUDIO_*",
		"@vue/cli-service":                     "VUE_APP_*",
	} {
		if isOneOf(dependency, packages) {
			return strings.Fields(variables)
		}
	}
	return nil
}

// task is what the config says of a script in one workspace.
type task struct {
	description     string
	dependsOn       []string
	cached          bool
	inputs, outputs declarations
}

// declare adds a script's entries: a plain key for the common task, and a key for each workspace whose task
// differs from it. A workspace that is not in the map gets no task.
func (m *migration) declare(script string, common *task, each map[*workspace]*task) {
	for _, w := range m.packages {
		if each[w] == nil && w.all[script] != "" {
			common = nil
		}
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
		case strings.Count(key, "#") > 1:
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
