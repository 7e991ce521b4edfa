package coordinator

import (
	"context"
	"path/filepath"
	"slices"
	"strings"

	"github.com/nadle-go/nadle/coordinator/internal/graph"
	"github.com/nadle-go/nadle/coordinator/internal/project"
	"github.com/nadle-go/nadle/internal/subpath"
	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/tasks/fileset"
)

// audit finds what the declarations of a run's tasks lack. Its paths are absolute.
type audit struct {
	*Session
	ignores *fileset.Ignores
	// writers holds the tasks that made each file in this run. declarers holds tasks by where their outputs start.
	writers, declarers map[string][]*protocol.Task
	outputs            map[*protocol.Task]*fileset.Set
	reaches            map[*protocol.Task]*taskReach
}

// taskReach is what a task's dependencies do for it.
type taskReach struct {
	// before holds the tasks that end before it starts, and keyed those of them whose outputs are in its key.
	before, keyed map[*protocol.Task]bool
	// folders are those whose files are in its key, unless git ignores them.
	folders []string
}

func (s *Session) compareWithDeclarations(v *verifying) *protocol.Verification {
	a := s.newAudit(v)
	result := &protocol.Verification{Verified: []string{}, Findings: []protocol.Finding{}}
	slices.SortFunc(v.tasks, func(a, b *protocol.Task) int { return strings.Compare(a.Label, b.Label) })
	for _, task := range v.tasks {
		footprint := v.footprint(task)
		if footprint == nil || task.Inputs == nil && task.Outputs == nil {
			continue
		}
		result.Findings = append(result.Findings, a.findings(task, footprint.Files)...)
		if footprint.Incomplete == "" {
			result.Verified = append(result.Verified, task.Label)
		} else {
			unverified := protocol.Finding{Task: task.Label, Kind: protocol.Unverified, Reason: footprint.Incomplete}
			result.Findings = append(result.Findings, unverified)
		}
	}
	return result
}

func (s *Session) newAudit(v *verifying) *audit {
	a := &audit{
		Session: s, ignores: fileset.NewIgnores(s.project.Root, nil), reaches: map[*protocol.Task]*taskReach{},
		writers: map[string][]*protocol.Task{}, declarers: map[string][]*protocol.Task{},
		outputs: map[*protocol.Task]*fileset.Set{},
	}
	for _, task := range s.tasks {
		// A task whose declarations are malformed fails before it writes.
		if set, err := fileset.Declared(s.workingDir(task), task.Outputs); err == nil {
			a.outputs[task] = set
			for _, base := range set.Bases() {
				a.declarers[base] = append(a.declarers[base], task)
			}
		}
		if footprint := v.footprint(task); footprint != nil {
			for _, use := range footprint.Files {
				// A file that is read and then written, as by a formatter, is a source.
				path := filepath.Join(s.project.Root, use.Path)
				if use.Written && !use.Read {
					a.writers[path] = append(a.writers[path], task)
				}
			}
		}
	}
	return a
}

func (a *audit) findings(task *protocol.Task, uses []protocol.FileUse) []protocol.Finding {
	var problems []problem
	for _, use := range uses {
		path := filepath.Join(a.project.Root, use.Path)
		switch {
		case use.Written:
			isSource := use.Read && (use.Input || use.Ignored)
			if task.Outputs != nil && !protocol.Auto(task.Outputs) && !use.Output && !isSource && !inFolder(use.Path, ".git") {
				problems = append(problems, problem{kind: protocol.UndeclaredOutput, path: path})
			}
		case !use.Ignored && !slices.Contains(a.writers[path], task):
			if p := a.judgeRead(task, use, path); p.kind != "" {
				problems = append(problems, p)
			}
		}
	}
	return a.groupByFix(task, problems)
}

