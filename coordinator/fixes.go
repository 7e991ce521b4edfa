package coordinator

import (
	"cmp"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/nadle-go/nadle/internal/subpath"
	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/tasks/fileset"
)

// problem is one file that a task's declarations lack. With a producer, a dependency on that task mends it.
type problem struct {
	kind     protocol.FindingKind
	path     string
	producer *protocol.Task
}

// maxSingleFiles is the most inputs in one folder that are declared one by one.
const maxSingleFiles = 3

// groupByFix makes one finding of all the problems that have the same fix.
func (a *audit) groupByFix(task *protocol.Task, problems []problem) (findings []protocol.Finding) {
	slices.SortFunc(problems, func(p, q problem) int { return strings.Compare(p.path, q.path) })
	problems = slices.Compact(problems)
	inputsIn := map[string]int{}
	for _, p := range problems {
		if p.kind == protocol.UndeclaredInput && p.producer == nil {
			inputsIn[filepath.Dir(p.path)]++
		}
	}
	byFix := map[protocol.Fix]int{}
	for _, p := range problems {
		fix := a.fix(task, p, inputsIn)
		if _, known := byFix[fix]; !known {
			byFix[fix], findings = len(findings), append(findings, protocol.Finding{Task: task.Label, Kind: p.kind, Fix: fix})
		}
		finding := &findings[byFix[fix]]
		finding.Files = append(finding.Files, relativeTo(a.project.Root, p.path))
		if p.producer != nil {
			finding.Producer = p.producer.Label
		}
	}
	slices.SortStableFunc(findings, func(f, g protocol.Finding) int { return cmp.Compare(f.Fix.Field, g.Fix.Field) })
	return findings
}

func (a *audit) fix(task *protocol.Task, p problem, inputsIn map[string]int) protocol.Fix {
	config := a.project.Workspace(task.Workspace).ConfigFile
	sharing := a.sharing(task)
	if config == "" || sharing != nil {
		config = a.project.Workspace(protocol.RootWorkspace).ConfigFile
	}
	isYAML, dir := strings.HasSuffix(config, ".yaml"), a.workingDir(task)
	fix := protocol.Fix{Config: relativeTo(a.project.Root, config), Field: "inputs"}
	declare := func(function, prefix, path string) {
		pattern := prefix + fileset.Escape(relativeTo(dir, path))
		lacksIt := func(other *protocol.Task) bool {
			_, err := os.Lstat(filepath.Join(a.workingDir(other), relativeTo(dir, path)))
			return err != nil
		}
		if len(sharing) > 1 && !subpath.Within(dir, path) {
			pattern = prefix + "//" + fileset.Escape(relativeTo(a.project.Root, path))
		} else if strings.HasSuffix(function, ".files") && prefix == "" && slices.ContainsFunc(sharing, lacksIt) {
			// Without a wildcard, a declared file has to exist.
			pattern += "*"
		}
		if pattern == string(protocol.DeclareAuto) {
			pattern = "./" + pattern
		}
		fix.Add = quoted(pattern)
		if !isYAML {
			fix.Add = fmt.Sprintf("%s(%s)", function, fix.Add)
		}
	}
	switch {
	case p.kind == protocol.UndeclaredOutput:
		fix.Field = "outputs"
		if folder := a.generatedFolder(dir, p.path); folder != "" {
			declare("Outputs.dirs", "", folder)
		} else {
			declare("Outputs.files", "", p.path)
		}
	case p.producer != nil && a.reach(p.producer).before[task]:
		// The producer runs later, so a dependency on it would be a cycle.
		declare("Inputs.files", "!", p.path)
	case p.producer != nil && p.producer.Workspace == task.Workspace:
		fix.Field, fix.Add = "dependsOn", quoted(p.producer.Name)
	case p.producer != nil && len(sharing) > 1 && a.linksTo(task.Workspace, p.producer.Workspace, map[string]bool{}):
		fix.Field, fix.Add = "dependsOn", quoted("^"+p.producer.Name)
	case slices.Contains(sharing, p.producer) && a.packageName(p.producer) != "":
		// In the entry that they share, the producer would depend on itself.
		fix.Config = filepath.Join(a.project.Workspace(task.Workspace).Path, "package.json")
		fix.Field, fix.Add = "devDependencies", quoted(a.packageName(p.producer))
	case p.producer != nil:
		fix.Field, fix.Add = "dependsOn", quoted(p.producer.ID)
	case inFolder(relativeTo(a.project.Root, p.path), ".git"):
		// Which of its files git reads differs from one clone to the next.
		fix.Add = map[bool]string{true: "auto", false: "Inputs.auto()"}[isYAML]
	case inputsIn[filepath.Dir(p.path)] > maxSingleFiles && !subpath.Within(filepath.Dir(p.path), dir):
		declare("Inputs.dirs", "", filepath.Dir(p.path))
	default:
		declare("Inputs.files", "", p.path)
	}
	return fix
}

// sharing returns the package scripts that take their fields from the same config entry as task, or nil if task is not
// a package script. A line that is added to that entry has to suit them all.
func (a *audit) sharing(task *protocol.Task) (tasks []*protocol.Task) {
	if task.Type != "ScriptTask" || !slices.Contains(a.scripts, task.Name) {
		return nil
	}
	isRoot := task.Workspace == protocol.RootWorkspace
	for _, other := range a.tasks {
		if other.Type == task.Type && other.Name == task.Name && (other.Workspace == protocol.RootWorkspace) == isRoot {
			tasks = append(tasks, other)
		}
	}
	return tasks
}

// packageName returns the name in the package.json of a task's workspace, or "".
func (a *audit) packageName(task *protocol.Task) string {
	var fields struct{ Name string }
	if manifest := a.project.Workspace(task.Workspace).Manifest; manifest != nil {
		_ = json.Unmarshal(manifest.Text, &fields) // A name that is no string is none.
	}
	return fields.Name
}

// linksTo reports whether one workspace depends on another, however indirectly.
func (a *audit) linksTo(from, to string, seen map[string]bool) bool {
	seen[from] = true
	return slices.ContainsFunc(a.project.Workspace(from).Dependencies, func(next string) bool {
		return next == to || !seen[next] && a.linksTo(next, to, seen)
	})
}

// generatedFolder returns the topmost folder above a file that git ignores, or "". It is never one that holds the
// working directory, or other packages.
func (a *audit) generatedFolder(workingDir, path string) (folder string) {
	for dir := filepath.Dir(path); !subpath.Within(dir, workingDir); dir = filepath.Dir(dir) {
		if name := filepath.Base(dir); name == "node_modules" || name[0] == '@' || !a.ignores.Ignored(dir, true) {
			break
		}
		folder = dir
	}
	return folder
}

func relativeTo(dir, path string) string {
	relative, _ := filepath.Rel(dir, path) // Both are absolute.
	return relative
}

// quoted returns a string as both TypeScript and YAML read it.
func quoted(text string) string {
	encoded, _ := json.Marshal(text) // Any string can be encoded.
	return string(encoded)
}
