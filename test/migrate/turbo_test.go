// Package migrate runs --init on real projects, beside the tools that they use.
package migrate

import (
	"fmt"
	"maps"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/nadle-go/nadle/internal/check"
	"github.com/nadle-go/nadle/test/internal/harness"
)

func TestTranscripts(t *testing.T) { harness.Replay(t, "testdata") }

// newProject unpacks a fixture, with turbo, pnpm, typescript and vitest on PATH.
func newProject(t *testing.T, fixture string) *harness.Project {
	t.Helper()
	project := harness.NewProject(t, check.ReadFile(t, filepath.Join("testdata", "fixtures", fixture+".txt")))
	project.Setenv("TOOLS", harness.NodeModules(t, "turbo"))
	project.UseNPMTools("turbo")
	for _, name := range []string{"TURBO_TELEMETRY_DISABLED", "DO_NOT_TRACK", "TURBO_NO_UPDATE_NOTIFIER", "NO_COLOR"} {
		project.Setenv(name, "1")
	}
	project.Setenv("TURBO_DAEMON", "false")
	return project
}

func spell(graph map[string][]string) string {
	var lines []string
	for _, id := range slices.Sorted(maps.Keys(graph)) {
		lines = append(lines, fmt.Sprint(id, slices.Compact(slices.Sorted(slices.Values(graph[id])))))
	}
	return strings.Join(lines, "\n")
}

func taskName(script string) string { return strings.NewReplacer(":", "-", "_", "-").Replace(script) }

// turboGraph returns turbo's graph in our ids, with the tasks that have no script bridged.
func turboGraph(t *testing.T, project *harness.Project, script string) string {
	t.Helper()
	type dryRun struct {
		Tasks []struct {
			TaskID, Task, Directory, Command string
			Dependencies                     []string
		}
	}
	dry := check.Decode[dryRun](t, project.Shell("turbo run --dry=json --cache=local:r "+script).Expect(t, 0).Stdout)
	ids, edges := map[string]string{}, map[string][]string{}
	for _, task := range dry.Tasks {
		edges[task.TaskID] = task.Dependencies
		if task.Directory == "" {
			task.Directory = "root"
		}
		if task.Command != "<NONEXISTENT>" {
			ids[task.TaskID] = strings.ReplaceAll(task.Directory, "/", ":") + ":" + taskName(task.Task)
		}
	}
	var bridged func(task string) []string
	bridged = func(task string) (dependencies []string) {
		for _, dependency := range edges[task] {
			if id, exists := ids[dependency]; exists {
				dependencies = append(dependencies, id)
			} else {
				dependencies = append(dependencies, bridged(dependency)...)
			}
		}
		return dependencies
	}
	graph := map[string][]string{}
	for task, id := range ids {
		graph[id] = bridged(task)
	}
	return spell(graph)
}

func ourGraph(t *testing.T, project *harness.Project, script string) string {
	t.Helper()
	type document struct {
		Nodes []struct {
			ID           string
			Dependencies []string
		}
	}
	printed := check.Decode[document](t, project.Run(taskName(script), "--graph", "--json").Expect(t, 0).Stdout)
	graph := map[string][]string{}
	for _, node := range printed.Nodes {
		graph[node.ID] = node.Dependencies
	}
	return spell(graph)
}

// expectRan runs nadle, and compares the labels of the tasks whose scripts ran.
func expectRan(t *testing.T, project *harness.Project, arguments, want string) {
	t.Helper()
	result := project.Run(append(strings.Fields(arguments), "--reporter=agent")...).Expect(t, 0)
	var ran []string
	for line := range strings.Lines(result.Stdout) {
		if words := strings.Fields(line); len(words) > 1 && words[0] == "DONE" {
			ran = append(ran, strings.TrimPrefix(strings.TrimPrefix(words[1], "packages:"), "apps:"))
		}
	}
	slices.Sort(ran)
	if strings.Join(ran, " ") != want {
		t.Fatalf("nadle %s ran %v, want [%s]: %s", arguments, ran, want, result)
	}
}

func TestTurborepo(t *testing.T) {
	t.Parallel()
	project := newProject(t, "turborepo")
	project.Shell("git init -q && git add -A && git commit -qm Start").Expect(t, 0)
	project.Run("--init").Expect(t, 0)
	if status := project.Shell("git status --porcelain").Stdout; status != "?? nadle.config.ts\n" {
		t.Errorf("--init changed more than its config:\n%s", status)
	}
	for _, script := range []string{"build", "test", "lint", "check:types", "deploy", "dev", "docs", "gen_schema"} {
		if want, got := turboGraph(t, project, script), ourGraph(t, project, script); got != want || got == "" {
			t.Errorf("the graph of %s is not turbo's:\n%s\n%s", script, check.Diff(want, got), project.Read("nadle.config.ts"))
		}
	}

	expectRan(t, project, "build", "admin:build core:build gen-schema ui:build ui:codegen web:build")
	expectRan(t, project, "test", "core:test test web:test")
	expectRan(t, project, "lint check-types", "admin:lint core:check-types lint web:check-types web:lint")
	expectRan(t, project, "build root:test lint check-types", "")
	expectRan(t, project, "deploy", "web:deploy")
	expectRan(t, project, "deploy", "web:deploy")
	project.Shell("rm -r apps/web/.next packages/core/dist schema.gen").Expect(t, 0)
	expectRan(t, project, "build", "")
	if !project.Exists("apps/web/.next/out") || !project.Exists("packages/core/dist/out") ||
		!project.Exists("schema.gen") ||
		project.Exists("apps/web/.next/cache") {
		t.Error("want the outputs restored, less what is excluded")
	}

	// Turbo would leave lint up to date, although it can follow imports.
	project.Write("packages/types/new.d.ts", "")
	expectRan(t, project, "lint", "admin:lint web:lint")
	expectRan(t, project, "build", "admin:build ui:build web:build")

	// Each edit runs the builds that turbo's rules say read it.
	for _, c := range [][2]string{
		{"packages/core/README.md", ""},
		{"packages/ui/notes.txt", ""},
		{"packages/ui/src/a.ts", "ui:build"},
		{"packages/ui/src/.hidden.ts", "ui:build"},
		{"packages/ui/src/.generated/deep/b.ts", "ui:build"},
		{"theme.css", "ui:build"},
		{"packages/types/index.d.ts", "admin:build ui:build web:build"},
		{"apps/admin/.env.local", "admin:build"},
		{"global.cfg", "admin:build core:build gen-schema ui:build ui:codegen web:build"},
	} {
		project.Write(c[0], "edited\n")
		expectRan(t, project, "build", c[1])
	}
	project.Setenv("API_KEY", "excluded")
	expectRan(t, project, "build", "")
	project.Setenv("API_URL", "listed")
	expectRan(t, project, "build", "admin:build core:build ui:build")
	project.Setenv("NEXT_PUBLIC_NAME", "inferred")
	expectRan(t, project, "build --filter web", "core:build gen-schema ui:build ui:codegen web:build")
}
