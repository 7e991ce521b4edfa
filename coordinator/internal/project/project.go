// Package project finds a project's root, its workspaces and their configs.
//
// Invariants:
//   - It evaluates no config, and writes nothing but the workspace cache and the lock cache.
//   - The root's path is real: it holds no link.
//   - The root workspace comes first, the others follow by path, and no two share an id or a label.
//   - Discovery is linear in the number of workspaces, and spread over the processors.
package project

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"sync"

	"github.com/nadle-go/nadle/internal/subpath"
	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/tasks/fileset"
)

// Project is a root workspace and the workspaces below it.
type Project struct {
	// Root is absolute.
	Root string
	// Manager is "npm", "pnpm", "yarn" or "bun".
	Manager string
	// LockFile is absolute, or empty if there is none.
	LockFile string
	// LockFiles also holds those of other package managers.
	LockFiles  []string
	Workspaces []*Workspace
	// Current is the workspace that the run was started in.
	Current *Workspace

	// patterns select the workspaces' folders.
	patterns []string
	listed   listing
	byID     map[string]*Workspace
	byPath   map[string]*Workspace
	byName   map[string][]*Workspace
	// classic reports Yarn 1. These functions read their files at first need.
	classic               func() bool
	settings              func() *settings
	nodeWanted, nodeMajor func() string
	linked                sync.Once
	// locksAbove holds the lock files of a monorepo in which the root is a workspace.
	locksAbove []string
	// cacheDir is empty if there is no folder for the workspace cache and the lock cache.
	cacheDir string
	readOnly bool
	// mu guards the fields below, once the links are found.
	mu       sync.Mutex
	readings map[string]*reading
	// lockSites are the root and the workspaces with lock files of their own.
	lockSites []*Workspace
	packages  *Packages
	recheck   bool
	// start is the real path of the folder that the run was started in.
	start string
	guard *Guard
}

// Guard keeps a repository that is not trusted from making this process read a file, or run a program, for it.
type Guard struct {
	// Reads reports whether an absolute path may be read, wherever its links lead.
	Reads func(path string) bool
	Git   func(ctx context.Context, args ...string) (string, error)
}

// Workspace is a folder that can register tasks.
type Workspace struct {
	ID    string
	Label string
	// Path is relative to the root, with forward slashes; "." for the root.
	Path string
	// Dir is absolute, and so is ConfigFile unless it is empty.
	Dir        string
	ConfigFile string
	// Dependencies holds the ids of the workspaces that this one depends on.
	Dependencies []string
	// Manifest is nil without a package.json.
	Manifest *Manifest

	// number is its index in Workspaces, and linkNumbers holds that of each workspace in links, in any order.
	number      int
	linkNumbers []int
	// links starts with nonPeers entries that are not only peer dependencies.
	links    []string
	nonPeers int
	// cycle is the same for workspaces that link to one another, however indirectly.
	cycle int
	// folders are the linked ones that are no workspaces, relative to the root. lockFiles are in its own folder.
	folders, lockFiles []string
	// versionFiles holds the names of those in its own folder.
	versionFiles []string
	// lastDependent keeps this workspace from being listed twice in another's Dependencies.
	lastDependent *Workspace
}

// Options say how to discover a project. The functions are called once the root is known, and may be nil.
type Options struct {
	// ConfigFile replaces the root's, unless it is empty. It is relative to the root.
	ConfigFile string
	// Guard returns nil for a repository that is trusted.
	Guard func(root string) *Guard
	// Rooted is called for a trusted project before its other workspaces are read, with the stats that discovery
	// shares. It returns the folder for the workspace cache, or "" for none.
	Rooted func(root *Workspace, stats *fileset.Stats) (cacheDir string)
	// ReadOnly forbids storing the workspace cache.
	ReadOnly bool
}

