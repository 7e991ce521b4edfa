// Package runscript knows how each package manager runs a script: which settings it reads, and which lines mean
// the same in a plain shell.
//
// Invariants:
//   - It starts no process, and reads files only through its Source.
//   - A settings file that is broken counts as empty, since that is for the package manager to report.
package runscript

import (
	"bytes"
	"cmp"
	"encoding/json"
	"maps"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"
)

// Source is where settings come from.
type Source struct {
	// Read returns a file's text, or nil if it cannot be read. Exists reports whether there is such a file.
	Read   func(file string) []byte
	Exists func(file string) bool
	Getenv func(name string) string
}

// Settings are what decides how the scripts of one package run.
type Settings struct {
	// Manager is "npm", "pnpm", "yarn" or "bun", and Root is the folder of its project.
	Manager, Root string
	// Version is the manager's, and Major its first number. They are empty and 0 if the project does not tell.
	Version string
	Major   int
	// Shell and NodeOptions are empty unless a setting gives them.
	Shell, NodeOptions string
	// SkipsPrePost says that pre and post scripts do not run.
	SkipsPrePost bool
	// Config holds the settings that the manager exports as npm_config_NAME.
	Config map[string]string
	// YarnPath is the copy of Yarn that the project holds, if any.
	YarnPath string
	// Unsure says that a setting may mean more than is known here, so the manager runs the script if it is installed.
	Unsure bool

	// special names what only the manager itself can apply to a script.
	special string
}

// IsBerry reports whether the manager is Yarn 2 or later.
func (s *Settings) IsBerry() bool { return s.Manager == "yarn" && s.Major > 1 }

// key describes the settings that change what a script does. It is empty if all have their defaults.
func (s *Settings) key() string {
	if s.Shell == "" && s.NodeOptions == "" && (!s.SkipsPrePost || s.IsBerry()) {
		return ""
	}
	return strconv.Quote(s.Shell) + strconv.Quote(s.NodeOptions) + strconv.FormatBool(s.SkipsPrePost)
}

// ProjectKey is the key of the settings in a project's root, without the user's and the environment's.
func ProjectKey(manager, root string, read func(file string) []byte) string {
	src := Source{Exists: func(string) bool { return false }, Getenv: func(string) string { return "" }}
	src.Read = func(file string) []byte {
		// The lock file is large, and only tells the version of Yarn, whose later versions have no such settings.
		if file == "" || filepath.Base(file) == "yarn.lock" {
			return nil
		}
		return read(file)
	}
	return src.Settings(manager, root, root).key()
}

// Locate returns the manager of the package in dir and the root of its project. An empty manager is to be found out.
func (src Source) Locate(manager, dir string) (name, root string) {
	markers := [][2]string{
		{"pnpm", "pnpm-workspace.yaml"}, {"pnpm", "pnpm-lock.yaml"}, {"yarn", "yarn.lock"}, {"yarn", ".yarnrc.yml"},
		{"npm", "package-lock.json"}, {"npm", "npm-shrinkwrap.json"}, {"bun", "bun.lock"}, {"bun", "bun.lockb"},
	}
	for at := dir; ; at = filepath.Dir(at) {
		i := slices.IndexFunc(markers, func(marker [2]string) bool {
			return (manager == "" || manager == marker[0]) && src.Exists(filepath.Join(at, marker[1]))
		})
		switch {
		case root == "" && i >= 0:
			manager, root = markers[i][0], at
		case root == "" && src.manifest(at).Workspaces != nil:
			root = at
		}
		// Under pnpm, each workspace may have a lock file of its own.
		if manager == "pnpm" && i == 0 {
			root = at
		}
		if at == filepath.Dir(at) || root != "" && (manager != "pnpm" || i == 0) {
			return cmp.Or(manager, "npm"), cmp.Or(root, dir)
		}
	}
}

type manifest struct {
	PackageManager string
	Workspaces     any
	InstallConfig  struct{ PnP bool }
	Pnpm           struct{ ExecutionEnv any }
}

func (src Source) manifest(dir string) (m manifest) {
	_ = json.Unmarshal(src.Read(filepath.Join(dir, "package.json")), &m)
	return m
}

// Settings returns those of the package in dir.
func (src Source) Settings(manager, root, dir string) *Settings {
	s := &Settings{Manager: manager, Root: root, Config: map[string]string{}}
	top := src.manifest(root)
	if version, ok := strings.CutPrefix(top.PackageManager, manager+"@"); ok {
		s.Version, _, _ = strings.Cut(version, "+")
		major, _, _ := strings.Cut(version, ".")
		s.Major, _ = strconv.Atoi(major)
	}
	switch manager {
	case "npm":
		values := src.npmrc(s, root)
		s.Shell, s.NodeOptions = values["script-shell"], values["node-options"]
		s.SkipsPrePost = values["ignore-scripts"] == "true"
	case "pnpm":
		if dir != root {
			top = src.manifest(dir)
		}
		src.readPnpm(s, dir, top)
	case "yarn":
		src.readYarn(s, dir, top)
	case "bun":
		if bytes.Contains(src.Read(filepath.Join(dir, "bunfig.toml")), []byte("run")) {
			s.special = "bunfig.toml"
		}
	}
	return s
}

