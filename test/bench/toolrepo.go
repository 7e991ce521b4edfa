package main

import (
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// toolRunner says how one tool builds, tests and lints the monorepo of real tools.
type toolRunner struct {
	name      string
	args, env []string
	config    files
	scripts   object
	// workspaceProtocol means that it sees a dependency on a workspace only as "workspace:*", which npm refuses.
	workspaceProtocol bool
	// ran returns how many tasks a run's output says were run, or -1.
	ran func(output string) int
}

const scriptsConfig = `import { Inputs, Outputs, packageScripts } from "nadle";

packageScripts({
  build: { dependsOn: "^build", inputs: %[1]s, outputs: %[2]s },
  test: { dependsOn: "^build", inputs: %[1]s, outputs: %[3]s },
  lint: { inputs: %[1]s, outputs: %[3]s },
});
`

func (b *bench) nadleWith(name string, declarations ...any) *toolRunner {
	return &toolRunner{
		name: name,
		args: []string{
			b.binary, "build", "test", "lint", "--parallel", "--reporter=agent", "--max-workers=" + strconv.Itoa(b.workers),
		},
		config: files{"nadle.config.ts": fmt.Sprintf(scriptsConfig, declarations...)},
		ran:    func(output string) int { return strings.Count("\n"+output, "\nDONE packages:") },
	}
}

func (b *bench) observingNadle() *toolRunner {
	return b.nadleWith("auto", "Inputs.auto()", "Outputs.auto()", "Outputs.auto()")
}

func (b *bench) declaringNadle() *toolRunner {
	return b.nadleWith("scripts", "Inputs.git()", `Outputs.dirs("dist")`, "[]")
}

// missesIn reads a summary, in which a pattern finds the number of hits and then that of all tasks.
func missesIn(pattern string) func(string) int {
	return func(output string) int {
		match := regexp.MustCompile(pattern).FindStringSubmatch(output)
		if match == nil {
			return -1
		}
		hits, _ := strconv.Atoi(match[1])
		all, _ := strconv.Atoi(match[2])
		return all - hits
	}
}

// toolRunners returns nadle with auto, and Turborepo and Vite Task if -peers names them.
func (b *bench) toolRunners() ([]*toolRunner, error) {
	const isRecent = "process.exit(parseInt(process.versions.node) < 22 ? 1 : 0)"
	if slices.Contains(b.peers, "vp") && exec.Command("node", "-e", isRecent).Run() != nil {
		return nil, errors.New("the node on PATH is older than 22, which Vite Task needs")
	}
	peers, err := install("peers", "bench")
	vitePlus, vitePlusErr := install("vite-task", "bench-vite-task")
	turbo, afterBuilds := b.turbo(peers), []string{"^build"}
	vp := fmt.Sprintf("vp run -r --cache --concurrency-limit %d ", b.workers)
	others := []*toolRunner{{
		name: "turbo", args: append(turbo.args, "test", "lint"), env: turbo.env,
		config: files{"turbo.json": object{
			"remoteCache": object{"enabled": false}, "globalPassThroughEnv": []string{"npm_config_*"},
			"tasks": object{
				"build": object{"dependsOn": afterBuilds, "outputs": []string{"dist/**"}},
				"test":  object{"dependsOn": afterBuilds},
				"lint":  object{"inputs": []string{"$TURBO_DEFAULT$", "$TURBO_ROOT$/eslint.config.js"}},
			},
		}},
		ran: missesIn(`(\d+) cached, (\d+) total`),
	}, {
		// It takes one task name, and runs the parts of this script in its own process.
		name: "vp", args: []string{"node", filepath.Join(vitePlus, "vite-plus/bin/vp"), "run", "--cache", "all"},
		scripts: object{"all": vp + "build && " + vp + "test && " + vp + "lint"},
		ran:     missesIn(`(\d+)/(\d+) cache hit`), workspaceProtocol: true,
	}}
	others = slices.DeleteFunc(others, func(r *toolRunner) bool { return !slices.Contains(b.peers, r.name) })
	return slices.Insert(others, 0, b.observingNadle()), errors.Join(err, vitePlusErr)
}

const eslintConfig = `import parser from "@typescript-eslint/parser";

export default [{ files: ["**/*.ts"], languageOptions: { parser }, rules: { "no-var": "error" } }];
`

// isApp is true for the last quarter of the packages, which Vite builds. The others are libraries, which tsc builds.
func isApp(i, size int) bool { return i >= size-max(1, size/4) }

func toolPackage(i, size int) files {
	needs, imports, sum := object{}, "", "n"
	for _, earlier := range dependencies(i) {
		name := packageName(earlier)
		if !isApp(earlier, size) {
			needs[name], sum = "*", sum+" + "+name+"(n)"
			imports += fmt.Sprintf("import { compute as %s } from %[1]q;\n", name)
		}
	}
	scripts := object{"build": "tsc", "test": "vitest run", "lint": "eslint src test"}
	f := files{
		"package.json": object{
			"name": packageName(i), "version": "1.0.0", "type": "module", "main": "dist/index.js", "scripts": scripts,
			"dependencies": needs,
		},
		"README.md":    "# " + packageName(i) + "\n",
		"src/index.ts": imports + "\nexport function compute(n: number): number {\n  return " + sum + " + 1;\n}\n",
		"src/extra.ts": "export const extra: string = \"first\";\n",
		"test/index.test.ts": "import { expect, test } from \"vitest\";\nimport { compute } from \"../src/index\";\n\n" +
			"test(\"computes\", () => expect(compute(1)).toBeGreaterThan(0));\n",
		"tsconfig.json": object{"include": []string{"src"}, "compilerOptions": object{
			"outDir": "dist", "declaration": true, "strict": true, "skipLibCheck": true, "types": []string{},
			"target": "es2022", "module": "esnext", "moduleResolution": "bundler",
		}},
	}
	if isApp(i, size) {
		scripts["build"] = "vite build"
		f["index.html"] = "<script type=\"module\" src=\"/src/main.ts\"></script>\n"
		f["src/main.ts"] = "import { compute } from \"./index\";\n\ndocument.title = \"first\" + compute(Date.now());\n"
	}
	return f
}

var npmInstall = []string{"npm", "install", "--ignore-scripts", "--no-audit", "--no-fund", "--prefer-offline"}

// toolRepo makes a runner's copy of the monorepo for one run, installs the pinned tools in it and commits it. A copy
// that -keep has kept is used again, with its cache, unless it was edited.
func (b *bench) toolRepo(run string, r *toolRunner) (*subject, error) {
	dir := filepath.Join(b.dir, fmt.Sprint(run, "-", r.name, "-", b.packages))
	s := &subject{name: r.name, dir: dir, size: b.packages, args: r.args, env: r.env}
	if _, err := os.Stat(filepath.Join(dir, ".git")); err == nil && tool(dir, "git", "diff", "--quiet", "HEAD") == nil {
		return s, nil
	}
	var root object
	manifest, err := os.ReadFile("test/bench/tools/package.json")
	lock, lockErr := os.ReadFile("test/bench/tools/package-lock.json")
	if err := errors.Join(err, lockErr, json.Unmarshal(manifest, &root), os.RemoveAll(s.dir)); err != nil {
		return nil, err
	}
	maps.Copy(root, object{"type": "module", "packageManager": "npm@10.8.2", "workspaces": []string{"packages/*"}})
	if r.scripts != nil {
		root["scripts"] = r.scripts
	}
	err = errors.Join(r.config.write(s.dir), files{
		"package.json": root, "package-lock.json": string(lock), "eslint.config.js": eslintConfig,
		".gitignore": "node_modules\ndist\n.turbo\n",
	}.write(s.dir))
	for i := range b.packages {
		err = errors.Join(err, toolPackage(i, b.packages).write(filepath.Join(s.dir, packageDir(i))))
	}
	return s, errors.Join(err, r.change(s, func(dir string) error { return tool(dir, npmInstall...) }), commitAll(s.dir))
}

// change applies an edit, during which the packages name their dependencies as npm wants them.
func (r *toolRunner) change(s *subject, apply func(dir string) error) error {
	if !r.workspaceProtocol {
		return apply(s.dir)
	}
	respell := func(old, with string) (err error) {
		for i := range s.size {
			name := packageDir(i) + "/package.json"
			data, readErr := os.ReadFile(filepath.Join(s.dir, name))
			err = errors.Join(err, readErr, files{name: strings.ReplaceAll(string(data), old, with)}.write(s.dir))
		}
		return err
	}
	return errors.Join(respell(`"workspace:*"`, `"*"`), apply(s.dir), respell(`"*"`, `"workspace:*"`))
}

// sameOutputs checks that a subject has built what the first one has, and that each package has an output.
func sameOutputs(first, s *subject) error {
	want, err := outputSum(first)
	got, otherErr := outputSum(s)
	if err := errors.Join(err, otherErr); err != nil || got == want {
		return err
	}
	return fmt.Errorf("%s and %s have left different outputs", first.name, s.name)
}

func outputSum(s *subject) (sum string, err error) {
	hash, root := sha256.New(), os.DirFS(s.dir)
	for i := range s.size {
		err = errors.Join(err, fs.WalkDir(root, packageDir(i)+"/dist", func(name string, entry fs.DirEntry, err error) error {
			if err != nil || entry.IsDir() {
				return err
			}
			data, err := fs.ReadFile(root, name)
			_, _ = fmt.Fprintf(hash, "%q %q\n", name, data)
			return err
		}))
	}
	return string(hash.Sum(nil)), err
}
