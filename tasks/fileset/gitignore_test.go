package fileset

import (
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/nadle-go/nadle/internal/check"
	"github.com/nadle-go/nadle/protocol"
)

func git(t *testing.T, dir string, args ...string) string {
	t.Helper()
	command := exec.Command("git",
		append([]string{"-c", "user.name=test", "-c", "user.email=test@example.invalid"}, args...)...)
	command.Dir, command.Env = dir, []string{"PATH=" + os.Getenv("PATH"),
		"GIT_CONFIG_NOSYSTEM=1", "GIT_LITERAL_PATHSPECS=1"}
	var complaints strings.Builder
	command.Stderr = &complaints
	out, err := command.Output()
	if err != nil {
		t.Fatalf("git %q: %v\n%s", args, err, &complaints)
	}
	return string(out)
}

func put(t *testing.T, dir, name, text string) {
	t.Helper()
	check.NoError(t, os.MkdirAll(filepath.Dir(filepath.Join(dir, name)), 0o755))
	check.NoError(t, os.WriteFile(filepath.Join(dir, name), []byte(text), 0o644))
}

func unignored(t *testing.T, dir string, options WalkOptions, more ...protocol.Declaration) (names []string) {
	t.Helper()
	set, err := Declared(dir, append(more, protocol.Declaration{Type: protocol.DeclareGit, Patterns: []string{"."}}))
	check.NoError(t, err)
	options.Want, options.Follow = File|Link|Special, true
	entries, err := set.Walk(t.Context(), options)
	check.NoError(t, err)
	for _, entry := range entries {
		names = append(names, relativeTo(dir, entry.Path))
	}
	return names
}

func sameAsGit(t *testing.T, root, dir string) {
	t.Helper()
	want := strings.FieldsFunc(git(t, dir, "ls-files", "-zco", "--exclude-standard"), func(r rune) bool { return r == 0 })
	// Git stops at a link to a folder. We add what it lists in that folder.
	listed := slices.Clone(want)
	for _, link := range listed {
		if target, err := os.Readlink(filepath.Join(dir, link)); err == nil {
			for _, name := range listed {
				if rest, ok := strings.CutPrefix(name, filepath.Join(filepath.Dir(link), target)+"/"); ok {
					want = append(want, link+"/"+rest)
				}
			}
		}
	}
	slices.Sort(want)
	if got := unignored(t, dir, WalkOptions{Root: root}); !slices.Equal(got, want) {
		t.Fatalf("we have %q\ngit has %q", got, want)
	}
}

func TestIgnoreRulesAgreeWithGit(t *testing.T) {
	files := []string{"x", "a.log", "b.txt", ".h", "é", "#c", "!d", "e ", "[f]", "A1", "-", "]", `\`, "s*"}
	dir := t.TempDir()
	git(t, dir, "init", "-q")
	for _, folder := range []string{"", "a", "a/b", "a/b/a", "b", "b/a", "d.log"} {
		for _, file := range files {
			put(t, dir, filepath.Join(folder, file), "")
		}
	}
	check.NoError(t, os.Symlink("a", dir+"/b/b"))
	git(t, dir, "add", "a/b/x", "b/a.log")
	pieces := []string{
		"a", "a", "b", "b", "x", "*", "*", "**", "**", "***", "?", "??", "*.log", "*.*", ".*",
		"[a-b]", "[!a]", "[^x-z]*", "[]]", "[a-]", "[z-a]",
		"[[:upper:]][[:digit:]]", "[[:punct:]]", "[[:no:]]", "[[:a]", "[a", `[\]]`, `[+-\.]`,
		`\#c`, "#c", `\!d`, `e\ `, "e ", "x  ", `\[f]`, `\\`, `x\`,
		`s\*`, "é", "{a,b}", "*a**", "[a/]",
	}
	random := rand.New(rand.NewPCG(1, 2))
	pick := func(list ...string) string { return list[random.IntN(len(list))] }
	for range 300 {
		var shown strings.Builder
		for _, file := range []string{".git/info/exclude", ".gitignore", "a/.gitignore", "a/b/.gitignore"} {
			text := pick("", "", "\uFEFF")
			for range random.IntN(5) {
				text += pick("", "", "!") + pick("", "", "/") + pick(pieces...)
				for range max(random.IntN(5)-2, 0) {
					text += "/" + pick(pieces...)
				}
				text += pick("", "", "/") + pick("\n", "\n", "\r\n")
			}
			put(t, dir, file, text)
			fmt.Fprintf(&shown, "%s: %q\n", file, text)
		}
		func() {
			defer func() {
				if t.Failed() {
					t.Log(&shown)
				}
			}()
			sameAsGit(t, dir, dir)
		}()
	}
}

