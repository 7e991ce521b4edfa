package packagescripts_test

import (
	"encoding/json"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/nadle-go/nadle/internal/check"
	"github.com/nadle-go/nadle/test/internal/harness"
)

const buildAll = `
-- nadle.config.ts --
import { packageScripts } from "nadle";
packageScripts({ build: { dependsOn: "^build" } });
`

func writeJSON(project *harness.Project, name string, value any) {
	text, _ := json.Marshal(value)
	project.Write(name, string(text))
}

func writePackage(project *harness.Project, folder, name, version string, dependencies map[string]string) {
	manifest := map[string]any{"name": name, "version": version, "scripts": map[string]string{"build": "true"}}
	if dependencies != nil {
		manifest["dependencies"] = dependencies
	}
	writeJSON(project, folder+"/package.json", manifest)
}

// buildEdges maps each folder under p to those whose build its own waits for.
func buildEdges(t *testing.T, project *harness.Project) map[string][]string {
	t.Helper()
	folder := func(id string) string { return strings.Split(id, ":")[1] }
	edges := map[string][]string{}
	type document struct {
		Nodes []struct {
			ID           string
			Dependencies []string
		}
	}
	printed := project.Run("build", "--graph", "--json").Expect(t, 0)
	for _, node := range check.Decode[document](t, printed.Stdout).Nodes {
		for _, dependency := range node.Dependencies {
			edges[folder(node.ID)] = append(edges[folder(node.ID)], folder(dependency))
		}
		slices.Sort(edges[folder(node.ID)])
	}
	return edges
}

func TestRangesLinkAsInNpmsSemver(t *testing.T) {
	t.Parallel()
	versions := strings.Fields("0.0.0 0.0.3 0.0.4 0.1.0 0.1.9 0.2.0 1.0.0-0 1.0.0-rc.1 1.0.0 1.2.0-beta " +
		"1.2.0 1.2.3-2 1.2.3-alpha " +
		"1.2.3-beta.2 1.2.3-beta.10 1.2.3-beta.x 1.2.3 1.2.3+build 1.2.10 1.3.0-0 1.3.0 1.10.0 2.0.0-rc.1 2.0.0 2.3.4 3.0.0")
	ranges := []string{
		"latest", "1.2.3.4", ">= 1.2.3  < 2", "^0.1 || ^2", "1.2 - 2", "1.2.3-beta.2 - 2.3", "0.1.0 - 1.2.3",
		">1.2.3-alpha <1.3", "~> 1.2",
	}
	for _, operator := range []string{"", "=", "v", "^", "~", ">", ">=", "<", "<="} {
		for bound := range strings.FieldsSeq("x 0 0.0 0.0.x 0.0.3 0.1 0.1.0 1 1.x " +
			"1.2 1.2.* 1.2.3 1.2.3-beta.2 1.0.0-rc.1 2.0.0 1.2.3+b") {
			ranges = append(ranges, operator+bound)
		}
	}
	project := harness.NewProject(t, buildAll)
	project.Write("package.json", `{"workspaces": ["p/*"]}`)
	project.Write("package-lock.json", "{}")
	for i, version := range versions {
		writePackage(project, fmt.Sprint("p/v", i), fmt.Sprint("v", i), version, nil)
	}
	for i, wanted := range ranges {
		dependencies := map[string]string{}
		for j := range versions {
			dependencies[fmt.Sprint("v", j)] = wanted
		}
		writePackage(project, fmt.Sprint("p/r", i), fmt.Sprint("r", i), "1.0.0", dependencies)
	}
	writeJSON(project, "cases.json", [][]string{versions, ranges})
	project.Setenv("NODE_PATH", harness.NodeModules(t, "semver"))
	answers := project.Shell(`node -p 'const [versions, ranges] = require("./cases.json");
		const { satisfies } = require("semver");
		JSON.stringify(ranges.map((range) => versions.map((version) => satisfies(version, range, true))))'`)
	want := check.Decode[[][]bool](t, answers.Expect(t, 0).Stdout)
	edges := buildEdges(t, project)
	for i, wanted := range ranges {
		for j, version := range versions {
			if got := slices.Contains(edges[fmt.Sprint("r", i)], fmt.Sprint("v", j)); got != want[i][j] {
				t.Errorf("%s in %q: got %v", version, wanted, got)
			}
		}
	}
}

