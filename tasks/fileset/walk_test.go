package fileset

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/nadle-go/nadle/internal/check"
	"github.com/nadle-go/nadle/protocol"
)

const everything = File | Folder | Link | Special | Missing

// tree makes "file", "folder/", "link>target" and "fifo|" under a base whose name looks like a pattern.
func tree(t testing.TB, entries string) string {
	t.Helper()
	dir := filepath.Join(t.TempDir(), "[b]a{s,e} (é)*")
	check.NoError(t, os.Mkdir(dir, 0o755))
	for entry := range strings.SplitSeq(entries, " ") {
		name, target, link := strings.Cut(entry, ">")
		path := filepath.Join(dir, strings.TrimSuffix(name, "|"))
		check.NoError(t, os.MkdirAll(filepath.Dir(path), 0o755))
		switch {
		case link:
			check.NoError(t, os.Symlink(target, path))
		case strings.HasSuffix(name, "/"):
			check.NoError(t, os.MkdirAll(path, 0o755))
		case strings.HasSuffix(name, "|"):
			check.NoError(t, syscall.Mkfifo(path, 0o644))
		default:
			check.NoError(t, os.WriteFile(path, nil, 0o644))
		}
	}
	return dir
}

// listing marks a folder with "/", a link with ">", a special file with "|" and a missing one with "?".
func listing(t *testing.T, set *Set, options WalkOptions) string {
	t.Helper()
	entries, err := set.Walk(t.Context(), options)
	check.NoError(t, err)
	marks := map[Kind]string{Folder: "/", Link: ">", Special: "|", Missing: "?"}
	var names []string
	for _, entry := range entries {
		name, err := filepath.Rel(set.dir, entry.Path)
		check.NoError(t, err)
		name += marks[entry.Kind]
		if entry.Kind == Link {
			name += marks[entry.Target]
		}
		names = append(names, name)
	}
	return strings.Join(names, " ")
}

func files(patterns ...string) protocol.Declaration {
	return protocol.Declaration{Type: protocol.DeclareFiles, Patterns: patterns}
}

func dirs(patterns ...string) protocol.Declaration {
	return protocol.Declaration{Type: protocol.DeclareDirs, Patterns: patterns}
}

func TestDeclarations(t *testing.T) {
	dir := tree(t, "src/a.ts src/.env src/gen/b.ts src/.hid/c.ts out/empty/ out/pipe| "+
		"out/gone>nowhere plot-a/x plot-notes ../lib/l.ts")
	type list = []protocol.Declaration
	for _, c := range []struct {
		declarations list
		want         string
	}{
		{list{dirs("src")}, "src/ src/.env src/.hid/ src/.hid/c.ts src/a.ts src/gen/ src/gen/b.ts"},
		{list{files("src/**/*.ts")}, "src/a.ts src/gen/b.ts"},
		{list{files("!src/gen", "!**/.*"), dirs("src/", "!src/.h*")}, "src/ src/a.ts"},
		{list{dirs("src", "!**/*.ts")}, "src/ src/.env src/.hid/ src/gen/"},
		{list{files("src/**/*.ts", "!src/*")}, "src/gen/b.ts"},
		{list{dirs("out")}, "out/ out/empty/ out/gone>? out/pipe|"},
		{list{dirs("plot-*")}, "plot-a/ plot-a/x"},
		{list{files("plot-a"), dirs("plot-notes")}, "plot-a/ plot-a/x plot-notes"},
		{list{files("ghost", "ghost", "src/a.ts/x", "{no,ne}", "no*", "barred", "!barred"), dirs("none")},
			"ghost? src/a.ts/x?"},
		{list{files("../lib/*", Escape(dir)+"/src/*.ts", "./src/a.ts")}, "src/a.ts ../lib/l.ts"},
		{list{files("src/*.ts", "!"+Escape(dir)+"/src/a.ts")}, ""},
		{list{{Type: protocol.DeclareEnv, Patterns: []string{"*"}}}, ""},
	} {
		set, err := Declared(dir, c.declarations)
		check.NoError(t, err)
		if got := listing(t, set, WalkOptions{Want: everything}); got != c.want {
			t.Errorf("%v:\n got %s\nwant %s", c.declarations, got, c.want)
		}
	}
}

func TestLinks(t *testing.T) {
	dir := tree(t, "a/f a/self>. a/up>.. a/toB>../b a/file>f a/knot>knot b/g b/toA>../a")
	for _, c := range []struct {
		pattern string
		follow  bool
		want    string
	}{
		{"a/**", false, "a/f a/file> a/knot>? a/self>/ a/toB>/ a/up>/"},
		{"a/**/[fg]", true, "a/f a/toB/g a/up/b/g"},
		{"**/[fg]", true, "a/f a/toB/g b/g b/toA/f"},
		{"{*.json,a/**/g}", true, "a/toB/g a/up/b/g"},
		{"a/*/g", false, ""},
		{"a/toB/g*", false, "a/toB/g"},
		{"a/*/f", true, "a/self/f"},
		{"a/self/self/f", true, "a/self/self/f"},
		{"a/knot/{*,x}", true, ""},
	} {
		set, err := Compile(dir, []string{c.pattern}, Options{})
		check.NoError(t, err)
		if got := listing(t, set, WalkOptions{Want: File | Link, Follow: c.follow}); got != c.want {
			t.Errorf("%s:\n got %s\nwant %s", c.pattern, got, c.want)
		}
	}
}

