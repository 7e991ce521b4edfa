package snapshot

import (
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"slices"
	"testing"

	"github.com/nadle-go/nadle/internal/check"
)

var (
	seed   = flag.Uint64("seed", 1, "the seed of the model test")
	rounds = flag.Int("rounds", 1, "how often the model test makes each change")
)

func modelProject(t *testing.T) *project {
	p := newProject(t)
	t.Setenv("READ", "0")
	t.Setenv("WRITTEN", "set")
	t.Setenv("ABSENT", "")
	check.NoError(p.T, os.Unsetenv("ABSENT"))
	p.config(".", `
import fs from "node:fs";
import { readFile } from "node:fs/promises";
import installed from "installed";
const at = (name: string) => import.meta.dirname + "/" + name;
process.env.WRITTEN = "set";
show([process.env.READ, "ABSENT" in process.env, installed]);
show([fs.readFileSync(at("data/file")), await readFile(at("link/file")),
  fs.readdirSync(at("folder")), fs.existsSync(at("flag"))]);
show(fs.statSync(at("either")).isDirectory());
show(await import("optional").then((found) => found.default, () => "none"));
`)
	p.config("a", `import { value } from "./helper"; show(value);`)
	p.config("b", `import { next } from "../../counter.ts"; show(next());`)
	p.config("c", `import { next } from "../../counter.ts"; show(next());`)
	p.config("d", `const name = "computed"; show(require("./" + name + ".json").value);`)
	for name, text := range map[string]string{
		"packages/a/helper.ts":                "export const value = 0;",
		"packages/d/computed.json":            `{"value": 0}`,
		"counter.ts":                          "let n = 0; export const next = () => n++;",
		"node_modules/installed/package.json": `{"name": "installed", "main": "one.js"}`,
		"node_modules/installed/one.js": `let extra; try { extra = require("extra"); } catch {} module.exports ` +
			`= [require("inner"), extra];`,
		"node_modules/installed/two.js": `module.exports = ["two", require("./one")];`,
		"node_modules/inner/index.js":   "module.exports = 0;",
		"data/file":                     "0",
		"other/file":                    "other",
		"folder/0":                      "",
		"either":                        "",
	} {
		p.write(name, text)
	}
	p.link("link", "data")
	return p
}

// Each change is given a number that it has not had before, and whether it is to undo itself.
func modelChanges(p *project) map[string]func(n int, undo bool) {
	toggle := func(name, text string) func(int, bool) {
		return func(n int, undo bool) {
			p.remove(name)
			if !undo {
				p.write(name, fmt.Sprintf(text, n))
			}
		}
	}
	rewrite := func(name, text string) func(int, bool) {
		return func(n int, _ bool) { p.write(name, fmt.Sprintf(text, n)) }
	}
	either := func(undo bool, first, second string) string { return map[bool]string{false: first, true: second}[undo] }
	return map[string]func(int, bool){
		"a variable":         func(n int, _ bool) { p.Setenv("READ", fmt.Sprint(n)) },
		"a written variable": func(_ int, undo bool) { p.Setenv("WRITTEN", either(undo, "other", "set")) },
		"an empty variable": func(_ int, undo bool) {
			p.Setenv("ABSENT", "")
			if undo {
				check.NoError(p.T, os.Unsetenv("ABSENT"))
			}
		},
		"a file, keeping its size and time": func(n int, _ bool) {
			info, err := os.Stat(p.path("data/file"))
			check.NoError(p.T, err)
			p.write("data/file", fmt.Sprint(1+n%9))
			check.NoError(p.T, os.Chtimes(p.path("data/file"), info.ModTime(), info.ModTime()))
		},
		"a folder":        toggle("folder/new", "%d"),
		"a missing file":  toggle("flag", "%d"),
		"a link":          func(_ int, undo bool) { p.link("link", either(undo, "other", "data")) },
		"a file's type":   func(_ int, undo bool) { p.remove("either"); p.write(either(undo, "either/file", "either"), "") },
		"an import":       rewrite("packages/a/helper.ts", "export const value = %d;"),
		"a nearer import": toggle("packages/a/helper.js", "export const value = -%d;"),
		"a computed path": rewrite("packages/d/computed.json", `{"value": %d}`),
		"a shared module": rewrite("counter.ts", "let n = %d; export const next = () => n++;"),
		"a config that shares state": func(n int, _ bool) {
			p.config("b",
				fmt.Sprintf(`import { next } from "../../counter.ts"; for (let i = 0; i < %d; i++) next(); show(next());`, n))
		},
		"a package's package":      rewrite("node_modules/inner/index.js", "module.exports = %d;"),
		"a nearer package":         toggle("node_modules/installed/node_modules/inner/index.js", "module.exports = -%d;"),
		"a missing package":        toggle("node_modules/optional/index.js", "module.exports = %d;"),
		"a package's missing peer": toggle("node_modules/extra/index.js", "module.exports = %d;"),
		"a package's entry": func(_ int, undo bool) {
			p.write("node_modules/installed/package.json", `{"name": "installed", "main": "`+either(undo, "two.js", "one.js")+
				`"}`)
		},
		"a workspace": func(_ int, undo bool) {
			p.remove("packages/e")
			if !undo {
				p.config("e", "show(1);")
			}
		},
		"the snapshot": func(n int, undo bool) {
			data, err := os.ReadFile(p.stored())
			check.NoError(p.T, err)
			at := n * 7919 % len(data)
			data[at]++
			if undo {
				data = data[:at]
			}
			check.NoError(p.T, os.WriteFile(p.stored(), data, 0o600))
		},
	}
}

// After any change, a load gives what an evaluation from scratch gives, and the next one evaluates nothing.
func TestModel(t *testing.T) {
	p := modelProject(t)
	changes := modelChanges(p)
	names := slices.Sorted(maps.Keys(changes))
	random := rand.New(rand.NewPCG(*seed, 0))
	p.load("all")
	for round := range *rounds {
		random.Shuffle(len(names), func(i, j int) { names[i], names[j] = names[j], names[i] })
		for i, name := range names {
			t.Logf("round %d changes %s", round, name)
			changes[name](1+round*len(names)+i, round%2 == 1)
			first := p.describe(Load(p.request()))
			again := p.load()
			if first != p.describe(again, nil) {
				t.Fatalf("stored\n%s\nbut read\n%s", first, p.describe(again, nil))
			}
			p.compare(again, nil)
		}
	}
}
