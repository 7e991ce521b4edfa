package project

import (
	"encoding/binary"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"unicode/utf16"

	"github.com/nadle-go/nadle/internal/check"
)

type files = map[string]string

func write(t testing.TB, tree files) string {
	t.Helper()
	dir, err := filepath.EvalSymlinks(t.TempDir())
	check.NoError(t, err)
	for name, content := range tree {
		file := filepath.Join(dir, name)
		check.NoError(t, os.MkdirAll(filepath.Dir(file), 0o755))
		check.NoError(t, os.WriteFile(file, []byte(content), 0o644))
	}
	return dir
}

// outline describes a project, or its error, with the temporary folder as "@".
func outline(t *testing.T, dir, start string) string {
	t.Helper()
	p, err := Discover(t.Context(), filepath.Join(dir, start), Options{})
	if err != nil {
		return strings.ReplaceAll(err.Error(), dir, "@")
	}
	text := fmt.Sprintf("%s %s in %s:", p.Manager, p.Root, p.Current.ID)
	for _, w := range p.Workspaces[1:] {
		text += fmt.Sprint(" ", w.ID, w.Dependencies)
	}
	return strings.ReplaceAll(text, dir, "@")
}

func TestDiscover(t *testing.T) {
	const config, pnpm, glob = "nadle.config.ts", "pnpm-workspace.yaml", `{"workspaces": ["*"]}`
	for name, test := range map[string]struct {
		tree        files
		start, want string
	}{
		"a package with the only config stays the root before an install": {
			files{"package.json": glob, "a/package.json": "{}", "a/" + config: ""}, "a", "npm @/a in root:"},
		"pnpm needs no package.json": {
			files{pnpm: "packages: [a/, ./b, .]", config: "", "a/package.json": "{}", "b/package.json": "{}"}, "b",
			"pnpm @ in b: a[] b[]"},
		"pnpm settings are no monorepo": {
			files{pnpm: "catalog: {}", "package.json": "{}", "pnpm-lock.yaml": "", config: ""}, "", "pnpm @ in root:"},
		"a marker beats a nearer monorepo": {
			files{"package.json": `{"nadle": {"root": true}}`, config: "", "a/" + pnpm: "packages: []", "a/package.json": "{}"},
			"a", "npm @ in root:"},
		"a longer name is not inside": {
			files{pnpm: "packages: [clock]", config: "", "clock/package.json": "{}", "clockwork/x": ""}, "clockwork",
			"pnpm @ in root: clock[]"},
		"the deepest workspace is current": {
			files{pnpm: "packages: ['**']", config: "", "a/package.json": "{}", "a/b/package.json": "{}", "a/b/c/x": "",
				"a/node_modules/d/package.json": "{}", ".e/package.json": "{}"},
			"a/b/c", "pnpm @ in a:b: a[] a:b[]"},
		"odd paths": {
			files{"[x] é/" + pnpm: "packages: ['*']", "[x] é/" + config: "", "[x] é/[id]/package.json": "{}",
				"[x] é/a\nb/package.json": "{}"},
			"[x] é/[id]", "pnpm @/[x] é in [id]: [id][] a\nb[]"},
		"dependencies keep their order": {
			files{"package.json": glob, "yarn.lock": "", config: "",
				"a/package.json": `{"name": "a", "devDependencies": {"b": "workspace:*", "d": "workspace:*"}, ` +
					`"dependencies": {"d": "workspace:^", "c": "workspace:1", "a": "workspace:*"}}`,
				"b/package.json": `{"name": "b", "dependencies": {"c": "*", "d": 7}, "devDependencies": []}`,
				"c/package.json": `{"name": "c", "version": 1}`, "d/package.json": `{"name": "d"}`},
			"", "yarn @ in root: a[d c b] b[] c[] d[]"},
		"a broken package above is harmless": {
			files{"package.json": "{", "a/package.json": "{}", "a/" + config: ""}, "a", "npm @/a in root:"},
		"unless it may be the monorepo": {
			files{"package.json": "{\n", "yarn.lock": "", "a/package.json": "{}", "a/" + config: ""}, "a",
			"Cannot read @/package.json:1: unexpected end of JSON input."},
		"a broken workspace": {
			files{pnpm: "packages: [a]", config: "", "a/package.json": "{\r\n\"name\": \"a\",\r\n}"}, "",
			"Cannot read @/a/package.json:3: invalid character '}' looking for beginning of object key string."},
		"an empty package.json": {
			files{"package.json": ""}, "", "Cannot read @/package.json:1: unexpected end of JSON input."},
		"a list for an object": {files{"package.json": "[]"}, "", "Cannot read @/package.json:1: expected a JSON object."},
		"deep nesting": {
			files{"package.json": strings.Repeat("[", 20_000)}, "",
			"Cannot read @/package.json:1: invalid character '[' exceeded max depth."},
		"workspaces of numbers": {
			files{"package.json": "{\n\"workspaces\": [1]}", "yarn.lock": ""}, "",
			`Cannot read @/package.json:2: "workspaces" must be a list of patterns.`},
		"broken YAML": {
			files{pnpm: "packages:\n  - a\n  - b: c: d\n"}, "",
			"Cannot read @/pnpm-workspace.yaml:3: mapping values are not allowed in this context."},
		"a legacy code page": {
			files{pnpm: "packages:\n- th\xe9\n"}, "",
			"Cannot read @/pnpm-workspace.yaml:2: this line is not valid UTF-8; save the file as UTF-8."},
		"packages as a word": {
			files{pnpm: "# c\npackages: a"}, "", `Cannot read @/pnpm-workspace.yaml:2: "packages" must be a list of patterns.`},
		"a bare exclusion": {
			files{pnpm: "packages:\n- a\n- !b\n"}, "",
			`Cannot read @/pnpm-workspace.yaml:3: a pattern that starts with "!" must be in quotes.`},
		"bun": {files{"package.json": glob, "bun.lock": "", config: ""}, "", "bun @ in root:"},
		"before an install": {
			files{"package.json": `{"workspaces": ["*"], "packageManager": "yarn@4.0.0"}`, config: "",
				"a/package.json": glob, "a/b/package.json": "{}"}, "a/b", "yarn @ in a:b: a[] a:b[]"},
		"lerna": {
			files{"package.json": "{}", "lerna.json": "{}"}, "",
			"Unsupported monorepo tool: lerna. Supported tools are: pnpm, npm, yarn, bun."},
		"lerna on top of npm": {
			files{"package.json": glob, "lerna.json": "{}", "package-lock.json": "", config: ""}, "", "npm @ in root:"},
		"a folder called root": {
			files{pnpm: "packages: [root]", config: "", "root/package.json": "{}"}, "",
			`The workspaces at @ and @/root would both have the ID "root". Please rename one of the folders.`},
	} {
		t.Run(name, func(t *testing.T) {
			if got := outline(t, write(t, test.tree), test.start); got != test.want {
				t.Errorf("got  %q\nwant %q", got, test.want)
			}
		})
	}
}

