package cache_test

import (
	"flag"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/nadle-go/nadle/internal/check"
	"github.com/nadle-go/nadle/test/internal/harness"
)

var (
	modelSteps = flag.Int("model.steps", 200, "steps of the model test")
	modelSeed  = flag.Uint64("model.seed", 1, "seed of the model test")
)

// app reads lib's outputs without declaring them, through an empty task. The configs
// are YAML, since starting Node would be most of a step's cost.
const monorepo = `
-- package.json --
{ "name": "model" }
-- pnpm-workspace.yaml --
packages: [lib, app]
-- nadle.config.yaml --
tasks: {}
-- lib/package.json --
{ "name": "lib" }
-- lib/nadle.config.yaml --
tasks:
  build:
    run: rm -rf dist && cp -a src dist && eval "$MIDWAY" && mkdir dist/empty
    inputs: [src]
    outputs: [dist]
    maxCacheEntries: 4
  ready: { dependsOn: [build] }
-- app/package.json --
{ "name": "app" }
-- app/nadle.config.yaml --
tasks:
  build:
    run: rm -rf dist && cp -a src dist && eval "$MIDWAY" && cp -a ../lib/dist dist/lib
    inputs: [src]
    outputs: [dist]
    maxCacheEntries: 4
    dependsOn: ["lib:ready"]
-- lib/src/sub/keep --
-- app/src/sub/keep --
`

// sources maps a path to "file N", "exec N" or "link N".
type sources map[string]string

func (s sources) write(t *testing.T, project *harness.Project, before sources) {
	for name := range before {
		if s[name] != before[name] {
			check.NoError(t, os.Remove(project.Path(name)))
		}
	}
	for name, value := range s {
		path := project.Path(name)
		switch kind, text, _ := strings.Cut(value, " "); {
		case before[name] == value:
		case kind == "link":
			check.NoError(t, os.Symlink(text, path))
		default:
			check.NoError(t, os.WriteFile(path, []byte(text), map[string]fs.FileMode{"file": 0o644, "exec": 0o755}[kind]))
			// With every size and mtime the same, only the rest of a stat shows an edit.
			check.NoError(t, os.Chtimes(path, time.Unix(1e9, 0), time.Unix(1e9, 0)))
		}
	}
}

// walk lists what is below some folders of a project, and describes it.
func walk(t *testing.T, project *harness.Project, dirs ...string) (paths []string, description string) {
	for _, dir := range dirs {
		_ = filepath.Walk(project.Path(dir), func(path string, info fs.FileInfo, err error) error {
			if err != nil {
				return nil
			}
			text, _ := os.Readlink(path)
			if info.Mode().IsRegular() {
				data, err := os.ReadFile(path)
				check.NoError(t, err)
				text = string(data)
			}
			paths = append(paths, path)
			description += fmt.Sprintf("%s %v %q\n", strings.TrimPrefix(path, project.Dir), info.Mode(), text)
			return nil
		})
	}
	return paths, description
}