func TestSkip(t *testing.T) {
	dir := tree(t, "a store/entry alias>store up>.. note")
	set, err := Declared(dir, []protocol.Declaration{dirs("."), files("store/entry", "store/ghost")})
	check.NoError(t, err)
	options := WalkOptions{Want: File | Missing, Follow: true, Skip: []string{dir, dir + "/store", dir + "/note"}}
	if got := listing(t, set, options); got != "a" {
		t.Errorf("got %s", got)
	}
}

func TestFoldersAndTopmost(t *testing.T) {
	dir := tree(t, "a/b/c d e/")
	for pattern, want := range map[string]string{"**": "a/ d e/", "a/**": "a/", "*/": "a/ e/", "a/**/*": "a/b/",
		"d/**": ""} {
		set, err := Compile(dir, []string{pattern}, Options{})
		check.NoError(t, err)
		if got := listing(t, set, WalkOptions{Want: everything, Topmost: true}); got != want {
			t.Errorf("%s: got %s, want %s", pattern, got, want)
		}
	}
}

func TestWalkConsultsOnlyWhatCanMatch(t *testing.T) {
	dir := tree(t, "src/a.ts src/deep/b.ts src/gen/c.ts src/.git/d src/l>deep other/e libs/x/package.json libs/x/deep/f")
	set, err := Compile(dir, []string{"src/**/*.ts", "!src/gen", "libs/*/package.json", "absent/*"}, Options{})
	check.NoError(t, err)
	var consulted []string
	listing(t, set, WalkOptions{Want: File,
		Consult: func(path string) { consulted = append(consulted, path[len(dir)+1:]) }})
	if got := strings.Join(consulted, " "); got != "absent libs libs/x/package.json src src/deep src/l" {
		t.Errorf("consulted %s", got)
	}
	if got := set.Bases(); !slices.Equal(got, []string{dir + "/absent", dir + "/libs", dir + "/src"}) {
		t.Errorf("bases: %s", got)
	}
	if set.Reaches(dir+"/src/gen") || set.Reaches(dir+"/other") || !set.Reaches(dir+"/src/new") {
		t.Error("Reaches disagrees with the walk")
	}
}

func walkError(ctx context.Context, t *testing.T, dir string) error {
	t.Helper()
	set, err := Compile(dir, []string{"**"}, Options{})
	check.NoError(t, err)
	_, err = set.Walk(ctx, WalkOptions{Want: File, Follow: true})
	return err
}

func TestUnreadableFolderIsAnError(t *testing.T) {
	t.Setenv("GOTMPDIR", "/tmp") // which any user can enter
	dir := tree(t, "locked/a")
	check.NoError(t, os.Chmod(dir+"/locked", 0))
	t.Cleanup(func() { check.NoError(t, os.Chmod(dir+"/locked", 0o755)) })
	if os.Geteuid() == 0 { // root reads any folder
		check.NoError(t, os.Chmod(filepath.Dir(filepath.Dir(dir)), 0o755))
		check.NoError(t, syscall.Seteuid(65534))
		defer func() { check.NoError(t, syscall.Seteuid(0)) }()
	}
	if err := walkError(t.Context(), t, dir); !errors.Is(err, fs.ErrPermission) ||
		!strings.Contains(err.Error(), "locked") {
		t.Errorf("got %v", err)
	}
}

func TestDeepNestingIsRefused(t *testing.T) {
	dir := tree(t, strings.Repeat("d/", maxDepth+1))
	if err := walkError(t.Context(), t, dir); err == nil || !strings.Contains(err.Error(), "nest past the limit") {
		t.Errorf("got %v", err)
	}
	check.NoError(t, walkError(t.Context(), t, dir+"/d"))
}

func TestFanOfLinksIsRefused(t *testing.T) {
	var links []string
	for i := range 400 {
		links = append(links, fmt.Sprintf("0/%d>../1 1/%[1]d>../2 2/%[1]d>../3", i))
	}
	dir := tree(t, "3/ "+strings.Join(links, " "))
	if err := walkError(t.Context(), t, dir); err == nil || !strings.Contains(err.Error(), "lead to more than the limit") {
		t.Errorf("got %v", err)
	}
}

func TestCancelEndsWalk(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if err := walkError(ctx, t, tree(t, "a")); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}

func BenchmarkDeclared(b *testing.B) {
	dir := tree(b, "package.json src/a.ts src/b.ts src/c.ts src/deep/d.ts src/deep/e.md node_modules/x/y.js")
	declarations := []protocol.Declaration{files("src/**/*.{ts,tsx}", "package.json")}
	for b.Loop() {
		set, err := Declared(dir, declarations)
		check.NoError(b, err)
		_, err = set.Walk(b.Context(), WalkOptions{Want: File | Link, Follow: true})
		check.NoError(b, err)
	}
}
