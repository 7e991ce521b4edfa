package migrate

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/tools/txtar"

	"github.com/nadle-go/nadle/coordinator/internal/project"
	"github.com/nadle-go/nadle/internal/check"
	"github.com/nadle-go/nadle/tasks/fileset"
)

// monorepo has two packages, of which app depends on lib. A later file replaces an earlier.
const monorepo = `
-- package.json --
{"workspaces": ["p/*"]}
-- package-lock.json --
{}
-- p/app/package.json --
{"name": "app", "scripts": {"build": "x"}, "dependencies": {"lib": "*"}}
-- p/lib/package.json --
{"name": "lib", "scripts": {"build": "x"}}
`

// knownCheck is the code for a script whose commands are known to write nothing.
const knownCheck = "inputs: Inputs.auto({ otherwise: [Inputs.git(), ...shared] }),\n" +
	"    outputs: Outputs.auto({ otherwise: [] })"

func plan(t *testing.T, archive string) (*Config, error) {
	t.Helper()
	dir := t.TempDir()
	for _, file := range txtar.Parse([]byte(archive)).Files {
		path := filepath.Join(dir, file.Name)
		check.NoError(t, os.MkdirAll(filepath.Dir(path), 0o755))
		check.NoError(t, os.WriteFile(path, file.Data, 0o644))
	}
	p, err := project.Discover(t.Context(), dir, project.Options{ConfigFile: "package.json"})
	check.NoError(t, err)
	return Plan(p, strings.HasPrefix(archive, "--auto"))
}

