package cache

import (
	"archive/tar"
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/klauspost/compress/zstd"

	"github.com/nadle-go/nadle/internal/check"
	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/worker/cache/internal/disk"
	"github.com/nadle-go/nadle/worker/cache/internal/key"
	"github.com/nadle-go/nadle/worker/cache/internal/layout"
	"github.com/nadle-go/nadle/worker/cache/internal/store"
)

// snapshot describes all of the project but its cache.
func (b *bench) snapshot() (text string) {
	check.NoError(b.t, filepath.Walk(b.root, func(path string, info fs.FileInfo, err error) error {
		if err != nil || path == b.options.CacheDir {
			return filepath.SkipDir
		}
		content, _ := os.Readlink(path)
		if info.Mode().IsRegular() {
			data, _ := os.ReadFile(path)
			content = string(data)
		}
		text += fmt.Sprintf("%q %v %q\n", path[len(b.root):], info.Mode(), content)
		return nil
	}))
	return text
}

func (b *bench) fetching(artifact []byte) *Entry {
	b.t.Helper()
	file := filepath.Join(b.t.TempDir(), "artifact")
	check.NoError(b.t, os.WriteFile(file, artifact, 0o600))
	e, err := b.open().Check(b.t.Context(), &b.dispatch, nil, b.env,
		func(_ protocol.Channel, line string) { b.said = append(b.said, line) },
		func(context.Context, string) (string, error) { return file, nil })
	check.NoError(b.t, err)
	return e
}

// buildRichly saves an entry with every kind of output and a log.
func (b *bench) buildRichly() (key string) {
	e := b.check()
	e.Print(protocol.ChannelStderr, []byte("a warning\n"))
	b.write("out/deep/é \n\xff", "odd")
	b.write("out/"+strings.Repeat("long/", 60)+"empty", "")
	b.write("out/tool", "#!/bin/sh")
	check.NoError(b.t, os.Chmod(b.root+"/out/tool", 0o750))
	check.NoError(b.t, os.Mkdir(b.root+"/out/hollow", 0o700))
	check.NoError(b.t, os.Symlink("tool", b.root+"/out/link"))
	b.finish(e, true)
	if !e.Saved() {
		b.t.Fatalf("nothing was saved: %q", b.said)
	}
	return e.Key()
}

func (b *bench) export(key string) []byte {
	var artifact bytes.Buffer
	check.NoError(b.t, b.open().Export(&artifact, "root:build", key))
	return artifact.Bytes()
}

func TestArtifactRoundTrip(t *testing.T) {
	from := newBench(t)
	key := from.buildRichly()
	artifact := from.export(key)
	// An entry that was imported can be exported again.
	for range 2 {
		to := newBench(t)
		e := to.fetching(artifact)
		to.finish(e, true)
		if e.Verdict.Outcome != protocol.FromCache || e.Verdict.Source != "remote" || e.Saved() ||
			to.snapshot() != from.snapshot() || to.fingerprint != from.fingerprint {
			t.Fatalf("got %+v, %q and\n%s", e.Verdict, to.said, to.snapshot())
		}
		_, log, _ := to.open().LastLog("root:build")
		if len(log) != 1 || string(log[0].Data) != "a warning\n" || !to.upToDate() {
			t.Errorf("the log is %q, or the next run is not up to date", log)
		}
		check.NoError(t, os.RemoveAll(to.root+"/out"))
		if verdict := to.run(protocol.FromCache); verdict.Source != "local" {
			t.Errorf("the second restore came from %q", verdict.Source)
		}
		artifact = to.export(key)
	}
}

func fileOutput(name, content string) store.Output {
	return store.Output{
		Path: store.Verbatim(name), Kind: key.File, Mode: 0o644,
		Size: int64(len(content)), Fingerprint: sha256.Sum256([]byte(content)),
	}
}

func linkOutput(name, target string) store.Output {
	return store.Output{
		Path: store.Verbatim(name), Kind: key.Link,
		Target: store.Verbatim(target), Fingerprint: sha256.Sum256([]byte(target)),
	}
}

// forgery is an artifact with right checksums, whatever it lists. Each file holds "bad".
type forgery struct {
	run     store.Metadata
	members func(members [][2]string) [][2]string
	after   []byte
}

