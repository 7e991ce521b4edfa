package observe_test

import (
	"os/exec"
	"strings"
	"testing"

	"github.com/nadle-go/nadle/internal/check"
	"github.com/nadle-go/nadle/test/internal/harness"
)

const sources = `
-- package.json --
{ "type": "module" }
-- src/main.ts --
import { word } from "./word";
console.log(word);
-- src/word.ts --
export const word = "first";
-- tsconfig.json --
{ "compilerOptions": { "outDir": "dist", "incremental": true, "types": [], "lib": ["es5"], "skipLibCheck": true },
  "include": ["src"] }
-- src/console.d.ts --
declare const console: { log(text: string): void };
-- index.html --
<script type="module" src="/src/main.ts"></script>
-- vite.config.js --
export default { logLevel: "warn" };
-- word.test.js --
import { word } from "./src/word";
test(word, () => {});
-- eslint.config.js --
export default [{ files: ["src/word.ts"], rules: { "no-restricted-syntax": ["warn", "Literal"] } }];
-- go.mod --
module example
-- main.go --
package main

func main() { println("first") }
-- word.py --
word = "first"
-- make.py --
import os, word
os.makedirs("dist", exist_ok=True)
open("dist/out", "w").write(word.word)
`

func TestRealTools(t *testing.T) {
	t.Parallel()
	for name, tool := range map[string]struct{ packages, line, source string }{
		"tsc":     {"vite", "tsc --incremental", "src/word.ts"},
		"vite":    {"vite", "vite build", "src/word.ts"},
		"vitest":  {"vite", "vitest run --globals --reporter json --outputFile dist/report.json", "src/word.ts"},
		"esbuild": {"vite", "esbuild src/main.ts --bundle --outdir=dist", "src/word.ts"},
		"eslint":  {"eslint", "eslint src --format json -o dist/report.json", "src/word.ts"},
		"go":      {"", "go build -o dist/app .", "main.go"},
		"python":  {"", "python3 make.py", "word.py"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			c := newCheckout(t, sources, config(tool.line, "auto", "auto"))
			switch program, _, _ := strings.Cut(tool.line, " "); {
			case tool.packages != "":
				c.UseNPMTools(tool.packages)
				c.sh("mkdir node_modules; ln -s " + harness.NodeModules(t, tool.packages) + "/* node_modules")
			case program == "go":
				// With the machine's own cache, the runtime need not be compiled.
				c.Setenv("GOCACHE", strings.TrimSpace(string(check.Must(exec.Command("go", "env", "GOCACHE").Output()))))
				c.Setenv("CGO_ENABLED", "0")
				c.sh("go telemetry off")
			default:
				python, err := exec.Command(program, "-c", "import sys; print(sys.executable, end='')").Output()
				if err != nil {
					t.Skip("there is no python3")
				}
				c.sh("ln -s " + string(python) + " ../bin/python3")
			}
			const sums = "find dist -type f | sort | xargs cksum"
			c.after("touch README", ran)
			c.after("echo more >README", upToDate)
			first := c.sh(sums)
			c.after("rm -r dist", restored)
			check.Lines(t, []string{c.sh(sums)}, first)
			c.after("sed -i s/first/the-second/ "+tool.source, ran, tool.source)
			second := c.sh(sums + "; grep -rl the-second dist")
			c.after("rm -r dist", restored)
			check.Lines(t, []string{c.sh(sums + "; grep -rl the-second dist")}, second)
		})
	}
}
