package migrate

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/nadle-go/nadle/internal/check"
	"github.com/nadle-go/nadle/internal/wildcard"
	"github.com/nadle-go/nadle/test/internal/harness"
)

type framework struct {
	Slug            string
	EnvWildcards    []string
	EnvConditionals []struct {
		When    struct{ Key, Value string }
		Include []string
	}
	DependencyMatch struct {
		Strategy     string
		Dependencies []string
	}
}

// turboFrameworks reads the table that is built into turbo's program.
func turboFrameworks(t *testing.T) (frameworks []framework) {
	t.Helper()
	programs := check.Must(filepath.Glob(filepath.Join(harness.NodeModules(t, "turbo"), "@turbo/*/bin/turbo")))
	if len(programs) == 0 {
		t.Skip("turbo has no program for this platform")
	}
	program := check.Must(os.ReadFile(programs[0]))
	before, _, found := bytes.Cut(program, []byte(`"slug"`))
	if !found {
		t.Fatal("turbo's program holds no table of frameworks")
	}
	start := bytes.LastIndexByte(before, '[')
	check.NoError(t, json.NewDecoder(bytes.NewReader(program[start:])).Decode(&frameworks))
	return frameworks
}

func TestFrameworkVariablesAreThoseOfTurbo(t *testing.T) {
	t.Parallel()
	monorepo := newProject(t, "turborepo")
	// Each set of dependencies that makes a framework gets a package.
	sets := map[string]string{}
	for _, f := range turboFrameworks(t) {
		lists := [][]string{f.DependencyMatch.Dependencies}
		if f.DependencyMatch.Strategy == "some" {
			lists = slices.Collect(slices.Chunk(lists[0], 1))
		}
		for i, list := range lists {
			name := fmt.Sprint("uses-", f.Slug, i)
			sets[name] = `"dependencies": {"` + strings.Join(list, `": "*", "`) + `": "*"}, "scripts": {"build": "x"}`
			monorepo.Write("apps/"+name+"/package.json", `{"name": "`+name+`", `+sets[name]+"}")
		}
		variables := f.EnvWildcards
		for _, conditional := range f.EnvConditionals {
			monorepo.Setenv(conditional.When.Key, conditional.When.Value)
			variables = append(variables, conditional.Include...)
		}
		for _, variable := range variables {
			monorepo.Setenv(strings.ReplaceAll(variable, "*", "X"), "1")
		}
	}
	type dryRun struct {
		Tasks []struct {
			Package              string
			EnvironmentVariables struct{ Inferred []string }
		}
	}
	printed := monorepo.Shell("turbo run build --only --dry=json --filter='uses-*'").Expect(t, 0).Stdout
	dry := check.Decode[dryRun](t, printed)
	if len(dry.Tasks) != len(sets) || len(sets) < 20 {
		t.Fatalf("turbo has %d tasks for %d packages", len(dry.Tasks), len(sets))
	}
	for _, task := range dry.Tasks {
		t.Run(task.Package, func(t *testing.T) {
			t.Parallel()
			project := harness.NewProject(t, "-- package.json --\n{"+sets[task.Package]+"}")
			project.Write("turbo.json", `{"tasks": {"build": {}}}`)
			project.Run("--init").Expect(t, 0)
			_, list, _ := strings.Cut(project.Read("nadle.config.ts"), "Inputs.env(")
			list, _, _ = strings.Cut(list, ")")
			patterns := check.Decode[[]string](t, "["+list+"]")
			if len(task.EnvironmentVariables.Inferred) == 0 {
				t.Error("turbo infers nothing")
			}
			for _, pair := range task.EnvironmentVariables.Inferred {
				name, _, _ := strings.Cut(pair, "=")
				if !slices.ContainsFunc(patterns, func(pattern string) bool { return wildcard.Match(pattern, name) }) {
					t.Errorf("turbo infers %s, which %v lack", name, patterns)
				}
			}
		})
	}
}
