package cache

import (
	"crypto/sha256"
	"os"
	"strings"
	"testing"

	"github.com/nadle-go/nadle/internal/check"
	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/worker/cache/internal/index"
	"github.com/nadle-go/nadle/worker/cache/internal/store"
)

// outside returns a folder beside the project, with the file "secret" that holds "bad".
func (b *bench) outside() *bench {
	other := newBench(b.t)
	other.write("secret", "bad")
	return other
}

func (b *bench) confine() { b.options.Sandbox = &protocol.Allowance{} }

func TestConfinedResultsServeOnlyTheirOwnPolicy(t *testing.T) {
	b := newBench(t)
	policies := []func(){
		b.confine,
		func() { b.options.Sandbox = nil },
		func() { b.dispatch.Task.Sandbox = &protocol.Allowance{} },
		func() { b.dispatch.Task.Sandbox = &protocol.Allowance{Network: true} },
	}
	for i, apply := range policies {
		apply()
		if b.upToDate() {
			t.Fatalf("policy %d took the fast check of another", i)
		}
		verdict := b.run(protocol.CacheMiss)
		if i > 0 && verdict.Reasons[0].Subject != "The task's sandbox changed" || !b.upToDate() {
			t.Errorf("policy %d got %+v", i, verdict)
		}
	}
	b.confine()
	check.NoError(t, os.RemoveAll(b.root+"/out"))
	b.run(protocol.FromCache)
}

func TestConfinedHashingStaysInside(t *testing.T) {
	for name, arrange := range map[string]func(b *bench, outside string){
		"link to a file": func(b *bench, outside string) {
			check.NoError(t, os.Symlink(outside+"/secret", b.root+"/src/l"))
		},
		"link to a folder": func(b *bench, outside string) { check.NoError(t, os.Symlink(outside, b.root+"/src/l")) },
		"implicit input": func(b *bench, outside string) {
			check.NoError(t, os.Symlink(outside+"/secret", b.root+"/yarn.lock"))
		},
		"link on the way": func(b *bench, outside string) {
			b.dispatch.Task.Inputs = files("s*/l/secret")
			check.NoError(t, os.Symlink(outside, b.root+"/src/l"))
		},
		"git input": func(b *bench, outside string) {
			b.dispatch.Task.Inputs = []protocol.Declaration{{Type: protocol.DeclareGit, Patterns: []string{"."}}}
			check.NoError(t, os.Symlink(outside+"/secret", b.root+"/src/l"))
		},
	} {
		t.Run(name, func(t *testing.T) {
			b := newBench(t)
			other := b.outside()
			arrange(b, other.root)
			edit := func(want protocol.Outcome) {
				t.Helper()
				b.run(protocol.CacheMiss)
				other.write("secret", string(want)+b.fingerprint+strings.Repeat("!", len(b.said)))
				b.said = append(b.said, "")
				if b.upToDate() != (want == protocol.UpToDate) {
					t.Errorf("the fast check disagrees with %s", want)
				}
				b.run(want)
			}
			edit(protocol.CacheMiss)
			b.confine()
			edit(protocol.UpToDate)
			b.options.Sandbox.Read = []string{other.root}
			edit(protocol.CacheMiss)
		})
	}
}

func TestConfinedDeclarationsOutsideAreRefused(t *testing.T) {
	for name, declare := range map[string]func(task *protocol.Task, outside string){
		"input":                 func(task *protocol.Task, outside string) { task.Inputs = files(outside + "/*") },
		"input through a link":  func(task *protocol.Task, _ string) { task.Inputs = files("l/secret") },
		"output":                func(task *protocol.Task, outside string) { task.Outputs = dirs(outside) },
		"output through a link": func(task *protocol.Task, _ string) { task.Outputs = dirs("l") },
	} {
		b := newBench(t)
		outside := b.outside().root
		check.NoError(t, os.Symlink(outside, b.root+"/l"))
		declare(b.dispatch.Task, outside)
		b.check().Close()
		b.confine()
		_, err := b.open().Check(t.Context(), &b.dispatch, nil, nil, func(protocol.Channel, string) {}, nil)
		if err == nil || !strings.Contains(err.Error(), "outside the project") {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

func TestConfinedSaveCopiesNothingFromOutside(t *testing.T) {
	for _, confined := range []bool{false, true} {
		b := newBench(t)
		b.dispatch.Task.Outputs = files("o*/l/*")
		if confined {
			b.confine()
		}
		e := b.check()
		b.write("out/result", "")
		check.NoError(t, os.Symlink(b.outside().root, b.root+"/out/l"))
		b.finish(e, true)
		stored := (&bench{t: t, root: b.root + "/vault/tasks"}).snapshot()
		if strings.Contains(stored, "secret") == confined {
			t.Errorf("confined=%v stored\n%s", confined, stored)
		}
	}
}

func TestPlantedEntriesTouchNothing(t *testing.T) {
	b := newTarget(t)
	b.confine()
	b.forge(fileOutput("out/good", "bad")).plant(b)
	b.run(protocol.FromCache)

	cases := harmful()
	cases["any config"] = []store.Output{fileOutput("out/nadle.config.ts", "bad")}
	cases["any repository"] = []store.Output{fileOutput("out/sub/.git/hooks/x", "bad")}
	for name, outputs := range cases {
		t.Run(name, func(t *testing.T) {
			b := newTarget(t)
			b.confine()
			b.forge(append(outputs, fileOutput("out/good", "bad"))...).plant(b)
			b.expectUntouched(b.check)
		})
	}
}

func TestPlantedLinkInAnEntryIsNotRead(t *testing.T) {
	for _, confined := range []bool{false, true} {
		b := newBench(t)
		if confined {
			b.confine()
		}
		stored := b.forge(fileOutput("out/secret", "bad")).plant(b) + "/outputs/out"
		check.NoError(t, os.RemoveAll(stored))
		check.NoError(t, os.Symlink(b.outside().root, stored))
		e := b.check()
		e.Close()
		if e.hit() == confined {
			t.Errorf("confined=%v got %+v", confined, e.Verdict)
		}
	}
}

func TestPlantedIndexRemovesOnlyOutputs(t *testing.T) {
	for name, removed := range map[string]bool{
		"out/kept": true, "src/a": false, "out/spared": false, ".git/config": false, "tasks.mjs": false, "way/a": false,
	} {
		b := newTarget(t)
		b.confine()
		b.write("out/spared", "")
		b.write("notes/a", "")
		check.NoError(t, os.Symlink("notes", b.root+"/way"))
		b.dispatch.Task.Outputs[0].Patterns = append(b.dispatch.Task.Outputs[0].Patterns, "way")
		e := b.check()
		content, err := os.ReadFile(b.root + "/" + name)
		check.NoError(t, err)
		e.task.RecordOutputs([]index.State{
			{Path: name, Role: index.Output, Owner: index.Produced, Mode: 0o100644, Sum: sha256.Sum256(content)},
		}, nil, "")
		e.Close()
		b.forge().plant(b)
		b.check().Close()
		if _, err := os.Lstat(b.root + "/" + name); (err != nil) != removed {
			t.Errorf("%s: %v", name, err)
		}
	}
}
