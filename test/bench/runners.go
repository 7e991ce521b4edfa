package main

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
)

// runner says how one tool builds the monorepo.
type runner struct {
	name      string
	args, env []string
	// links are made in the project, from name to target.
	links map[string]string
	// entries and stored are patterns for the cache's entries, and for all that the tool keeps.
	entries, stored []string
	// These add to the fields of a package.json, and to the files beside it.
	describeRoot    func(m *monorepo, fields object, f files)
	describePackage func(m *monorepo, i int, fields object, f files)
}

func (b *bench) runner(name string) (*runner, error) {
	switch name {
	case "nadle":
		return b.nadle(), nil
	case "scripts":
		return b.scripts(), nil
	case "ninja":
		return b.ninja(), nil
	}
	peer := map[string]func(string) *runner{"turbo": b.turbo, "nx": b.nx, "wireit": b.wireit}[name]
	if peer == nil {
		return nil, fmt.Errorf("there is no peer called %q", name)
	}
	modules, err := install("peers", "bench")
	return peer(modules), err
}

// install returns a node_modules in a folder of .tools, with the packages that a folder of test/bench pins.
func install(pinned, into string) (string, error) {
	dir, err := filepath.Abs(filepath.Join(".tools", into))
	if err != nil {
		return "", err
	}
	modules, wanted := filepath.Join(dir, "node_modules"), files{}
	_, err = os.Stat(filepath.Join(modules, ".package-lock.json"))
	current := err == nil
	for _, name := range []string{"package.json", "package-lock.json"} {
		data, err := os.ReadFile(filepath.Join("test/bench", pinned, name))
		if err != nil {
			return "", err
		}
		installed, _ := os.ReadFile(filepath.Join(dir, name))
		wanted[name], current = string(data), current && bytes.Equal(installed, data)
	}
	if current {
		return modules, nil
	}
	if err := wanted.write(dir); err != nil {
		return "", err
	}
	return modules, tool(dir, "npm", "ci", "--ignore-scripts", "--no-audit", "--no-fund")
}

const nadleConfig = `import { ExecTask, Inputs, Outputs, tasks } from "nadle";

tasks.register("build", {
  run: ExecTask,
  options: { command: "sh", args: ["-c", %q] },
  description: "Builds %s",
  inputs: Inputs.dirs("src"),
  outputs: Outputs.dirs("dist"),
});
`

// userFolders leads from a project to what nadle keeps in the benchmark's home folder.
const userFolders = "../home/.cache/nadle/projects"

func (b *bench) nadle() *runner {
	return &runner{
		name:    "nadle",
		args:    []string{b.binary, "build", "--parallel", "--max-workers", strconv.Itoa(b.workers)},
		entries: []string{"node_modules/.cache/nadle/tasks", "node_modules/.cache/nadle/*/index", userFolders + "/*/*/index"},
		stored:  []string{"node_modules/.cache", userFolders},
		describeRoot: func(_ *monorepo, _ object, f files) {
			f["nadle.config.ts"] = "import { tasks } from \"nadle\";\n\ntasks.register(\"build\");\n"
		},
		describePackage: func(m *monorepo, i int, _ object, f files) {
			f[packageDir(i)+"/nadle.config.ts"] = fmt.Sprintf(nadleConfig, m.command(i), packageName(i))
		},
	}
}

// scripts is nadle on the packages' scripts, set up as Turborepo is.
func (b *bench) scripts() *runner {
	r := b.nadle()
	r.name, r.describePackage = "scripts", describeScript
	r.describeRoot = func(_ *monorepo, _ object, f files) {
		f["nadle.config.ts"] = `import { Inputs, Outputs, packageScripts } from "nadle";

packageScripts({ build: { dependsOn: "^build", inputs: Inputs.git(), outputs: Outputs.dirs("dist") } });
`
	}
	return r
}

func describeScript(m *monorepo, i int, fields object, _ files) {
	fields["scripts"] = object{"build": m.command(i)}
}

