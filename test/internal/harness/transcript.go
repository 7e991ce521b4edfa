package harness

import (
	"flag"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"golang.org/x/tools/txtar"
)

var update = flag.Bool("update", false, "rewrite the expected output of our own transcripts")

var looksLikeSyntax = regexp.MustCompile(`^(\$ |! |-- |\[exit |\\)`)

// Replay runs each transcript dir/NAME.txt as the parallel subtest NAME. test/README.md describes the format.
// With -update it rewrites their expected output instead.
func Replay(t *testing.T, dir string) {
	t.Helper()
	replayFolder(t, dir, *update)
}

// ReplayRecorded is Replay for transcripts recorded from Nadle itself, which -update leaves alone.
func ReplayRecorded(t *testing.T, dir string) {
	t.Helper()
	replayFolder(t, dir, false)
}

func replayFolder(t *testing.T, dir string, rewrite bool) {
	t.Helper()
	names, err := fs.Glob(os.DirFS(dir), "*.txt")
	check(t, err)
	if len(names) == 0 {
		t.Fatalf("no transcripts in %s", dir)
	}
	for _, name := range names {
		t.Run(strings.TrimSuffix(name, ".txt"), func(t *testing.T) {
			t.Parallel()
			path := filepath.Join(dir, name)
			text := readText(t, path)
			want := string(txtar.Parse([]byte(text)).Comment)
			got := replay(t, dir, want, text)
			switch {
			case got == want:
			case rewrite:
				check(t, os.WriteFile(path, []byte(got+text[min(len(want), len(text)):]), 0o644))
			default:
				t.Errorf("%s (- expected, + actual)\n%s", path, Diff(want, got))
			}
		})
	}
}

// replay returns the script with its output replaced by what the binary does.
func replay(t *testing.T, dir, script, archive string) string {
	t.Helper()
	lines := strings.Split(script, "\n")
	first := slices.IndexFunc(lines, func(line string) bool { return strings.HasPrefix(line, "$ ") })
	if first < 0 {
		t.Fatal("the transcript has no command")
	}
	project := NewProject(t)
	actual := slices.Clone(lines[:first])
	for _, line := range actual {
		if name, ok := strings.CutPrefix(line, "use: "); ok {
			project.Unpack(fixtureNear(t, dir, name))
		}
	}
	project.Unpack(archive)
	for _, line := range lines[first:] {
		if command, ok := strings.CutPrefix(line, "$ "); ok {
			actual = append(append(actual, line), project.transcribe(command)...)
		}
	}
	return strings.Join(actual, "\n") + "\n"
}

func fixtureNear(t *testing.T, dir, name string) string {
	t.Helper()
	if content, err := os.ReadFile(filepath.Join(dir, "fixtures", name+".txt")); err == nil {
		return string(content)
	}
	return Fixture(t, name)
}

func (p *Project) transcribe(command string) []string {
	process := p.StartCommand(p.command("sh", "-c", command))
	if !process.endsWithin(Timeout) {
		process.kill()
		p.t.Logf("%s timed out: %s", command, process.result())
		return []string{"[timed out]"}
	}
	result := process.result()
	lines := p.Normalize(result.Stdout)
	for i, line := range lines {
		if looksLikeSyntax.MatchString(line) {
			lines[i] = `\` + line
		}
	}
	// Nadle prints some errors twice, and its recordings hold them once.
	for _, line := range slices.Compact(p.Normalize(result.Stderr)) {
		lines = append(lines, "! "+line)
	}
	if result.Code != 0 {
		lines = append(lines, fmt.Sprintf("[exit %d]", result.Code))
	}
	return lines
}

// Diff shows two texts line by line: "-" marks what only want has, "+" what only got has. Of their common lines it
// keeps the commands and those near a change.
func Diff(want, got string) string {
	a, b := strings.Split(want, "\n"), strings.Split(got, "\n")
	common := make([][]int, len(a)+1) // the length of the longest common subsequence of a[i:] and b[j:]
	for i := len(a); i >= 0; i-- {
		common[i] = make([]int, len(b)+1)
		for j := len(b) - 1; j >= 0 && i < len(a); j-- {
			common[i][j] = max(common[i+1][j], common[i][j+1])
			if a[i] == b[j] {
				common[i][j] = common[i+1][j+1] + 1
			}
		}
	}
	var lines []string
	for i, j := 0, 0; i < len(a) || j < len(b); {
		switch {
		case i < len(a) && j < len(b) && a[i] == b[j]:
			lines, i, j = append(lines, "  "+a[i]), i+1, j+1
		case i < len(a) && (j == len(b) || common[i+1][j] >= common[i][j+1]):
			lines, i = append(lines, "- "+a[i]), i+1
		default:
			lines, j = append(lines, "+ "+b[j]), j+1
		}
	}
	const context = 2
	var shown strings.Builder
	for i, line := range lines {
		near := lines[max(0, i-context):min(len(lines), i+context+1)]
		if strings.HasPrefix(line, "  $ ") || slices.ContainsFunc(near, func(s string) bool { return s[0] != ' ' }) {
			shown.WriteString(line + "\n")
		}
	}
	return shown.String()
}
