package script_test

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/nadle-go/nadle/internal/check"
	"github.com/nadle-go/nadle/protocol"
)

func TestLoadFailuresNameTheirPlace(t *testing.T) {
	t.Parallel()
	for name, c := range map[string][2]string{
		"syntax":  {"\nconst é = 1 +;", `SyntaxError lib.ts:2:14 Unexpected ";"`},
		"throw":   {"interface A {}\n\n// note\nawait 0;\n  throw new RangeError('far');", "RangeError lib.ts:5:9 far"},
		"missing": {"type A = 1;\n\nimport './gone';", "Error lib.ts:3:8 Cannot find module './gone' imported from lib.ts"},
		"awaiting": {"import 'fs';\n\nimport './gone';\nawait 0;",
			"Error lib.ts:3:8 Cannot find module './gone' imported from lib.ts"},
		"cp1252": {"\nconsole.log('caf\xe9')",
			"SyntaxError lib.ts:2:0 The file has text that is not UTF-8. Save it as UTF-8."},
		"string":   {"throw 'text'", "Error nadle.config.ts:0:0 text"},
		"floating": {"\nPromise.reject(new Error('afloat'))", "Error lib.ts:2:16 afloat"},
		"never": {"await new Promise(() => {})",
			"Error nadle.config.ts:0:0 The config nadle.config.ts awaits a promise that can never settle."},
		"exit":    {"process.exit(0)", "Error :0:0 The Node process exited with code 0 while loading nadle.config.ts."},
		"options": {"require('nadle').configure(3)", "TypeError lib.ts:1:18 configure() expects an object of options."},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			p := newProject(t, "-- nadle.config.ts --\nimport './lib';\n-- lib.ts --\n"+c[0])
			f := protocol.AsFailure(p.tryLoad())
			if f == nil {
				t.Fatal("loaded")
			}
			got := strings.ReplaceAll(fmt.Sprintf("%s %s:%d:%d %s", f.Type, f.File, f.Line, f.Column, f.Message), p.root+"/", "")
			if got != c[1] {
				t.Errorf("got  %s\nwant %s", got, c[1])
			}
		})
	}
}

func TestDefinitionsAsData(t *testing.T) {
	t.Parallel()
	p := config(t, `
		process.env.ADDED = "1"; delete process.env.PATH;
		configure({ cache: undefined, maxWorkers: NaN, alias: (path) => path + "!" });
		tasks.register("empty", { inputs: Inputs.env("A_*"), outputs: [], env: { N: 1, U: undefined }, isolation: "fresh" });
		tasks.register("plain", { run: ExecTask, options: { command: "x", args: undefined } });
		tasks.register("old", ExecTask, () => ({})).config(() => ({ dependsOn: later }));
		tasks.register("plugin", goTask("bin/p", "Greet")).config({ retries: 2 });
		const later = "plain";`).mustLoad()
	var got []string
	for _, task := range p.loaded.Tasks {
		task.ID, task.Workspace = "", ""
		encoded, _ := json.Marshal(task)
		got = append(got, strings.NewReplacer(`"id":"",`, "", `"workspace":"",`, "", `"`, "").Replace(string(encoded)))
	}
	got = append(got, fmt.Sprintf("%s %s", p.loaded.Env, p.loaded.Configured))
	want := `{name:empty,env:[N=1],inputs:[{type:env,patterns:[A_*]}],outputs:[],fresh:true}
{name:plain,body:go,type:ExecTask,options:{command:x}}
{name:old,body:script,type:ExecTask,optionsFunction:true,dependsOn:[plain]}
{name:plugin,body:go,type:Greet,plugin:bin/p,options:{},retries:2}
[ADDED=1 PATH] map[alias:{".":".!"} maxWorkers:"NaN"]`
	if strings.Join(got, "\n") != want {
		t.Errorf("got\n%s\nwant\n%s", strings.Join(got, "\n"), want)
	}
}

func TestDifferentOptionsHaveDifferentDescriptions(t *testing.T) {
	t.Parallel()
	values := []string{
		`[1, 2]`, `[2, 1]`, `{ 0: 1, 1: 2 }`, `{ a: 1, b: 2 }`, `{ b: 2, a: 1 }`, `new Set([1, 2])`, `new Set([2, 1])`,
		`new Map([[1, 2]])`, `new Map([[1, 3]])`, `[[1, 2]]`, `/a/`, `/a/g`, `"/a/"`, `new Date(0)`, `new Date(1)`,
		`1`, `1n`, `"1"`, `0`, `-0`, `NaN`, `null`, `undefined`, `"undefined"`, `[]`, `[,]`, `[undefined]`, `{}`,
		`{ a: undefined }`,
		`() => 1`, `() => 2`, `new A(1)`, `new A(2)`, `new B(1)`, `{ x: 1 }`, `new Hidden(1)`, `new Hidden(2)`,
		`new URL("a:b")`, `new URL("a:c")`, `Buffer.from("a")`, `Buffer.from("b")`, `new Error("a")`, `new Error("b")`,
		`Symbol("a")`, `Symbol("b")`, `"\ud800"`, `"\ud801"`, `cycle((o) => o)`, `cycle((o) => o.inner)`,
	}
	source := `class A { constructor(public x) {} }; class B extends A {}
		class Hidden { #x; constructor(x) { this.#x = x; } get x() { return this.#x; } }
		const cycle = (pick) => { const o = { inner: {} }; o.inner.back = pick(o); return o; };`
	for i, value := range values {
		for _, twin := range []string{"a", "b"} {
			source += fmt.Sprintf("tasks.register('%s%d', { run: { run() {} }, options: { value: %s } });\n", twin, i, value)
		}
	}
	p := config(t, source).mustLoad()
	seen := map[string]string{}
	for i, value := range values {
		described := string(p.loaded.Tasks[2*i].Options)
		if other, ok := seen[described]; ok {
			t.Errorf("%s and %s are both %s", value, other, described)
		}
		if twin := string(p.loaded.Tasks[2*i+1].Options); twin != described {
			t.Errorf("%s is both %s and %s", value, described, twin)
		}
		seen[described] = value
	}
}

