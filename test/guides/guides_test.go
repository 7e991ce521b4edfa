// Package guides runs the commands of the README and the guides, and compares their output with what the pages show.
// test/README.md describes the marks in a page.
package guides

import (
	"cmp"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/tools/txtar"

	"github.com/nadle-go/nadle/internal/check"
	"github.com/nadle-go/nadle/test/internal/harness"
)

var (
	// fence matches a fenced block: its language, its mark's name and value, and its text.
	fence = regexp.MustCompile("(?ms)^```(\\w*)(?: (file|exit|until)=(\\S+))?\n(.*?)^```$")
	// prompt matches the start of a command in a console block.
	prompt = regexp.MustCompile(`(?m)^\$ `)
	// port matches a free port that a service was given.
	port = regexp.MustCompile(`_PORT \d+`)
)

func TestPages(t *testing.T) {
	t.Parallel()
	pages, err := filepath.Glob(filepath.Join(harness.Root(t), "docs", "guides", "*.md"))
	check.NoError(t, err)
	if len(pages) == 0 {
		t.Fatal("docs/guides has no pages")
	}
	for _, page := range append(pages, filepath.Join(harness.Root(t), "README.md")) {
		name := strings.TrimSuffix(filepath.Base(page), ".md")
		if name == "go-and-python" {
			continue // TestGuide in test/yamlconfig follows this page, since it has the Go toolchain set up.
		}
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			follow(t, startingProject(t, name), check.ReadFile(t, page))
		})
	}
}

// startingProject returns what the reader of a page has already. That is an empty folder, unless there is a
// testdata/NAME.txt. Then it is a repository with the guides' monorepo and that archive's files, after the shell
// script at the archive's top has run. A script that exits with 77 says why this machine cannot follow the page.
func startingProject(t *testing.T, name string) *harness.Project {
	t.Helper()
	archive, err := os.ReadFile(filepath.Join("testdata", name+".txt"))
	if os.IsNotExist(err) {
		return harness.NewProject(t)
	}
	check.NoError(t, err)
	project := harness.NewProject(t, harness.Fixture(t, "guides"), string(archive))
	const commit = "set -e; git init -qb main; git add -A; git commit -qm Start\n"
	result := project.Shell(commit + string(txtar.Parse(archive).Comment))
	if result.Code == 77 {
		t.Skip(result.Stdout)
	}
	result.Expect(t, 0)
	return project
}

// follow writes the page's files and runs its commands, in the order in which it shows them.
func follow(t *testing.T, project *harness.Project, page string) {
	t.Helper()
	commands := 0
	for _, block := range fence.FindAllStringSubmatch(page, -1) {
		language, mark, value, text := block[1], block[2], block[3], block[4]
		if mark == "file" {
			project.Write(value, text)
		}
		if language != "console" {
			continue
		}
		steps := prompt.Split(text, -1)[1:]
		for i, step := range steps {
			command, shown, _ := strings.Cut(step, "\n")
			var result harness.Result
			code := 0
			if mark == "until" {
				result, code = interrupt(project, command, regexp.MustCompile(value)), 130
				shown += "...\n"
			} else {
				result = project.Shell("exec 2>&1\n" + command)
			}
			if mark == "exit" && i == len(steps)-1 {
				code, _ = strconv.Atoi(value)
			}
			want, got := normalize(project, shown), normalize(project, result.Stdout)
			if result.Code != code || !matches(want, got) {
				t.Errorf("$ %s\nexit %d, want %d (- shown, + actual)\n%s", command, result.Code, code,
					cmp.Or(check.Diff(strings.Join(want, "\n"), strings.Join(got, "\n")), result.Stdout))
			}
			commands++
		}
	}
	if shown := len(prompt.FindAllString(page, -1)); commands == 0 || commands != shown {
		t.Errorf("the page shows %d commands, and %d of them are in console blocks", shown, commands)
	}
}

// interrupt runs a command until its output has a match, and then presses Ctrl-C.
func interrupt(project *harness.Project, command string, until *regexp.Regexp) harness.Result {
	shell := exec.Command("sh", "-c", "exec 2>&1\nexec "+command)
	shell.Dir, shell.Env = project.Dir, project.Env
	process := project.StartCommand(shell)
	process.WaitFor(until.String(), func() bool {
		return slices.ContainsFunc(project.Normalize(process.Stdout()), until.MatchString)
	})
	process.Signal(syscall.SIGINT)
	return process.Wait()
}

// normalize is Project.Normalize for pages, in which the project is in /app.
func normalize(project *harness.Project, output string) []string {
	output = strings.ReplaceAll(output, project.Dir, "/app")
	return project.Normalize(port.ReplaceAllString(output, "_PORT <port>"))
}

// matches reports whether the lines are those that are shown, where a line "..." stands for one or more lines.
func matches(shown, lines []string) bool {
	gap := slices.Index(shown, "...")
	if gap < 0 {
		return slices.Equal(shown, lines)
	}
	if len(lines) < gap || !slices.Equal(shown[:gap], lines[:gap]) {
		return false
	}
	for next := gap + 1; next <= len(lines); next++ {
		if matches(shown[gap+1:], lines[next:]) {
			return true
		}
	}
	return false
}