func TestPlan(t *testing.T) {
	turbo := func(text string) string { return monorepo + "-- turbo.json --\n" + text + "\n" }
	build := func(fields string) string { return turbo(`{"tasks": {"build": {` + fields + `}}}`) }
	single := func(scripts string) string { return "-- package.json --\n" + `{"scripts": {` + scripts + "}}\n" }
	for name, c := range map[string]struct {
		archive string
		// want holds parts of the config or of the notes.
		want []string
	}{
		"version 1": {
			turbo(`{"globalDependencies": ["$CI", "a.txt"], "globalDotEnv": [".env"],
				"pipeline": {"build": {"dependsOn": ["^build", "$KEY"], "dotEnv": ["x.env"], "outputs": ["./out/**/*"]}}}`),
			[]string{`Inputs.dirs("//a.txt", "//.env")`, `"NODE_ENV", "CI")`, `dependsOn: "^build"`,
				`Inputs.git(), Inputs.dirs("x.env"), Inputs.env("KEY")`, `Outputs.dirs("out")`},
		},
		"a file saved on Windows": {
			turbo("\ufeff{\r\n// c\r\n\"tasks\": {\"build\": {\"outputs\": [\"é/**\",],},},\r\n}"),
			[]string{`Outputs.dirs("é")`},
		},
		"the global block": {
			turbo(`{"global": {"inputs": ["**/.env"], "env": ["A"], "cacheDir": "c"}, "tasks": {"build": {}}}`),
			[]string{`"//**/.env", "!//**/{node_modules,.git,.turbo}"`, `"NODE_ENV", "A"`, `not carried over: "cacheDir"`,
				"have no outputs"},
		},
		"exclusions that would cancel another list": {
			turbo(`{"globalEnv": ["API_KEY"], "globalDependencies": ["**/*.md", "!p/lib/x.md", "!docs/**"],
				"tasks": {"build": {"env": ["!API_*", "!B"], "inputs": ["!README.md", "!*.log"]}}}`),
			[]string{`Inputs.git("!*.log"), Inputs.env("!B")`, `"!//docs/**"`,
				`includes: "!$TURBO_ROOT$/p/lib/x.md", "!API_*", "!README.md"`},
		},
		"deferred inputs": {
			build(`"inputs": ["$TURBO_DEFAULT$", "!gen/**", {"mode": "jit", "globs": ["gen/**"]}]`),
			[]string{`[Inputs.git(), Inputs.dirs("gen"), ...shared]`},
		},
		"dependencies with no outputs": {
			turbo(`{"tasks": {"build": {"inputs": ["src/**"], "env": ["A"]}, "//#gen": {"cache": false, "inputs": ["db/**"]},
				"lib#x": {},
				"test": {"dependsOn": ["build", "//#gen", "lib#x"], "inputs": ["test/**"]}}}`),
			[]string{`[Inputs.git("//p/lib"), Inputs.dirs("test", "src", "//db"), Inputs.env("A"), ...shared]`},
		},
		"outputs of a task that always runs": {
			build(`"cache": false, "outputs": ["a/**"]`), []string{`build: { outputs: Outputs.dirs("a") }`}},
		"an unknown kind of input": {build(`"inputs": [{"mode": "new"}]`), []string{"build: {},", "are not cached"}},
		"a glob with no equal":     {build(`"outputs": ["/a"]`), []string{"build: {},", "are not cached"}},
		"a lost global input": {
			turbo(`{"globalDependencies": ["/etc/x"], "tasks": {"build": {}}}`), []string{"build: {},", "Nothing is cached"}},
		"a lost dependency": {
			turbo(`{"tasks": {"build": {"dependsOn": ["gone#x"]}, "gone#x": {}}}`),
			[]string{"build: {},", `left out: "gone#x"`, "lose a dependency"},
		},
		"root scripts that are out of date or cannot be translated": {
			turbo(`{"tasks": {"build": {}, "gone": {}}}`) + "-- package.json --\n" + `{"workspaces": ["p/*"], "scripts": {
				"all": "turbo run build gone", "both": "concurrently 'turbo build' x", "build": "turbo build --graph"}}`,
			[]string{`all: "nadle build",`, `not translated: "//#both"`, `every package: "build: turbo build --graph"`},
		},
		"observed scripts": {
			single(`"build": "node b.js", "lint": "eslint .", "lint:fix": "eslint --fix .", "gen": "x", "test:e2e": "x", ` +
				`"check:docs": "x && wrangler deploy", "build:watch": "x"`),
			[]string{"build: { inputs: Inputs.auto(), outputs: Outputs.auto() }",
				knownCheck,
				`"lint:fix": {}`, "gen: {}", `"test:e2e": { dependsOn: "build" }`, `"check:docs": {}`,
				`"build:watch": { service: true }`},
		},
		"--auto": {
			"--auto\n" + single(`"build": "x", "gen": "x", "lint": "x", "ship": "npm publish", "deploy": "x", "serve": "x"`) +
				"-- turbo.json --\n" + `{"tasks": {"build": {"outputs": ["a/**"]}, "lint": {"cache": false}, "deploy": {}}}`,
			[]string{`Outputs.auto({ otherwise: Outputs.dirs("a") })`, "gen: { inputs: Inputs.auto(),", "lint: {}", "ship: {}",
				"deploy: {}", "serve: { service: true }", `deploy or publish: "deploy"`},
		},
		"services": {
			turbo(`{"tasks": {"app#a": {"persistent": true, "with": ["lib#b"]}, "lib#b": {"persistent": true},
				"lib#c": {"interactive": true}, "lib#d": {"with": ["b"], "cache": false}, "lib#dev": {}, "lib#serve": {},
				"lib#start": {"persistent": false}, "lib#e": {"dependsOn": ["serve"]}, "lib#f": {}}}`) +
				"-- p/app/package.json --\n" + `{"name": "app", "scripts": {"a": "x"}}` + "\n-- p/lib/package.json --\n" +
				`{"name": "lib", "scripts": {"b": "x", "c": "x", "d": "x", "dev": "x", "serve": "x", "start": "x", "f": "tsc -w"}}`,
			[]string{`"app#a": { service: { with: "lib#b" } }`, `"lib#c": { interactive: true }`, `"lib#d": { dependsOn: "b" }`,
				`"lib#dev": { service: true }`, `"lib#serve": { inputs`, `"lib#start": { inputs`, `"lib#f": { service: true }`},
		},
		"scripts that keep running": {
			single(`"build": "x", "build:dev": "x", "dev:setup": "x", "dev": "x", "start": "x", "test:watch": "vitest", ` +
				`"types": "tsc --watch"`),
			[]string{`"build:dev": { inputs`, `"dev:setup": {}`, "dev: { service: true }", "types: { service: true }",
				`start: { dependsOn: "build", service: true }`, `"test:watch": { dependsOn: "build", interactive: true }`},
		},
		"servers that a task waits for": {
			turbo(`{"tasks": {"dev": {"dependsOn": ["^dev"], "cache": false}, "site": {}}}`) + "-- p/app/package.json --\n" +
				`{"name": "app", "scripts": {"dev": "dotenv -- next dev", "site": "tsc && vite preview"}}` +
				"\n-- p/lib/package.json --\n" + `{"name": "lib", "scripts": {"dev": "tsc -w", "site": "vite preview & x"}}`,
			[]string{`"app#dev": { service: true }`, `"lib#dev": { service: true }`,
				`"app#site": { service: true, inputs: null, outputs: null }`, "site: { inputs: ["},
		},
		"deploys behind other scripts": {
			"--auto\n" + single(`"build": "tsc && npm run ship", "ship": "dotenv -e a -- wrangler deploy", "a": "run-s s*", `+
				`"b": "x", "postb": "aws s3 sync . s3://b", "c": "docker buildx build . --push", "d": "mkdir deploy"`) +
				"-- turbo.json --\n" + `{"tasks": {"b": {}}}`,
			[]string{"build: {}", "  a: {}", "  b: {}", "  c: {}", "  d: { inputs"},
		},
		"a runner behind other scripts": {
			build("") + "-- package.json --\n" +
				`{"workspaces": ["p/*"], "scripts": {"build": "turbo build", "check": "run-s build"}}`,
			[]string{`"//#check": {}`, `not translated: "//#check"`},
		},
		"outputs behind a cached task": {
			turbo(`{"tasks": {"//#gen": {"outputs": ["gen/**"]}, "build": {"dependsOn": ["//#gen"], "outputs": ["a/**"]},
				"test": {"dependsOn": ["build"]}}}`) + "-- package.json --\n" + `{"workspaces": ["p/*"], "scripts": {"gen": "x"}}`,
			[]string{`[Inputs.git(), Inputs.dirs("//gen"), ...shared]`},
		},
		"settings": {
			turbo(`{"concurrency": "20", "ui": "stream", "cacheMaxAge": "2w", "cacheMaxSize": "0", "tasks": {}, "remoteCache":
				{"timeout": 60, "teamSlug": "us", "apiUrl": "https://example.com", "signature": true, "preflight": true}}`),
			[]string{"another.\n  replayLogs: true,\n  exact: true,\n  concurrency: 20,\n  maxCacheAge: \"14d\",\n" +
				"  remoteCacheTeam: \"us\",\n  remoteCacheTimeout: 60,\n  ui: false,\n", "set NADLE_REMOTE_CACHE to",
				"SIGNING_KEY", `not carried over: "cacheMaxSize", "remoteCache.preflight".`},
		},
		"Nx's implicit dependencies": {
			monorepo + "-- nx.json --\n" + `{"targetDefaults": {"build": {"dependsOn": ["^build"]}}}
-- p/app/project.json --
{"implicitDependencies": ["!lib"]}
-- p/mid/package.json --
{"name": "mid", "nx": {"implicitDependencies": ["*", "!app", "!top"]}}
-- p/top/package.json --
{"name": "top", "scripts": {"build": "x"}, "dependencies": {"mid": "*"}, "nx": {"includedScripts": []}}`,
			[]string{`"app#build": { dependsOn: null }`, `"top#build": { dependsOn: ["^build", "lib#build"] }`,
				`hides them from Nx: "top#build"`},
		},
		"Nx's dotenv files and commands": {
			monorepo + "-- .env.example --\n-- p/lib/.env.build --\n-- nx.json --\n" + `{"parallel": 1}
-- p/app/project.json --
{"targets": {"dev": {"executor": "nx:run-commands",
  "options": {"cwd": "p/app", "port": 1, "commands": ["a", {"command": "b", "forwardAllArgs": false}]}}}}`,
			[]string{`envFile: ["//.env", "//.env.local", ".env", ".env.local", ".env.build"]`, "concurrency: 1,",
				`"(a --port=1) & (b) & wait"`},
		},
		"a ** inside a name": {
			build(`"inputs": ["src/**.ts", "lib**"], "outputs": []`),
			[]string{`"src/**/{,.,.*/**/}*.ts"`, `Inputs.dirs("lib*")`}},
		"no edge to a library": {build(`"outputs": []`), []string{`build: { dependsOn: "^sources", `}},
		"text in a description": {
			build(`"cache": false, "description": "\"\n\u2028"`), []string{`description: "\"\n\u2028" }`}},
		"a file that extends another package's": {
			build(`"outputs": ["a/**"]`) + `-- p/lib/turbo.json --
{"extends": ["//"], "tasks": {"build": {"outputs": ["$TURBO_EXTENDS$", "b/**"]}}}
-- p/app/turbo.jsonc --
{"extends": ["//", "lib"], "tasks": {"build": {"outputs": ["$TURBO_EXTENDS$", "c/**"]}}}`,
			[]string{`"app#build": { outputs: Outputs.dirs("a", "b", "c") }`,
				`"lib#build": { outputs: Outputs.dirs("a", "b") }`},
		},
		"a package that turns the cache off": {
			build("") + "-- p/lib/turbo.json --\n" + `{"tasks": {"build": {"cache": false}}}`,
			[]string{`"lib#build": { dependsOn: null, inputs: null, outputs: null }`},
		},
		"what the root shares": {
			build("") + "-- tsconfig.base.json --\n-- package.json --\n" +
				`{"workspaces": ["p/*"], "devDependencies": {"app": "*"}}`,
			[]string{`Inputs.git("//p/app", "//p/lib")`, `"//tsconfig.base.json"`},
		},
		"root scripts": {
			monorepo + "-- package.json --\n" + `{"workspaces": ["p/*"], "scripts": {"build": "npm run build --workspaces",
				"a": "A=1 npx turbo@2 run a --filter='x|y' && pnpm exec nadle b",
				"b": "turbo run build && publish", "c": "nadle c; ls"}}`,
			[]string{`b: "nadle build && publish"`, `c: "nadle c; ls"`, `no equal for their command: "a".`},
		},
		"checks at the root": {
			monorepo + "-- package.json --\n" +
				`{"workspaces": ["p/*"], "scripts": {"build": "pnpm -r build", "test": "vitest run", "fmt": "x"}}`,
			[]string{`"//#test": { dependsOn: ["app#build", "lib#build"], inputs: Inputs.auto()`, `"//#fmt": {}`},
		},
		"lifecycle scripts and names": {
			single(`"prepare": "x", "postinstall": "x", "prea": "x", "a": "x", "preview": "x", "b:c": "x", "b_c": "x", ` +
				`"// note": "x", "__proto__": "x"`),
			[]string{"({\n  [\"__proto__\"]: {},\n  a: {},\n  \"b:c\": {},\n  b_c: {},\n  preview: { service: true },\n})"},
		},
		"known commands": {
			single(`"build": "rimraf out && tsc -p .", "test": "vitest run", "lint": "eslint . && prettier --check ."`) +
				"-- tsconfig.json --\n" + `{"compilerOptions": {"outDir": "./out/"}}`,
			[]string{`otherwise: [Outputs.dirs("out"), Outputs.files("*.tsbuildinfo")]`,
				"lint: {\n    " + knownCheck, "test: {\n    dependsOn: \"build\",\n    " + knownCheck},
		},
		"commands that may write anything": {
			single(`"build": "vite build", "lint": "eslint --fix .", "test": "jest", "posttest": "node x", "typecheck": `+
				`"tsc", "e2e": "jest", "x": "jest > y"`) +
				"-- tsconfig.json --\n{}\n-- vite.config.ts --\noutDir",
			[]string{"build: { inputs: Inputs.auto(),", "e2e: {}", "lint: {}", `"build", inputs: Inputs.auto(),`,
				"typecheck: { inputs: Inputs.auto(),", "x: {}"},
		},
	} {
		t.Run(name, func(t *testing.T) {
			config, err := plan(t, c.archive)
			check.NoError(t, err)
			got := config.Text + strings.Join(config.Notes, "\n")
			for _, want := range c.want {
				if !strings.Contains(got, want) {
					t.Errorf("want %s in:\n%s", want, got)
				}
			}
		})
	}
}

