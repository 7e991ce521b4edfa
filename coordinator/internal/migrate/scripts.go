package migrate

import (
	"cmp"
	"fmt"
	"maps"
	"path/filepath"
	"slices"
	"strings"

	"github.com/nadle-go/nadle/tasks/fileset"
	"github.com/nadle-go/nadle/tasks/textfile"
)

// declareOthers declares the scripts that no turbo.json names. Their fields are guessed from their names and commands.
// Beside a turbo.json, only builds and checks get dependencies.
func (m *migration) declareOthers(besideTurbo bool) {
	owners := map[string][]*workspace{}
	for _, w := range m.workspaces {
		for script := range w.scripts {
			if !m.isLifecycle(script, w.all) {
				owners[script] = append(owners[script], w)
			}
		}
	}
	for _, script := range slices.Sorted(maps.Keys(owners)) {
		each, counts := map[*workspace]*task{}, map[string]int{}
		var common *task
		for _, w := range owners[script] {
			isPackage := slices.Contains(m.packages, w)
			if !isPackage && len(owners[script]) > 1 && startsOthers(w.scripts[script]) {
				m.note("Root scripts that start their namesakes in the packages are left out: %s.", script)
				continue
			}
			each[w] = &task{}
			if isPackage && (!besideTurbo || buildsOrChecks(script)) {
				each[w] = m.suggest(w, script, owners["build"] != nil || m.declares(w, "build", owners))
			} else if !besideTurbo {
				each[w].dependsOn = m.buildsBefore(script, owners["build"])
			}
			line := m.withCalled(w, script)
			each[w].auto = (m.auto || buildsOrChecks(script)) && mayBeObserved(script, line) && !startsOthers(line)
			each[w].cached = each[w].cached && !deploys(script, line)
			each[w].addPurpose(script, w.scripts[script])
			// A server such as "node dist/main.js" or "next start" runs what the build wrote.
			if isOneOf(kindOf(script), "start preview") && w.all["build"] != "" && m.declares(w, "build", owners) {
				each[w].dependsOn = []string{"build"}
			}
			if isPackage {
				code := fmt.Sprint(each[w].fields())
				counts[code]++
				if common == nil || counts[code] > counts[fmt.Sprint(common.fields())] {
					common = each[w]
				}
			}
		}
		m.declare(script, common, each)
	}
}

// declares reports whether a workspace has a task for a script, already or as one of its owners.
func (m *migration) declares(w *workspace, script string, owners map[string][]*workspace) bool {
	return slices.Contains(owners[script], w) ||
		slices.ContainsFunc(m.declared, func(d *declaration) bool { return d.script == script && d.each[w] != nil })
}

// buildsBefore returns what a script of a monorepo's root waits for. A check there covers
// packages that the root does not link to, so "^build" would miss them.
func (m *migration) buildsBefore(script string, builders []*workspace) (references []string) {
	kind, _, _ := strings.Cut(script, ":")
	if !isOneOf(kind, "test lint typecheck check-types") {
		return nil
	}
	for _, w := range builders {
		isPackage := slices.Contains(m.packages, w)
		if isPackage && !strings.Contains(w.key, "#") || !isPackage && kind == "test" && !startsOthers(w.scripts["build"]) {
			references = append(references, w.key+"#build")
		}
	}
	return references
}

// isLifecycle reports whether a script runs with another, or when a package is installed or published.
func (m *migration) isLifecycle(script string, all map[string]string) bool {
	events := "install uninstall prepare pack publish publishOnly version"
	for _, prefix := range []string{"pre", "post"} {
		event, ok := strings.CutPrefix(script, prefix)
		if ok && (all[event] != "" && !m.skipsPrePost || isOneOf(event, events)) {
			return true
		}
	}
	return script == "install" || script == "prepare"
}