// inHome returns the path of a file of the user's, or "" if there is no home folder.
func (src Source) inHome(name string) string {
	if home := src.Getenv("HOME"); home != "" {
		return filepath.Join(home, name)
	}
	return ""
}

// pnpmSettings maps the names in pnpm's YAML files to those in .npmrc.
func pnpmSettings() map[string]string {
	return map[string]string{
		"scriptShell": "script-shell", "nodeOptions": "node-options", "enablePrePostScripts": "enable-pre-post-scripts",
		"shellEmulator": "shell-emulator", "useNodeVersion": "use-node-version", "nodeLinker": "node-linker",
	}
}

// readPnpm follows pnpm 9, which reads .npmrc, pnpm 11, which reads pnpm-workspace.yaml, and pnpm 10, which reads both.
func (src Source) readPnpm(s *Settings, dir string, own manifest) {
	values := map[string]string{}
	if s.Major < 11 {
		values = src.npmrc(s, s.Root, dir)
	}
	if s.Major == 0 || s.Major >= 10 {
		names := pnpmSettings()
		for _, file := range []string{src.inHome(".config/pnpm/config.yaml"), filepath.Join(s.Root, "pnpm-workspace.yaml")} {
			for key, value := range src.yaml(file, slices.Collect(maps.Keys(names))...) {
				values[names[key]] = src.expand(s, value)
			}
		}
		src.override(values, "pnpm_config_")
	}
	s.Shell, s.NodeOptions = values["script-shell"], values["node-options"]
	s.SkipsPrePost = cmp.Or(values["enable-pre-post-scripts"], strconv.FormatBool(s.Major == 0 || s.Major >= 9)) != "true"
	s.Unsure = s.Unsure || s.Major == 0 && s.key() != ""
	switch {
	case values["shell-emulator"] == "true":
		s.special = "pnpm's shell emulator"
	case values["node-linker"] == "pnp":
		s.special = plugNPlay
	case values["use-node-version"] != "" || own.Pnpm.ExecutionEnv != nil:
		s.special = "the version of Node that pnpm is to use"
	}
}

const plugNPlay = "Plug'n'Play"

func (src Source) readYarn(s *Settings, dir string, top manifest) {
	file := filepath.Join(s.Root, ".yarnrc.yml")
	if s.Major == 0 {
		s.Major = 1
		if src.Exists(file) || bytes.Contains(src.Read(filepath.Join(s.Root, "yarn.lock")), []byte("\n__metadata:")) {
			s.Major = 2
		}
	}
	if !s.IsBerry() {
		s.Shell = src.npmrc(s, s.Root, dir)["script-shell"]
		const name = ".yarnrc"
		for _, file := range []string{src.inHome(name), filepath.Join(s.Root, name), filepath.Join(dir, name)} {
			for line := range strings.Lines(string(src.Read(file))) {
				switch key, value, _ := strings.Cut(strings.TrimSpace(line), " "); strings.Trim(key, `":`) {
				case "script-shell":
					s.Shell = unquote(strings.TrimSpace(value))
				case "env":
					s.special = "the variables of .yarnrc"
				}
			}
		}
		if top.InstallConfig.PnP {
			s.special = plugNPlay
		}
		return
	}
	values := src.yaml(src.inHome(".yarnrc.yml"), "nodeLinker")
	maps.Copy(values, src.yaml(file, "nodeLinker", "yarnPath", "injectEnvironmentFiles", "plugins"))
	s.SkipsPrePost, s.YarnPath = true, values["yarnPath"]
	if s.YarnPath != "" && !filepath.IsAbs(s.YarnPath) {
		s.YarnPath = filepath.Join(s.Root, s.YarnPath)
	}
	_, injects := values["injectEnvironmentFiles"]
	// A plugin can change the environment of scripts.
	_, s.Unsure = values["plugins"]
	switch linker := cmp.Or(src.Getenv("YARN_NODE_LINKER"), values["nodeLinker"]); {
	case linker != "node-modules" && linker != "pnpm":
		s.special = plugNPlay
	case injects || src.Exists(filepath.Join(s.Root, ".env.yarn")):
		s.special = "Yarn's environment files"
	}
}

// yaml returns those of a file's top keys that it has. A value that is no scalar is empty.
func (src Source) yaml(file string, keys ...string) map[string]string {
	values, text := map[string]string{}, src.Read(file)
	if !slices.ContainsFunc(keys, func(key string) bool { return bytes.Contains(text, []byte(key)) }) {
		return values
	}
	var document map[string]yaml.Node
	_ = yaml.Unmarshal(text, &document)
	for _, key := range keys {
		if node, ok := document[key]; ok && node.Tag != "!!null" {
			values[key] = node.Value
		}
	}
	return values
}
