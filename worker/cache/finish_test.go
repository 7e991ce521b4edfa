package cache

import (
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/nadle-go/nadle/internal/check"
	"github.com/nadle-go/nadle/protocol"
)

func TestSomethingThatPassesThroughAnInputFolderKeepsAnEntryFromBeingSaved(t *testing.T) {
	visit := func(name string) func(*bench) {
		return func(b *bench) {
			b.write(name, "")
			check.NoError(b.t, os.Remove(filepath.Join(b.root, name)))
		}
	}
	for name, c := range map[string]struct {
		inputs []protocol.Declaration
		during func(*bench)
		saved  bool
	}{
		"folder":             {dirs("src"), visit("src/b"), false},
		"subfolder":          {dirs("src"), visit("src/deep/b"), false},
		"glob":               {files("src/**/*.ts"), visit("src/deep/b.ts"), false},
		"beside the folder":  {dirs("src"), visit("b"), true},
		"no input, and kept": {files("src/**/*.ts"), func(b *bench) { b.write("src/deep/notes", "") }, true},
		"the output's own":   {files("*.json"), func(*bench) {}, true},
	} {
		b := newBench(t)
		b.write("src/deep/c.ts", "")
		b.dispatch.Task.Inputs = c.inputs
		// On a coarse clock, a folder's times must first be a tick old.
		for _, folder := range []string{"src", "src/deep"} {
			check.NoError(t, os.Chtimes(filepath.Join(b.root, folder), time.Unix(1e9, 0), time.Unix(1e9, 0)))
		}
		e := b.check()
		c.during(b)
		b.write("out/result", "built")
		b.finish(e, true)
		if e.Saved() != c.saved {
			t.Errorf("%s: saved is %v; said %q", name, e.Saved(), b.said)
		}
	}
}

func TestWhatToolsDoInEveryRunDoesNotKeepAnEntryFromBeingSaved(t *testing.T) {
	for name, c := range map[string]struct {
		inputs []protocol.Declaration
		// passing is made and removed, unless it exists: then it is removed and made.
		passing string
		saved   bool
	}{
		"beside a config":    {files("*.config.ts"), "vite.config.ts.timestamp.mjs", true},
		"in another package": {files("**/*.ts"), "lib/vite.config.ts.timestamp.mjs", true},
		"an empty output":    {files("**/*.ts"), "out/empty", true},
		"excluded":           {dirs("src", "!src/tmp-*"), "src/tmp-1", true},
		"an excluded folder": {files("src/**", "!src/tmp/**"), "src/tmp", true},
		"excluded elsewhere": {dirs("src", "lib", "!lib/tmp", "!**/*.log"), "src/b", false},
		"all of a package":   {dirs("lib"), "lib/b", false},
		"any name in it":     {files("lib/*"), "lib/b", false},
		"further down":       {files("**/*.ts"), "src/b.ts", false},
	} {
		b := newBench(t)
		b.write("lib/package.json", "{}")
		check.NoError(t, os.MkdirAll(b.root+"/out/empty", 0o755))
		b.dispatch.Task.Inputs = c.inputs
		for _, folder := range []string{"", "/lib", "/src", "/out/empty"} {
			check.NoError(t, os.Chtimes(b.root+folder, time.Unix(1e9, 0), time.Unix(1e9, 0)))
		}
		e := b.check()
		// What was set up a moment ago must not pass for the cause of a change.
		e.inputs.Began = e.inputs.Began.Add(time.Hour)
		if path := filepath.Join(b.root, c.passing); os.Remove(path) == nil {
			check.NoError(t, os.Mkdir(path, 0o755))
		} else {
			b.write(c.passing, "")
			check.NoError(t, os.Remove(path))
		}
		b.finish(e, true)
		if e.Saved() != c.saved {
			t.Errorf("%s: saved is %v; said %q", name, e.Saved(), b.said)
		}
	}
}
