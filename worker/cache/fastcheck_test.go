package cache

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/nadle-go/nadle/internal/check"
	"github.com/nadle-go/nadle/protocol"
)

func TestFastCheckRestoresOnlyWhatItsIndexVouchesFor(t *testing.T) {
	stored := func(b *bench) string {
		paths, _ := filepath.Glob(b.root + "/vault/tasks/*/runs/*/outputs/out/result")
		return paths[0]
	}
	for name, c := range map[string]struct {
		before, after func(*bench)
		want          protocol.Outcome
	}{
		"deleted": {want: protocol.FromCache},
		"listed by inputs": {
			before: func(b *bench) { b.dispatch.Task.Inputs = files("*.json", "src/*") }, want: protocol.FromCache,
		},
		"edited input":    {after: func(b *bench) { b.write("src/a", "two") }, want: protocol.CacheMiss},
		"new input":       {after: func(b *bench) { b.write("src/b", "") }, want: protocol.CacheMiss},
		"other arguments": {after: func(b *bench) { b.dispatch.Args = []string{"x"} }, want: protocol.CacheMiss},
		"damaged entry": {after: func(b *bench) {
			check.NoError(b.t, os.WriteFile(stored(b), []byte("BUILT"), 0o644))
		}, want: protocol.CacheMiss},
		"deleted entry": {after: func(b *bench) {
			check.NoError(b.t, os.RemoveAll(b.root+"/vault/tasks"))
		}, want: protocol.CacheMiss},
		"confined": {before: func(b *bench) {
			b.dispatch.Task.Sandbox = &protocol.Allowance{}
		}, want: protocol.CacheMiss},
		"locked": {after: func(b *bench) {
			held, err := b.open().project.TryLock("root_build")
			check.NoError(b.t, err)
			b.t.Cleanup(held.Release)
		}, want: protocol.CacheMiss},
	} {
		for _, coarse := range []bool{false, true} {
			b := newBench(t)
			b.coarse = coarse
			if c.before != nil {
				c.before(b)
			}
			b.run(protocol.CacheMiss)
			check.NoError(t, os.RemoveAll(b.root+"/out"))
			if c.after != nil {
				c.after(b)
			}
			verdict, fingerprint := b.open().FastCheck(t.Context(), &b.dispatch, b.env)
			text, _ := os.ReadFile(b.root + "/out/result")
			switch restored := c.want == protocol.FromCache; {
			case verdict.Outcome != c.want, restored != (string(text) == "built"):
				t.Errorf("%s (coarse=%v): got %s with the output %q, want %s", name, coarse, verdict.Outcome, text, c.want)
			case restored && (fingerprint != b.fingerprint || !b.upToDate()):
				t.Errorf("%s (coarse=%v): the restore gives %q for %q, or is not up to date",
					name, coarse, fingerprint, b.fingerprint)
			}
		}
	}
}

func TestARestoreThatFastCheckGivesUpLeavesTheWorkerItsWarning(t *testing.T) {
	b := newBench(t)
	b.run(protocol.CacheMiss)
	stored, _ := filepath.Glob(b.root + "/vault/tasks/*/runs/*/outputs/out/result")
	check.NoError(t, os.WriteFile(stored[0], []byte("BUILT"), 0o644))
	check.NoError(t, os.Remove(b.root+"/out/result"))
	b.write("out/notes", "someone else's")
	if verdict, _ := b.open().FastCheck(t.Context(), &b.dispatch, b.env); verdict.Outcome != protocol.CacheMiss {
		t.Fatalf("got %s from a damaged entry", verdict.Outcome)
	}
	b.check().Close()
	if said := strings.Join(b.said, ""); !strings.Contains(said, "does not match its fingerprint") {
		t.Errorf("said %q", said)
	}
}