func TestFaults(t *testing.T) {
	for files, want := range map[string]string{
		"{\n/* a\nb */\n\"tasks\": {]}":                                  "turbo.json:4: invalid character ']'",
		"{\"tasks\": {\n\"build\": {\"outputs\": \"dist\"}}}":            "turbo.json:2: a JSON string does not belong at",
		"{\n\"globalEnv\": [\"\xe9\"]}":                                  "turbo.json:2: this line is not valid UTF-8",
		"{} /* open":                                                     "turbo.json:1: ",
		"{}\n-- p/app/turbo.json --\n{\"extends\": [\"//\", \"app\"]}\n": `extends "app"`,
	} {
		if _, err := plan(t, monorepo+"-- turbo.json --\n"+files); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gives %v, want %q", files, err, want)
		}
	}
}

func TestWildcardsReachDotfiles(t *testing.T) {
	for glob, paths := range map[string]string{
		"*.json":       "a.json .a.json !a/b.json",
		"src/**/*.ts":  "src/a.ts src/.a.ts src/b/.c/d/e.ts !src/a.js",
		"**/index.js":  "index.js .a/index.js a/.b/c/index.js !a/.index.js",
		"{*.a,b/*.c}":  ".x.a b/.x.c !b/x.a",
		"a/*/deep/b.*": "a/.x/deep/b.c",
	} {
		set, err := fileset.Compile("/p", []string{withDotfiles(glob)}, fileset.Options{})
		check.NoError(t, err)
		for path := range strings.FieldsSeq(paths) {
			if set.Match("/p/"+strings.TrimPrefix(path, "!")) != isPositive(path) {
				t.Errorf("%s is wrong about %s", withDotfiles(glob), path)
			}
		}
	}
}