func TestTrackedFilesInEveryKindOfIndex(t *testing.T) {
	for name, commands := range map[string][]string{
		"version 2": {"init -q"},
		"version 3": {"init -q", "add -fN ws/out/later"},
		"version 4": {"init -q", "update-index --index-version 4"},
		"split":     {"init -q", "add -f ws/out/later", "update-index --split-index"},
		"SHA-256":   {"init -q --object-format=sha256"},
	} {
		t.Run(name, func(t *testing.T) {
			dir := tree(t, "ws/a ws/a.log ws/b.log ws/out/later ws/out/new ws/out/deep/kept "+
				"ws/out/deep/new ws/local ws/out/"+strings.Repeat("n", 200))
			put(t, dir, ".gitignore", "*.log\nout/\n")
			for _, command := range commands {
				git(t, dir, strings.Fields(command)...)
			}
			put(t, dir, ".git/info/exclude", "/ws/local\n")
			sameAsGit(t, dir+"/ws", dir+"/ws")
			git(t, dir, "add", "-f", ".gitignore", "ws/a.log", "ws/out/deep/kept", "ws/out/"+strings.Repeat("n", 200))
			sameAsGit(t, dir+"/ws", dir+"/ws")

			git(t, dir, "commit", "-qm", "Start")
			linked := filepath.Join(t.TempDir(), "linked")
			git(t, dir, "worktree", "add", "-q", linked)
			put(t, linked, "ws/local", "")
			put(t, linked, "ws/c.log", "")
			sameAsGit(t, linked, linked)
		})
	}
}

func TestGitDeclarations(t *testing.T) {
	dir := tree(t, "p/ws/a p/ws/a.log p/ws/a.md p/ws/.env p/ws/dist/b p/ws/node_modules/c "+
		"p/ws/d/node_modules/c p/ws/pipe| p/ws/l>d p/ws/d/e p/ws/d/.gitignore>../a p/ws/sub/f.log")
	root, ws := dir+"/p", dir+"/p/ws"
	put(t, dir, ".gitignore", "a.md\n")
	put(t, root, ".gitignore", "*.log\n.env\n")
	put(t, ws, "a", "e")
	outputs, err := Declared(ws, []protocol.Declaration{{Type: protocol.DeclareDirs, Patterns: []string{"dist"}}})
	check.NoError(t, err)
	expect := func(want string, more ...protocol.Declaration) {
		t.Helper()
		if got := strings.Join(unignored(t, ws, WalkOptions{Root: root, Produced: outputs}, more...), " "); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
	// Without a repository, the ignore files count from the root down.
	expect("a a.md d/.gitignore d/e l l/.gitignore l/e")
	expect(".env a dist/b l l/.gitignore l/e",
		protocol.Declaration{Type: protocol.DeclareFiles, Patterns: []string{".env", "dist/b", "!*.md", "!d"}})
	git(t, dir, "init", "-q")
	expect("a d/.gitignore d/e l l/.gitignore l/e")
	// A repository inside has its own rules.
	git(t, ws+"/sub", "init", "-q")
	expect("a d/.gitignore d/e l l/.gitignore l/e sub/f.log")
	// A project that an outer repository ignores whole still has inputs.
	put(t, dir, ".gitignore", "*\n")
	expect("a a.md d/.gitignore d/e l l/.gitignore l/e sub/f.log")

	ignores := NewIgnores(root, nil)
	for path, want := range map[string]bool{"ws/a": false, "ws/new/x.log": true,
		"ws/x.log/below/x": true, "ws/l/e": false, "ws/sub/new.log": false} {
		if got := ignores.Ignored(root+"/"+path, false); got != want {
			t.Errorf("%s is ignored: %v", path, got)
		}
	}
	put(t, dir, ".git/index", "DIRC but damaged, and long enough to be one")
	if ignores = NewIgnores(root, nil); !ignores.Ignored(ws+"/a.log", false) || ignores.Err() == nil {
		t.Error("a damaged index is no error")
	}
}
