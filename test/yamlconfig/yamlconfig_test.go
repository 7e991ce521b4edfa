// Package yamlconfig runs projects whose config is nadle.config.yaml.
package yamlconfig

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/nadle-go/nadle/internal/check"
	"github.com/nadle-go/nadle/test/internal/harness"
)

func TestTranscripts(t *testing.T) { harness.Replay(t, "testdata") }

func TestNeedsNoNode(t *testing.T) {
	t.Parallel()
	project := harness.NewProject(t, `
-- nadle.config.yaml --
tasks:
  build:
    run: cat src/*.txt > all.txt
    inputs: [src]
    outputs: [all.txt]
  pack:
    run: ZipTask
    options: { from: all.txt, archive: all.zip }
    dependsOn: build
-- src/a.txt --
a
`)
	cat, err := exec.LookPath("cat")
	path := t.TempDir()
	if err == nil {
		err = os.Symlink(cat, filepath.Join(path, "cat"))
	}
	check.NoError(t, err)
	project.Setenv("PATH", path)
	for _, want := range []string{"(done 2)", "(done 1 up-to-date 1)"} {
		if result := project.Run("pack", "--reporter=agent").Expect(t, 0); !strings.Contains(result.Stdout, want) {
			t.Fatalf("want %s in %s", want, result)
		}
	}
	if project.Read("all.txt") != "a\n" || !project.Exists("all.zip") || !project.Exists(".nadle") ||
		project.Exists("node_modules") {
		t.Error("want the two outputs, and the cache in .nadle")
	}
	result := project.Run("--doctor").Expect(t, 0)
	if strings.Contains(strings.ToLower(result.Stdout+result.Stderr), "node ") {
		t.Errorf("the doctor asks for Node: %s", result)
	}
}

func TestPluginType(t *testing.T) {
	t.Parallel()
	project := harness.NewProject(t, `
-- nadle.config.yaml --
tasks:
  count:
    run: { plugin: bin/plugin, type: WordCount }
    options: { files: [a.txt], report: words.txt }
-- a.txt --
one two three
`)
	project.InstallProgram("docs/go-plugin", "bin/plugin")
	project.Run("count").Expect(t, 0)
	if got := project.Read("words.txt"); got != "3 a.txt\n" {
		t.Errorf("the plugin wrote %q", got)
	}
}
