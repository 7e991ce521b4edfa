package cache

import (
	"fmt"
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/nadle-go/nadle/internal/check"
	"github.com/nadle-go/nadle/protocol"
)

func (b *bench) git(args ...string) {
	b.t.Helper()
	command := exec.Command("git", args...)
	command.Dir, command.Env = b.root, []string{"PATH=" + os.Getenv("PATH"), "GIT_CONFIG_NOSYSTEM=1"}
	if out, err := command.CombinedOutput(); err != nil {
		b.t.Fatalf("git %q: %v\n%s", args, err, out)
	}
}

func (b *bench) folder(name string) string {
	b.t.Helper()
	fingerprint, err := b.open().FolderFingerprint(b.t.Context(), b.root+"/"+name)
	check.NoError(b.t, err)
	return fingerprint
}

func TestGitInputsFollowTheIgnoreFilesAndTheIndex(t *testing.T) {
	changes := map[string]func(*bench){
		"edit":             func(b *bench) { b.write("ws/a", "two") },
		"new file":         func(b *bench) { b.write("ws/deep/b", "") },
		"rule above":       func(b *bench) { b.write(".gitignore", "*.tmp") },
		"new ignore file":  func(b *bench) { b.write("ws/deep/.gitignore", ".gitignore\n!*.log") },
		"own exclusion":    func(b *bench) { b.write(".git/info/exclude", "a") },
		"forced into git":  func(b *bench) { b.git("add", "-f", "ws/deep/x.log") },
		"inner repository": func(b *bench) { b.git("init", "-q", "ws/deep") },
	}
	for name, change := range changes {
		for _, coarse := range []bool{false, true} {
			t.Run(fmt.Sprint(name, " coarse=", coarse), func(t *testing.T) {
				b := newBench(t)
				b.coarse, b.dispatch.WorkingDir = coarse, b.root+"/ws"
				b.dispatch.Task.Inputs = []protocol.Declaration{{Type: protocol.DeclareGit, Patterns: []string{"."}}}
				b.git("init", "-q")
				b.write(".gitignore", "*.log")
				b.write("ws/a", "one")
				b.write("ws/deep/x.log", "")
				e := b.check()
				b.write("ws/out/result", "")
				b.finish(e, true)
				folder := b.folder("ws")
				b.write("ws/deep/x.log", "ignored")
				if !b.upToDate() || b.folder("ws") != folder {
					t.Fatal("an ignored file or the task's own output counts")
				}
				change(b)
				if b.upToDate() || b.folder("ws") == folder {
					t.Fatal("the change was missed")
				}
				b.run(protocol.CacheMiss)
			})
		}
	}
}

func TestNothingIsSavedIfAFolderThatItDependsOnChanges(t *testing.T) {
	for name, saved := range map[string]bool{"lib/a": false, "lib/b": false, "lib/node_modules/c": true} {
		b, other := newBench(t), newBench(t)
		b.write("lib/a", "one")
		other.write("lib/a", "one")
		b.dispatch.Dependencies = map[string]string{"^files": b.folder("lib")}
		if b.folder("lib") != other.folder("lib") {
			t.Error("the fingerprint depends on the checkout")
		}
		e := b.check()
		b.write(name, "two")
		b.finish(e, true)
		if strings.Contains(strings.Join(b.said, ""), "not saved") == saved {
			t.Errorf("after a write to %s it said %q", name, b.said)
		}
	}
}
