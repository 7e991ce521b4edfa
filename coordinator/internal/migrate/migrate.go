// Package migrate works out a root config from a project's package scripts and its
// turbo.json, nx.json or Wireit blocks, as docs/guides/from-turborepo.md describes.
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
	"unicode"

	"github.com/nadle-go/nadle/coordinator/internal/project"
	"github.com/nadle-go/nadle/internal/runscript"
	"github.com/nadle-go/nadle/internal/wildcard"
	"github.com/nadle-go/nadle/protocol"
)

// Config is the text of a nadle.config.ts, the names of its tasks and shortcuts, and what it lacks.
type Config struct {
	Text                    string
	Tasks, Shortcuts, Notes []string
}

// rootKey is the root's name before a #.
const rootKey = "//"

type workspace struct {
	*project.Workspace
	// name is the package's, and key is what the config calls it.
	name, key string
	// scripts are those that may become tasks, and all holds the others too.
	scripts, all map[string]string
	// uses holds the names of its dependencies, and devOnly those that it needs only for development.
	uses, devOnly []string
	hasWireit     bool
}

type migration struct {
	project *project.Project
	// workspaces holds the root first. packages holds those that a plain key covers.
	workspaces, packages []*workspace
	byID                 map[string]*workspace
	nxProjects           map[string]*nxProject
	auto                 bool
	// skipsPrePost says that the package manager runs no pre and post scripts.
	skipsPrePost bool
	// rootLines holds all of the root's scripts. runnerScripts names those that become shortcuts.
	rootLines     map[string]string
	runnerScripts map[string]bool
	// shortcuts holds pairs of a name and a line.
	shortcuts [][2]string
	declared  []*declaration
	// shared holds the inputs of every cached task.
	shared  declarations
	entries []entry
	tasks   []string
	// options maps options of configure() to their code.
	options map[string]string
	// comments go into the config.
	comments []string
	// notes maps a sentence to the names that replace its %s, and topics keeps their order.
	notes  map[string][]string
	topics []string
}

// Plan returns the config for a project whose root has a package.json.
// With auto, every task that may be cached is observed.
func Plan(p *project.Project, auto bool) (*Config, error) {
	m := &migration{
		project: p, auto: auto, notes: map[string][]string{}, byID: map[string]*workspace{},
		runnerScripts: map[string]bool{}, nxProjects: map[string]*nxProject{}, options: map[string]string{},
	}
	exists := func(file string) bool { return p.ReadSettings(file) != nil }
	source := runscript.Source{Read: p.ReadSettings, Exists: exists, Getenv: func(string) string { return "" }}
	m.skipsPrePost = source.Settings(p.Manager, p.Root, p.Root).SkipsPrePost
	if err := m.readWorkspaces(); err != nil {
		return nil, err
	}
	m.shareSettings()
	root, err := m.readRunnerConfig()
	if err == nil && root != nil {
		err = m.followTurbo(root)
	}
	if err != nil {
		return nil, err
	}
	m.declareOthers(root != nil)
	if root != nil && root.tool == "Nx" {
		m.addNxEnvFiles()
	}
	m.breakCycles()
	for _, d := range m.declared {
		m.addEntries(d.script, d.common, d.each)
	}
	m.declareShortcuts()
	config := &Config{Text: m.render(), Tasks: m.tasks}
	for _, shortcut := range m.shortcuts {
		config.Shortcuts = append(config.Shortcuts, shortcut[0])
	}
	for _, topic := range m.topics {
		config.Notes = append(config.Notes, strings.Replace(topic, "%s", enumerate(m.notes[topic]), 1))
	}
	return config, nil
}

// readRunnerConfig returns the first there is of turbo's, Nx's and Wireit's configs, each in the form of the first.
func (m *migration) readRunnerConfig() (root *turboFile, err error) {
	if root, err = readTurbo(m.project.Root); root != nil && m.project.ReadSettings(m.project.Root+"/nx.json") != nil {
		m.note("The project has a turbo.json, so its nx.json is not carried over.", "")
	}
	if root == nil && err == nil {
		root, err = m.readNx()
	}
	if root == nil && err == nil {
		return m.readWireit()
	}
	for _, w := range m.workspaces {
		if w.hasWireit {
			m.note("The scripts of these packages still start Wireit, whose blocks are not carried over: %s.", w.key)
		}
	}
	return root, err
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
		for name := range stringsOf(manifest["devDependencies"]) {
			if !slices.Contains(w.uses, name) {
				w.uses, w.devOnly = append(w.uses, name), append(w.devOnly, name)
			}
		}
		m.byID[w.ID], w.hasWireit = w, manifest["wireit"] != nil
		if i == 0 {
			m.rootLines = map[string]string{}
			for script, line := range w.all {
				m.rootLines[script] = m.withoutCd(line)
			}
		}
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
	for _, script := range slices.Sorted(maps.Keys(w.all)) {
		switch {
		case isComment(script):
		case w.key == rootKey && m.callsRunner(script, nil):
			if !m.isLifecycle(script, w.all) {
				m.runnerScripts[script] = true
			}
		case callsItself(w.all[script], script):
			m.note("These scripts are left out, since each would start itself again through nadle: %s.", w.key+"#"+script)
		default:
			w.scripts[script] = w.all[script]
			if mentionsRunner(m.withCalled(w, script)) {
				m.note("These scripts still call turbo or Nx, in a way that is not translated: %s.", w.key+"#"+script)
			}
		}
	}
}

// isComment reports whether a key of "scripts" is one that people use for a remark, since JSON has no comments.
func isComment(script string) bool {
	return strings.HasPrefix(script, "//") || strings.HasPrefix(script, "#") || strings.HasPrefix(script, "--") ||
		!strings.ContainsFunc(script, func(r rune) bool { return unicode.IsLetter(r) || unicode.IsDigit(r) })
}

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
	var dependencies []string
	for _, w := range m.workspaces {
		dependencies = append(dependencies, w.uses...)
	}
	m.shared.env = append(m.shared.env, frameworkVariables(dependencies)...)
}

func isSettings(name string) bool {
	const patterns = "tsconfig*.json jsconfig*.json *.config.* biome.json* .babelrc* .browserslistrc .eslint*rc* " +
		".prettierrc* .swcrc .editorconfig"
	return !strings.HasPrefix(name, "nadle.config.") &&
		slices.ContainsFunc(strings.Fields(patterns), func(pattern string) bool { return wildcard.Match(pattern, name) })
}
