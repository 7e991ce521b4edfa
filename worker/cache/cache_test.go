package cache

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/nadle-go/nadle/internal/check"
	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/worker/cache/internal/index"
	"github.com/nadle-go/nadle/worker/cache/internal/key"
)

// bench is a project with one task, from src to out, driven as a worker drives it.
type bench struct {
	t        testing.TB
	root     string
	options  protocol.Options
	dispatch protocol.Execute
	env      []string
	// coarse makes every cache of the bench distrust racy files, whatever the kernel.
	coarse      bool
	said        []string
	fingerprint string
}

func dirs(patterns ...string) []protocol.Declaration {
	return []protocol.Declaration{{Type: protocol.DeclareDirs, Patterns: patterns}}
}

func files(patterns ...string) []protocol.Declaration {
	return []protocol.Declaration{{Type: protocol.DeclareFiles, Patterns: patterns}}
}

func newBench(t testing.TB) *bench {
	root, err := filepath.EvalSymlinks(t.TempDir())
	check.NoError(t, err)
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
	check.NoError(b.t, os.MkdirAll(filepath.Dir(path), 0o755))
	check.NoError(b.t, os.WriteFile(path, []byte(content), 0o644))
}

func (b *bench) open() *Cache {
	c := Open(b.root, b.options)
	if b.coarse {
		c.project.Clock.Probe(-1)
	}
	return c
}

func (b *bench) check() *Entry {
	b.t.Helper()
	say := func(_ protocol.Channel, line string) { b.said = append(b.said, line) }
	e, err := b.open().Check(b.t.Context(), &b.dispatch, nil, b.env, say, nil)
	check.NoError(b.t, err)
	return e
}

