package released

import (
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/nadle-go/nadle/internal/check"
	"github.com/nadle-go/nadle/test/internal/harness"
)

func TestAPluginBuiltAgainstTheReleaseRuns(t *testing.T) {
	t.Parallel()
	source, p := t.TempDir(), harness.NewProject(t)
	extract(t, "testdata/source.tar.gz", source)
	p.Shell("cp '"+source+"'/docs/go-plugin/* . && echo one two three > main.go").Expect(t, 0)
	build := exec.Command("go", "build", "-buildvcs=false", "-o", p.Path("bin/tools"), "./docs/go-plugin")
	build.Dir, build.Env = source, append(os.Environ(), "CGO_ENABLED=0", "GOWORK=off")
	output, err := build.CombinedOutput()
	if err != nil {
		t.Fatalf("go build: %v\n%s", err, output)
	}

	// The options reach the plugin, and its log, its progress and its error come back.
	result := p.Run("count", "--exclude=tools", "--reporter=agent", "--events=events.jsonl").Expect(t, 0)
	expectStatus(t, result, "DONE", "count")
	check.Equal(t, p.Read("words.txt"), "3 main.go\n")
	check.Equal(t, p.Run("--logs", "count", "--reporter=agent").Stdout, "Counted the words of 1 file(s)\n")
	if events := p.Read("events.jsonl"); !strings.Contains(events, `"type":"progress"`) {
		t.Errorf("No progress was reported:\n%s", events)
	}
	p.Shell("rm words.txt && mkdir words.txt").Expect(t, 0)
	result = p.Run("count", "--exclude=tools", "--reporter=agent", "--no-cache").Expect(t, 1)
	if !strings.Contains(result.Stderr, "open words.txt: is a directory") {
		t.Errorf("The plugin's error is missing:\n%s", result)
	}
}