func TestEachManagerLinksByItsOwnRules(t *testing.T) {
	t.Parallel()
	const pnpm = "-- package.json --\n{}\n-- pnpm-workspace.yaml --\npackages: [p/*]\n"
	const workspaces = "-- package.json --\n{\"workspaces\": [\"p/*\"]}\n"
	const always = "alias file link path star "
	for name, test := range map[string]struct{ files, want string }{
		"npm":           {workspaces + "-- package-lock.json --\n", always + "any range"},
		"yarn":          {workspaces + "-- yarn.lock --\n", always + "any range"},
		"yarn, opaque":  {workspaces + "-- yarn.lock --\n-- .yarnrc.yml --\nenableTransparentWorkspaces: false\n", always},
		"pnpm":          {pnpm + "-- pnpm-lock.yaml --\nlockfileVersion: '9.0'\n", always},
		"pnpm 8":        {pnpm + "-- pnpm-lock.yaml --\nlockfileVersion: '6.0'\n", always + "any range tag"},
		"pnpm, npmrc":   {pnpm + "-- .npmrc --\n\ufefflink-workspace-packages = deep ; all\r\n", always + "any range tag"},
		"pnpm, catalog": {pnpm + "linkWorkspacePackages: true\ncatalog: {catalog: ^1}\n", always + "any range catalog tag"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			project := harness.NewProject(t, buildAll, test.files)
			dependencies := map[string]string{
				"any": "*", "range": "^1.1", "old": "^0.9", "tag": "latest", "star": "workspace:*", "catalog": "catalog:",
				"file": "file:../file", "link": "link:../link/", "path": "workspace:../path", "remote": "github:a/remote",
			}
			for name := range dependencies {
				writePackage(project, "p/"+name, name, "1.2.0", nil)
			}
			writePackage(project, "p/alias", "@scope/real", "1.2.0", nil)
			dependencies["other"] = "workspace:@scope/real@^"
			writePackage(project, "p/app", "app", "1.0.0", dependencies)
			got, want := buildEdges(t, project)["app"], slices.Sorted(strings.FieldsSeq(test.want))
			if !slices.Equal(got, want) {
				t.Errorf("got %v, want %v", got, want)
			}
		})
	}
}

func TestAPeerComesFirstUnlessItDependsBack(t *testing.T) {
	t.Parallel()
	project := harness.NewProject(t, buildAll, `
-- package.json --
{ "workspaces": ["p/*"] }
-- package-lock.json --
-- p/tool/package.json --
{ "name": "tool", "scripts": { "build": "true" }, "optionalDependencies": { "own": "*" } }
-- p/own/package.json --
{ "name": "own", "scripts": { "build": "true" }, "peerDependencies": { "tool": "*" } }
-- p/other/package.json --
{ "name": "other", "scripts": { "build": "true" }, "peerDependencies": { "tool": "*" } }
`)
	if got := fmt.Sprint(buildEdges(t, project)); got != "map[other:[tool] tool:[own]]" {
		t.Error(got)
	}
}

func TestFiltersPickWhatPnpmsDo(t *testing.T) {
	t.Parallel()
	project := harness.NewProject(t, buildAll)
	project.Write("package.json", `{"name": "top", "devDependencies": {"tool": "workspace:*"}}`)
	project.Write("pnpm-workspace.yaml", "packages: [apps/*, libs/**]\n")
	on := func(names ...string) map[string]string {
		dependencies := map[string]string{}
		for _, name := range names {
			dependencies[name] = "workspace:*"
		}
		return dependencies
	}
	writePackage(project, "apps/web", "@a/web", "1.0.0", on("@a/ui", "tool"))
	writePackage(project, "apps/api", "api", "1.0.0", on("@a/core"))
	writePackage(project, "libs/ui", "@a/ui", "1.0.0", on("@a/core"))
	writePackage(project, "libs/core", "@a/core", "1.0.0", nil)
	writePackage(project, "libs/core/tool", "tool", "1.0.0", nil)
	project.Write("libs/ui/src", "")
	project.Shell("git init -q . && git add . && git commit -qm start && echo more > libs/ui/src").Expect(t, 0)
	pnpm := filepath.Join(harness.NodeModules(t, "pnpm"), "pnpm", "bin", "pnpm.cjs")
	for _, filters := range []string{
		"@a/* !*core", "@a/web^...", "...^tool", "...@a/ui...", "./libs/* .", "@a/*{./libs/**}", "...[HEAD]",
		"{libs}[HEAD]^...", "* !...ui",
	} {
		t.Run(filters, func(t *testing.T) {
			t.Parallel()
			flags := " --filter='" + strings.ReplaceAll(filters, " ", "' --filter='") + "'"
			var got, want []string
			theirs := project.Shell("node '"+pnpm+"' list --depth -1 --json"+flags).Expect(t, 0)
			for _, listed := range check.Decode[[]struct{ Path string }](t, theirs.Stdout) {
				relative, _ := filepath.Rel(project.Dir, listed.Path)
				want = append(want, strings.NewReplacer("/", ":", ".", "root").Replace(relative))
			}
			ours := project.Shell("nadle --list-workspaces --json"+flags).Expect(t, 0)
			for _, listed := range check.Decode[[]struct{ ID string }](t, ours.Stdout) {
				got = append(got, listed.ID)
			}
			slices.Sort(got)
			slices.Sort(want)
			if len(want) == 0 || !slices.Equal(got, want) {
				t.Errorf("got %v, want %v", got, want)
			}
		})
	}
}
