package coordinator

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"sync"

	"github.com/nadle-go/nadle/coordinator/internal/graph"
	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/tasks/fileset"
	"github.com/nadle-go/nadle/worker/cache"
)

// A package imports what its dependencies import, so a task can read any workspace
// that "^" leads to, even if the outputs on the way stay the same. Two entries among
// a dispatch's dependencies therefore stand for all of them. Each is folded from
// those of the task's own dependencies, which keeps the cost linear.
const (
	// upstreamFiles stands for the workspaces that lack the task, or whose task has no
	// outputs or wrote none, and for the package.json of the others.
	upstreamFiles = "^files"
	// upstreamOutputs stands for the outputs of the others, past the direct dependencies.
	upstreamOutputs = "^outputs"
)

// sources fingerprints the files of upstream workspaces, as they are when first
// needed. It is safe for concurrent use.
type sources struct {
	*state
	// folders holds a func() string for each folder, and folded a string for each
	// task and bridge. bare holds a bool for each task with outputs: whether they match no file.
	folders, folded, bare sync.Map
}

// folder is a workspace's files after one of its tasks, which may write some, or
// after none.
type folder struct {
	workspace string
	after     *protocol.Task
}

func (s *sources) ofFolder(ctx context.Context, f folder) string {
	fingerprint, _ := s.folders.LoadOrStore(f, sync.OnceValue(func() string {
		fingerprint, err := s.cache().FolderFingerprint(ctx, s.project.Workspace(f.workspace).Dir)
		if err != nil {
			// Nobody knows what is there, so no dependent may have a hit on it.
			return rand.Text()
		}
		return fingerprint
	}))
	return fingerprint.(func() string)()
}

// ofUpstream returns what a dependent reads of a task's workspace besides its outputs.
func (s *sources) ofUpstream(ctx context.Context, task *protocol.Task) string {
	if len(task.Outputs) == 0 || s.isBare(ctx, task) {
		return s.ofFolder(ctx, folder{task.Workspace, task})
	}
	manifest := s.project.Workspace(task.Workspace).Manifest
	if manifest == nil {
		return ""
	}
	// It says which of the outputs an import leads to.
	sum := sha256.Sum256(manifest.Text)
	return hex.EncodeToString(sum[:])
}

// isBare looks at the disk only if the task's fingerprint has not given the answer.
func (s *sources) isBare(ctx context.Context, task *protocol.Task) bool {
	if known, ok := s.bare.Load(task); ok {
		return known.(bool)
	}
	var files []fileset.Entry
	if set, err := fileset.Declared(s.workingDir(task), task.Outputs); err == nil {
		// Outputs that cannot be listed count as none, which only adds to a key.
		files, _ = set.Walk(ctx, fileset.WalkOptions{Want: fileset.File | fileset.Link | fileset.Special})
	}
	known, _ := s.bare.LoadOrStore(task, len(files) == 0)
	return known.(bool)
}

func (s *sources) ofBridge(ctx context.Context, bridge *graph.Bridge) string {
	if known, ok := s.folded.Load(bridge); ok {
		return known.(string)
	}
	var all fold
	for _, workspace := range bridge.Workspaces {
		all.add(s.ofFolder(ctx, folder{workspace: workspace}))
	}
	for _, next := range bridge.Next {
		all.inherit(s.ofBridge(ctx, next))
	}
	folded := cache.PassOn(all)
	s.folded.Store(bridge, folded)
	return folded
}

// ofTask depends on the checkout alone, and not on what a run requests or excludes.
// open holds the tasks on the way here, since an excluded task may lie on a cycle.
func (s *sources) ofTask(ctx context.Context, task *protocol.Task, open map[*protocol.Task]bool) string {
	if known, ok := s.folded.Load(task); ok {
		return known.(string)
	}
	if open[task] {
		return rand.Text()
	}
	open[task] = true
	var all fold
	edges := s.registry.Edges(task)
	for _, bridge := range edges.Bridges {
		all.add(s.ofBridge(ctx, bridge))
	}
	for _, upstream := range edges.Upstream {
		all.add(s.ofUpstream(ctx, upstream))
	}
	for _, dependency := range edges.Declared {
		all.inherit(s.ofTask(ctx, dependency, open))
	}
	if s.options.ImplicitDependencies {
		for _, dependency := range edges.Implicit {
			all.inherit(s.ofTask(ctx, dependency, open))
		}
	}
	folded := cache.PassOn(all)
	s.folded.Store(task, folded)
	return folded
}

