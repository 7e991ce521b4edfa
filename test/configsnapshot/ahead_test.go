package configsnapshot

import (
	"fmt"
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

// With this many tasks there is a summary, so files are compared while the project loads.
func TestWhatWasCheckedWhileLoadingDoesNotOutliveAConfigThatWrites(t *testing.T) {
	t.Parallel()
	project := harness.NewProject(t)
	project.Setenv("GOMAXPROCS", "4")
	project.Write("package.json", `{ "workspaces": ["packages/*"] }`)
	project.Write("package-lock.json", "{}")
	project.Write("nadle.config.ts", `import fs from "node:fs";
import { tasks } from "nadle";
tasks.register("build");
if (process.env.TEXT) fs.writeFileSync("packages/p10/in", process.env.TEXT);
`)
	for i := 10; i < 45; i++ {
		dir := fmt.Sprintf("packages/p%d/", i)
		project.Write(dir+"package.json", fmt.Sprintf(`{ "name": "p%d" }`, i))
		project.Write(dir+"in", "first")
		project.Write(dir+"nadle.config.yaml", "tasks: { build: { run: cp in out, inputs: [in], outputs: [out] } }")
	}
	harness.Eventually(t, "a run has written the summary", func() bool {
		project.Run("--cache-dir", "vault", "build").Expect(t, 0)
		return project.Exists("vault/nadle-state/summary")
	})
	expect := func(file, want string) {
		t.Helper()
		check.Contains(t, project.Run("--cache-dir", "vault", "build").Expect(t, 0).Stdout, "34 tasks up-to-date")
		if got := project.Read(file); got != want {
			t.Errorf("%s holds %q, want %q", file, got, want)
		}
	}
	project.Write("packages/p44/in", "by the user")
	expect("packages/p44/out", "by the user")
	project.Setenv("TEXT", "by the config")
	expect("packages/p10/out", "by the config")

	project.Run("--cache-dir", "vault", "--clean-cache").Expect(t, 0)
	if project.Exists("vault/nadle-state/summary") {
		t.Error("--clean-cache left the summary")
	}
}