func (b *bench) forge(outputs ...store.Output) *forgery {
	b.dispatch.Probe = true
	e := b.check()
	e.Close()
	b.dispatch.Probe = false
	slices.SortFunc(outputs, func(a, b store.Output) int { return strings.Compare(string(a.Path), string(b.Path)) })
	return &forgery{run: *store.NewMetadata(e.task.Task, e.key, e.basis, outputs), members: slices.Clone[[][2]string]}
}

func (f *forgery) bytes(t testing.TB) []byte {
	var text, artifact bytes.Buffer
	run := &f.run
	// WriteIn sets the checksum.
	check.NoError(t, run.WriteIn(t.TempDir()))
	check.NoError(t, json.NewEncoder(&text).Encode(map[string]any{
		"version": run.Version, "writer": run.Writer, "taskId": run.TaskID, "cacheKey": run.CacheKey,
		"outputsFingerprint": run.OutputsFingerprint, "root": run.Root, "checksum": run.Checksum,
	}))
	members := [][2]string{{"manifest.jsonl", ""}}
	for _, o := range run.Outputs {
		check.NoError(t, json.NewEncoder(&text).Encode(o))
		if o.Kind.Regular() && o.Restorable() {
			members = append(members, [2]string{"outputs/" + string(o.Path), "bad"})
		}
	}
	members[0][1] = text.String()
	encoder, err := zstd.NewWriter(&artifact, zstd.WithEncoderConcurrency(1), zstd.WithWindowSize(1<<16))
	check.NoError(t, err)
	archive := tar.NewWriter(encoder)
	for _, member := range f.members(members) {
		check.NoError(t, archive.WriteHeader(&tar.Header{Name: member[0], Size: int64(len(member[1]))}))
		_, err := io.WriteString(archive, member[1])
		check.NoError(t, err)
	}
	check.NoError(t, archive.Close())
	_, err = encoder.Write(f.after)
	check.NoError(t, err)
	check.NoError(t, encoder.Close())
	return artifact.Bytes()
}

// plant makes the forgery an entry, as if it had come with the checkout.
func (f *forgery) plant(b *bench) (dir string) {
	dir = "vault/tasks/root_build/runs/" + f.run.CacheKey.String()
	task := fmt.Sprintf(`{"version":1,"writer":"nadle-go","latest":"%s"}`, f.run.CacheKey)
	b.write("vault/tasks/root_build/metadata.json", task)
	check.NoError(b.t, os.MkdirAll(b.root+"/"+dir, 0o755))
	check.NoError(b.t, f.run.WriteIn(b.root+"/"+dir))
	for _, o := range f.run.Outputs {
		if o.Kind.Regular() && o.Restorable() {
			b.write(dir+"/outputs/"+string(o.Path), "bad")
		}
	}
	return b.root + "/" + dir
}

// harmful lists outputs that neither an artifact nor a confined task's entry may bring about.
func harmful() map[string][]store.Output {
	setuid := fileOutput("out/x", "bad")
	setuid.Mode |= fs.ModeSetuid
	return map[string][]store.Output{
		"undeclared file":    {fileOutput("src/a", "bad")},
		"undeclared folder":  {{Path: "src", Kind: key.Folder, Mode: 0o777}},
		"excluded file":      {fileOutput("out/spared", "bad")},
		"above the root":     {fileOutput("../x", "bad")},
		"dots in the middle": {fileOutput("out/../src/a", "bad")},
		"absolute path":      {fileOutput("/out/x", "bad")},
		"setuid":             {setuid},
		"behind a new link":  {linkOutput("out/l", "../src"), fileOutput("out/l/a", "bad")},
		"behind an old link": {fileOutput("out/old/a", "bad")},
		"behind a kept link": {linkOutput("out/old", "../src"), fileOutput("out/old/a", "bad")},
		"git's, declared":    {fileOutput(".git/config", "bad")},
		"config, declared":   {fileOutput("tasks.mjs", "bad")},
		"cache's, declared":  {fileOutput("vault/nadle-state/x", "bad")},
		"name too long":      {linkOutput("out/new/"+strings.Repeat("n", 256), "x")},
	}
}

