package project

import (
	"encoding/json"
	"path/filepath"
	"slices"
	"strings"

	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/tasks/fileset"
	"github.com/nadle-go/nadle/tasks/textfile"
)

const (
	yamlConfig    = "nadle.config.yaml"
	pnpmWorkspace = "pnpm-workspace.yaml"
)

// ancestor is a folder that may be the root.
type ancestor struct {
	dir      string
	manifest *Manifest
	// broken is why the package.json cannot be used.
	broken error
	// tool and patterns are set for the root of a monorepo.
	tool     string
	patterns []string
	// locks is nil until presentLockFiles has looked.
	locks []string
}

// findRoot prefers the folder of the nearest YAML config to the result of findPackageRoot. The package root wins if
// that folder is one of its workspaces, or if it is nearer and has a config or the root marker.
func findRoot(start, configFile string) (*ancestor, error) {
	byPackage, err := findPackageRoot(start)
	for dir := start; ; dir = filepath.Dir(dir) {
		if err == nil && dir == byPackage.dir {
			_, missing := rootConfig(dir, configFile)
			if missing == nil || byPackage.manifest != nil && byPackage.manifest.marksRoot() {
				return byPackage, nil
			}
		}
		if a := (&ancestor{dir: dir}); a.has(yamlConfig) {
			if a.has("package.json") && (err != nil || byPackage.selects(dir)) {
				return byPackage, err
			}
			if a.manifest, err = readManifest(dir); err != nil {
				return nil, err
			}
			return a, a.inspect()
		}
		if dir == filepath.Dir(dir) {
			break
		}
	}
	if err != nil && IsYAML(configFile) && protocol.AsFailure(err).Type == protocol.NadleError {
		return &ancestor{dir: start}, nil
	}
	return byPackage, err
}

// selects reports whether the folder's patterns take dir for a workspace.
func (a *ancestor) selects(dir string) bool {
	set, err := fileset.Compile(a.dir, append([]string{skipInstalled}, a.patterns...), fileset.Options{})
	return err != nil || set.Match(dir) && !set.Excludes(dir, true)
}

// findPackageRoot prefers the nearest marked package, then the nearest monorepo, then the nearest package. A broken
// package.json matters only if it could change the answer, so that a stray one high above the project does no harm.
func findPackageRoot(start string) (*ancestor, error) {
	var ancestors []*ancestor
	for dir := start; ; dir = filepath.Dir(dir) {
		a := &ancestor{dir: dir}
		a.manifest, a.broken = readManifest(dir)
		ancestors = append(ancestors, a)
		if a.manifest != nil && a.manifest.marksRoot() {
			if err := a.inspect(); err != nil {
				return nil, err
			}
			return last(ancestors)
		}
		if dir == filepath.Dir(dir) {
			break
		}
	}
	// Without a lock file, a folder that lists workspaces may itself be one of a monorepo above.
	uninstalled := -1
	for i, a := range ancestors {
		err := a.inspect()
		if uninstalled >= 0 && (err != nil || a.tool != "" && !a.selects(ancestors[uninstalled].dir)) {
			break
		}
		switch {
		case err != nil:
			return nil, err
		case a.tool != "" && a.tool != "pnpm" && len(a.presentLockFiles()) == 0:
			if !hasConfig(a) && slices.ContainsFunc(ancestors[:i], hasConfig) {
				a.tool, a.patterns = "", nil
			} else {
				uninstalled = i
			}
		case a.tool != "" || a.broken != nil && a.has(lockFiles()...):
			return last(ancestors[:i+1])
		}
	}
	if uninstalled >= 0 {
		return last(ancestors[:uninstalled+1])
	}
	for _, a := range ancestors {
		if a.manifest != nil || a.broken != nil {
			return a, a.broken
		}
	}
	return nil, protocol.Failf(protocol.NadleError, "Unable to locate a Nadle project root from %s: "+
		"no monorepo root, nadle.root marker, or package.json found in any ancestor directory.\n"+
		"To start, write a nadle.config.yaml here, such as: tasks: { hello: { run: echo hello } }", start)
}

func hasConfig(a *ancestor) bool {
	file, _ := findConfig(a.dir, nil)
	return file != ""
}

// last returns the last ancestor, unless one on the way to it is broken.
func last(ancestors []*ancestor) (*ancestor, error) {
	for _, a := range ancestors {
		if a.broken != nil {
			return nil, a.broken
		}
	}
	return ancestors[len(ancestors)-1], nil
}

// inspect finds out whether the folder is the root of a monorepo.
func (a *ancestor) inspect() error {
	patterns, err := readPnpmWorkspace(filepath.Join(a.dir, pnpmWorkspace))
	if err != nil {
		return err
	}
	var manager, lockFile string
	if patterns == nil && a.listsWorkspaces() {
		manager, lockFile = a.packageManager()
	}
	switch {
	case patterns != nil:
		a.tool = "pnpm"
	case manager != "" && manager != "pnpm" && (lockFile != "" || !a.has("rush.json")):
		a.tool = manager
	case a.has("rush.json"):
		return unsupported("rush")
	case a.isLerna():
		return unsupported("lerna")
	default:
		return nil
	}
	if patterns == nil {
		patterns, err = a.manifest.workspacePatterns()
	}
	for _, pattern := range patterns {
		if pattern = strings.TrimRight(pattern, "/"); pattern != "" {
			a.patterns = append(a.patterns, pattern)
		}
	}
	return err
}

// isLerna reports whether Lerna, and not a package manager, lists the packages.
func (a *ancestor) isLerna() bool {
	text, err := textfile.Read(filepath.Join(a.dir, "lerna.json"))
	var settings struct {
		UseWorkspaces bool `json:"useWorkspaces"`
	}
	return err == nil && json.Unmarshal(text, &settings) == nil && !settings.UseWorkspaces
}

func unsupported(tool string) error {
	return protocol.Failf(protocol.NadleError,
		"Unsupported monorepo tool: %s. Supported tools are: pnpm, npm, yarn, bun.", tool)
}

func (a *ancestor) has(names ...string) bool {
	return slices.ContainsFunc(names, func(name string) bool { return isFile(filepath.Join(a.dir, name)) })
}

func (a *ancestor) listsWorkspaces() bool {
	return a.manifest != nil && a.manifest.workspaces != nil && string(a.manifest.workspaces) != "null"
}

// lockFilesAbove returns those of the nearest folder above root that has any, if root is one of its workspaces.
func lockFilesAbove(root string) []string {
	for dir := root; dir != filepath.Dir(dir); {
		dir = filepath.Dir(dir)
		if a := (&ancestor{dir: dir}); a.has(manifestName, pnpmWorkspace) && len(a.presentLockFiles()) > 0 {
			a.manifest, _ = readManifest(dir)
			if a.inspect() == nil && a.selects(root) {
				return a.locks
			}
			return nil
		}
	}
	return nil
}