func TestSourcesAreTheLocalImportsOfEachWorkspace(t *testing.T) {
	t.Parallel()
	p := newProject(t, `
-- nadle.config.ts --
import "installed";
import "linked";
import type { T } from "./types";
for (const name of ["computed"]) await import("./" + name + ".js");
export const later = () => [import("./lazy"), import("./broken"), import("./absent"), require("./data.json")];
-- a/nadle.config.ts --
import "../deep.ts";
-- computed.ts --
import "./deep";
-- deep.ts --
-- lazy.ts --
-- broken.ts --
)
-- types.ts --
-- data.json --
{}
-- node_modules/installed/index.js --
-- linked/index.ts --
`)
	check.NoError(t, os.Symlink("../linked", filepath.Join(p.root, "node_modules/linked")))
	got := strings.ReplaceAll(fmt.Sprint(p.mustLoad().loaded.Sources), p.root+"/", "")
	const want = "map[a:[a/nadle.config.ts deep.ts] " +
		"root:[broken.ts computed.ts data.json deep.ts lazy.ts linked/index.ts nadle.config.ts]]"
	if got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
}

func TestFilesAsPeopleSaveThem(t *testing.T) {
	t.Parallel()
	wide := func(text string) string {
		var data []byte
		for _, unit := range utf16.Encode([]rune("\ufeff" + text)) {
			data = append(data, byte(unit), byte(unit>>8))
		}
		return string(data)
	}
	p := newProject(t, "")
	const odd = "a b/é [x]\n#%?*\"'"
	p.write("package.json", wide(`{"type":"module","imports":{"#data":"./data.json"}}`))
	p.write("data.json", wide(`{"word":"café"}`))
	p.write(odd+"/lib.ts",
		"\ufeff// caf\xe9\r\nawait 0;\r\nexport const lines = `a\r\nb`, here = new URL(import.meta.url);\r\n")
	p.write("node_modules/installed/index.js", "module.exports = 'installed';")
	p.write("nadle.config.ts",
		wide(fmt.Sprintf(`import { tasks } from "nadle"; import { word } from "#data"; import installed from "installed";
		import { existsSync } from "fs"; import { lines, here } from %q;
		tasks.register("t", () => console.log(word, installed, JSON.stringify(lines), existsSync(here)));`, "./"+odd+"/lib")))
	p.mustLoad().expect("t", `out:café installed "a\nb" true`)
}

func BenchmarkLoad(b *testing.B) {
	for _, count := range []int{10_000, 100_000} {
		b.Run(fmt.Sprint("tasks=", count), func(b *testing.B) {
			p := config(b,
				fmt.Sprintf(`for (let i = 0; i < %d; i++) tasks.register("t" + i, { dependsOn: "t0", run() {} });`, count))
			for b.Loop() {
				p.mustLoad().host.Kill()
			}
		})
	}
	for _, count := range []int{1_000, 10_000} {
		b.Run(fmt.Sprint("workspaces=", count), func(b *testing.B) {
			p := config(b, "")
			for i := range count {
				p.write(fmt.Sprintf("packages/p%d/nadle.config.ts", i),
					fmt.Sprintf(`import { tasks, ExecTask, Inputs } from "nadle";
					tasks.register("build", { run: ExecTask, options: { command: "make", args: "%d" }, inputs: Inputs.dirs("src") });`,
						i))
			}
			for b.Loop() {
				p.mustLoad().host.Kill()
			}
		})
	}
}

func TestOneRequireServesAllTasksOfAWorkspace(t *testing.T) {
	t.Parallel()
	p := newProject(t, `
-- nadle.config.ts --
-- a/nadle.config.ts --
import { tasks } from "nadle";
tasks.register("one", () => {});
tasks.register("two", () => {});
-- b/nadle.config.ts --
import { tasks } from "nadle";
tasks.register("two", () => {});
`).mustLoad()
	p.start(p.loaded.Bundle)
	check.NoError(t, p.host.Require(t.Context(), p.services, p.call("a:one").Task))
	for id, want := range map[string]bool{"a:one": true, "a:two": true, "b:two": false} {
		if got := p.host.Has(p.call(id).Task); got != want {
			t.Errorf("Has(%s) is %v", id, got)
		}
	}
}
