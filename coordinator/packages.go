package coordinator

import (
	"context"
	"os"
	"regexp"
	"slices"
	"sync"

	"github.com/nadle-go/nadle/coordinator/internal/graph"
	"github.com/nadle-go/nadle/coordinator/internal/run"
	"github.com/nadle-go/nadle/internal/depkey"
	"github.com/nadle-go/nadle/internal/subpath"
	"github.com/nadle-go/nadle/protocol"
)

// linkedFolders is the dependency that stands for the files of linked folders which are no workspaces.
const linkedFolders = "^linked"

// addPackages puts into a dispatch what its key holds of the lock files, the installation and Node.
func (s *Session) addPackages(dispatch *protocol.Execute) {
	task := dispatch.Task
	// A task whose inputs are observed has the files that it reads of any package.
	observed := protocol.Auto(task.Inputs)
	if os.Getenv("NADLE_CACHE_KEY_FORMAT") == "1" && !observed {
		dispatch.Implicit = append(dispatch.Implicit, s.project.LockFiles...)
		return
	}
	packages := s.project.Packages()
	reach := packages.Of(task.Workspace)
	dispatch.Packages.Stale = reach.Stale
	if !observed {
		dispatch.Packages.Locked, dispatch.Packages.Installed = reach.Locked, reach.Installed
		dispatch.Packages.Files, dispatch.Packages.LockFiles = reach.Files, packages.Read
		dispatch.Implicit = append(dispatch.Implicit, packages.Whole...)
	}
	if !task.Cacheable() {
		return
	}
	if s.mayRunNode(task) {
		dispatch.Packages.Node, dispatch.Packages.NodeWanted = s.project.NodeMajor(), s.project.NodeWanted(task.Workspace)
	}
	if observed {
		return
	}
	fingerprint, files := s.linkedFiles(task)
	dispatch.Implicit = append(dispatch.Implicit, files...)
	run.AddDependency(dispatch, linkedFolders, fingerprint)
}

// linkedFiles returns the fingerprint of the linked folders that a task's workspace reaches, and the paths that are
// no folders.
func (s *Session) linkedFiles(task *protocol.Task) (fingerprint string, files []string) {
	var all []depkey.Fingerprint
	cyclic := s.project.BehindCycle(task.Workspace)
	for i, folder := range slices.Concat(cyclic, s.project.Packages().Of(task.Workspace).Folders) {
		if info, err := os.Stat(folder); err != nil || !info.IsDir() {
			files = append(files, folder)
			continue
		}
		if !s.options.Cache || i >= len(cyclic) && subpath.Within(folder, s.project.Workspace(task.Workspace).Dir) {
			continue
		}
		text, err := s.cache.FolderFingerprint(context.Background(), folder)
		if err != nil {
			text = depkey.Unknown().String()
		}
		all = append(all, depkey.Parse(text))
	}
	return depkey.Combine(all...).String(), files
}

// wholeFolders returns the folders that count for a plan's tasks by all their files: workspaces and linked folders.
func (s *Session) wholeFolders(plan *graph.Plan) (folders []string) {
	for workspace := range s.upstreamFolders(plan) {
		folders = append(folders, s.project.Workspace(workspace).Dir)
	}
	for _, node := range plan.Nodes {
		own := s.project.Workspace(node.Task.Workspace).Dir
		for _, folder := range s.project.Packages().Of(node.Task.Workspace).Folders {
			if info, err := os.Stat(folder); err == nil && info.IsDir() && !subpath.Within(folder, own) {
				folders = append(folders, folder)
			}
		}
	}
	slices.Sort(folders)
	return slices.Compact(folders)
}

var mentionsNode = sync.OnceValue(func() *regexp.Regexp {
	return regexp.MustCompile(`\b(node|npm|npx|pnpm|pnpx|yarn|corepack|node_modules)\b|\.[cm]?[jt]s\b`)
})

// mayRunNode takes any command of a package for one that does, since most of its tools are Node's.
func (s *Session) mayRunNode(task *protocol.Task) bool {
	switch {
	case task.Body != protocol.BodyGo || task.Plugin != "":
		return task.Body == protocol.BodyScript
	case task.Type == "ExecTask" || task.Type == "ShellTask":
		return s.project.Workspace(task.Workspace).Manifest != nil || mentionsNode().Match(task.Options)
	}
	return slices.Contains([]string{"ScriptTask", "NodeTask", "NpmTask", "NpxTask", "PnpmTask", "PnpxTask"}, task.Type)
}

// aroundWork returns the hooks for a task that is not up to date. It may read pnpm's injected copies of other
// workspaces, it may change the files of which there are such copies, and it may install packages.
func (s *Session) aroundWork(ctx context.Context) (before, after func(*protocol.Task)) {
	copies := s.project.InjectedCopies()
	sync := func(workspace string, own bool) {
		synced, problems := copies.Sync(workspace, own)
		for _, problem := range problems {
			s.say(ctx, protocol.ChannelWarn, "%v", problem)
		}
		for _, folder := range synced {
			// A new hard link changes a file's ctime, which would pass for an edit while the task ran.
			if s.options.Cache && !own {
				_, _ = s.cache.FolderFingerprint(ctx, folder) // After an error the task is only not saved.
			}
		}
	}
	return func(task *protocol.Task) { sync(task.Workspace, false) }, func(task *protocol.Task) {
		s.project.RecheckPackages()
		sync(task.Workspace, true)
	}
}