// Discover finds the project that dir lies in.
func Discover(ctx context.Context, dir string, options Options) (*Project, error) {
	dir, err := filepath.Abs(dir)
	if err == nil {
		dir, err = filepath.EvalSymlinks(dir)
	}
	if err != nil {
		return nil, fmt.Errorf("cannot resolve the working directory: %w", err)
	}
	found, err := findListingRoot(dir, options.ConfigFile)
	if err != nil {
		return nil, err
	}
	root := &Workspace{ID: protocol.RootWorkspace, Path: ".", Dir: found.dir, Manifest: found.manifest}
	if root.ConfigFile, err = rootConfig(root.Dir, options.ConfigFile); err != nil {
		return nil, err
	}
	p := &Project{Root: root.Dir, patterns: found.patterns, start: dir}
	if options.Guard != nil {
		p.guard = options.Guard(root.Dir)
	}
	stats := fileset.NewStats(root.Dir)
	if options.Rooted != nil && p.guard == nil {
		p.cacheDir = options.Rooted(root, stats)
	}
	p.Manager, p.LockFile = found.packageManager()
	p.LockFiles, p.readOnly, p.settings = found.presentLockFiles(), options.ReadOnly, sync.OnceValue(p.readSettings)
	p.nodeWanted, p.nodeMajor = sync.OnceValue(p.readNodeWanted), sync.OnceValue(p.askNode)
	p.classic = sync.OnceValue(func() bool { return p.isYarnClassic(root.Manifest) })
	if len(p.LockFiles) == 0 && root.Manifest != nil && p.guard == nil {
		p.locksAbove = lockFilesAbove(root.Dir)
	}
	read := p.RootFiles()
	if IsYAML(root.ConfigFile) {
		read = append(read, root.ConfigFile)
	}
	if err := p.checkReadable(read...); err != nil {
		return nil, err
	}
	children, err := p.findWorkspaces(ctx, stats)
	if err == nil {
		children, err = p.withListed(ctx, root, children)
	}
	if err != nil {
		return nil, err
	}
	p.Workspaces = append([]*Workspace{root}, children...)
	if err := cmp.Or(p.index(), p.checkYarnSettings()); err != nil {
		return nil, err
	}
	p.link()
	if err := p.linkGoModules(); err != nil {
		return nil, err
	}
	p.Current = p.owner(p.relative(dir))
	return p, nil
}

// Name returns the name of the root package, or "" if it has none.
func (p *Project) Name() string { return p.Workspaces[0].name() }

// Workspace returns the workspace with the given id, or nil.
func (p *Project) Workspace(id string) *Workspace { return p.byID[id] }

// Find returns the workspace with a package's name, an id or a path, or nil. "//" is the root.
func (p *Project) Find(name string) *Workspace {
	if named := p.byName[name]; len(named) > 0 {
		// The root often shares its name with the main package.
		return named[len(named)-1]
	}
	if name == "//" {
		return p.Workspaces[0]
	}
	return cmp.Or(p.byID[name], p.byPath[strings.TrimPrefix(name, "./")])
}

// checkReadable refuses files that exist and that the guard does not let this process read.
func (p *Project) checkReadable(files ...string) error {
	if p.guard == nil {
		return nil
	}
	for _, file := range files {
		if _, err := os.Lstat(file); err == nil && !p.guard.Reads(file) {
			return configErrorf("Under --sandbox, %s may not be read: it leads outside the project. "+
				"Use --allow-read to allow that.", file)
		}
	}
	return nil
}

// Parent returns the nearest workspace that encloses w, or nil for the root.
func (p *Project) Parent(w *Workspace) *Workspace {
	if w.Path == "." {
		return nil
	}
	return p.owner(path.Dir(w.Path))
}

// owner returns the deepest workspace that holds a path relative to the root.
func (p *Project) owner(relative string) *Workspace {
	for p.byPath[relative] == nil {
		relative = path.Dir(relative)
	}
	return p.byPath[relative]
}

func (p *Project) relative(absolute string) string {
	if rest, below := subpath.Below(p.Root, absolute); below {
		return rest
	}
	// Rel cannot fail on two absolute paths.
	relative, _ := filepath.Rel(p.Root, absolute)
	return filepath.ToSlash(relative)
}