// judgeRead returns the zero problem if all is well with a file that a task read.
func (a *audit) judgeRead(task *protocol.Task, use protocol.FileUse, path string) problem {
	producers, reach := a.producers(path), a.reach(task)
	if slices.Contains(producers, task) {
		return problem{}
	}
	isEarlier := func(other *protocol.Task) bool { return reach.before[other] }
	earlier := slices.IndexFunc(producers, isEarlier)
	if earlier < 0 && len(producers) > 0 {
		return problem{kind: protocol.MissingDependency, path: path, producer: producers[0]}
	}
	isKeyed := func(other *protocol.Task) bool {
		return reach.keyed[other] && (protocol.Auto(other.Outputs) || a.outputs[other].Match(path))
	}
	switch {
	case task.Inputs == nil || protocol.Auto(task.Inputs) || use.Input || slices.Contains(a.envFiles(task), path):
	case slices.ContainsFunc(producers, isKeyed) || a.isInstallation(use.Path, path):
	case slices.ContainsFunc(reach.folders, func(dir string) bool { return subpath.Within(dir, path) }) &&
		!a.ignores.Ignored(path, false):
	case earlier >= 0 && !reach.keyed[producers[earlier]] && a.outputs[producers[earlier]].Match(path):
		return problem{kind: protocol.UndeclaredInput, path: path, producer: producers[earlier]}
	default:
		return problem{kind: protocol.UndeclaredInput, path: path}
	}
	return problem{}
}

// producers returns the tasks that made a file in this run, or else those whose declared outputs select it.
func (a *audit) producers(path string) (tasks []*protocol.Task) {
	if writers := a.writers[path]; writers != nil {
		return writers
	}
	for base, last := path, ""; base != last; base, last = filepath.Dir(base), base {
		for _, task := range a.declarers[base] {
			// A formatter declares its sources as both.
			if a.outputs[task].Match(path) && !a.namesAsInput(task, path) {
				tasks = append(tasks, task)
			}
		}
	}
	return tasks
}

func (a *audit) namesAsInput(task *protocol.Task, path string) bool {
	if a.ignores.Ignored(path, false) {
		return false
	}
	isGit := func(d protocol.Declaration) bool { return d.Type == protocol.DeclareGit }
	set, err := fileset.Declared(a.workingDir(task), slices.DeleteFunc(slices.Clone(task.Inputs), isGit))
	return err == nil && set.Match(path)
}

// managerFiles are the names of the files that a package manager reads whenever it runs a script.
var managerFiles = []string{
	"package.json", "pnpm-workspace.yaml", ".npmrc", ".yarnrc", ".yarnrc.yml", "bunfig.toml", ".pnp.cjs",
	".pnp.loader.mjs",
}

// isInstallation reports whether a file belongs to the installed packages, for which the lock file stands in a key.
func (a *audit) isInstallation(name, path string) bool {
	dir := filepath.Dir(path)
	return inFolder(name, "node_modules") || inFolder(name, ".yarn") || slices.Contains(a.project.LockFiles, path) ||
		slices.Contains(managerFiles, filepath.Base(path)) &&
			slices.ContainsFunc(a.project.Workspaces, func(w *project.Workspace) bool { return w.Dir == dir })
}

func inFolder(name, folder string) bool { return strings.Contains("/"+name+"/", "/"+folder+"/") }

// reach follows a task's dependencies as the configs have them, whatever this run leaves out.
func (a *audit) reach(task *protocol.Task) *taskReach {
	if known := a.reaches[task]; known != nil {
		return known
	}
	r := &taskReach{before: map[*protocol.Task]bool{}, keyed: map[*protocol.Task]bool{}}
	a.reaches[task] = r
	request := graph.Request{Tasks: []graph.Match{{Task: task}}, Implicit: a.options.ImplicitDependencies, Narrow: true}
	plan, err := a.registry.Plan(request)
	if err != nil {
		// Such a task cannot run, so nothing comes before it.
		return r
	}
	r.folders = a.wholeFolders(plan)
	files, seen := &upstream{state: &a.state}, map[int]bool{}
	var visit func(i int, keyed bool)
	visit = func(i int, keyed bool) {
		node := plan.Nodes[i]
		for _, other := range a.registry.Edges(node.Task).Upstream {
			r.keyed[other] = true
			if files.wroteNothing(context.Background(), other) && !protocol.Auto(other.Outputs) {
				r.folders = append(r.folders, a.project.Workspace(other.Workspace).Dir)
			}
		}
		for _, j := range node.Dependencies {
			other := plan.Nodes[j].Task
			// The fingerprint of a cacheable task with outputs says nothing of its own dependencies.
			inKey := keyed && (!other.Cacheable() || len(other.Outputs) == 0)
			r.before[other], r.keyed[other] = true, r.keyed[other] || keyed
			if wasInKey, visited := seen[j]; !visited || inKey && !wasInKey {
				seen[j] = inKey
				visit(j, inKey)
			}
		}
	}
	visit(slices.IndexFunc(plan.Nodes, func(node graph.Node) bool { return node.Task == task }), true)
	return r
}
