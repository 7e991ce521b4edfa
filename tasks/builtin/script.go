package builtin

import (
	"cmp"
	"encoding/json"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/nadle-go/nadle/internal/packagefile"
	"github.com/nadle-go/nadle/internal/runscript"
	"github.com/nadle-go/nadle/internal/shape"
	"github.com/nadle-go/nadle/tasks"
	"github.com/nadle-go/nadle/tasks/textfile"
)

var _ = register("ScriptTask", "Runs a package script.", (*call).script, func() members {
	managers := shape.OneOf("npm", "pnpm", "yarn", "bun")
	return members{shape.Required("script", shape.Word(), "A script of the nearest package.json."),
		argsOption(shape.Optional),
		shape.Optional("manager", managers, "The package manager whose rules apply. By default, the project's.")}
})

// scriptCall is a call of ScriptTask.
type scriptCall struct {
	*call
	settings *runscript.Settings
	// file is the package.json, and dir its folder.
	file, dir string
	manifest  map[string]any
}

// scriptLine is a script's name and its text.
type scriptLine struct{ event, text string }

// script runs a package script in a shell where that means the same as under its manager, and else through the manager.
func (c *call) script() (err error) {
	c.options.require("script")
	name, manager := c.options.text("script"), ""
	if c.options.has("manager") {
		manager = c.options.choice("manager", "npm", "pnpm", "yarn", "bun")
	}
	// The coordinator sets these two: a line that replaces the script's, and a text that is only there for the key.
	command := c.options.optionalText("command")
	c.options.take("settings")
	arguments := slices.Concat(c.options.arguments(), c.Args)
	if err := c.checkOptions(); err != nil {
		return err
	}
	s := &scriptCall{call: c}
	if s.file, s.manifest, err = nearestManifest(c.WorkingDir); err != nil {
		return err
	}
	s.dir = filepath.Dir(s.file)
	getenv := func(name string) string { return c.getenv(name) }
	source := runscript.Source{Read: unseenIfLock(readSettings), Exists: unseenIfLock(exists), Getenv: getenv}
	manager, root := source.Locate(manager, s.dir)
	s.settings = source.Settings(manager, root, s.dir)
	lines, err := s.lines(name, command)
	if err != nil {
		return err
	}
	env := s.environment()
	if reason := s.needsManager(lines, env); reason != "" || s.settings.Unsure {
		// Of the managers, only Yarn 2 and later can run a line that is no script.
		switch program := s.managerProgram(); {
		case command != "" && !s.settings.IsBerry():
		case program != nil:
			return s.runThrough(program, name, command, arguments)
		case reason != "":
			failure := failf("The script '%s' of %s needs %s, which is not on PATH.", name, s.file, manager)
			failure.Hint = "It depends on " + reason + "."
			return failure
		}
	}
	for _, script := range lines {
		line := script.text
		if script.event == name {
			line = withArguments(line, arguments)
		}
		words := s.shellCommand(line)
		if err := c.wait(line, tasks.Command{
			Name: words[0], Args: words[1:], Dir: s.dir,
			Env: append(slices.Clip(env), "npm_lifecycle_event="+script.event, "npm_lifecycle_script="+script.text),
		}); err != nil {
			return err
		}
	}
	return nil
}

// lines returns the script, between its pre and post scripts if the manager runs those.
func (s *scriptCall) lines(name, command string) (lines []scriptLine, err error) {
	scripts, _ := s.manifest["scripts"].(map[string]any)
	own, declared := scripts[name].(string)
	if !declared && command == "" {
		return nil, failf("There is no script '%s' in %s.", name, s.file)
	}
	for _, event := range []string{"pre" + name, name, "post" + name} {
		text, _ := scripts[event].(string)
		if event == name {
			text = cmp.Or(command, own)
		} else if s.settings.SkipsPrePost || !declared {
			continue
		}
		if strings.TrimSpace(text) != "" {
			lines = append(lines, scriptLine{event, text})
		}
	}
	return lines, nil
}

func withArguments(line string, arguments []string) string {
	if len(arguments) == 0 {
		return line
	}
	return strings.TrimRight(line, " \t\r\n") + " " + shellWords(arguments)
}

// needsManager says why a shell cannot run the lines, or returns "".
func (s *scriptCall) needsManager(lines []scriptLine, env []string) string {
	isSet := func(name string) bool {
		return name == "npm_lifecycle_event" || name == "npm_lifecycle_script" ||
			slices.ContainsFunc(env, func(pair string) bool { return strings.HasPrefix(pair, name+"=") })
	}
	for _, line := range lines {
		switch reason := s.settings.NeedsManager(line.text, isSet); {
		case reason != "":
			return reason
		case strings.Contains(line.text, "node-gyp") && s.nodeGyp() == "",
			s.settings.Manager == "bun" && s.findProgram("node") == "":
			s.settings.Unsure = true
		}
	}
	return ""
}

// managerProgram returns the words that start the manager, or nil if it is not installed.
func (s *scriptCall) managerProgram() []string {
	switch manager := s.settings.Manager; {
	case s.settings.YarnPath != "" && exists(s.settings.YarnPath):
		return []string{"node", s.settings.YarnPath}
	case s.findProgram(manager) != "":
		return []string{manager}
	}
	return nil
}

func (s *scriptCall) runThrough(program []string, name, command string, arguments []string) error {
	var words []string
	switch {
	case command != "":
		words, arguments = []string{"exec", withArguments(command, arguments)}, nil
	case s.settings.IsBerry():
		words = []string{"run", name}
	case s.settings.Manager == "pnpm":
		words = []string{"--silent", "run", name}
	default:
		words = []string{"run", "--silent", name, "--"}
	}
	words = slices.Concat(program, words, arguments)
	// Otherwise each of many tasks could start an install of its own.
	env := append(s.inherited(), "PWD="+s.dir,
		"npm_config_verify_deps_before_run=false", "pnpm_config_verify_deps_before_run=false")
	return s.wait(shellWords(words), tasks.Command{Name: words[0], Args: words[1:], Dir: s.dir, Env: env})
}

func (s *scriptCall) shellCommand(line string) []string {
	switch {
	case s.settings.Shell != "":
		return []string{s.settings.Shell, "-c", line}
	case s.settings.Manager == "bun" && s.findProgram("bash") != "":
		return []string{"bash", "-c", "--", line}
	}
	return []string{"/bin/sh", "-c", "--", line}
}

// unseenIfLock keeps a look at a lock file, which only tells the manager, from making that file an observed input.
// Only the goroutine of the built-in itself is observed.
func unseenIfLock[T any](look func(file string) T) func(file string) T {
	return func(file string) T {
		if name := filepath.Base(file); !strings.Contains(name, "lock") && !strings.Contains(name, "shrinkwrap") {
			return look(file)
		}
		result := make(chan T)
		go func() { result <- look(file) }()
		return <-result
	}
}

func exists(file string) bool {
	info, err := os.Stat(file)
	return err == nil && info.Mode().IsRegular()
}

func readSettings(file string) (text []byte) {
	if exists(file) {
		text, _ = textfile.Read(file) // the package manager reports one that cannot be read
	}
	return text
}

func nearestManifest(start string) (file string, manifest map[string]any, err error) {
	for dir := start; ; dir = filepath.Dir(dir) {
		var text []byte
		for _, name := range packagefile.Names() {
			file = filepath.Join(dir, name)
			if text, err = textfile.Read(file); !errors.Is(err, fs.ErrNotExist) {
				break
			}
		}
		if err == nil {
			text, err = packagefile.ToJSON(file, text)
		}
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
