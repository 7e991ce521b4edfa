package watch

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/nadle-go/nadle/internal/check"
	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/tasks/fileset"
)

// bench steps a loop by hand, so that a test can see that no round is due. Its one
// task reads all of src and declares src/gen.
type bench struct {
	*loop
	t    *testing.T
	ctx  context.Context
	said []string
}

func newBench(t *testing.T, setup string) *bench {
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	t.Cleanup(cancel)
	root := t.TempDir()
	set := func(pattern string) []*fileset.Set {
		set, err := fileset.Declared(root, []protocol.Declaration{{Type: protocol.DeclareDirs, Patterns: []string{pattern}}})
		check.NoError(t, err)
		return []*fileset.Set{set}
	}
	b := &bench{t: t, ctx: ctx}
	b.loop = newLoop(Target{
		Root: root,
		Scope: Scope{
			Inputs: set("app/src"), Outputs: set("app/src/gen"), Configs: set("config"),
			Ignored: func(path string) bool { return filepath.Base(path) == "cache" },
		},
		Say: func(_ protocol.Channel, format string, args ...any) {
			b.said = append(b.said, fmt.Sprintf(format, args...))
		},
	})
	t.Cleanup(b.scanner.close)
	b.sh("mkdir -p app/src/gen && cd app/src && echo > a && echo > gen/old && " + setup)
	b.Loaded = time.Now()
	check.NoError(b.t, b.resetBaseline(ctx))
	return b
}

func (b *bench) sh(script string) {
	command := exec.Command("sh", "-c", script)
	command.Dir = b.Root
	if output, err := command.CombinedOutput(); err != nil {
		b.t.Errorf("%s: %v\n%s", script, err, output)
	}
}

// play runs a round in which the task runs a script, and checks what is then due.
func (b *bench) play(script, want string) {
	b.t.Helper()
	b.Run = func(_ context.Context, activity *Activity) {
		activity.Begin(0)
		b.sh(script)
		activity.End(0)
	}
	check.NoError(b.t, b.round(b.ctx))
	b.expect(want)
}

func (b *bench) expect(want string) {
	b.t.Helper()
	if got := strings.ReplaceAll(strings.Join(b.changed, " "), b.Root+"/", ""); got != want {
		b.t.Fatalf("changed: %q, want %q", got, want)
	}
}

func TestChangesBetweenRoundsAreNoticed(t *testing.T) {
	t.Parallel()
	b := newBench(t, "mkdir -p one/deep ../../outside && echo > one/deep/f && echo > ../../outside/f && "+
		"ln -s ../../outside/f link && ln -s . loop && mkfifo pipe")
	for _, script := range []string{
		"mkdir -p app/src/new/er && echo > app/src/new/er/.f",
		"echo more >> app/src/new/er/.f",
		"mv app/src/one app/src/two && mkdir -p app/src/one/deep",
		"echo more >> app/src/two/deep/f",
		"echo > app/src/one/deep/g",
		"echo more >> outside/f",
		"chmod +x app/src/a",
		"rm app/src/gen/old",
		"mv app away",
		"mkdir -p app/src && echo > app/src/back",
	} {
		// Only the script's own notification may end the wait.
		b.waitForQuiet(nil, debounce)
		b.sh(script)
		if err := b.await(b.ctx); err != nil {
			t.Fatalf("%s: %v", script, err)
		}
	}
}

func TestOwnWritesStartNoRound(t *testing.T) {
	t.Parallel()
	b := newBench(t, "true")
	b.play("cd app/src && rm -r gen && mkdir gen cache && echo > gen/new && echo > cache/x && "+
		"echo > scratch && rm scratch && echo > ../other", "")
}

func TestChangesDuringARoundAreKept(t *testing.T) {
	t.Parallel()
	b := newBench(t, "echo > b")
	b.play("cd app/src && echo edit > a && mv b c && echo > gen/new", "app/src/a app/src/b app/src/c")
	check.NoError(b.t, b.await(b.ctx))
	b.play("true", "")

	// An output is only its task's while that task runs.
	b.Run = func(context.Context, *Activity) { b.sh("echo edit > app/src/gen/new") }
	check.NoError(b.t, b.round(b.ctx))
	b.expect("app/src/gen/new")
}

func TestUndeclaredWritesComeToRest(t *testing.T) {
	t.Parallel()
	b := newBench(t, "echo > log")
	const script = "cd app/src && echo same > a && echo more >> log"
	b.play(script, "app/src/a app/src/log")
	check.NoError(b.t, b.await(b.ctx))
	b.play(script, "app/src/log")
	check.NoError(b.t, b.await(b.ctx))
	// So far these could be three saves, and the last must get its round.
	b.play(script, "app/src/log")
	check.NoError(b.t, b.await(b.ctx))
	b.play(script, "")
	if warning := b.said[len(b.said)-2]; !strings.HasPrefix(warning, "app/src/log changes during every run") {
		t.Errorf("said %q", b.said)
	}

	// A change between rounds shows that someone else writes the file.
	b.sh("echo edit >> app/src/log")
	check.NoError(b.t, b.await(b.ctx))
	b.play(script, "app/src/log")
}

func TestAServersUndeclaredWriteComesToRest(t *testing.T) {
	t.Parallel()
	b := newBench(t, "echo > pid")
	const script = "echo more >> app/src/pid"
	serve := func(age time.Duration) {
		b.Run = func(ctx context.Context, activity *Activity) {
			activity.mu.Lock()
			activity.began[0] = time.Now().Add(-age)
			activity.mu.Unlock()
			b.sh(script)
			<-ctx.Done()
		}
		check.NoError(b.t, b.round(b.ctx))
		b.expect("app/src/pid")
		check.NoError(b.t, b.await(b.ctx))
	}
	for range maxRestarts {
		serve(0)
	}
	b.play(script, "")

	// A change long after the start is an edit.
	serve(time.Minute)
	b.play(script, "app/src/pid")
}

func TestAConfigEditedWhileLoadingIsLoadedAgain(t *testing.T) {
	t.Parallel()
	b := newBench(t, "echo > ../../config")
	reloads := 0
	b.Reload = func(context.Context) Scope {
		reloads++
		if reloads == 1 {
			check.NoError(b.t, os.WriteFile(filepath.Join(b.Root, "config"), []byte("second edit"), 0o644))
		}
		return b.Scope
	}
	b.sh("echo edit > config")
	check.NoError(b.t, b.await(b.ctx))
	b.play("true", "config")
	check.NoError(b.t, b.await(b.ctx))
	b.play("true", "")
	if reloads != 2 {
		t.Errorf("%d reloads, want 2", reloads)
	}
}