// Layout selects the files, present or not, that decide which workspaces there
// are, how they are linked and which configs they have.
func (p *Project) Layout() ([]*fileset.Set, error) {
	const perWorkspace = "{package.{json,json5,yaml},nadle.config.{js,mjs,ts,mts,yaml}}"
	inRoot := slices.Concat([]string{perWorkspace, pnpmWorkspace, ".npmrc", yarnSettings}, lockFiles(), versionFiles())
	root, err := fileset.Compile(p.Root, inRoot, fileset.Options{})
	if err != nil {
		return nil, err
	}
	search, _ := p.applyExclusions(p.patterns)
	patterns := p.listedLayout(perWorkspace)
	for _, pattern := range search {
		if !strings.HasPrefix(pattern, "!") {
			pattern += "/{" + perWorkspace + "," + strings.Join(lockFiles(), ",") + "}"
		}
		patterns = append(patterns, pattern)
	}
	children, err := fileset.Compile(p.Root, patterns, fileset.Options{})
	return []*fileset.Set{root, children}, err
}

func (p *Project) index() error {
	p.byID = make(map[string]*Workspace, len(p.Workspaces))
	p.byName = make(map[string][]*Workspace, len(p.Workspaces))
	p.byPath = make(map[string]*Workspace, len(p.Workspaces))
	for i, w := range p.Workspaces {
		w.number = i
		if other := p.byID[w.ID]; other != nil {
			return configErrorf("The workspaces at %s and %s would both have the ID \"%s\". Please rename one of the folders.",
				other.Dir, w.Dir, w.ID)
		}
		p.byID[w.ID], p.byPath[w.Path] = w, w
		if name := w.name(); name != "" {
			p.byName[name] = append(p.byName[name], w)
		}
	}
	return nil
}

// link sets Dependencies, by Nadle's rule. The root neither has any nor is one.
func (p *Project) link() {
	for _, w := range p.Workspaces[1:] {
		if w.Manifest == nil {
			continue
		}
		for _, dependency := range w.Manifest.dependencies {
			named := p.byName[dependency.name]
			i := slices.IndexFunc(named, func(w *Workspace) bool { return w.Path != "." })
			if i >= 0 && named[i] != w && named[i].lastDependent != w && p.links(dependency.version, named[i]) {
				named[i].lastDependent = w
				w.Dependencies = append(w.Dependencies, named[i].ID)
			}
		}
	}
}

// links reports whether asking for a version of target's package means the workspace.
func (p *Project) links(version string, target *Workspace) bool {
	if p.Manager != "npm" {
		return strings.HasPrefix(version, "workspace:")
	}
	own := target.Manifest.version
	return version == "*" || own != "" && (version == own || version == "^"+own || version == "~"+own)
}

// IsYAML reports whether a config is data, which needs no Node.
func IsYAML(file string) bool {
	return strings.HasSuffix(file, ".yaml") || strings.HasSuffix(file, ".yml")
}

func rootConfig(root, chosen string) (string, error) {
	if chosen == "" {
		if file, _ := findConfig(root, nil); file != "" {
			return file, nil
		}
		failure := configErrorf("No nadle.config.{js,mjs,ts,mts} found in %s directory or parent directories. "+
			"Please use --config to specify a custom path.", root)
		failure.Message += "\nTo start, run `nadle --init`, which makes tasks of the package scripts and turbo.json."
		return "", failure
	}
	if !filepath.IsAbs(chosen) {
		chosen = filepath.Join(root, chosen)
	}
	if !isFile(chosen) {
		return "", configErrorf("Config file not found at %s. Please check the path.", chosen)
	}
	return filepath.Clean(chosen), nil
}

func isFile(file string) bool {
	info, err := os.Stat(file)
	return err == nil && info.Mode().IsRegular()
}

func configErrorf(format string, args ...any) *protocol.Failure {
	return protocol.Failf(protocol.ConfigurationError, format, args...)
}
