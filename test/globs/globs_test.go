// Package globs compares the walk with npm's fast-glob on generated trees and patterns.
package globs

import (
	"bytes"
	"encoding/json"
	"flag"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/nadle-go/nadle/internal/check"
	"github.com/nadle-go/nadle/tasks/fileset"
	"github.com/nadle-go/nadle/test/internal/harness"
)

var (
	seed  = flag.Uint64("seed", 1, "the seed of the trees and patterns")
	trees = flag.Int("trees", 12, "how many trees to generate")
)

const queriesPerTree = 200

type query struct {
	Dir      string   `json:"dir"`
	Patterns []string `json:"patterns"`
	Dot      bool     `json:"dot"`
}

// generator keeps clear of two faults of fast-glob: after a class such as [[:digit:]] it reads a dot as a wildcard,
// and a leading !(...) matches dotfiles. The fileset package's own tests cover both forms.
type generator struct{ *rand.Rand }

func (g generator) pick(choices ...string) string { return choices[g.IntN(len(choices))] }

func (g generator) folderName() string {
	return g.pick("a", "b", "ab", "src", "lib", ".hid", "v1", "v2", "[id]", "é", "a b", "node_modules")
}

func (g generator) fileName() string {
	return g.pick("a", "b", "ab", "abab", "c1", "c2", "c10", "A", "é", "x y", ".rc", "a.d") +
		g.pick(".ts", ".js", ".md", ".x")
}

func (g generator) tree(t *testing.T, dir string, depth int) {
	check.NoError(t, os.MkdirAll(dir, 0o755))
	for range 2 + g.IntN(5) {
		check.NoError(t, os.WriteFile(filepath.Join(dir, g.fileName()), nil, 0o644))
	}
	for range depth * 2 {
		g.tree(t, filepath.Join(dir, g.folderName()), depth-1-g.IntN(depth))
	}
}

func (g generator) folderPattern() string {
	switch g.IntN(4) {
	case 0:
		return g.folderName()
	case 1:
		return g.pick("**", "**", "*")
	}
	return g.pick("*", "a*", "*b", ".*", "[a-l]*", "[ab]", "v[0-9]", "v{1..2}", "{a,b}", "{src,lib/*}", "{a,{b,src}/a}",
		"@(a|src)", "+(a|b)", "s(rc|x)", `\[id\]`, "{*,*/*}", "linked")
}

func (g generator) filePattern() string {
	if g.IntN(4) == 0 {
		return g.pick("*", "*", "*.*", g.fileName())
	}
	stem := g.pick("*", "*", "*", "?", "??", "a*", "*b", "*a*", ".*", "c?", "c[0-9]", "c[!1]", "c[^2]*", "[a-cA]", "[à-ü]",
		"c{1..10}", "{a,b,ab}", "a{,b}", "@(a|c*)", "+(ab)", "a*(b|a)", "a?(b)", "c+([0-9])", "@(a|@(b|é))", "x y")
	return stem + g.pick(".ts", ".*", ".*", ".{ts,js}", ".@(md|x)", ".?s", ".[jt]s", ".!(ts)")
}

func (g generator) pattern() string {
	var segments []string
	for range g.IntN(3) {
		segments = append(segments, g.folderPattern())
	}
	if g.IntN(3) == 0 {
		segments = append(segments, "**")
	}
	return strings.Join(append(segments, g.filePattern()), "/")
}

func (g generator) query(dir string) query {
	q := query{Dir: dir, Dot: g.IntN(2) == 0}
	prefix := g.pick("", "", "", "", "./", "../beside/", filepath.Dir(dir)+"/beside/")
	for range 1 + g.IntN(2) {
		q.Patterns = append(q.Patterns, prefix+g.pattern())
	}
	if g.IntN(6) == 0 {
		q.Patterns = append(q.Patterns, prefix+g.folderName()+"/**")
	}
	for range g.IntN(3) {
		if !filepath.IsAbs(prefix) {
			q.Patterns = append(q.Patterns, "!"+prefix+g.pick(g.pattern(), "**/"+g.filePattern(), "**/"+g.folderName()+"/**"))
		}
	}
	g.Shuffle(len(q.Patterns), func(i, j int) { q.Patterns[i], q.Patterns[j] = q.Patterns[j], q.Patterns[i] })
	return q
}

func askFastGlob(t *testing.T, queries []query) (answers [][]string) {
	input, err := json.Marshal(queries)
	check.NoError(t, err)
	node := exec.CommandContext(t.Context(), "node", "oracle.cjs")
	node.Env = append(os.Environ(), "NODE_PATH="+harness.NodeModules(t, "fast-glob"))
	node.Stdin, node.Stderr = bytes.NewReader(input), os.Stderr
	output, err := node.Output()
	check.NoError(t, err)
	check.NoError(t, json.Unmarshal(output, &answers))
	return answers
}

func walk(t *testing.T, q query) (paths []string) {
	set, err := fileset.Compile(q.Dir, q.Patterns, fileset.Options{Dot: q.Dot})
	check.NoError(t, err)
	entries, err := set.Walk(t.Context(), fileset.WalkOptions{Want: fileset.File | fileset.Link, Follow: true})
	check.NoError(t, err)
	for _, entry := range entries {
		if entry.Target == fileset.File {
			paths = append(paths, entry.Path)
			if !set.Match(entry.Path) || !set.Reaches(filepath.Dir(entry.Path)) {
				t.Errorf("%q: the walk found %s, which the set does not match", q.Patterns, entry.Path)
			}
		}
	}
	return paths
}

func without(paths, others []string) []string {
	rest := slices.DeleteFunc(slices.Clone(paths), func(path string) bool { return slices.Contains(others, path) })
	return rest[:min(len(rest), 3)]
}

func TestAgainstFastGlob(t *testing.T) {
	g := generator{rand.New(rand.NewPCG(*seed, 0))}
	var queries []query
	for range *trees {
		root := t.TempDir()
		dir := filepath.Join(root, "base")
		g.tree(t, dir, 3)
		g.tree(t, filepath.Join(root, "beside"), 2)
		for name, target := range map[string]string{"linked": "../beside", "alias.ts": g.fileName(), "broken.js": "nowhere"} {
			check.NoError(t, os.Symlink(target, filepath.Join(dir, name)))
		}
		for range queriesPerTree {
			queries = append(queries, g.query(dir))
		}
	}
	answered := 0
	for i, want := range askFastGlob(t, queries) {
		slices.Sort(want)
		q := queries[i]
		if got := walk(t, q); !slices.Equal(got, slices.Compact(want)) {
			t.Errorf("%q, dot %v: only here %q, only in fast-glob %q", q.Patterns, q.Dot, without(got, want), without(want, got))
		}
		if len(want) > 0 {
			answered++
		}
	}
	if answered < len(queries)/3 {
		t.Errorf("only %d of %d queries matched a file, so the comparison shows little", answered, len(queries))
	}
}
