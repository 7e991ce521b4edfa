package packagescripts

import (
	"encoding/json"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/nadle-go/nadle/internal/check"
	"github.com/nadle-go/nadle/test/internal/harness"
)

// managedProject has a workspace with the given scripts, and every manager's settings for them.
func managedProject(t *testing.T, manager string, scripts map[string]string) (*harness.Project, string) {
	t.Helper()
	project := harness.NewProject(t, `
-- nadle.config.yaml --
scripts: { main: {}, other: {}, variables: {} }
-- p/a/src/one.ts --
-- p/a/src/x/y/two.ts --
-- p/tool/package.json --
{ "name": "tool", "version": "1.0.0", "main": "index.js", "bin": "bin.js" }
-- p/tool/index.js --
module.exports = "found";
-- p/tool/bin.js --
#!/usr/bin/env node
console.log(process.argv.slice(2));
`)
	program := project.UseManager(manager)
	project.Write("package.json", `{ "name": "root", "private": true, "workspaces": ["p/*"] }`)
	tool := "workspace:*"
	switch manager {
	case "npm", "yarn-1":
		tool = "1.0.0"
	case "yarn-4":
		project.Write("yarn.lock", "")
	}
	if program == "pnpm" {
		project.Write("pnpm-workspace.yaml", "packages: [p/*]\n")
	}
	project.Write("p/a/package.json", string(check.Must(json.Marshal(map[string]any{
		"name": "a", "version": "1.2.3", "description": "words", "scripts": scripts,
		"dependencies": map[string]string{"tool": tool},
	}))))
	return project, program
}

// expectSame runs a script under its manager and under nadle, and returns what both wrote to the file "seen".
func expectSame(t *testing.T, project *harness.Project, program, script, arguments string) string {
	t.Helper()
	dashes := map[string]string{"npm": " -- "}[program]
	project.Shell("cd p/a && : > seen && "+program+" run "+script+dashes+" "+arguments).Expect(t, 0)
	want := project.Read("p/a/seen")
	project.Shell("cd p/a && : > seen && nadle "+script+" -- "+arguments).Expect(t, 0)
	got := project.Read("p/a/seen")
	if strings.Contains(want, "false]") {
		// Where a manager brings no node-gyp, npm's does no harm.
		got = strings.ReplaceAll(got, "true]", "false]")
	}
	if got != want || got == "" {
		t.Errorf("%s differs from what %s does:\n%s", script, program, check.Diff(want, got))
	}
	return want
}

func TestScriptsMeanWhatTheyDoUnderTheirManager(t *testing.T) {
	t.Parallel()
	const record = `const { env, argv } = process, fs = require("fs");
const gyp = env.PATH.split(":").some((dir) => fs.existsSync(dir + "/node-gyp"));
fs.appendFileSync("seen", JSON.stringify([
  env.npm_lifecycle_event, argv.slice(2), env.NODE_OPTIONS, env.npm_package_name, env.PROJECT_CWD, require("tool"),
  /^pnpm\/1\d/.test(env.npm_config_user_agent) ? env.pnpm_config_verify_deps_before_run : null,
  env.npm_config_user_agent.split("/")[0], env.GYP && gyp,
]) + "\n");`
	scripts := map[string]string{
		"premain": "node record.js", "main": "node record.js", "postmain": "node record.js",
		"other":     `GYP=1 node record.js src/**/*.ts "${BASH_VERSION:+bash}" && tool x >> seen`,
		"variables": `node record.js "${npm_package_description:-}" "${npm_config_mirror:-}"`,
	}
	settings := map[string]string{
		".npmrc":              "script-shell=/bin/bash\nnode-options=--no-warnings ; why\nmirror=m\n",
		".yarnrc.yml":         "nodeLinker: node-modules\n",
		"pnpm-workspace.yaml": "packages: [p/*]\nenablePrePostScripts: false\nnodeOptions: --no-deprecation\n",
	}
	for _, manager := range harness.Managers() {
		t.Run(manager, func(t *testing.T) {
			t.Parallel()
			project, program := managedProject(t, manager, scripts)
			project.Write("p/a/record.js", record)
			for _, file := range slices.Sorted(maps.Keys(settings)) {
				if file == ".npmrc" || manager == "yarn-4" && file == ".yarnrc.yml" || program == "pnpm" && file[0] == 'p' {
					project.Write(file, settings[file])
				}
			}
			project.Shell(program+" install").Expect(t, 0)
			if program == "pnpm" {
				// With its version named, pnpm is not started.
				version := strings.TrimSpace(project.Shell("pnpm --version").Expect(t, 0).Stdout)
				project.Setenv("pnpm_config_pm_on_fail", "ignore")
				project.Write("package.json", `{ "name": "root", "packageManager": "pnpm@`+version+`" }`)
			}
			expectSame(t, project, program, "main", `'a b' '$x' --flag`)
			expectSame(t, project, program, "other", "")
			expectSame(t, project, program, "variables", "")
		})
	}
}

func TestPlugNPlay(t *testing.T) {
	t.Parallel()
	project, program := managedProject(t, "yarn-4", map[string]string{
		"main": "tool src/**/*.ts >> seen && run other", "other": `node -p 'require("tool")' >> seen`,
	})
	project.Shell("yarn install && test -e .pnp.cjs").Expect(t, 0)
	if seen := expectSame(t, project, program, "main", ""); !strings.Contains(seen, "src/x/y/two.ts") {
		t.Errorf("** did not reach every depth: %s", seen)
	}
	project.Write("nadle.config.yaml", "scripts: { a#line: { command: tool } }\n")
	if result := project.Run("line", "--", "a b").Expect(t, 0); !strings.Contains(result.Stdout, "a b") {
		t.Errorf("the command did not get its argument: %s", result)
	}
}
