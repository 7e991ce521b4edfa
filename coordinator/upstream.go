package coordinator

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"slices"
	"sync"

	"github.com/nadle-go/nadle/coordinator/internal/graph"
	"github.com/nadle-go/nadle/internal/depkey"
	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/tasks/fileset"
	"github.com/nadle-go/nadle/worker/cache"
)

// Suppose that app imports ui, and ui imports core. The build of app reads core through ui, so it must run again when
// core changes, even if the outputs of ui stay the same. A key therefore covers every workspace that "^" leads to,
// through two more dependencies. Each is combined from those of the task's own dependencies, so the cost is linear.
const (
	// upstreamFiles stands for the files of each workspace that lacks the task, or whose task writes no output.
	// Of any other workspace it holds the package.json.
	upstreamFiles = "^files"
	// upstreamOutputs stands for the outputs of the upstream tasks that are not direct dependencies.
	upstreamOutputs = "^outputs"
)

// upstream makes those two fingerprints for one run. It hashes a workspace's files when they are first needed.
// It is safe for concurrent use.
type upstream struct {
	*state
	// folders holds a func() depkey.Fingerprint for each folder, and files a Fingerprint for each task and placeholder.
	folders, files sync.Map
	// empty holds a bool for each task that declares outputs: whether they match no file.
	empty sync.Map
}

// folder is a workspace's files after one of its tasks, which may write some, or after none.
type folder struct {
	workspace string
	after     *protocol.Task
}

// upstream returns the hook that adds the two fingerprints to a plan's dispatches, or nil if all would be empty.
func (s *Session) upstream(
	plan *graph.Plan, excluded excludedOutputs,
) func(context.Context, int, func(int) string) map[string]string {
	if !s.options.Cache || !s.registry.LooksUpstream() {
		return nil
	}
	u := &upstream{state: &s.state}
	// reachable[i] stands for the outputs of all tasks upstream of task i. It is set before a dependent of i starts.
	reachable := make([]depkey.Fingerprint, len(plan.Nodes))
	return func(ctx context.Context, i int, fingerprintOf func(int) string) map[string]string {
		node := plan.Nodes[i]
		var direct, indirect []depkey.Fingerprint
		hasOutputs := map[*protocol.Task]bool{}
		for _, task := range s.registry.Edges(node.Task).Upstream {
			hasOutputs[task] = len(task.Outputs) > 0
		}
		for _, task := range node.Excluded {
			indirect = append(indirect, excluded.upstream[task])
			if hasOutputs[task] {
				direct = append(direct, depkey.Fingerprint{Digest: excluded.own[task].Digest})
			}
		}
		for _, j := range node.Dependencies {
			indirect = append(indirect, reachable[j])
			if task := plan.Nodes[j].Task; hasOutputs[task] {
				direct = append(direct, depkey.Fingerprint{Digest: cache.Digest(fingerprintOf(j))})
				if task.Cacheable() {
					u.empty.LoadOrStore(task, cache.Bare(fingerprintOf(j)))
				}
			}
		}
		outputs := depkey.Combine(indirect...)
		reachable[i] = depkey.Combine(append(direct, outputs)...)
		if protocol.Auto(node.Task.Inputs) {
			return nil
		}
		if !node.Task.Cacheable() && node.Task.Service == nil {
			return nil
		}
		files := u.filesOfTask(ctx, node.Task, nil)
		return map[string]string{upstreamOutputs: outputs.String(), upstreamFiles: files.String()}
	}
}

// upstreamFilesOf returns a task's upstreamFiles in this checkout, as it is now.
func (s *Session) upstreamFilesOf(ctx context.Context, task *protocol.Task) string {
	return (&upstream{state: &s.state}).filesOfTask(ctx, task, nil).String()
}

// filesOfTask returns a task's upstreamFiles, which do not depend on what a run requests or excludes.
// way holds the tasks that led here, since an excluded task may lie on a cycle.
func (u *upstream) filesOfTask(ctx context.Context, task *protocol.Task, way []*protocol.Task) depkey.Fingerprint {
	if known, ok := u.files.Load(task); ok {
		return known.(depkey.Fingerprint)
	}
	if slices.Contains(way, task) {
		return depkey.Unknown()
	}
	var all []depkey.Fingerprint
	edges := u.registry.Edges(task)
	for _, direct := range edges.Upstream {
		all = append(all, u.filesBeside(ctx, direct))
	}
	for _, placeholder := range edges.Placeholders {
		all = append(all, u.filesOfPlaceholder(ctx, placeholder))
	}
	for _, dependency := range edges.All(u.options.ImplicitDependencies) {
		all = append(all, u.filesOfTask(ctx, dependency, append(way, task)))
	}
	combined := depkey.Combine(all...)
	u.files.Store(task, combined)
	return combined
}

