package main

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"
)

// edit is one everyday change to the monorepo of real tools.
type edit struct {
	title string
	apply func(dir string) error
}

func replacing(name, old, with string) func(string) error {
	return func(dir string) error {
		data, err := os.ReadFile(filepath.Join(dir, name))
		if !strings.Contains(string(data), old) {
			return errors.Join(fmt.Errorf("%s does not hold %q", name, old), err)
		}
		return files{name: strings.Replace(string(data), old, with, 1)}.write(dir)
	}
}

// everydayEdits are made one after another. All packages depend on the base library, and none on an app.
func everydayEdits(size int) []edit {
	base, middle, app := packageDir(0), packageDir((size-1)/2), packageDir(size-1)
	return []edit{
		{"Base: the README", replacing(base+"/README.md", "# ", "# About ")},
		{"Base: a test", replacing(base+"/test/index.test.ts", "compute(1)", "compute(2)")},
		{"Base: a function's body", replacing(base+"/src/index.ts", "+ 1;", "+ 2;")},
		{"Base: a file nobody imports", replacing(base+"/src/extra.ts", "first", "second")},
		{"Base: the body as before", replacing(base+"/src/index.ts", "+ 2;", "+ 1;")},
		{"Middle: a new export", replacing(middle+"/src/index.ts", "export ", "export const added = 1;\nexport ")},
		{"Middle: a new source", files{middle + "/src/new.ts": "export const fresh = true;\n"}.write},
		{"App: a source", replacing(app+"/src/main.ts", "first", "second")},
		{"App: a new dependency", func(dir string) error {
			return tool(dir, slices.Concat(npmInstall, []string{"--workspace", app, "ms@2.1.3"})...)
		}},
		{"Root: a lint rule", replacing("eslint.config.js", `"no-var"`, `"eqeqeq": "error", "no-var"`)},
	}
}

// builtToolRepos returns each runner's monorepo after a build and a run with nothing to do.
func (b *bench) builtToolRepos(run string) (runners []*toolRunner, subjects []*subject, err error) {
	if runners, err = b.toolRunners(); err != nil {
		return nil, nil, err
	}
	for _, r := range runners {
		s, err := b.toolRepo(run, r)
		if err != nil {
			return nil, nil, err
		}
		subjects = append(subjects, s)
		s.check = func() error { return sameOutputs(subjects[0], s) }
		if r.name == "turbo" {
			err = b.fillByCopying(subjects[0], *s)
		}
		if err := errors.Join(err, b.warm(s)); err != nil {
			return nil, nil, err
		}
	}
	return runners, subjects, nil
}

// fillByCopying fills Turborepo's cache without the tools, which saves minutes. Its keys do not depend on what a task
// does, so a stand-in for `npm run` copies the outputs of a monorepo that is built. No timed run has it on PATH.
func (b *bench) fillByCopying(built *subject, s subject) error {
	const script = "#!/bin/sh\n" + `[ "$2" != build ] || cp -R "${0%%/*}/../%s/packages/${PWD##*/}/dist" .`
	dir := filepath.Join(b.dir, "stand-in")
	err := files{"npm": fmt.Sprintf(script, filepath.Base(built.dir))}.write(dir)
	if err := errors.Join(err, os.Chmod(filepath.Join(dir, "npm"), 0o755)); err != nil {
		return err
	}
	s.env = append(slices.Clip(s.env), "PATH="+dir+":"+os.Getenv("PATH"))
	_, err = b.once(&s)
	return err
}

// tasksRun returns how many tasks the last command ran.
func (b *bench) tasksRun(r *toolRunner) (int, error) {
	output, err := os.ReadFile(filepath.Join(b.dir, "last.log"))
	if count := r.ran(string(output)); err == nil && count >= 0 {
		return count, nil
	}
	return 0, errors.Join(fmt.Errorf("%s did not say how many tasks it ran", r.name), err)
}

