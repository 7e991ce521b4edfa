package main

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"
)

// These runs time nadle alone.

// growth compares runs with nothing to do at 1,000 and at 10,000 packages.
func growth(b *bench) error {
	small, err := b.built("nadle", 1_000, nothingToDo())
	if err != nil {
		return err
	}
	large, err := b.built("nadle", 10_000, nothingToDo())
	if err != nil {
		return err
	}
	return b.compare("Growth, nothing to do", small, large)
}

// single returns a project without workspaces, which the caller removes.
func (b *bench) single(name string, size int, config string) (*subject, error) {
	s := &subject{name: "nadle", dir: filepath.Join(b.dir, name), size: size, args: b.nadle().args}
	return s, files{
		"package.json":    object{"name": name},
		"nadle.config.ts": "import { ExecTask, Inputs, Outputs, tasks } from \"nadle\";\n" + config,
	}.write(s.dir)
}

func emptyFunctions(b *bench) error {
	const count = 1_000
	s, err := b.single("functions", count, fmt.Sprintf(`
const names = Array.from({ length: %d }, (_, i) => "empty" + i);
for (const name of names) tasks.register(name, () => {});
tasks.register("build", { dependsOn: names });
`, count))
	defer func() { _ = os.RemoveAll(s.dir) }()
	if err = errors.Join(err, b.warm(s)); err != nil {
		return err
	}
	return b.compare("Empty function tasks", s)
}

func cachedCommand(command string) string {
	return fmt.Sprintf(`tasks.register("build", {
  run: ExecTask, options: { command: "sh", args: ["-c", %q] }, inputs: Inputs.dirs("src"),
  outputs: Outputs.dirs("dist"),
});
`, "mkdir -p dist && "+command)
}

// stages times a first run, one with nothing to do, and one that restores.
func (b *bench) stages(title string, s *subject) error {
	for _, stage := range []struct {
		name    string
		removed []string
	}{
		{"first run", []string{"dist", "node_modules", userFolders}}, {"nothing to do", nil}, {"restored", []string{"dist"}},
	} {
		s.prepare = func(int64) error { return remove(s.dir, stage.removed...) }
		if err := b.compare(title+", "+stage.name, s); err != nil {
			return err
		}
	}
	return nil
}

func manyInputs(b *bench) error {
	const count = 100_000
	s, err := b.single("inputs", count, cachedCommand("echo done > dist/out"))
	defer func() { _ = os.RemoveAll(s.dir) }()
	for i := 0; i < count && err == nil; i++ {
		err = files{fmt.Sprintf("src/d%d/s%d.js", i/100, i): source(fmt.Sprint(i))}.write(s.dir)
	}
	if err != nil {
		return err
	}
	s.check = func() error {
		if data, err := os.ReadFile(filepath.Join(s.dir, "dist/out")); err != nil || !bytes.Equal(data, []byte("done\n")) {
			return errors.Join(errors.New("the output is wrong"), err)
		}
		return nil
	}
	return b.stages("Many inputs", s)
}

func largeOutput(b *bench) error {
	const size = 2_000_000_000
	write := fmt.Sprintf("yes 0123456789 | head -c %d", size)
	s, err := b.single("output", 1, cachedCommand(write+" > dist/out"))
	defer func() { _ = os.RemoveAll(s.dir) }()
	if err = errors.Join(err, files{"src/seed": ""}.write(s.dir)); err != nil {
		return err
	}
	s.check = func() error { return tool(s.dir, "sh", "-c", write+" | cmp - dist/out") }
	return b.stages("2 GB output", s)
}