// filesOfPlaceholder stands for the workspaces without the task that "^" passes through.
func (u *upstream) filesOfPlaceholder(ctx context.Context, placeholder *graph.Placeholder) depkey.Fingerprint {
	if known, ok := u.files.Load(placeholder); ok {
		return known.(depkey.Fingerprint)
	}
	var all []depkey.Fingerprint
	for _, workspace := range placeholder.Workspaces {
		all = append(all, u.filesIn(ctx, folder{workspace: workspace}))
	}
	for _, next := range placeholder.Next {
		all = append(all, u.filesOfPlaceholder(ctx, next))
	}
	combined := depkey.Combine(all...)
	u.files.Store(placeholder, combined)
	return combined
}

// filesBeside stands for what a dependent reads of a task's workspace, apart from the task's outputs.
func (u *upstream) filesBeside(ctx context.Context, task *protocol.Task) depkey.Fingerprint {
	if u.readsSources(task) || u.wroteNothing(ctx, task) {
		return u.filesIn(ctx, folder{task.Workspace, task})
	}
	// The package.json says which of the outputs an import leads to.
	manifest := u.project.Workspace(task.Workspace).Manifest
	if manifest == nil {
		return depkey.Fingerprint{}
	}
	sum := sha256.Sum256(manifest.Text)
	return depkey.Fingerprint{Digest: hex.EncodeToString(sum[:])}
}

// readsSources reports whether the dependents of a task read its workspace's files. Go and Python import those,
// whatever the task writes, so only a package's outputs can stand for them.
func (st *state) readsSources(task *protocol.Task) bool {
	return len(task.Outputs) == 0 || st.project.Workspace(task.Workspace).Manifest == nil && st.project.ListsWorkspaces()
}

func (u *upstream) filesIn(ctx context.Context, f folder) depkey.Fingerprint {
	once, _ := u.folders.LoadOrStore(f, sync.OnceValue(func() depkey.Fingerprint {
		text, err := u.cache.FolderFingerprint(ctx, u.project.Workspace(f.workspace).Dir)
		if err != nil {
			return depkey.Unknown()
		}
		return depkey.Parse(text)
	}))
	return once.(func() depkey.Fingerprint)()
}

// wroteNothing lists the outputs only if the task's fingerprint has not given the answer.
func (u *upstream) wroteNothing(ctx context.Context, task *protocol.Task) bool {
	if known, ok := u.empty.Load(task); ok {
		return known.(bool)
	}
	var files []fileset.Entry
	if set, err := fileset.Declared(u.workingDir(task), task.Outputs); err == nil {
		// Outputs that cannot be listed count as none, which only adds to a key.
		files, _ = set.Walk(ctx, fileset.WalkOptions{Want: fileset.File | fileset.Link | fileset.Special})
	}
	known, _ := u.empty.LoadOrStore(task, len(files) == 0)
	return known.(bool)
}

// upstreamFolders returns the workspaces whose files a plan's tasks count as their own.
func (s *Session) upstreamFolders(plan *graph.Plan) map[string]bool {
	workspaces := map[string]bool{}
	var placeholders []*graph.Placeholder
	for _, node := range plan.Nodes {
		edges := s.registry.Edges(node.Task)
		placeholders = append(placeholders, edges.Placeholders...)
		for _, upstream := range edges.Upstream {
			if s.readsSources(upstream) {
				workspaces[upstream.Workspace] = true
			}
		}
	}
	visited := map[*graph.Placeholder]bool{}
	for ; len(placeholders) > 0; placeholders = placeholders[1:] {
		if placeholder := placeholders[0]; !visited[placeholder] {
			visited[placeholder], placeholders = true, append(placeholders, placeholder.Next...)
			for _, workspace := range placeholder.Workspaces {
				workspaces[workspace] = true
			}
		}
	}
	return workspaces
}
