package cache

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/nadle-go/nadle/protocol"
)

// bench is a project with one task, from src to out, driven as a worker drives it.
type bench struct {
	t        testing.TB
	root     string
	options  protocol.Options
	dispatch protocol.Execute
	env      []string
	// coarse makes every cache of the bench distrust young files, whatever the kernel.
	coarse bool
	said   []string
	passed string
}

func dirs(patterns ...string) []protocol.Declaration {
	return []protocol.Declaration{{Type: protocol.DeclareDirs, Patterns: patterns}}
}

func files(patterns ...string) []protocol.Declaration {
	return []protocol.Declaration{{Type: protocol.DeclareFiles, Patterns: patterns}}
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func newBench(t testing.TB) *bench {
	root, err := filepath.EvalSymlinks(t.TempDir())
	must(t, err)
	b := &bench{t: t, root: root, options: protocol.Options{Cache: true, CacheDir: root + "/vault", MaxCacheEntries: 5}}
	b.dispatch = protocol.Execute{
		Task:       &protocol.Task{ID: "root:build", Inputs: dirs("src"), Outputs: dirs("out")},
		WorkingDir: root, Implicit: []string{root + "/package.json", root + "/yarn.lock"},
	}
	b.write("package.json", "{}")
	b.write("src/a", "one")
	return b
}

func (b *bench) write(name, content string) {
	path := filepath.Join(b.root, name)
	must(b.t, os.MkdirAll(filepath.Dir(path), 0o755))
	must(b.t, os.WriteFile(path, []byte(content), 0o644))
}

func (b *bench) open() *Cache {
	c := Open(b.root, b.options)
	if b.coarse {
		c.clock.probed.Do(func() {})
	}
	return c
}

func (b *bench) check() *Entry {
	b.t.Helper()
	e, err := b.open().Check(b.t.Context(), &b.dispatch, nil, b.env, func(_ protocol.Channel, line string) { b.said = append(b.said, line) }, nil)
	must(b.t, err)
	return e
}

func (b *bench) finish(e *Entry, succeeded bool) (log string) {
	b.t.Helper()
	var err error
	b.passed, log, err = e.Finish(b.t.Context(), succeeded)
	must(b.t, err)
	e.Close()
	return log
}

func (b *bench) run(want protocol.Outcome) protocol.Verdict {
	b.t.Helper()
	e := b.check()
	if !e.hit() {
		b.write("out/result", "built")
	}
	b.finish(e, true)
	if e.Verdict.Outcome != want {
		b.t.Fatalf("got %+v, want %s; said %q", e.Verdict, want, b.said)
	}
	return e.Verdict
}

func (b *bench) shortcut() bool {
	verdict, passed := b.open().Shortcut(b.t.Context(), &b.dispatch, b.env)
	ok := verdict.Outcome == protocol.UpToDate
	if ok && passed != b.passed {
		b.t.Errorf("the shortcut passes on %q, and the worker %q", passed, b.passed)
	}
	return ok
}

func TestShortcutSeesEveryChange(t *testing.T) {
	remove := func(pattern string) func(*bench) {
		return func(b *bench) {
			paths, _ := filepath.Glob(b.root + "/" + pattern)
			must(b.t, os.RemoveAll(paths[0]))
		}
	}
	changes := map[string]func(*bench){
		"edit":                  func(b *bench) { b.write("src/a", "two") },
		"new file":              func(b *bench) { b.write("src/.b", "") },
		"new file in subfolder": func(b *bench) { b.write("src/empty/c", "") },
		"missing folder":        func(b *bench) { b.write("later/on/d", "") },
		"file for a glob":       func(b *bench) { b.write("globbed/deep/e.md", "") },
		"far end of a link":     func(b *bench) { b.write("far", "changed") },
		"mended link":           func(b *bench) { b.write("nowhere", "") },
		"link on the way":       func(b *bench) { b.write("elsewhere/f.md", "") },
		"mode":                  func(b *bench) { must(b.t, os.Chmod(b.root+"/src/a", 0o755)) },
		"implicit input":        func(b *bench) { b.write("package.json", "[]") },
		"absent implicit input": func(b *bench) { b.write("yarn.lock", "") },
		"other implicit inputs": func(b *bench) { b.dispatch.Implicit = append(b.dispatch.Implicit, b.root+"/far") },
		"output":                func(b *bench) { b.write("out/result", "BUILT") },
		"output folder's mode":  func(b *bench) { must(b.t, os.Chmod(b.root+"/out", 0o700)) },
		"deleted input":         remove("src/a"),
		"deleted output":        remove("out"),
		"task metadata":         remove("vault/tasks/*/metadata.json"),
		"run metadata":          remove("vault/tasks/*/runs/*/metadata.json"),
		"arguments":             func(b *bench) { b.dispatch.Args = []string{""} },
		"options":               func(b *bench) { b.dispatch.Task.Options = []byte("1") },
		"options function":      func(b *bench) { b.dispatch.Task.OptionsFunction = true },
		"env":                   func(b *bench) { b.dispatch.Task.Env = []string{"A=1"} },
		"variable":              func(b *bench) { b.env = []string{"INK_RED="} },
		"dependency":            func(b *bench) { b.dispatch.Dependencies = map[string]string{"root:a": "f"} },
		"declared inputs":       func(b *bench) { b.dispatch.Task.Inputs = dirs("src") },
		"declared outputs":      func(b *bench) { b.dispatch.Task.Outputs = dirs("out", "more") },
		"working directory":     func(b *bench) { b.dispatch.WorkingDir += "/src" },
		"no cache":              func(b *bench) { b.options.Cache = false },
		"killed run": func(b *bench) {
			b.dispatch.Args = []string{"other"}
			b.check().Close()
			b.dispatch.Args = nil
		},
	}
	for name, change := range changes {
		for _, coarse := range []bool{false, true} {
			t.Run(fmt.Sprint(name, " coarse=", coarse), func(t *testing.T) {
				b := newBench(t)
				b.coarse = coarse
				b.dispatch.Task.Inputs = slices.Concat(dirs("src", "later/on"), files("globbed/**/*.md"),
					[]protocol.Declaration{{Type: protocol.DeclareEnv, Patterns: []string{"INK_*"}}})
				b.write("far", "away")
				b.write("globbed/deep/other.txt", "")
				must(t, os.Mkdir(b.root+"/src/empty", 0o755))
				must(t, os.Symlink("../far", b.root+"/src/link"))
				must(t, os.Symlink("../nowhere", b.root+"/src/broken"))
				must(t, os.Symlink("../elsewhere", b.root+"/globbed/way"))
				b.run(protocol.CacheMiss)
				b.env = []string{"UNDECLARED=1"}
				b.write("out/stray", "")
				if !b.shortcut() {
					t.Fatal("no shortcut right after the build")
				}
				if change(b); b.shortcut() {
					t.Fatal("the shortcut missed the change")
				}
			})
		}
	}
}

func TestShortcutRightAfterRestore(t *testing.T) {
	for _, coarse := range []bool{false, true} {
		b := newBench(t)
		b.coarse, b.dispatch.Task.Inputs = coarse, files("*.json")
		b.run(protocol.CacheMiss)
		must(t, os.RemoveAll(b.root+"/out"))
		if b.run(protocol.FromCache); !b.shortcut() {
			t.Errorf("no shortcut after a restore into a listed folder (coarse=%v)", coarse)
		}
	}
}

// A second change within one tick is simulated by giving the index the new stamp.
func TestYoungFilesAreReadAgain(t *testing.T) {
	for changed, name := range map[string]string{"src/a": "src/a", "out/result": "out/result", "src/new": "src"} {
		b := newBench(t)
		b.coarse = true
		c := b.open()
		b.run(protocol.CacheMiss)
		b.write(changed, "two")
		held, err := tryLock(c.statePath(indexRoom, "root_build"), 0)
		must(t, err)
		x := held.read()
		for i := range x.seen {
			if s := &x.seen[i]; s.path == name {
				now, err := c.look(s.path, s.role)
				must(t, err)
				s.stamp, s.young = now.stamp, true
			}
		}
		held.write(x)
		held.release()
		if b.shortcut() {
			t.Errorf("the shortcut trusts the stamp of young %s", name)
		}
		e := b.check()
		if b.finish(e, false); e.Verdict.Outcome == protocol.UpToDate {
			t.Errorf("the worker trusts the stamp of young %s", name)
		}
	}
}

func TestShortcutStopsReadingWhatHasAged(t *testing.T) {
	b := newBench(t)
	b.coarse = true
	b.run(protocol.CacheMiss)
	for deadline := time.Now().Add(time.Minute); time.Now().Before(deadline); time.Sleep(10 * time.Millisecond) {
		if !b.shortcut() {
			t.Fatal("fell off the shortcut")
		}
		if !slices.ContainsFunc(b.open().readIndex("root_build").seen, func(s sighting) bool { return s.young }) {
			return
		}
	}
	t.Fatal("the index still has young files")
}

func TestTooRecent(t *testing.T) {
	const now = 1000*time.Second + 500*time.Millisecond
	for changed, want := range map[time.Duration]bool{
		now - time.Millisecond: true, now + time.Hour: true, now - 100*time.Millisecond: false,
		999 * time.Second: true, 998 * time.Second: false,
	} {
		st := unix.Stat_t{Ctim: unix.NsecToTimespec(int64(changed))}
		if got := new(clock).tooRecent(&st, int64(now)); got != want {
			t.Errorf("changed %v ago: got %v", now-changed, got)
		}
	}
}

func TestDamagedIndexIsRebuiltInSilence(t *testing.T) {
	b := newBench(t)
	b.run(protocol.CacheMiss)
	data, err := os.ReadFile(b.open().statePath(indexRoom, "root_build"))
	must(t, err)
	for i := 1; i < len(data); i++ {
		flipped := slices.Clone(data)
		if flipped[i] ^= 1; new(index).decode(flipped) || new(index).decode(data[:i]) {
			t.Fatalf("damage at byte %d goes unnoticed", i)
		}
	}
	b.write("vault/nadle-state/index/root_build", string(data[:50]))
	if b.shortcut() {
		t.Error("shortcut on a damaged index")
	}
	if b.run(protocol.UpToDate); !b.shortcut() || b.said != nil {
		t.Errorf("not rebuilt in silence: %q", b.said)
	}
}

func TestPlatformIsInTheKey(t *testing.T) {
	b := newBench(t)
	b.run(protocol.CacheMiss)
	e := b.check()
	defer e.Close()
	run, _ := e.cache.readRun(t.Context(), "root:build", e.key)
	e.parts[slices.IndexFunc(e.parts, func(p part) bool { return p.Label == labelPlatform })].Value = "plan9/mips"
	if keyOf(e.parts, e.inputs.files) == e.key {
		t.Error("the key is the same")
	}
	if got := e.reasons(run); len(got) != 1 || got[0].Subject != "The operating system or architecture changed" {
		t.Errorf("reasons: %v", got)
	}
}

func TestRootPlaceholder(t *testing.T) {
	partsAt := func(root, suffix string) []part {
		options, err := json.Marshal(root + suffix)
		must(t, err)
		task := &protocol.Task{Options: options, Env: []string{"P=" + root + suffix + ":/bin"}}
		return Open(root, protocol.Options{}).partsOf(&protocol.Execute{Task: task, WorkingDir: root, Args: []string{root + suffix}}, nil, nil)
	}
	for suffix, same := range map[string]bool{"": true, "/dist": true, "-sibling": false} {
		if got := slices.Equal(partsAt("/a/b", suffix), partsAt("/c/\"R&D\"\n", suffix)); got != same {
			t.Errorf("with %q after the root, same key: %v", suffix, got)
		}
	}
}

func TestSlotsAreDistinctAndShort(t *testing.T) {
	long := strings.Repeat("é", 300)
	seen := map[slot]string{}
	for _, id := range []string{"a:b:c", "a_b:c", "a:b_c", "a/b:c", "a\nb:c", "\xff:c", "\xfe:c", long + ":a", long + ":b", string(slotOf("a_b:c"))} {
		s := slotOf(id)
		if other, taken := seen[s]; taken || len(s) > 200 || strings.Contains(string(s), "/") {
			t.Errorf("%q gets %q (as does %q)", id, s, other)
		}
		seen[s] = id
	}
	if got := slotOf("packages:foo:build"); got != "packages_foo_build" {
		t.Errorf("got %q", got)
	}
}

func TestPassOn(t *testing.T) {
	type deps = map[string]string
	both := PassOn(deps{"a": "1", "b": "2"})
	for _, same := range []deps{{"x": "2", "y": "1"}, {"lifecycle": both}, {"a": "1", "b": "2", "c": "1", "d": ""}} {
		if got := PassOn(same); got != both {
			t.Errorf("%v gives %q, want %q", same, got, both)
		}
	}
	if PassOn(nil) != "" || PassOn(deps{"a": "1", "b": "3"}) == both {
		t.Error("what is passed on does not follow the dependencies")
	}
	chain := ""
	for i := range 1000 {
		chain = PassOn(deps{"previous": chain, "other": fmt.Sprintf("%d/%d=task", i, i)})
	}
	if len(chain) > 1000 {
		t.Errorf("a chain grows to %d bytes", len(chain))
	}
}

func TestNotSavedIfAnotherRunRebuiltADependency(t *testing.T) {
	b := newBench(t)
	b.run(protocol.CacheMiss)
	dependent := *b
	dependent.dispatch.Task = &protocol.Task{ID: "root:check", Inputs: files(), Outputs: []protocol.Declaration{}}
	dependent.dispatch.Dependencies = map[string]string{"root:all": PassOn(map[string]string{"root:build": b.passed})}
	running := dependent.check()

	b.write("src/a", "two")
	other := b.check()
	b.write("out/result", "different")
	b.finish(other, true)
	dependent.finish(running, true)

	b.write("src/a", "one")
	b.run(protocol.FromCache)
	dependent.run(protocol.CacheMiss)
}

func TestVariablePatterns(t *testing.T) {
	patterns := []string{"CI", "INK_*", "!INK_SECRET", "*_A*_Z"}
	for name, want := range map[string]bool{"CI": true, "CIRCLE": false, "INK_": true, "INK": false, "INK_SECRET": false, "X_AB_Z": true, "X_Z": false} {
		if got := namesVariable(patterns, name); got != want {
			t.Errorf("%s: got %v", name, got)
		}
	}
}

func TestReasonsAreBounded(t *testing.T) {
	b := newBench(t)
	b.run(protocol.CacheMiss)
	for i := range maxReasons + 7 {
		b.write(fmt.Sprint("src/", i), "")
	}
	if reasons := b.run(protocol.CacheMiss).Reasons; len(reasons) != maxReasons+1 || reasons[maxReasons].Subject != "And 7 more" {
		t.Errorf("%d reasons, the last %v", len(reasons), reasons[len(reasons)-1])
	}
	b.run(protocol.UpToDate)
}

func TestWaitForLockEndsWithContext(t *testing.T) {
	b := newBench(t)
	holder := b.check()
	defer holder.Close()
	must(t, b.open().Clean())
	ctx, cancel := context.WithCancel(t.Context())
	if _, err := b.open().Check(ctx, &b.dispatch, nil, nil, func(protocol.Channel, string) { cancel() }, nil); err == nil {
		t.Error("took a lock that is held")
	}
}

func TestCheckpoints(t *testing.T) {
	for _, cacheable := range []bool{true, false} {
		b := newBench(t)
		if !cacheable {
			b.dispatch.Task.Outputs = nil
		}
		expect := func(e *Entry, want string) *Entry {
			t.Helper()
			if got, err := e.LoadCheckpoint(); err != nil || string(got) != want {
				t.Fatalf("cacheable=%v: got %s, %v; want %s", cacheable, got, err, want)
			}
			return e
		}
		e := expect(b.check(), "")
		must(t, e.SaveCheckpoint([]byte(`{"z":1,"a":{"x":1}}`)))
		must(t, e.SaveCheckpoint([]byte(`{"b":null,"a":{"y":2}}`)))
		for _, bad := range []string{`[]`, `null`, `{"a":`, `{"big":"` + strings.Repeat("x", maxCheckpoint) + `"}`} {
			if e.SaveCheckpoint([]byte(bad)) == nil {
				t.Errorf("saved %.20s", bad)
			}
		}
		const merged = `{"z":1,"a":{"y":2},"b":null}`
		expect(e, merged).Close()
		b.finish(expect(b.check(), merged), false)
		b.write("src/a", "two")
		e = expect(b.check(), "")
		must(t, e.SaveCheckpoint([]byte(`{"n":1}`)))
		b.finish(e, true)
		if _, err := os.Stat(e.checkpointPath()); err == nil {
			t.Error("success left the checkpoint")
		}
	}
}

func TestDiagnose(t *testing.T) {
	b := newBench(t)
	b.write("gen/a.ts", "")
	var tasks []Placed
	for _, task := range []protocol.Task{
		{Inputs: dirs("src"), Outputs: dirs("dist", "!dist/maps")},
		{Inputs: dirs("src"), Outputs: files("dist/types/index.d.ts")},
		{Outputs: dirs("dist/maps")},
		{Inputs: files("*.json"), Outputs: files("gen/*.ts")},
		{Inputs: files("g*/a.*"), Outputs: []protocol.Declaration{}},
		{Inputs: dirs("gen"), Outputs: files("gen/*.css")},
	} {
		tasks = append(tasks, Placed{&task, b.root})
	}
	d, err := b.open().Diagnose(t.Context(), tasks)
	must(t, err)
	got := strings.ReplaceAll(fmt.Sprint(d), b.root+"/", "")
	if want := "{[0 1 5] [{0 1 dist/types/index.d.ts}] [{4 3 gen/a.ts} {5 3 gen/a.ts}]}"; got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
	if _, err := os.Stat(b.options.CacheDir); err == nil {
		t.Error("the diagnosis wrote to the cache")
	}
}

// workspaces returns built tasks of ten sources and one output each.
func workspaces(b *testing.B, n int) (*bench, []protocol.Execute) {
	project := newBench(b)
	var dispatches []protocol.Execute
	for i := range n {
		name := fmt.Sprint("packages/p", i)
		for j := range 10 {
			project.write(fmt.Sprint(name, "/src/", j), strings.Repeat("x", 2048))
		}
		project.write(name+"/package.json", "{}")
		dir := project.root + "/" + name
		project.dispatch = protocol.Execute{
			Task:       &protocol.Task{ID: fmt.Sprintf("p%d:build", i), Inputs: dirs("src"), Outputs: dirs("dist")},
			WorkingDir: dir, Implicit: []string{project.root + "/package.json", dir + "/package.json"},
		}
		e := project.check()
		project.write(name+"/dist/out.js", strings.Repeat("x", 20480))
		project.finish(e, true)
		dispatches = append(dispatches, project.dispatch)
	}
	return project, dispatches
}

func BenchmarkShortcut(b *testing.B) {
	project, dispatches := workspaces(b, 1000)
	c := project.open()
	for i := 0; b.Loop(); i++ {
		if verdict, _ := c.Shortcut(b.Context(), &dispatches[i%len(dispatches)], nil); verdict.Outcome != protocol.UpToDate {
			b.Fatal("no shortcut")
		}
	}
}

func BenchmarkRestore(b *testing.B) {
	project, dispatches := workspaces(b, 100)
	c := project.open()
	for i := 0; b.Loop(); i++ {
		dispatch := &dispatches[i%len(dispatches)]
		b.StopTimer()
		must(b, os.RemoveAll(dispatch.WorkingDir+"/dist"))
		b.StartTimer()
		e, err := c.Check(b.Context(), dispatch, nil, nil, nil, nil)
		if err != nil || e.Verdict.Outcome != protocol.FromCache {
			b.Fatal("no restore", err)
		}
		e.Close()
	}
}

func TestAnIndexThatShrinksStaysWhole(t *testing.T) {
	b := newBench(t)
	b.write("src/more", "")
	b.run(protocol.CacheMiss)
	must(t, os.Remove(b.root+"/src/more"))
	if b.run(protocol.CacheMiss); b.open().readIndex("root_build") == nil {
		t.Error("the index cannot be read")
	}
}

func TestASaveReplacesWhatAKilledOneLeft(t *testing.T) {
	b := newBench(t)
	b.write("vault/nadle-state/staging/root_build.json", "{")
	b.write("vault/nadle-state/staging/root_build/metadata.json", "{")
	b.run(protocol.CacheMiss)
	if b.run(protocol.UpToDate); b.said != nil {
		t.Errorf("said %q", b.said)
	}
}
