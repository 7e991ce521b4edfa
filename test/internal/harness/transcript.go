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

	"github.com/nadle-go/nadle/internal/check"
)

var update = flag.Bool("update", false, "rewrite the expected output of our own transcripts")

var looksLikeSyntax = regexp.MustCompile(`^(\$ |! |-- |\[exit |\\)`)

// Replay runs each transcript dir/NAME.txt as the parallel subtest NAME. test/README.md describes the format.
// With -update it rewrites their expected output instead.
func Replay(t *testing.T, dir string) {
	t.Helper()
	replayFolder(t, dir, *update, nil)
}

// Departure is text of a recorded transcript, and what nadle prints in its place on purpose.
type Departure struct{ Recorded, Ours string }

// ReplayRecorded is Replay for transcripts recorded from Nadle itself, which -update leaves alone. departures are by
// the transcript's file name.
func ReplayRecorded(t *testing.T, dir string, departures map[string]Departure) {
	t.Helper()
	replayFolder(t, dir, false, departures)
}

func replayFolder(t *testing.T, dir string, rewrite bool, departures map[string]Departure) {
	t.Helper()
	names, err := fs.Glob(os.DirFS(dir), "*.txt")
	check.NoError(t, err)
	if len(names) == 0 {
		t.Fatalf("no transcripts in %s", dir)
	}
	for _, name := range names {
		t.Run(strings.TrimSuffix(name, ".txt"), func(t *testing.T) {
			t.Parallel()
			path := filepath.Join(dir, name)
			text := check.ReadFile(t, path)
			want := string(txtar.Parse([]byte(text)).Comment)
			if departure, ok := departures[name]; ok {
				check.Contains(t, want, departure.Recorded)
				want = strings.ReplaceAll(want, departure.Recorded, departure.Ours)
			}
			got := replay(t, dir, want, text)
			switch {
			case got == want:
			case rewrite:
				check.NoError(t, os.WriteFile(path, []byte(got+text[min(len(want), len(text)):]), 0o644))
			default:
				t.Errorf("%s (- expected, + actual)\n%s", path, check.Diff(want, got))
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
