package gomodule

import (
	"fmt"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/nadle-go/nadle/internal/subpath"
	"github.com/nadle-go/nadle/tasks/fileset"
)

// Config is the text of a YAML config for a folder.
type Config struct {
	Dir, Text string
	// Bin is the name of the folder into which its build writes programs, or "".
	Bin string
}

const (
	options = `configure:
  # Use every core, print the output of cached tasks too, and never take one name for another.
  maxWorkers: 100%
  replayLogs: true
  exact: true
`
	starter = options + `
tasks:
  hello:
    run: echo hello
`
	goInputs = "git: true, env: [GOOS, GOARCH, GOFLAGS, CGO_ENABLED]"
	// checkLine writes no file, even if the module has just one package and that is a command.
	checkLine = "go build -o /dev/null ./..."

	single = `%s
tasks:
  build:
    run: %s
    inputs: [%[3]s]
    outputs: [%s]
  test:
    run: go test ./...
    inputs: [%[3]s]
    outputs: []
`
	monorepo = `workspaces:
%s
%s  # A task waits only for what its dependsOn names.
  implicitDependencies: false

# Each module's own config names its tasks, which take their fields from here.
defaults:
  tasks:
    build:
      run: ` + checkLine + `
      dependsOn: ^build
      inputs: [` + goInputs + `]
      outputs: []
    test:
      run: go test ./...
      dependsOn: ^build
      inputs: [` + goInputs + `]
      outputs: []
`
)

// Configs returns what --init writes for the modules in and below the root, with the root's config first, and the
// names of the tasks. taken reports whether a path holds something that is not a build's to replace.
func (r *Reader) Configs(taken func(path string) bool) (configs []Config, tasks []string, err error) {
	dirs := Find(r.root)
	if len(dirs) == 0 {
		return []Config{{Dir: r.root, Text: starter}}, []string{"hello"}, nil
	}
	configs = []Config{{Dir: r.root}}
	var listed, ofRoot string
	for _, dir := range dirs {
		m, err := r.Module(dir)
		if err != nil {
			return nil, nil, err
		}
		if m == nil {
			continue
		}
		sources, bin := m.ReadSources(), ""
		if sources.HasMain {
			bin = binIn(dir, taken)
		}
		switch {
		case dir != r.root:
			listed += "  - " + scalar(fileset.Escape(r.relative(dir))) + "\n"
			configs = append(configs, Config{dir, r.moduleConfig(m, sources, bin, dirs), bin})
		case len(dirs) > 1:
			ofRoot, configs[0].Bin = "\n"+r.moduleConfig(m, sources, bin, dirs), bin
		case bin != "":
			configs[0] = Config{dir, fmt.Sprintf(single, options, buildLine(bin), goInputs+`, "!`+bin+`"`, bin), bin}
		default:
			configs[0].Text = fmt.Sprintf(single, options, checkLine, goInputs, "")
		}
	}
	if listed != "" {
		configs[0].Text = fmt.Sprintf(monorepo, listed, options) + ofRoot
	}
	return configs, []string{"build", "test"}, nil
}

// binIn names the folder for a module's programs. A restore replaces all of it, and no key holds what is in it.
func binIn(dir string, taken func(path string) bool) string {
	name := "bin"
	for taken(filepath.Join(dir, name)) {
		name = "go" + name
	}
	return name
}

func buildLine(bin string) string { return "go build -o " + bin + "/ ./..." }

// moduleConfig names a module's tasks, with the fields in which they differ from the defaults.
func (r *Reader) moduleConfig(m *Module, sources Sources, bin string, all []string) (text string) {
	if !sources.HasPackage {
		return "# This module has no package to build or test.\n"
	}
	var links, excluded []string
	for _, dir := range all {
		if slices.Contains(sources.Unrequired, dir) {
			links = append(links, scalar(r.relative(dir)))
		}
		if nested, below := subpath.Below(m.Dir, dir); below {
			excluded = append(excluded, scalar("!"+fileset.Escape(nested)))
		}
	}
	if links != nil {
		text = "# The code imports these, and go.mod does not require them.\nlinks: [" + strings.Join(links, ", ") + "]\n\n"
	}
	var build, both string
	if bin != "" {
		build, excluded = "    run: "+buildLine(bin)+"\n    outputs: ["+bin+"]\n", append(excluded, `"!`+bin+`"`)
	}
	if excluded != nil {
		both = `    inputs: ["...", ` + strings.Join(excluded, ", ") + "]\n"
	}
	if m.Unused {
		both += "    env: { GOWORK: off }\n"
	}
	return text + "tasks:\n  build:\n" + build + both + "  test:\n" + both
}

func (r *Reader) relative(dir string) string {
	if relative, below := subpath.Below(r.root, dir); below {
		return relative
	}
	return "//"
}

// scalar spells a text in YAML.
func scalar(text string) string {
	if regexp.MustCompile(`^\w[\w./-]*$`).MatchString(text) && !strings.EqualFold(text, "null") {
		return text
	}
	return strconv.Quote(text)
}
