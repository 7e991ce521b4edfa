package builtin

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strconv"
	"strings"

	"github.com/nadle-go/nadle/internal/shape"
	"github.com/nadle-go/nadle/tasks"
	"github.com/nadle-go/nadle/tasks/textfile"
)

var _ = register("ScriptTask", "Runs a package script.", (*call).script, func() members {
	managers := shape.OneOf("npm", "pnpm", "yarn")
	return members{shape.Required("script", shape.Word(), "A script of the nearest package.json."),
		argsOption(shape.Optional),
		shape.Optional("manager", managers, "The package manager that the npm_* variables describe.")}
})

// script runs a package script as a package manager would, without starting one.
func (c *call) script() error {
	c.options.require("script")
	name, manager := c.options.text("script"), c.options.choice("manager", "npm", "pnpm", "yarn")
	arguments := slices.Concat(c.options.arguments(), c.Args)
	if err := c.checkOptions(); err != nil {
		return err
	}
	file, manifest, err := nearestManifest(c.WorkingDir)
	if err != nil {
		return err
	}
	scripts, _ := manifest["scripts"].(map[string]any)
	if _, ok := scripts[name].(string); !ok {
		return failf("There is no script '%s' in %s.", name, file)
	}
	env := c.scriptEnv(file, manifest, manager)
	for _, event := range []string{"pre" + name, name, "post" + name} {
		script, _ := scripts[event].(string)
		if strings.TrimSpace(script) == "" {
			continue
		}
		line := script
		if event == name && len(arguments) > 0 {
			line = strings.TrimRight(line, " \t\r\n") + " " + shellWords(arguments)
		}
		if err := c.wait(line, tasks.Command{
			Name: "/bin/sh", Args: []string{"-c", "--", line}, Dir: filepath.Dir(file),
			Env: append(slices.Clip(env), "npm_lifecycle_event="+event, "npm_lifecycle_script="+script),
		}); err != nil {
			return err
		}
	}
	return nil
}

func nearestManifest(start string) (file string, manifest map[string]any, err error) {
	for dir := start; ; dir = filepath.Dir(dir) {
		file = filepath.Join(dir, "package.json")
		text, err := textfile.Read(file)
		if err == nil {
			err = json.Unmarshal(text, &manifest)
		}
		switch {
		case err == nil:
			return file, manifest, nil
		case !errors.Is(err, fs.ErrNotExist):
			return "", nil, cannot("read", file, err)
		case dir == filepath.Dir(dir):
			return "", nil, failf("There is no package.json in or above %s.", start)
		}
	}
}

func (c *call) scriptEnv(file string, manifest map[string]any, manager string) []string {
	// Under `npm run`, the inherited ones describe the package that started the run.
	isStale := func(pair string) bool { return strings.HasPrefix(pair, "npm_package_") }
	env := slices.DeleteFunc(slices.Clone(c.Env), isStale)
	var path []string
	for dir := filepath.Dir(file); ; dir = filepath.Dir(dir) {
		path = append(path, filepath.Join(dir, "node_modules", ".bin"))
		if dir == filepath.Dir(dir) {
			break
		}
	}
	if inherited := c.getenv("PATH"); inherited != "" {
		path = append(path, inherited)
	}
	env = append(env, "PATH="+strings.Join(path, ":"), "PWD="+filepath.Dir(file), "INIT_CWD="+filepath.Dir(file),
		"npm_command=run-script", "npm_package_json="+file)
	for _, field := range []string{"name", "version", "config", "engines", "bin"} {
		env = appendVariables(env, "npm_package_"+field, manifest[field])
	}
	if node := c.findProgram("node"); node != "" {
		env = append(env, "NODE="+node, "npm_node_execpath="+node)
	}
	if program := c.findProgram(manager); program != "" {
		env = append(env, "npm_execpath="+program)
	}
	if c.getenv("npm_config_user_agent") == "" {
		// Yarn, too, writes "?" for a version that it does not know.
		arch := strings.Replace(runtime.GOARCH, "amd64", "x64", 1)
		env = append(env, fmt.Sprintf("npm_config_user_agent=%s/? node/? %s %s", manager, runtime.GOOS, arch))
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

// shellWords spells arguments so that a shell reads each as one word of plain text.
func shellWords(arguments []string) string {
	const plain = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-_./:,@+"
	words := slices.Clone(arguments)
	for i, word := range words {
		if word == "" || strings.Trim(word, plain) != "" {
			words[i] = "'" + strings.ReplaceAll(word, "'", `'\''`) + "'"
		}
	}
	return strings.Join(words, " ")
}