// suggest caches a script only if all of its commands are known, and so what they write.
func (m *migration) suggest(w *workspace, script string, builds bool) *task {
	t := &task{inputs: declarations{git: []string{"."}}}
	kind := kindOf(script)
	line := m.withPrePost(w, script)
	// A test of a whole system also depends on what runs outside the project.
	t.cached = !strings.ContainsAny(line, "<>$`") && !strings.Contains(script, "e2e") &&
		!strings.Contains(script, "integration") && t.outputs.addWritten(w.Dir, commands(line))
	if writes := len(t.outputs.calls("")) > 0; !t.cached || writes && script != "build" {
		t.cached, t.outputs = false, declarations{}
	}
	switch {
	case kind == "test" && builds:
		t.dependsOn = []string{"build"}
	case len(m.workspaces) > 1 && (t.cached || buildsOrChecks(script) || serves(script, line)):
		t.dependsOn = []string{"^build"}
	}
	return t
}

// addWritten adds what commands write in dir, and reports whether that is known of all.
func (d *declarations) addWritten(dir string, all [][]string) (known bool) {
	for _, command := range all {
		line := program(command) + " " + strings.Join(command[1:], " ") + " "
		is := func(starts ...string) bool {
			return slices.ContainsFunc(starts, func(start string) bool { return strings.HasPrefix(line, start+" ") })
		}
		switch {
		case hasFlag(command, "-w", "--watch", "--fix", "--write", "--apply", "-u", "--update",
			"--coverage", "--ui", "-o", "--output", "--cache"):
			return false
		case is("rm", "rimraf"):
			continue
		case is("tsc"):
			known = d.addCompiled(dir, command[1:])
		case is("vite build", "tsup"):
			known = (is("tsup") && !hasFlag(command, "-d", "--out", "--config") || len(command) == 2) &&
				!mentions(dir, program(command), "outDir", "root:")
			d.dirs = append(d.dirs, "dist")
		case is("next build"):
			known = len(command) == 2 && !mentions(dir, "next", "distDir", "output")
			d.dirs = append(d.dirs, ".next", "!.next/cache", "!.next/dev")
		case is("vitest"):
			known = !is("vitest watch", "vitest dev", "vitest bench")
		default:
			known = is("jest", "eslint", "oxlint", "biome check", "biome lint", "biome ci") ||
				is("prettier") && hasFlag(command, "--check") || is("node") && slices.Contains(command, "--test")
		}
		if !known {
			return false
		}
	}
	return known
}

// mentions reports whether a tool's config in dir may hold one of words.
func mentions(dir, tool string, words ...string) bool {
	files, _ := filepath.Glob(filepath.Join(fileset.Escape(dir), tool+".config.*"))
	return slices.ContainsFunc(files, func(file string) bool {
		text, err := textfile.Read(file)
		return err != nil || slices.ContainsFunc(words, func(w string) bool { return strings.Contains(string(text), w) })
	})
}

// addCompiled adds what tsc writes, if its arguments and the package's own tsconfig show that.
func (d *declarations) addCompiled(dir string, arguments []string) bool {
	file, build, noEmit := "tsconfig.json", false, false
	for i, argument := range arguments {
		switch {
		case argument == "--noEmit":
			noEmit = true
		case argument == "-b" || argument == "--build":
			build = true
		case argument == "-p" || argument == "--project" || argument == "--pretty" || argument == "." && i > 0:
		case strings.HasSuffix(argument, ".json") && !strings.Contains(argument, "/") && i > 0:
			file = argument
		default:
			return false
		}
	}
	var config struct {
		References      []any
		CompilerOptions struct {
			OutDir, DeclarationDir, OutFile, TSBuildInfoFile string
			NoEmit                                           bool
		}
	}
	found, err := readJSON(filepath.Join(dir, file), &config)
	if !found || err != nil || build && config.References != nil {
		return false
	}
	options := config.CompilerOptions
	if noEmit || options.NoEmit {
		return true
	}
	for _, folder := range []string{options.OutDir, cmp.Or(options.DeclarationDir, options.OutDir)} {
		if folder = filepath.Clean(folder); !filepath.IsLocal(folder) || folder == "." || strings.Contains(folder, "$") {
			return false
		}
		d.dirs = append(d.dirs, fileset.Escape(folder))
	}
	// The build info is restored with the outputs, since tsc trusts it to describe them.
	d.files = append(d.files, "*.tsbuildinfo")
	if options.TSBuildInfoFile != "" {
		d.dirs = append(d.dirs, fileset.Escape(filepath.Clean(options.TSBuildInfoFile)))
	}
	return options.OutFile == ""
}