// everyday makes each edit once, and prints the tasks that each runner ran and the time that it took.
func everyday(b *bench) error {
	runners, subjects, err := b.builtToolRepos("edits")
	if err != nil {
		return err
	}
	row := func(title string, i, count int, wall time.Duration, ratio string) {
		fmt.Printf(rowFormat, title, strconv.Itoa(b.packages), runners[i].name, milliseconds(wall),
			fmt.Sprint(count, " tasks"), "", "", ratio)
	}
	counts, walls := make([]int, len(runners)), make([]time.Duration, len(runners))
	for _, e := range everydayEdits(b.packages) {
		for i, s := range subjects {
			if err := runners[i].change(s, e.apply); err != nil {
				return err
			}
			result, err := b.once(s)
			count, countErr := b.tasksRun(runners[i])
			if err := errors.Join(err, countErr); err != nil {
				return fmt.Errorf("%s: %w", e.title, err)
			}
			counts[i], walls[i] = counts[i]+count, walls[i]+result.wall
			row(e.title, i, count, result.wall, "")
		}
	}
	for i := range runners {
		inTime, inTasks := float64(walls[i])/float64(walls[0]), float64(counts[i])/float64(counts[0])
		row("All edits", i, counts[i], walls[i], fmt.Sprintf("%.2f, in tasks %.2f", inTime, inTasks))
	}
	return nil
}

// toolsWithNothingToDo refuses a time if the runner ran a task after all.
func toolsWithNothingToDo(b *bench) error {
	runners, subjects, err := b.builtToolRepos("idle")
	if err != nil {
		return err
	}
	for i, s := range subjects {
		s.check = func() error {
			count, err := b.tasksRun(runners[i])
			if count > 0 {
				return fmt.Errorf("%s ran %d tasks, though nothing had changed", s.name, count)
			}
			return err
		}
	}
	return b.compare("Nothing to do, real tools", subjects...)
}

// observingCost times a run on an empty cache, with declarations and then observed.
func observingCost(b *bench) error {
	var subjects []*subject
	for _, r := range []*toolRunner{b.declaringNadle(), b.observingNadle()} {
		s, err := b.toolRepo("observing", r)
		if err != nil {
			return err
		}
		subjects = append(subjects, s)
		s.prepare = func(int64) error {
			return remove(s.dir, outputs, userFolders, "node_modules/.cache", "packages/*/node_modules")
		}
		s.check = func() error { return sameOutputs(subjects[0], s) }
	}
	return b.compare("Empty cache, real tools", subjects...)
}

// The task of callCost makes this many calls, on this many files.
const callCount, calledFiles = 200_000, 1000

func calledFile(i int) string { return fmt.Sprint("src/deep/", i%calledFiles) }

// makeCalls is that task.
func makeCalls() error {
	for i := range callCount {
		if _, err := os.Stat(calledFile(i)); err != nil {
			return err
		}
	}
	return nil
}

// callCost prints what observing adds to one system call.
func callCost(b *bench) error {
	self, err := os.Executable()
	var medians []time.Duration
	for _, declared := range []string{"[]", "auto"} {
		const config = "tasks:\n  calls: { run: ExecTask, options: { command: %q, args: [-calls] },\n" +
			"    inputs: %s, outputs: %[2]s }\n"
		f := files{"nadle.config.yaml": fmt.Sprintf(config, self, declared)}
		for i := range calledFiles {
			f[calledFile(i)] = ""
		}
		s := &subject{name: "nadle", dir: filepath.Join(b.dir, "calls"), args: []string{b.binary, "calls", "--force"}}
		if err := errors.Join(err, f.write(s.dir)); err != nil {
			return err
		}
		var walls []time.Duration
		for range b.reps {
			result, err := b.once(s)
			if err != nil {
				return err
			}
			walls = append(walls, result.wall)
		}
		medians = append(medians, median(walls))
	}
	added := fmt.Sprintf("%.1f µs", (medians[1]-medians[0]).Seconds()*1e6/callCount)
	fmt.Printf(rowFormat, "Added to an observed call", strconv.Itoa(callCount), "auto", added, "", "", "", "")
	return nil
}
