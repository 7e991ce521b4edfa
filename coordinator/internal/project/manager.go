package project

import (
	"bytes"
	"cmp"
	"encoding/json"
	"io"
	"os"
	"path/filepath"
	"strings"

	"github.com/nadle-go/nadle/coordinator/internal/lockfile"
)

// lockFiles are in order of precedence.
func lockFiles() []string {
	return []string{lockfile.Pnpm, lockfile.Yarn, lockfile.Shrinkwrap, lockfile.Npm, lockfile.Bun, lockfile.BunBinary}
}

func managerOf(lockFile string) string {
	switch lockFile {
	case lockfile.Pnpm:
		return "pnpm"
	case lockfile.Yarn:
		return "yarn"
	case lockfile.Bun, lockfile.BunBinary:
		return "bun"
	}
	return "npm"
}

// declaredManager reads "packageManager", or else "devEngines". It returns no name that is not supported.
func (m *Manifest) declaredManager() (name, version string) {
	if m == nil {
		return "", ""
	}
	name, version, _ = strings.Cut(stringOf(m.field("packageManager")), "@")
	if name == "" {
		engine := m.field("devEngines", "packageManager")
		name, version = stringOf(member(engine, "name")), strings.TrimLeft(stringOf(member(engine, "version")), "^~>= ")
	}
	if name != "npm" && name != "pnpm" && name != "yarn" && name != "bun" {
		return "", ""
	}
	return name, version
}

// packageManager goes by pnpm's list of workspaces, then by the lock files, and before a first install by what the
// project declares. Of several lock files, that of the declared manager wins.
func (a *ancestor) packageManager() (name, lockFile string) {
	declared, _ := a.manifest.declaredManager()
	if a.tool != "" {
		declared = a.tool
	}
	for _, file := range a.presentLockFiles() {
		owner := managerOf(filepath.Base(file))
		if owner == declared {
			return owner, file
		}
		// pnpm takes no workspaces from a package.json, so a file of its own beside another is a leftover.
		if name == "" || name == "pnpm" && a.listsWorkspaces() {
			name, lockFile = owner, file
		}
	}
	switch {
	case a.tool == "" && name != "":
		return name, lockFile
	case declared != "":
		return declared, ""
	case a.listsWorkspaces() && a.has(".yarnrc.yml", ".yarnrc"):
		return "yarn", ""
	case a.listsWorkspaces() && a.has("bunfig.toml"):
		return "bun", ""
	}
	return "npm", ""
}

// presentLockFiles returns all that exist, since nothing says which of them the last install used.
func (a *ancestor) presentLockFiles() []string {
	if a.locks == nil {
		a.locks = []string{}
		for _, name := range lockFiles() {
			if a.has(name) {
				a.locks = append(a.locks, filepath.Join(a.dir, name))
			}
		}
	}
	return a.locks
}

// lockStart returns the first bytes of the lock file, which say its version.
func (p *Project) lockStart() []byte {
	file, err := os.Open(p.LockFile)
	if err != nil {
		return nil
	}
	defer file.Close()
	start, _ := io.ReadAll(io.LimitReader(file, 256))
	return start
}

// isYarnClassic reports whether the project is known to use Yarn 1.
func (p *Project) isYarnClassic(root *Manifest) bool {
	if p.Manager != "yarn" {
		return false
	}
	if name, version := root.declaredManager(); name == "yarn" && version != "" {
		return strings.HasPrefix(version+".", "1.")
	}
	if p.LockFile == "" {
		return !isFile(filepath.Join(p.Root, ".yarnrc.yml"))
	}
	return bytes.Contains(p.lockStart(), []byte("yarn lockfile v1"))
}

// field returns the value at a path of keys, or nil.
func (m *Manifest) field(keys ...string) json.RawMessage {
	if m == nil {
		return nil
	}
	value := skipSpace(m.Text)
	for _, key := range keys {
		value = member(value, key)
	}
	return value
}

func member(object json.RawMessage, key string) (found json.RawMessage) {
	eachField(object, func(name string, value json.RawMessage) {
		if name == key {
			found = value
		}
	})
	return found
}

func catalogName(specifier string) (name string, ok bool) {
	name, ok = strings.CutPrefix(specifier, "catalog:")
	return cmp.Or(strings.TrimSpace(name), "default"), ok
}