func (b *bench) finish(e *Entry, succeeded bool) (log string) {
	b.t.Helper()
	var err error
	b.fingerprint, log, err = e.Finish(b.t.Context(), succeeded)
	check.NoError(b.t, err)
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

func (b *bench) upToDate() bool {
	tasks := []protocol.ScheduledTask{{Task: b.dispatch.Task}}
	precheck := b.open().Precheck(tasks, nil)
	defer precheck.Close()
	_, prechecked := precheck.UpToDate(&b.dispatch, b.env)
	verdict, fingerprint := b.open().FastCheck(b.t.Context(), &b.dispatch, b.env)
	ok := verdict.Outcome == protocol.UpToDate
	if ok && fingerprint != b.fingerprint {
		b.t.Errorf("the fast check gives %q, and the worker %q", fingerprint, b.fingerprint)
	}
	if prechecked != (ok && b.options.Sandbox == nil && b.dispatch.Task.Sandbox == nil) {
		b.t.Errorf("the precheck says %v, and the fast check %s", prechecked, verdict.Outcome)
	}
	return ok
}

func TestFastCheckSeesEveryChange(t *testing.T) {
	remove := func(pattern string) func(*bench) {
		return func(b *bench) {
			paths, _ := filepath.Glob(b.root + "/" + pattern)
			check.NoError(b.t, os.RemoveAll(paths[0]))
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
		"mode":                  func(b *bench) { check.NoError(b.t, os.Chmod(b.root+"/src/a", 0o755)) },
		"implicit input":        func(b *bench) { b.write("package.json", "[]") },
		"absent implicit input": func(b *bench) { b.write("yarn.lock", "") },
		"other implicit inputs": func(b *bench) { b.dispatch.Implicit = append(b.dispatch.Implicit, b.root+"/far") },
		"output":                func(b *bench) { b.write("out/result", "BUILT") },
		"output folder's mode":  func(b *bench) { check.NoError(b.t, os.Chmod(b.root+"/out", 0o700)) },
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
		for _, mode := range []string{"exact", "coarse", "summarized"} {
			t.Run(fmt.Sprint(name, " ", mode), func(t *testing.T) {
				t.Parallel()
				b := newBench(t)
				b.coarse = mode == "coarse"
				b.dispatch.Task.Inputs = slices.Concat(dirs("src", "later/on"), files("globbed/**/*.md"),
					[]protocol.Declaration{{Type: protocol.DeclareEnv, Patterns: []string{"INK_*"}}})
				b.write("far", "away")
				b.write("globbed/deep/other.txt", "")
				for _, name := range []string{"b", "c", "d"} {
					b.write("src/"+name, "")
				}
				check.NoError(t, os.Mkdir(b.root+"/src/empty", 0o755))
				check.NoError(t, os.Symlink("../far", b.root+"/src/link"))
				check.NoError(t, os.Symlink("../nowhere", b.root+"/src/broken"))
				check.NoError(t, os.Symlink("../elsewhere", b.root+"/globbed/way"))
				b.run(protocol.CacheMiss)
				b.env = []string{"UNDECLARED=1"}
				if mode == "summarized" {
					b.summarize()
				}
				if !b.upToDate() {
					t.Fatal("not up to date right after the build")
				}
				change(b)
				if b.upToDate() {
					t.Fatal("the fast check missed the change")
				}
			})
		}
	}
}

func TestAStrayFileChangesTheFingerprintAndNotTheVerdict(t *testing.T) {
	for _, outputs := range [][]protocol.Declaration{dirs("out"), files("out/*")} {
		b := newBench(t)
		b.dispatch.Task.Outputs = outputs
		b.run(protocol.CacheMiss)
		for _, text := range []string{"new", "edited"} {
			before := b.fingerprint
			b.write("out/stray", text)
			verdict, after := b.open().FastCheck(t.Context(), &b.dispatch, b.env)
			if b.fingerprint = after; verdict.Outcome != protocol.UpToDate || after == before || !b.upToDate() {
				t.Errorf("%v, %s: got %s, and the fingerprint %q after %q", outputs, text, verdict.Outcome, after, before)
			}
		}
	}
}

func TestFastCheckRightAfterRestore(t *testing.T) {
	for _, coarse := range []bool{false, true} {
		b := newBench(t)
		b.coarse, b.dispatch.Task.Inputs = coarse, files("*.json")
		b.run(protocol.CacheMiss)
		check.NoError(t, os.RemoveAll(b.root+"/out"))
		b.run(protocol.FromCache)
		if !b.upToDate() {
			t.Errorf("not up to date after a restore into a listed folder (coarse=%v)", coarse)
		}
	}
}

// A second change within one tick is simulated by giving the index the new stamp.
func TestRacyFilesAreReadAgain(t *testing.T) {
	for changed, name := range map[string]string{"src/a": "src/a", "out/result": "out/result", "src/new": "src"} {
		b := newBench(t)
		b.coarse = true
		c := b.open()
		b.run(protocol.CacheMiss)
		b.write(changed, "two")
		held, err := c.project.TryLock("root_build")
		check.NoError(t, err)
		x := held.Read()
		for i := range x.Files {
			if s := &x.Files[i]; s.Path == name {
				now, err := c.project.Stat(s.Path, s.Role)
				check.NoError(t, err)
				s.Stamp, s.Racy = now.Stamp, true
			}
		}
		held.Write(x)
		held.Release()
		if b.upToDate() {
			t.Errorf("the fast check trusts the stamp of racy %s", name)
		}
		e := b.check()
		b.finish(e, false)
		if e.Verdict.Outcome == protocol.UpToDate {
			t.Errorf("the worker trusts the stamp of racy %s", name)
		}
	}
}

func TestFastCheckStopsReadingWhatHasAged(t *testing.T) {
	b := newBench(t)
	b.coarse = true
	b.run(protocol.CacheMiss)
	for deadline := time.Now().Add(time.Minute); time.Now().Before(deadline); time.Sleep(10 * time.Millisecond) {
		if !b.upToDate() {
			t.Fatal("fell off the fast check")
		}
		if !slices.ContainsFunc(b.open().project.Read("root_build").Files, func(s index.State) bool { return s.Racy }) {
			return
		}
	}
	t.Fatal("the index still has racy files")
}

func TestPrecheckAnswersNoOnceATaskMayHaveRun(t *testing.T) {
	b := newBench(t)
	b.run(protocol.CacheMiss)
	precheck := b.open().Precheck([]protocol.ScheduledTask{{Task: b.dispatch.Task}}, nil)
	for i, dispatch := range []*protocol.Execute{&b.dispatch, {Task: &protocol.Task{ID: "root:generate"}}, &b.dispatch} {
		if _, ok := precheck.UpToDate(dispatch, nil); ok != (i == 0) {
			t.Errorf("question %d got %v", i, ok)
		}
	}
}

func TestDamagedIndexIsRebuiltInSilence(t *testing.T) {
	b := newBench(t)
	b.run(protocol.CacheMiss)
	check.NoError(t, os.Truncate(b.root+"/vault/nadle-state/index/root_build", 50))
	if b.upToDate() {
		t.Error("the fast check passes a damaged index")
	}
	b.run(protocol.UpToDate)
	if !b.upToDate() || b.said != nil {
		t.Errorf("not rebuilt in silence: %q", b.said)
	}
}

func TestPlatformIsInTheKey(t *testing.T) {
	b := newBench(t)
	b.run(protocol.CacheMiss)
	e := b.check()
	defer e.Close()
	entry, _ := e.task.Entries.Read(t.Context(), e.key)
	parts := e.basis.Parts
	parts[slices.IndexFunc(parts, func(p key.Part) bool { return p.Label == "platform" })].Value = "plan9/mips"
	if e.basis.Key() == e.key {
		t.Error("the key is the same")
	}
	got := e.basis.Reasons(entry.Record, b.root)
	if len(got) != 1 || got[0].Subject != "The operating system or architecture changed" {
		t.Errorf("reasons: %v", got)
	}
}

func TestNotSavedIfAnotherRunRebuiltADependency(t *testing.T) {
	b := newBench(t)
	b.run(protocol.CacheMiss)
	dependent := *b
	dependent.dispatch.Task = &protocol.Task{ID: "root:check", Inputs: files(), Outputs: []protocol.Declaration{}}
	dependent.dispatch.Dependencies = map[string]string{
		"root:all": FingerprintOf(map[string]string{"root:build": b.fingerprint}),
	}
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

func TestReasonsAreBounded(t *testing.T) {
	b := newBench(t)
	b.run(protocol.CacheMiss)
	for i := range 500 + 7 {
		b.write(fmt.Sprint("src/", i), "")
	}
	reasons := b.run(protocol.CacheMiss).Reasons
	if len(reasons) != 500+1 || reasons[500].Subject != "And 7 more" {
		t.Errorf("%d reasons, the last %v", len(reasons), reasons[len(reasons)-1])
	}
	b.run(protocol.UpToDate)
}

func TestWaitForLockEndsWithContext(t *testing.T) {
	b := newBench(t)
	holder := b.check()
	defer holder.Close()
	check.NoError(t, b.open().Clean())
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
		check.NoError(t, e.SaveCheckpoint([]byte(`{"z":1,"a":{"x":1}}`)))
		check.NoError(t, e.SaveCheckpoint([]byte(`{"b":null,"a":{"y":2}}`)))
		for _, bad := range []string{`[]`, `null`, `{"a":`, `{"big":"` + strings.Repeat("x", 4<<20) + `"}`} {
			if e.SaveCheckpoint([]byte(bad)) == nil {
				t.Errorf("saved %.20s", bad)
			}
		}
		const merged = `{"z":1,"a":{"y":2},"b":null}`
		expect(e, merged).Close()
		b.finish(expect(b.check(), merged), false)
		b.write("src/a", "two")
		e = expect(b.check(), "")
		check.NoError(t, e.SaveCheckpoint([]byte(`{"n":1}`)))
		b.finish(e, true)
		if _, err := os.Stat(b.root + "/vault/nadle-state/checkpoints/root_build.json"); err == nil {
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
	check.NoError(t, err)
	got := strings.ReplaceAll(fmt.Sprint(d), b.root+"/", "")
	if want := "{[0 1 5] [{0 1 dist/types/index.d.ts dist/types/index.d.ts false}] " +
		"[{4 3 gen/a.ts gen false} {5 3 gen/a.ts gen false}] []}"; got != want {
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

func BenchmarkFastCheck(b *testing.B) {
	project, dispatches := workspaces(b, 1000)
	c := project.open()
	for i := 0; b.Loop(); i++ {
		verdict, _ := c.FastCheck(b.Context(), &dispatches[i%len(dispatches)], nil)
		if verdict.Outcome != protocol.UpToDate {
			b.Fatal("not up to date")
		}
	}
}

func BenchmarkRestore(b *testing.B) {
	project, dispatches := workspaces(b, 100)
	c := project.open()
	for i := 0; b.Loop(); i++ {
		dispatch := &dispatches[i%len(dispatches)]
		b.StopTimer()
		check.NoError(b, os.RemoveAll(dispatch.WorkingDir+"/dist"))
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
	check.NoError(t, os.Remove(b.root+"/src/more"))
	b.run(protocol.CacheMiss)
	if b.open().project.Read("root_build") == nil {
		t.Error("the index cannot be read")
	}
}

func TestASaveReplacesWhatAKilledOneLeft(t *testing.T) {
	b := newBench(t)
	b.write("vault/nadle-state/staging/root_build.json", "{")
	b.write("vault/nadle-state/staging/root_build/metadata.json", "{")
	b.run(protocol.CacheMiss)
	b.run(protocol.UpToDate)
	if b.said != nil {
		t.Errorf("said %q", b.said)
	}
}