func newTarget(t *testing.T) *bench {
	b := newBench(t)
	b.dispatch.Task.Outputs = dirs("out", "!out/spared", ".git", "tasks.mjs", "vault/nadle-state/x")
	b.dispatch.Sources, b.dispatch.LoadedAt = []string{b.root + "/tasks.mjs"}, time.Now().Add(time.Hour)
	// What comes among the outputs after a run is known to be someone else's.
	b.finish(b.check(), false)
	b.write("tasks.mjs", "code")
	b.write(".git/config", "")
	b.write("out/kept", "mine")
	check.NoError(t, os.Symlink("../src", b.root+"/out/old"))
	return b
}

func (b *bench) expectUntouched(fullCheck func() *Entry) {
	b.t.Helper()
	before := b.snapshot()
	e := fullCheck()
	e.Close()
	if after := b.snapshot(); e.hit() || after != before || len(disk.List(b.root+"/vault/nadle-state/staging")) > 0 {
		b.t.Errorf("got %+v, and\n%s\nbecame\n%s", e.Verdict, before, after)
	}
	for _, stray := range []string{"/vault/nadle-state/x", "/../x"} {
		if _, err := os.Lstat(b.root + stray); err == nil {
			b.t.Errorf("%s was written", stray)
		}
	}
}

func TestHarmfulArtifactsTouchNothing(t *testing.T) {
	b := newTarget(t)
	if e := b.fetching(b.forge(fileOutput("out/good", "bad")).bytes(t)); !e.hit() {
		t.Fatalf("a harmless forgery got %+v and %q", e.Verdict, b.said)
	}
	for name, outputs := range harmful() {
		t.Run(name, func(t *testing.T) {
			b := newTarget(t)
			artifact := b.forge(append(outputs, fileOutput("out/good", "bad"))...).bytes(t)
			b.expectUntouched(func() *Entry { return b.fetching(artifact) })
			// An entry that it left is no more trusted in the next run.
			b.expectUntouched(b.check)
		})
	}
}

func TestDamagedArtifactsAreRefusedWithTheirCause(t *testing.T) {
	type members = [][2]string
	for cause, damage := range map[string]func(*forgery){
		"another key or task": func(f *forgery) { f.run.CacheKey[0]++ },
		"another key":         func(f *forgery) { f.run.TaskID = "root:other" },
		"checksum":            func(f *forgery) { f.run.OutputsFingerprint[0]++ },
		"fingerprint":         func(f *forgery) { f.members = func(m members) members { m[2][1] = "BAD"; return m } },
		"ends before":         func(f *forgery) { f.members = func(m members) members { return m[:2] } },
		"where its manifest":  func(f *forgery) { f.members = func(m members) members { m[2][1] += "and more"; return m } },
		"its manifest lacks": func(f *forgery) {
			f.members = func(m members) members { return append(m, [2]string{"../x", ""}) }
		},
		"does not start with": func(f *forgery) { f.members = func(m members) members { return m[1:] } },
		"cannot be read": func(f *forgery) {
			f.members = func(m members) members { m[0][1] += strings.Repeat("[", 1<<17); return m }
		},
		"its log": func(f *forgery) {
			f.members = func(m members) members { return slices.Insert(m, 1, [2]string{layout.LogName, "x"}) }
		},
		"goes on after":  func(f *forgery) { f.after = make([]byte, 1<<20) },
		"at most 16 GiB": func(f *forgery) { f.run.Outputs[0].Size, f.run.Outputs[1].Size = 1<<62, 1<<62 },
		"":               func(f *forgery) { f.run.Version++ },
	} {
		t.Run(cause, func(t *testing.T) {
			b := newTarget(t)
			f := b.forge(fileOutput("out/a", "bad"), fileOutput("out/b", "bad"))
			damage(f)
			b.expectUntouched(func() *Entry { return b.fetching(f.bytes(t)) })
			if said := strings.Join(b.said, ""); !strings.Contains(said, cause) || (cause == "") != (said == "") {
				t.Errorf("it said %q", said)
			}
		})
	}
}

func TestNoCutOrFlippedArtifactGivesOtherOutputs(t *testing.T) {
	from, to := newBench(t), newBench(t)
	artifact := from.export(from.buildRichly())
	for i := 0; i < len(artifact); i += 41 {
		to.expectUntouched(func() *Entry { return to.fetching(artifact[:len(artifact)-1-i]) })
		flipped := slices.Clone(artifact)
		flipped[len(artifact)-1-i] ^= 0x55
		to.expectUntouched(func() *Entry { return to.fetching(flipped) })
	}
}

