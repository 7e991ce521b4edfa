package configsnapshot

import (
	"os"
	"strings"
	"testing"

	"github.com/nadle-go/nadle/internal/check"
	"github.com/nadle-go/nadle/test/internal/harness"
)

// checkingAhead returns a built monorepo, with more in its root config and a core to spare.
func checkingAhead(t *testing.T, more string, args ...string) *harness.Project {
	project := harness.NewProject(t, monorepo)
	project.Setenv("GOMAXPROCS", "4")
	project.Write("nadle.config.ts", project.Read("nadle.config.ts")+more)
	project.Run(append(args, "build")...).Expect(t, 0)
	return project
}

func TestWhatWasCheckedAheadDoesNotOutliveUserCode(t *testing.T) {
	const edit = `import fs from "node:fs";
const edit = () => { if (process.env.TEXT) fs.writeFileSync("packages/script/in", process.env.TEXT); };
`
	for name, code := range map[string]string{
		"a task":   `tasks.register("first", edit);`,
		"a config": `edit();`,
		"a hook":   `import { use } from "nadle"; use({ name: "editor", hooks: { beforeAll: edit } });`,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			project := checkingAhead(t, edit+code)
			project.Setenv("TEXT", "edited")
			args := []string{"build"}
			if name == "a task" {
				args = []string{"first", "packages:script:build"}
			}
			project.Run(args...).Expect(t, 0)
			if got := project.Read("packages/script/out"); got != "edited" {
				t.Errorf("the output is %q", got)
			}
		})
	}
}

func TestWhatWasCheckedAheadYieldsToTheConfig(t *testing.T) {
	for _, option := range []string{`cache: false`, `cacheDir: "elsewhere"`} {
		t.Run(option, func(t *testing.T) {
			t.Parallel()
			project := checkingAhead(t, `import { configure } from "nadle"; if (process.env.OTHER) configure({ `+option+` });`)
			project.Setenv("OTHER", "1")
			// This stores the snapshot, so that the next run evaluates nothing.
			project.Run("--list").Expect(t, 0)
			if result := project.Run("build", "--reporter=agent").Expect(t, 0); strings.Contains(result.Stdout, "UP-TO-DATE") {
				t.Errorf("the default cache was used: %v", result)
			}
		})
	}
}

func TestAnEditBehindALinkedLockFileIsSeenFromAnyFolder(t *testing.T) {
	for _, command := range []string{"nadle build", "cd packages/script && nadle build"} {
		project := harness.NewProject(t, monorepo)
		check.NoError(t, os.Rename(project.Path("package-lock.json"), project.Path("real.json")))
		project.Shell("ln -s real.json package-lock.json && "+command).Expect(t, 0)
		for _, edited := range []bool{false, true} {
			if edited {
				project.Write("real.json", "[]")
			}
			result := project.Shell(command+" --reporter=agent").Expect(t, 0)
			if strings.Contains(result.Stdout, "UP-TO-DATE") == edited {
				t.Errorf("%s, edited %v: %v", command, edited, result)
			}
		}
	}
}
