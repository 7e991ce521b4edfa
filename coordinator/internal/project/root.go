package project

import (
	"cmp"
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
	pnpmLock      = "pnpm-lock.yaml"
	yarnLock      = "yarn.lock"
	npmLock       = "package-lock.json"
	npmShrinkwrap = "npm-shrinkwrap.json"
	bunLock       = "bun.lock"
	bunBinaryLock = "bun.lockb"
)

// lockFiles are in order of precedence.
func lockFiles() []string {
	return []string{pnpmLock, yarnLock, npmShrinkwrap, npmLock, bunLock, bunBinaryLock}
}

// ancestor is a folder that may be the root.
type ancestor struct {
	dir      string
	manifest *Manifest
	// broken is why the package.json cannot be used.
	broken error
	// tool and patterns are set for the root of a monorepo.
	tool     string
	patterns []string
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
	for i, a := range ancestors {
		if err := a.inspect(); err != nil {
			return nil, err
		}
		if a.tool != "" || a.broken != nil && a.has(lockFiles()...) {
			return last(ancestors[:i+1])
		}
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
	var field json.RawMessage
	if a.manifest != nil && string(a.manifest.workspaces) != "null" {
		field = a.manifest.workspaces
	}
	switch {
	case patterns != nil:
		a.tool = "pnpm"
	case field != nil && a.has(yarnLock):
		a.tool = "yarn"
	case field != nil && field[0] != '{' && a.has(npmLock, npmShrinkwrap):
		a.tool = "npm"
	case field != nil && a.has(bunLock, bunBinaryLock):
		return unsupported("bun")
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
		"Unsupported monorepo tool: %s. Supported tools are: pnpm, npm, yarn.", tool)
}

func (a *ancestor) has(names ...string) bool {
	return slices.ContainsFunc(names, func(name string) bool { return isFile(filepath.Join(a.dir, name)) })
}

// packageManager returns the monorepo's tool, or else the owner of the lock file.
func (a *ancestor) packageManager() (name, lockFile string) {
	for _, file := range lockFiles() {
		owner := cmp.Or(map[string]string{pnpmLock: "pnpm", yarnLock: "yarn"}[file], "npm")
		if (a.tool == "" || a.tool == owner) && a.has(file) {
			return owner, filepath.Join(a.dir, file)
		}
	}
	return cmp.Or(a.tool, "npm"), ""
}

// presentLockFiles returns all that exist, since nothing says which of them the last install used.
func (a *ancestor) presentLockFiles() (files []string) {
	for _, name := range lockFiles() {
		if a.has(name) {
			files = append(files, filepath.Join(a.dir, name))
		}
	}
	return files
}