func TestHeldEntrySurvivesEviction(t *testing.T) {
	from, to := newBench(t), newBench(t)
	from.options.MaxCacheEntries = 1
	key := from.buildRichly()
	want := from.snapshot()
	held, err := from.open().Hold("root:build", key)
	check.NoError(t, err)
	for _, text := range []string{"two", "three"} {
		from.write("src/"+text, "")
		from.run(protocol.CacheMiss)
		from.open().clearTransit()
	}
	if from.open().Export(io.Discard, "root:build", key) == nil {
		t.Fatal("the entry was not evicted")
	}
	var artifact bytes.Buffer
	check.NoError(t, held.Export(t.Context(), &artifact))
	held.Release()
	to.fetching(artifact.Bytes()).Close()
	if left := disk.List(from.root + "/vault/nadle-state/transit"); to.snapshot() != want || len(left) > 0 {
		t.Errorf("got\n%s\nand %v is left", to.snapshot(), left)
	}
}

func TestDamagedEntryIsNotExported(t *testing.T) {
	b := newBench(t)
	key := b.buildRichly()
	b.write("vault/tasks/root_build/runs/"+key+"/outputs/out/tool", "#!/bin/no")
	if err := b.open().Export(io.Discard, "root:build", key); err == nil || !strings.Contains(err.Error(), "out/tool") {
		t.Errorf("got %v", err)
	}
}

func TestProbeLeavesNoTrace(t *testing.T) {
	b := newBench(t)
	key := b.buildRichly()
	b.write("src/a", "two")
	e := b.check()
	e.Print(protocol.ChannelStdout, []byte("failed\n"))
	check.NoError(t, e.SaveCheckpoint([]byte(`{"done":1}`)))
	b.finish(e, false)
	there := e.KeyParts()

	b.options.CacheDir, b.dispatch.Args = b.root+"/vault", []string{"other"}
	state := func() string { return (&bench{t: t, root: b.options.CacheDir}).snapshot() }
	before := state()
	b.write("src/a", "three")
	for _, ask := range []func(){
		func() { b.dispatch.Probe = true },
		func() { b.dispatch.Probe, b.dispatch.Key = false, key },
	} {
		ask()
		e := b.check()
		e.Close()
		differ := Differences(e.KeyParts(), there)
		if e.hit() || state() != before || fmt.Sprint(differ) != "[the task's arguments input src/a]" {
			t.Errorf("got %+v and %q, and the cache became\n%s", e.Verdict, differ, state())
		}
	}
}

func TestOutputsMoveWithoutAnEntry(t *testing.T) {
	from, to := newBench(t), newBench(t)
	from.buildRichly()
	to.run(protocol.CacheMiss)
	from.dispatch.Task.Inputs, to.dispatch.Task.Inputs = nil, nil
	var packed bytes.Buffer
	want, err := from.open().PackOutputs(t.Context(), &from.dispatch, &packed)
	check.NoError(t, err)
	unpack := func(fingerprint string) error {
		return to.open().UnpackOutputs(t.Context(), &to.dispatch, fingerprint, bytes.NewReader(packed.Bytes()))
	}

	to.write("out/notes", "someone's")
	before := to.snapshot()
	if unpack(strings.Repeat("0", 64)) == nil || unpack(want) == nil || to.snapshot() != before {
		t.Fatal("another fingerprint was accepted, or someone's file ignored")
	}
	check.NoError(t, os.Remove(to.root+"/out/notes"))
	check.NoError(t, unpack(want))
	got, err := to.open().OutputsFingerprint(t.Context(), &to.dispatch)
	if err != nil || got != want || to.snapshot() != from.snapshot() {
		t.Errorf("got %s, %v and\n%s", got, err, to.snapshot())
	}
}

func TestImportLog(t *testing.T) {
	c := newBench(t).open()
	path, err := c.ImportLog("root:build", strings.NewReader("#nadle log 1\ntheirs\n"))
	check.NoError(t, err)
	if _, err := c.ImportLog("root:build", strings.NewReader("no log at all, and long enough")); err == nil {
		t.Error("any text passes for a log")
	}
	if last, log, _ := c.LastLog("root:build"); last != path || len(log) != 1 || string(log[0].Data) != "theirs\n" {
		t.Errorf("got %s with %q", last, log)
	}
}
