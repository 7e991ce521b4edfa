package cache

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/nadle-go/nadle/protocol"
)

func TestShortcutRestoresOnlyWhatItsIndexVouchesFor(t *testing.T) {
	stored := func(b *bench) string {
		paths, _ := filepath.Glob(b.root + "/vault/tasks/*/runs/*/outputs/out/result")
		return paths[0]
	}
	for name, c := range map[string]struct {
		before, after func(*bench)
		want          protocol.Outcome
	}{
		"deleted":          {want: protocol.FromCache},
		"listed by inputs": {before: func(b *bench) { b.dispatch.Task.Inputs = files("*.json", "src/*") }, want: protocol.FromCache},
		"edited input":     {after: func(b *bench) { b.write("src/a", "two") }, want: protocol.CacheMiss},
		"new input":        {after: func(b *bench) { b.write("src/b", "") }, want: protocol.CacheMiss},
		"other arguments":  {after: func(b *bench) { b.dispatch.Args = []string{"x"} }, want: protocol.CacheMiss},
		"damaged entry":    {after: func(b *bench) { must(b.t, os.WriteFile(stored(b), []byte("BUILT"), 0o644)) }, want: protocol.CacheMiss},
		"deleted entry":    {after: func(b *bench) { must(b.t, os.RemoveAll(b.root+"/vault/tasks")) }, want: protocol.CacheMiss},
		"confined":         {before: func(b *bench) { b.dispatch.Task.Sandbox = &protocol.Allowance{} }, want: protocol.CacheMiss},
		"locked": {after: func(b *bench) {
			held, err := tryLock(b.open().statePath(indexRoom, "root_build"), 0)
			must(b.t, err)
			b.t.Cleanup(held.release)
		}, want: protocol.CacheMiss},
	} {
		for _, coarse := range []bool{false, true} {
			b := newBench(t)
			if b.coarse = coarse; c.before != nil {
				c.before(b)
			}
			b.run(protocol.CacheMiss)
			must(t, os.RemoveAll(b.root+"/out"))
			if c.after != nil {
				c.after(b)
			}
			verdict, passed := b.open().Shortcut(t.Context(), &b.dispatch, b.env)
			text, _ := os.ReadFile(b.root + "/out/result")
			switch restored := c.want == protocol.FromCache; {
			case verdict.Outcome != c.want, restored != (string(text) == "built"):
				t.Errorf("%s (coarse=%v): got %s with the output %q, want %s", name, coarse, verdict.Outcome, text, c.want)
			case restored && (passed != b.passed || !b.shortcut()):
				t.Errorf("%s (coarse=%v): the restore passes on %q for %q, or is not up to date", name, coarse, passed, b.passed)
			}
		}
	}
}

func TestSomethingThatPassesThroughAnInputFolderKeepsAnEntryFromBeingSaved(t *testing.T) {
	visit := func(name string) func(*bench) {
		return func(b *bench) {
			b.write(name, "")
			must(b.t, os.Remove(filepath.Join(b.root, name)))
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
			must(t, os.Chtimes(filepath.Join(b.root, folder), time.Unix(1e9, 0), time.Unix(1e9, 0)))
		}
		e := b.check()
		c.during(b)
		b.write("out/result", "built")
		if b.finish(e, true); e.Saved() != c.saved {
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
		must(t, os.MkdirAll(b.root+"/out/empty", 0o755))
		b.dispatch.Task.Inputs = c.inputs
		for _, folder := range []string{"", "/lib", "/src", "/out/empty"} {
			must(t, os.Chtimes(b.root+folder, time.Unix(1e9, 0), time.Unix(1e9, 0)))
		}
		e := b.check()
		// What was set up a moment ago must not pass for the cause of a change.
		e.inputs.began += int64(time.Hour)
		if path := filepath.Join(b.root, c.passing); os.Remove(path) == nil {
			must(t, os.Mkdir(path, 0o755))
		} else {
			b.write(c.passing, "")
			must(t, os.Remove(path))
		}
		if b.finish(e, true); e.Saved() != c.saved {
			t.Errorf("%s: saved is %v; said %q", name, e.Saved(), b.said)
		}
	}
}

func TestARestoreThatShortcutGivesUpLeavesTheWorkerItsWarning(t *testing.T) {
	b := newBench(t)
	b.run(protocol.CacheMiss)
	stored, _ := filepath.Glob(b.root + "/vault/tasks/*/runs/*/outputs/out/result")
	must(t, os.WriteFile(stored[0], []byte("BUILT"), 0o644))
	must(t, os.Remove(b.root+"/out/result"))
	b.write("out/notes", "someone else's")
	if verdict, _ := b.open().Shortcut(t.Context(), &b.dispatch, b.env); verdict.Outcome != protocol.CacheMiss {
		t.Fatalf("got %s from a damaged entry", verdict.Outcome)
	}
	b.check().Close()
	if said := strings.Join(b.said, ""); !strings.Contains(said, "does not match its fingerprint") {
		t.Errorf("said %q", said)
	}
}