// upstreamFilesOf returns a task's upstreamFiles in this checkout, as it is now.
func (s *Session) upstreamFilesOf(ctx context.Context, task *protocol.Task) string {
	return (&sources{state: &s.state}).ofTask(ctx, task, map[*protocol.Task]bool{})
}

// fold is a set of fingerprints, as cache.PassOn takes them.
type fold map[string]string

func (f *fold) add(fingerprint string) { f.set(fingerprint, fingerprint) }

// inherit adds what was folded before. A fingerprint also lists the folders to look at
// again before an entry is saved; once that list is long, only nearer ones stay on it.
func (f *fold) inherit(fingerprint string) {
	const long = 1024
	if len(fingerprint) > long {
		fingerprint = cache.Digest(fingerprint)
	}
	f.add(fingerprint)
}

func (f *fold) set(id, fingerprint string) {
	if fingerprint == "" {
		return
	}
	if *f == nil {
		*f = fold{}
	}
	(*f)[id] = fingerprint
}

// upstream returns the hook that adds the two entries to a plan's dispatches, or
// nil if they would all be empty.
func (s *Session) upstream(plan *graph.Plan, excluded map[*protocol.Task]string) func(context.Context, int, func(int) string) map[string]string {
	if !s.options.Cache || !s.registry.LooksUpstream() {
		return nil
	}
	files := &sources{state: &s.state}
	// A task's element is written before its dependents start.
	outputs := make([]string, len(plan.Nodes))
	return func(ctx context.Context, i int, passed func(int) string) map[string]string {
		node := plan.Nodes[i]
		direct := map[*protocol.Task]bool{}
		var inherited, all, entries fold
		for _, task := range s.registry.Edges(node.Task).Upstream {
			direct[task] = len(task.Outputs) > 0
			all.add(cache.Digest(excluded[task]))
		}
		for _, j := range node.Dependencies {
			if inherited.add(outputs[j]); direct[plan.Nodes[j].Task] {
				all.add(cache.Digest(passed(j)))
				if task := plan.Nodes[j].Task; task.Cacheable() {
					files.bare.LoadOrStore(task, cache.Bare(passed(j)))
				}
			}
		}
		entries.set(upstreamOutputs, cache.PassOn(inherited))
		all.add(entries[upstreamOutputs])
		outputs[i] = cache.PassOn(all)
		if !node.Task.Cacheable() {
			return nil
		}
		entries.set(upstreamFiles, files.ofTask(ctx, node.Task, map[*protocol.Task]bool{}))
		return entries
	}
}

// upstreamFolders returns the workspaces whose files a plan's tasks count as their own.
func (s *Session) upstreamFolders(plan *graph.Plan) map[string]bool {
	workspaces := map[string]bool{}
	var bridges []*graph.Bridge
	for _, node := range plan.Nodes {
		edges := s.registry.Edges(node.Task)
		bridges = append(bridges, edges.Bridges...)
		for _, upstream := range edges.Upstream {
			if len(upstream.Outputs) == 0 {
				workspaces[upstream.Workspace] = true
			}
		}
	}
	crossed := map[*graph.Bridge]bool{}
	for ; len(bridges) > 0; bridges = bridges[1:] {
		if bridge := bridges[0]; !crossed[bridge] {
			crossed[bridge], bridges = true, append(bridges, bridge.Next...)
			for _, workspace := range bridge.Workspaces {
				workspaces[workspace] = true
			}
		}
	}
	return workspaces
}