func TestFilesAsPeopleSaveThem(t *testing.T) {
	wide := func(order binary.AppendByteOrder) func(string) string {
		return func(text string) string {
			var data []byte
			for _, unit := range utf16.Encode([]rune("\ufeff" + text)) {
				data = order.AppendUint16(data, unit)
			}
			return string(data)
		}
	}
	for name, save := range map[string]func(string) string{
		"byte-order mark": func(text string) string { return "\ufeff" + text },
		"CRLF":            strings.NewReplacer("\n", "\r\n").Replace,
		"UTF-16LE":        wide(binary.LittleEndian),
		"UTF-16BE":        wide(binary.BigEndian),
	} {
		dir := write(t, files{
			"nadle.config.ts": "", "package.json": save("{}\n"), "pnpm-workspace.yaml": save("packages:\n  - thé/*\n"),
			"thé/a/package.json": save("{\n\"dependencies\": {\"crème\": \"workspace:*\"}\n}\n"),
			"thé/b/package.json": save(`{"name": "crème"}`),
		})
		if got, want := outline(t, dir, ""), "pnpm @ in root: thé:a[thé:b] thé:b[]"; got != want {
			t.Errorf("%s: got %q, want %q", name, got, want)
		}
	}
}

func TestLinkLoopsAndFIFOsDoNotBlock(t *testing.T) {
	dir := write(t,
		files{"pnpm-workspace.yaml": "packages: ['libs/**']", "nadle.config.ts": "", "libs/a/package.json": "{}",
			"libs/b/x": ""})
	for link, target := range map[string]string{"libs/a/up": "..", "libs/self": "self", "entrance": "libs/a"} {
		check.NoError(t, os.Symlink(target, filepath.Join(dir, link)))
	}
	if got, want := outline(t, dir, "entrance"), "pnpm @ in libs:a: libs:a[]"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
	check.NoError(t, syscall.Mkfifo(filepath.Join(dir, "libs/b/package.json"), 0o644))
	if got, want := outline(t, dir, ""), "Cannot read @/libs/b/package.json: not a regular file."; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestRelabel(t *testing.T) {
	dir := write(t, files{"pnpm-workspace.yaml": "packages: ['*']", "nadle.config.ts": "", "a/package.json": "{}",
		"b/package.json": "{}"})
	for aliases, want := range map[string]string{
		`{"a": "a", "b": null}`: "<nil>",
		`{"a": "b"}`:            `Workspace "a" has label "b" which conflicts with workspace "b".`,
		`{"a": "b", "b": "c"}`:  `Workspace "a" has label "b" which conflicts with the ID of workspace "b".`,
		`{"b": "root"}`:         `Workspace "b" has label "root" which conflicts with the ID of workspace "root".`,
		`{"b": 7}`:              `Invalid alias for "b": expected a string, received 7.`,
	} {
		p, err := Discover(t.Context(), dir, Options{})
		check.NoError(t, err)
		if got := fmt.Sprint(p.Relabel(json.RawMessage(aliases))); got != want {
			t.Errorf("%s: got %s, want %s", aliases, got, want)
		}
	}
}

func TestCompare(t *testing.T) {
	// This is the order that Node's localeCompare gives.
	want := []string{"_a", "a", "A", "a_b", "a-b", "a:b", "a/b", "a10", "a2", "ab", "aB", "Ab", "b", "e", "E", "é", "éa",
		"eb", "z"}
	got := slices.Sorted(slices.Values(want))
	slices.SortFunc(got, Compare)
	if !slices.Equal(got, want) {
		t.Errorf("got  %q\nwant %q", got, want)
	}
}

func BenchmarkDiscover(b *testing.B) {
	for _, size := range []int{1_000, 10_000} {
		tree := files{"package.json": `{"workspaces": ["packages/*"]}`, "package-lock.json": "", "nadle.config.ts": ""}
		for i := range size {
			tree[fmt.Sprintf("packages/p%d/nadle.config.ts", i)] = ""
			tree[fmt.Sprintf("packages/p%d/package.json", i)] = fmt.Sprintf(
				`{"name": "p%d", "version": "1.0.0", "dependencies": {"p%d": "*", "p%d": "*", "p%d": "*"}}`, i, i/2, i/3, i/4)
		}
		dir := write(b, tree)
		b.Run(fmt.Sprint(size), func(b *testing.B) {
			for b.Loop() {
				if _, err := Discover(b.Context(), dir, Options{}); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}
