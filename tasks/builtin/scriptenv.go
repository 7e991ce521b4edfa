package builtin

import (
	"cmp"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strconv"
	"strings"
)

// inherited returns the task's variables. Under `npm run`, some describe the package that started the run.
func (s *scriptCall) inherited() []string {
	isStale := func(pair string) bool { return strings.HasPrefix(pair, "npm_package_") }
	return slices.DeleteFunc(slices.Clone(s.Env), isStale)
}

// environment returns the variables that the package's manager would give to its scripts.
func (s *scriptCall) environment() []string {
	env := append(s.inherited(), "PATH="+s.searchPath(), "PWD="+s.dir, "INIT_CWD="+s.dir,
		"npm_command=run-script", "npm_package_json="+s.file)
	env = append(env, s.packageVariables()...)
	manager := s.settings.Manager
	for _, name := range slices.Sorted(maps.Keys(s.settings.Config)) {
		if s.getenv("npm_config_"+name, "NPM_CONFIG_"+strings.ToUpper(name)) == "" {
			env = append(env, "npm_config_"+name+"="+s.settings.Config[name])
		}
	}
	if s.settings.NodeOptions != "" {
		env = append(env, "NODE_OPTIONS="+s.settings.NodeOptions)
	}
	switch {
	case s.settings.IsBerry():
		env = append(env, "PROJECT_CWD="+s.settings.Root)
	case manager == "pnpm":
		// As under pnpm, a pnpm that the script starts must not begin an install beside the other tasks.
		env = append(env, "PNPM_SCRIPT_SRC_DIR="+s.dir, "pnpm_config_verify_deps_before_run=false")
	case manager == "npm":
		env = append(env, "npm_config_local_prefix="+s.settings.Root)
	}
	// npm's node-gyp is a shell script that starts the file which this names.
	if gyp := filepath.Join(s.nodeGyp(), "../../../../node-gyp/bin/node-gyp.js"); filepath.IsAbs(gyp) && exists(gyp) {
		env = append(env, "npm_config_node_gyp="+cmp.Or(s.getenv("npm_config_node_gyp"), s.settings.Config["node_gyp"], gyp))
	}
	if node := s.findProgram("node"); node != "" {
		env = append(env, "NODE="+node, "npm_node_execpath="+node)
	}
	if program := s.findProgram(manager); program != "" {
		env = append(env, "npm_execpath="+program)
	}
	if s.getenv("npm_config_user_agent") == "" {
		// Yarn, too, writes "?" for a version that it does not know.
		arch, version := strings.Replace(runtime.GOARCH, "amd64", "x64", 1), cmp.Or(s.settings.Version, "?")
		env = append(env, fmt.Sprintf("npm_config_user_agent=%s/%s node/? %s %s", manager, version, runtime.GOOS, arch))
	}
	return env
}

func (s *scriptCall) searchPath() string {
	var path []string
	for dir := s.dir; ; dir = filepath.Dir(dir) {
		path = append(path, filepath.Join(dir, "node_modules", ".bin"))
		if dir == filepath.Dir(dir) {
			break
		}
	}
	path = append(path, s.nodeGyp(), s.getenv("PATH"))
	return strings.Join(slices.DeleteFunc(path, func(dir string) bool { return dir == "" }), ":")
}

// nodeGyp returns the folder of the node-gyp that comes with pnpm or npm, or "". Yarn 1 uses npm's too.
func (s *scriptCall) nodeGyp() string {
	if s.settings.Manager == "bun" {
		return ""
	}
	for _, place := range [][2]string{
		{s.settings.Manager, "../../dist/node-gyp-bin"}, {s.settings.Manager, "../dist/node-gyp-bin"},
		{"npm", "../../node_modules/@npmcli/run-script/lib/node-gyp-bin"},
	} {
		if dir := filepath.Join(s.findProgram(place[0]), place[1]); filepath.IsAbs(dir) && exists(dir+"/node-gyp") {
			return dir
		}
	}
	return ""
}

// packageVariables describes package.json. Yarn 1 and pnpm before 10 export all of it, and the others a few fields.
func (s *scriptCall) packageVariables() (env []string) {
	for _, field := range []string{"name", "version", "config", "engines", "bin"} {
		env = appendVariables(env, "npm_package_"+field, s.manifest[field])
	}
	manager, major := s.settings.Manager, s.settings.Major
	if manager == "yarn" && major == 1 || manager == "pnpm" && major < 10 {
		signs := regexp.MustCompile(`\W`)
		for _, pair := range appendVariables(nil, "npm_package", s.manifest) {
			if name, value, _ := strings.Cut(pair, "="); !strings.HasPrefix(name, "npm_package_readme") {
				env = append(env, signs.ReplaceAllString(name, "_")+"="+value)
			}
		}
	}
	return env
}

// appendVariables gives each value inside a JSON value a variable of its own.
func appendVariables(env []string, name string, value any) []string {
	switch value := value.(type) {
	case map[string]any:
		for _, key := range slices.Sorted(maps.Keys(value)) {
			env = appendVariables(env, name+"_"+key, value[key])
		}
	case []any:
		for i, item := range value {
			env = appendVariables(env, name+"_"+strconv.Itoa(i), item)
		}
	case float64:
		env = appendVariables(env, name, strconv.FormatFloat(value, 'f', -1, 64))
	case bool:
		env = appendVariables(env, name, map[bool]string{true: "true"}[value])
	case string:
		if !strings.Contains(name, "=") && !strings.Contains(name+value, "\x00") {
			env = append(env, name+"="+value)
		}
	}
	return env
}

// findProgram returns the real path of a program on PATH, or "".
func (c *call) findProgram(name string) string {
	for _, dir := range filepath.SplitList(c.getenv("PATH")) {
		program := filepath.Join(dir, name)
		if info, err := os.Stat(program); err != nil || !filepath.IsAbs(dir) || info.IsDir() || info.Mode()&0o111 == 0 {
			continue
		}
		// A version manager's shim is a link that goes by the name it was called with.
		if target, err := filepath.EvalSymlinks(program); err == nil && strings.HasPrefix(filepath.Base(target), name) {
			return target
		}
		return program
	}
	return ""
}
