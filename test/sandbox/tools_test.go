//go:build linux

package sandbox

import (
	"fmt"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/nadle-go/nadle/internal/check"
	"github.com/nadle-go/nadle/test/internal/harness"
)

func TestRealTools(t *testing.T) {
	modules := harness.NodeModules(t, "vite")
	asEachUser(t, `
const bin = "node_modules/.bin/";
sh("tsc", "rm -rf dist; " + bin + "tsc", { outputs: Outputs.dirs("dist") });
sh("esbuild", bin + "esbuild src/sum.ts --bundle --outfile=bundle.js", { outputs: Outputs.files("bundle.js") });
sh("vitest", bin + "vitest run");
tasks.register("npm", { run: NpmTask, options: { args: "run greet" } });
sh("pnpm", bin + "pnpm run greet");
sh("git", "git status --short");
sh("go", "go build -o bin/hello . && bin/hello", { outputs: Outputs.files("bin/hello") });
-- package.json --
{ "name": "hold", "type": "module", "scripts": { "greet": "echo greeted by ${npm_config_user_agent%%/*}" } }
-- .gitignore --
node_modules
-- tsconfig.json --
{ "compilerOptions": { "outDir": "dist", "types": [], "lib": ["es5"], "skipLibCheck": true }, "files": ["src/sum.ts"] }
-- vitest.config.js --
export default { test: { include: ["src/*.test.js"] } };
-- src/sum.ts --
export const sum = (a: number, b: number) => a + b;
-- src/sum.test.js --
import { createServer } from "node:http";
import { expect, test } from "vitest";
import { sum } from "./sum.ts";
test("serves a sum", async () => {
  const server = createServer((_, response) => response.end(String(sum(2, 3))));
  await new Promise((resolve) => server.listen(0, "127.0.0.1", resolve));
  expect(await (await fetch("http://127.0.0.1:" + server.address().port)).text()).toBe("5");
  server.close();
}, 50_000);
-- go.mod --
module hello

go 1.21
-- main.go --
package main

func main() { println("built by go") }
`, func(t *testing.T, p *project) {
		p.sh("cp -a '" + modules + "' node_modules; git init -q; git add .; git commit -qm first; touch main.go untracked")
		check.Contains(t, p.run(0, "tsc esbuild vitest --sandbox"), "1 passed")
		check.Contains(t, p.run(0, "npm pnpm git --sandbox"), "greeted by npm", "greeted by pnpm", "?? untracked")
		// With an empty HOME this compiles Go's runtime, which once is enough to show, and without optimising it.
		p.Setenv("GOFLAGS", "'-gcflags=all=-N -l -dwarf=false'")
		allow := " --allow-env GOFLAGS"
		if built, err := exec.Command("go", "env", "GOCACHE").Output(); err == nil && os.Getuid() == 0 && !p.demoted {
			p.Setenv("GOCACHE", strings.TrimSpace(string(built)))
			allow = " --allow-env GOCACHE --allow-write " + string(built)
		}
		check.Contains(t, p.run(0, "go --sandbox"+allow), "built by go")
		check.Contains(t, p.Read("dist/sum.js")+p.Read("bundle.js"), "var sum = function", "var sum = (a, b)")
		p.has("bin/hello")
		check.Contains(t, p.on(weaker).run(0, "esbuild npm pnpm git --sandbox"), "greeted by npm", "greeted by pnpm",
			"?? untracked")
	})
}

func TestGitInALinkedWorkTree(t *testing.T) {
	t.Parallel()
	p := confinable(t, `sh("status", "git status --short --branch");`)
	p.sh("git init -q; git add .; git commit -qm first; git worktree add -q -b review ../review; git init -q ../outside")
	p.Dir = p.Path("../review")
	check.Contains(t, p.run(0, "status --sandbox"), "## review")
	p.Write(".git", "gitdir: ../outside/.git\n")
	p.run(0, "status")
	check.Contains(t, p.run(1, "status --sandbox"), "not a git repository")
}

func TestGitInASubfolderOfItsRepository(t *testing.T) {
	onEachKernel(t, inYAML+"tasks: { status: { run: git status --short } }", func(t *testing.T, p *project) {
		p.sh("mkdir app; mv package.json nadle.config.yaml app; touch beside; " +
			"git init -q; git add .; git commit -qm first; touch app/new")
		p.Dir = p.Path("app")
		check.Contains(t, p.run(1, "status --sandbox"), "not a git repository")
		if p.kernel == full {
			check.Contains(t, p.run(0, "status --sandbox --allow-read ../.git"), "?? new")
		}
		output := p.run(0, "status --sandbox --allow-read ..")
		check.Contains(t, output, "?? new")
		check.Lacks(t, output, "beside")
	})
}

// BenchmarkOverhead runs a chain of commands that do nothing, with and without
// sandbox: true, and reports the difference for each command.
func BenchmarkOverhead(b *testing.B) {
	const commands = 20
	for _, files := range []int{10, 100_000} {
		b.Run(fmt.Sprint(files, " files"), func(b *testing.B) {
			p := confinable(b, fmt.Sprintf(`
for (let i = 0; i < %d; i++) for (const kind of ["free", "confined"]) tasks.register(kind + i, {
  run: ExecTask, options: { command: "true" }, dependsOn: i ? kind + (i - 1) : [],
  ...(kind === "confined" && { sandbox: true }),
});`, commands))
			p.Use(harness.PlainBinary(b))
			for i := range files {
				folder := p.Path(fmt.Sprint("src/", i/100))
				if os.MkdirAll(folder, 0o755) != nil || os.WriteFile(fmt.Sprint(folder, "/", i), nil, 0o644) != nil {
					b.Fatal("cannot fill the project")
				}
			}
			var wall, cpu float64
			measure := func(kind string, sign float64) {
				began, spent := time.Now(), childrenCPU()
				p.run(0, fmt.Sprint(kind, commands-1))
				wall, cpu = wall+sign*time.Since(began).Seconds(), cpu+sign*(childrenCPU()-spent).Seconds()
			}
			measure("confined", 0)
			for b.Loop() {
				measure("confined", 1)
				measure("free", -1)
			}
			b.ReportMetric(wall*1000/float64(b.N*commands), "added-ms/task")
			b.ReportMetric(cpu*1000/float64(b.N*commands), "added-cpu-ms/task")
		})
	}
}

func childrenCPU() time.Duration {
	var usage syscall.Rusage
	_ = syscall.Getrusage(syscall.RUSAGE_CHILDREN, &usage)
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}
