package observed

import (
	"cmp"
	"path/filepath"
	"slices"
	"strings"

	"github.com/nadle-go/nadle/internal/subpath"
	"github.com/nadle-go/nadle/worker/cache/internal/index"
	"github.com/nadle-go/nadle/worker/cache/internal/layout"
)

// place says whether a path can be an input or an output. docs/reference/auto.md lists the caches.
type place byte

const (
	ordinary place = iota
	// toolCache is where a tool may remember what it has done, and then skip it.
	toolCache
	// inert is a place whose contents cannot change what a task reads or writes.
	inert
)

// cachesAnywhere are paths that are a cache wherever they lie. One that ends in * may go on.
var cachesAnywhere = []string{
	"node_modules/.cache", "node_modules/.vite*", ".next/cache", ".turbo", ".eslintcache", ".stylelintcache",
	".pytest_cache", ".mypy_cache", ".ruff_cache",
}

// places knows the folders of one task's environment. Each is absolute and has no link in it.
type places struct {
	task *index.Task
	home string
	// givenHome may have links in it.
	givenHome string
	// search is the task's PATH.
	search []string
	// scratch are the folders in which a subfolder is a cache if the task writes in it.
	scratch []string
	inert   []string
	caches  []string
}

func newPlaces(task *index.Task, env []string) *places {
	variables := map[string]string{}
	for _, pair := range slices.Concat(env, task.Dispatch.Task.Env) {
		name, value, _ := strings.Cut(pair, "=")
		variables[name] = value
	}
	folder := func(variable string, otherwise ...string) string {
		return realPath(subpath.Resolve(task.Dispatch.WorkingDir, cmp.Or(variables[variable], filepath.Join(otherwise...))))
	}
	home := folder("HOME", "/nonexistent")
	temporary, userCache := folder("TMPDIR", "/tmp"), folder("XDG_CACHE_HOME", home, ".cache")
	p := &places{task: task, home: home, scratch: []string{temporary, userCache, "/tmp", "/var/tmp", "/dev/shm"}}
	p.givenHome = cmp.Or(variables["HOME"], home)
	for _, dir := range filepath.SplitList(cmp.Or(variables["PATH"], "/usr/local/bin:/usr/bin:/bin")) {
		p.search = append(p.search, filepath.Clean(subpath.Resolve(task.Dispatch.WorkingDir, dir)))
	}
	npm := folder("npm_config_cache", home, ".npm")
	p.inert = []string{
		folder("NODE_COMPILE_CACHE", temporary, "node-compile-cache"), npm + "/_logs", npm + "/_update-notifier-last-checked",
		folder("XDG_CONFIG_HOME", home, ".config") + "/go/telemetry",
		folder("XDG_STATE_HOME", home, ".local/state") + "/pnpm",
		realPath(layout.StateDir(task.Cache.Path)),
		// These answer for the user database, as /etc/passwd does.
		"/run/nscd", "/run/systemd/userdb", "/var/lib/sss",
	}
	if dir := task.Cache.UserDir; dir != "" {
		p.inert = append(p.inert, realPath(dir))
	}
	if task.Cache.Exclusive() {
		p.inert = append(p.inert, realPath(task.Cache.Path))
	}
	p.caches = []string{
		folder("GOCACHE", userCache, "go-build"), npm + "/_cacache",
		folder("GOMODCACHE", folder("GOPATH", home, "go"), "pkg/mod") + "/cache/lock",
	}
	// A variable that names the project, or a folder above it, must not hide its files.
	holdsProject := func(dir string) bool { return subpath.Within(dir, task.Root) || dir == task.Dispatch.WorkingDir }
	p.inert, p.caches = slices.DeleteFunc(p.inert, holdsProject), slices.DeleteFunc(p.caches, holdsProject)
	return p
}

// realPath resolves the links in as much of a path as exists.
func realPath(path string) string {
	if resolved, err := filepath.EvalSymlinks(path); err == nil || path == filepath.Dir(path) {
		return resolved
	}
	return filepath.Join(realPath(filepath.Dir(path)), filepath.Base(path))
}

func within(dirs []string, path string) bool {
	return slices.ContainsFunc(dirs, func(dir string) bool { return subpath.Within(dir, path) })
}

// of returns the place of an absolute path, as far as the path alone tells.
func (p *places) of(path string) place {
	// The project itself may lie in a folder with the name of a cache.
	name := strings.TrimPrefix(path, p.task.Root)
	switch {
	case subpath.Within(path, p.task.Root) && path != p.task.Root, within(p.inert, path), p.task.Cache.Owns(path):
		return inert
	case holds(name, "__pycache__"):
		// Python looks at the source before it uses the compiled file.
		return inert
	case strings.HasSuffix(path, ".tsbuildinfo") && p.inProject(path):
		// It says which outputs tsc need not write, so it has to come and go with them.
		return ordinary
	case within(p.caches, path), slices.ContainsFunc(cachesAnywhere, func(c string) bool { return holds(name, c) }):
		return toolCache
	}
	return ordinary
}

// holds reports whether a path has the components of one of cachesAnywhere.
func holds(path, components string) bool {
	components, open := strings.CutSuffix(components, "*")
	for {
		at := strings.Index(path, components)
		if at < 0 {
			return false
		}
		startsName := at > 0 && path[at-1] == '/'
		if path = path[at+len(components):]; startsName && (open || path == "" || path[0] == '/') {
			return true
		}
	}
}

func (p *places) inProject(path string) bool { return subpath.Within(p.task.Root, path) }

// scratchOf returns the entry of a scratch folder in which a path lies, or "". The entries that hold the project, the
// home folder or a folder on PATH are not scratch.
func (p *places) scratchOf(path string) string {
	for _, dir := range p.scratch {
		rest, ok := subpath.Below(dir, path)
		if !ok || p.inProject(path) && !p.inProject(dir) {
			continue
		}
		name, _, _ := strings.Cut(rest, "/")
		top := path[:len(path)-len(rest)+len(name)]
		if dir == p.home && name[0] == '.' {
			continue
		}
		holds := func(other string) bool { return subpath.Within(top, other) }
		if !holds(p.task.Root) && !holds(p.home) && !slices.ContainsFunc(p.search, holds) && dir != p.task.Root {
			return top
		}
	}
	return ""
}

// name returns an absolute path as a List has it.
func (p *places) name(path string) string {
	if p.inProject(path) {
		return p.task.Relative(path)
	}
	return path
}

// ancestors returns the folders above the project, the nearest first. The top one is "".
func (p *places) ancestors() (dirs []string) {
	for dir := p.task.Root; len(dir) > 1; {
		dir = dir[:strings.LastIndexByte(dir, '/')]
		dirs = append(dirs, dir)
	}
	return dirs
}

// excluded reports whether a ! pattern among the inputs matches a path.
func (p *places) excluded(path string, isFolder bool) bool {
	return p.task.InputSet.Excludes(path, isFolder)
}

// IsCache reports whether an absolute path lies in one of the known caches.
func (p *places) IsCache(path string) bool { return p.of(path) != ordinary }
