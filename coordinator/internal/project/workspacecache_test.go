package project

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/nadle-go/nadle/internal/check"
	"github.com/nadle-go/nadle/tasks/fileset"
)

// After any change, discovery with the workspace cache finds what it finds without.
func TestWorkspaceCacheSeesEveryChange(t *testing.T) {
	tree := files{"package.json": `{"workspaces": ["p/*"]}`, "package-lock.json": "", "nadle.config.ts": "",
		"far.json": `{"name": "far"}`}
	for i := range minCachedFolders {
		tree[fmt.Sprintf("p/%d/package.json", i)] = fmt.Sprintf(`{"name": "n%d", "dependencies": {"n0": "*"}}`, i)
		tree[fmt.Sprintf("p/%d/nadle.config.ts", i)] = ""
	}
	dir, cacheDir := write(t, tree), t.TempDir()
	t.Chdir(dir)
	put := func(name, text string) error { return os.WriteFile(name, []byte(text), 0o644) }
	stored := func() string {
		names, _ := filepath.Glob(cacheDir + "/*/workspaces-*")
		return strings.Join(names, "")
	}
	describe := func(options Options) string {
		p, err := Discover(t.Context(), dir, options)
		if err != nil {
			return err.Error()
		}
		var text strings.Builder
		for _, w := range p.Workspaces {
			fmt.Fprintln(&text, w.ID, w.ConfigFile, w.Dependencies, w.Manifest.File, string(w.Manifest.Text))
		}
		return text.String()
	}
	with := Options{Rooted: func(*Workspace, *fileset.Stats) string { return cacheDir }}
	// settle waits until the workspace cache holds all folders but those of p/5, whose config is or has been a link.
	settle := func() {
		for deadline := time.Now().Add(time.Minute); time.Now().Before(deadline); time.Sleep(10 * time.Millisecond) {
			describe(with)
			folders, _ := filepath.Glob(dir + "/p/*/package.json")
			r, whole := openWorkspaceCache(cacheDir, dir, max(len(folders), minCachedFolders), fileset.NewStats(dir)), true
			for i, file := range folders {
				_, stored := r.lookUp(i, filepath.Dir(file))
				whole = whole && (stored || strings.HasSuffix(file, "/5/package.json"))
			}
			if whole {
				return
			}
		}
		t.Fatal("the workspace cache stays incomplete")
	}

	readOnly := with
	readOnly.ReadOnly = true
	guarded := with
	guarded.Guard = func(string) *Guard { return &Guard{Reads: func(string) bool { return true }} }
	settle()
	check.NoError(t, os.Remove(stored()))
	describe(readOnly)
	describe(guarded)
	if stored() != "" {
		t.Fatal("a read-only or guarded discovery stored a workspace cache")
	}

	for _, change := range []struct {
		name string
		make func() error
	}{
		{"an edit that keeps size and time", func() error {
			info, _ := os.Stat("p/1/package.json")
			return errors.Join(put("p/1/package.json", strings.Replace(tree["p/1/package.json"], "n0", "n2", 1)),
				os.Chtimes("p/1/package.json", info.ModTime(), info.ModTime()))
		}},
		{"a config that goes first", func() error { return put("p/2/nadle.config.js", "") }},
		{"changed folders, one with a new manifest, once they are no longer racy", func() error {
			defer settle()
			return errors.Join(put("p/11/nadle.config.js", ""), put("p/12/other", ""), put("p/12/package.json", "{}"))
		}},
		{"a removed config", func() error { return os.Remove("p/3/nadle.config.ts") }},
		{"a linked manifest", func() error {
			return errors.Join(os.Remove("p/4/package.json"), os.Symlink("../../far.json", "p/4/package.json"))
		}},
		{"its far end", func() error { return put("far.json", `{"name": "raf"}`) }},
		{"a broken link for a config", func() error {
			return errors.Join(os.Symlink("../../late.js", "p/5/nadle.config.js"), put("far.json", "{}"))
		}},
		{"its mending", func() error { return put("late.js", "") }},
		{"a renamed folder", func() error { return os.Rename("p/6", "p/six") }},
		{"swapped folders", func() error {
			return errors.Join(os.Rename("p/7", "p/6"), os.Rename("p/8", "p/7"), os.Rename("p/6", "p/8"))
		}},
		{"a removed manifest", func() error { return os.Remove("p/9/package.json") }},
		{"a damaged workspace cache", func() error {
			data, err := os.ReadFile(stored())
			return errors.Join(err, put(stored(), strings.ReplaceAll(string(data), `"n10"`, `"n11"`)),
				put("far.json", `{"a": 1}`))
		}},
		{"a broken manifest", func() error { return put("p/10/package.json", "{") }},
	} {
		settle()
		before := describe(with)
		check.NoError(t, change.make())
		if got, want := describe(with), describe(Options{}); got != want || got == before {
			t.Fatalf("after %s, got\n%s\nwant\n%s", change.name, got, want)
		}
	}
}