func (b *bench) ninja() *runner {
	describe := func(m *monorepo, f files) {
		var text strings.Builder
		text.WriteString("rule sh\n  command = cd $dir && $line\n")
		for i := range m.size {
			fmt.Fprintf(&text, "build %s/dist/out.js: sh", packageDir(i))
			for n := range sourceCount {
				text.WriteString(" " + sourcePath(i, n))
			}
			for _, earlier := range dependencies(i) {
				text.WriteString(" " + packageDir(earlier) + "/dist/out.js")
			}
			fmt.Fprintf(&text, "\n  dir = %s\n  line = %s\n", packageDir(i), m.command(i))
		}
		f["build.ninja"] = text.String()
	}
	return &runner{
		name:         "ninja",
		args:         []string{"ninja", "-j", strconv.Itoa(b.workers)},
		entries:      []string{".ninja_*"},
		stored:       []string{".ninja_*"},
		describeRoot: func(m *monorepo, _ object, f files) { describe(m, f) },
		describePackage: func(m *monorepo, i int, _ object, f files) {
			if i == m.size-1 {
				describe(m, f)
			}
		},
	}
}

func (b *bench) turbo(modules string) *runner {
	platform := runtime.GOOS + "-" + strings.TrimPrefix(runtime.GOARCH, "amd")
	return &runner{
		name: "turbo",
		args: []string{
			filepath.Join(modules, "@turbo", platform, "bin/turbo"), "run", "build",
			"--no-daemon", "--cache=local:rw", "--ui=stream", "--concurrency=" + strconv.Itoa(b.workers),
		},
		env:    []string{"TURBO_TELEMETRY_DISABLED=1", "TURBO_NO_UPDATE_NOTIFIER=1"},
		stored: []string{".turbo", "packages/*/.turbo"},
		describeRoot: func(_ *monorepo, _ object, f files) {
			f["turbo.json"] = object{
				"remoteCache":          object{"enabled": false},
				"globalPassThroughEnv": []string{"npm_config_*"},
				"tasks":                object{"build": object{"dependsOn": []string{"^build"}, "outputs": []string{"dist/**"}}},
			}
		},
		describePackage: describeScript,
	}
}

func (b *bench) nx(modules string) *runner {
	return &runner{
		name: "nx",
		args: []string{
			"node", "node_modules/nx/dist/bin/nx.js", "run-many", "-t", "build", "--parallel=" + strconv.Itoa(b.workers),
		},
		env: []string{
			"NX_DAEMON=false", "NX_NO_CLOUD=true", "NX_TUI=false", "NX_CACHE_DIRECTORY=.nx/cache",
			"NX_WORKSPACE_DATA_DIRECTORY=.nx/data",
		},
		links:  map[string]string{"node_modules/nx": filepath.Join(modules, "nx")},
		stored: []string{".nx"},
		describeRoot: func(_ *monorepo, _ object, f files) {
			f["nx.json"] = object{
				"analytics": false, "neverConnectToCloud": true,
				"targetDefaults": object{
					"build": object{"cache": true, "dependsOn": []string{"^build"}, "outputs": []string{"{projectRoot}/dist"}},
				},
			}
		},
		describePackage: func(m *monorepo, i int, fields object, _ files) {
			fields["nx"] = object{
				"targets": object{"build": object{"command": m.command(i), "options": object{"cwd": packageDir(i)}}},
			}
		},
	}
}

func (b *bench) wireit(modules string) *runner {
	script := func(fields, build object) {
		fields["scripts"], fields["wireit"] = object{"build": "wireit"}, object{"build": build}
	}
	return &runner{
		name: "wireit",
		args: []string{"node", filepath.Join(modules, "wireit/bin/wireit.js")},
		// What `npm run build` would tell it.
		env: []string{
			"npm_lifecycle_event=build", "npm_config_user_agent=npm/10.8.2",
			"WIREIT_CACHE=local", "WIREIT_PARALLEL=" + strconv.Itoa(b.workers),
		},
		stored: []string{".wireit", "packages/*/.wireit"},
		describeRoot: func(m *monorepo, fields object, _ files) {
			var all []string
			for i := range m.size {
				all = append(all, "./"+packageDir(i)+":build")
			}
			script(fields, object{"dependencies": all})
		},
		describePackage: func(m *monorepo, i int, fields object, _ files) {
			needs := []string{}
			for _, earlier := range dependencies(i) {
				needs = append(needs, "../"+packageName(earlier)+":build")
			}
			script(fields, object{
				"command": m.command(i), "files": []string{"src/**"}, "output": []string{"dist/**"}, "dependencies": needs,
			})
		},
	}
}