// TestModel disturbs a monorepo at random, and after each step compares its outputs
// with those that a second checkout, built without the cache, has for the same sources.
func TestModel(t *testing.T) {
	t.Parallel()
	random := rand.New(rand.NewPCG(*modelSeed, 0))
	pick := func(choices ...string) string { return choices[random.IntN(len(choices))] }
	cached, plain := harness.NewProject(t, monorepo), harness.NewProject(t, monorepo)
	for _, project := range []*harness.Project{cached, plain} {
		project.Use(harness.PlainBinary(t))
		// The tasks form a chain, so a second worker or thread would only cost its start.
		project.Setenv("NADLE_MAX_WORKERS", "1")
		project.Setenv("GOMAXPROCS", "1")
	}
	build := []string{"app:build", "--reporter", "agent"}

	history := []sources{{}}
	current, built := history[0], history[0]
	change := func(edit func(next sources)) {
		next := sources{}
		for name, value := range current {
			next[name] = value
		}
		edit(next)
		next.write(t, cached, current)
		current, history = next, append(history, next)
	}
	name := func() string { return pick("lib", "app") + "/src/" + pick("a", ".b", "sub/c", "é [d]\n") }
	edit := func(s sources) { s[name()] = pick("file ", "file ", "exec ", "link ") + pick("0", "1", "2") }
	revert := func(s sources) {
		clear(s)
		for name, value := range history[max(0, len(history)-2-random.IntN(3))] {
			s[name] = value
		}
	}
	damage := func(dirs ...string) {
		if paths, _ := walk(t, cached, dirs...); len(paths) > 0 {
			path := pick(paths...)
			if info, _ := os.Lstat(path); info.Mode().IsRegular() && random.IntN(2) == 0 {
				check.NoError(t, os.WriteFile(path, []byte("9"), 0o644))
			} else {
				check.NoError(t, os.RemoveAll(path))
			}
		}
	}
	actions := []func(){
		func() { change(edit) },
		func() { change(edit) },
		func() { change(revert) },
		func() { change(revert) },
		func() { change(func(s sources) { delete(s, name()) }) },
		func() {
			change(func(s sources) {
				if from := name(); s[from] != "" {
					value := s[from]
					delete(s, from)
					s[name()] = value
				}
			})
		},
		func() {
			if path := name(); strings.HasPrefix(current[path], "file") {
				check.NoError(t, os.Chmod(cached.Path(path), 0o755))
				current = sources{path: "exec" + current[path][len("file"):]}.over(current)
				history = append(history, current)
			}
		},
		func() { damage("lib/dist", "app/dist") },
		func() { damage("node_modules/.cache/nadle"); damage("lib/dist", "app/dist") },
		func() {
			change(edit)
			cached.Shell("MIDWAY=false nadle app:build " + pick("", "--no-cache"))
			change(revert)
		},
		func() {
			// The kill comes in the middle of a task, or wherever a delay puts it.
			change(edit)
			damage("lib/dist", "app/dist")
			midway := random.IntN(2) == 0
			command := cached.Command(build...)
			if midway {
				command.Env = append(command.Environ(), "MIDWAY=touch ../midway; sleep 60")
			}
			run := cached.StartCommand(command)
			if midway {
				harness.Eventually(t, "the middle of a task", func() bool { return run.Ended() || cached.Exists("midway") })
			} else {
				time.Sleep(time.Duration(random.IntN(40)) * time.Millisecond)
			}
			if !run.Ended() {
				_ = syscall.Kill(run.PID(), syscall.SIGKILL)
			}
			run.Wait()
			check.NoError(t, os.RemoveAll(cached.Path("midway")))
			change(revert)
		},
	}

	fresh, outcomes := map[string]string{}, map[string]int{}
	for step := range *modelSteps {
		action := random.IntN(len(actions))
		actions[action]()
		state := fmt.Sprintf("%q", current)
		if fresh[state] == "" {
			current.write(t, plain, built)
			built = current
			plain.Run(append(build, "--no-cache")...).Expect(t, 0)
			_, fresh[state] = walk(t, plain, "lib/dist", "app/dist")
		}
		result := cached.Run(build...).Expect(t, 0)
		if _, got := walk(t, cached, "lib/dist", "app/dist"); got != fresh[state] {
			t.Fatalf("seed %d, step %d, action %d:\n%s\n%s", *modelSeed, step, action, result, check.Diff(fresh[state], got))
		}
		for _, outcome := range []string{"DONE", "UP-TO-DATE", "FROM-CACHE"} {
			outcomes[outcome] += strings.Count(result.Stdout, outcome+" app:build")
		}
	}
	expectEachOutcome(t, outcomes)
}

// expectEachOutcome fails a model test that has hardly tried one of the outcomes.
func expectEachOutcome(t *testing.T, outcomes map[string]int) {
	for outcome, count := range outcomes {
		t.Log(outcome, count)
		if count < *modelSteps/40 {
			t.Errorf("only %d steps ended in %s", count, outcome)
		}
	}
}

// over returns base with the values of s.
func (s sources) over(base sources) sources {
	for name, value := range base {
		if s[name] == "" {
			s[name] = value
		}
	}
	return s
}
