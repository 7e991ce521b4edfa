package script_test

import "testing"

func TestModuleSemantics(t *testing.T) {
	t.Parallel()
	p := newProject(t, `
-- nadle.config.ts --
#!/usr/bin/env node
tasks.register("live", () => { bump(); console.log(count, all.count, all.renamed === bump, Object.keys(all)); });
import { tasks } from "nadle";
import { count, bump } from "./counter";
import * as all from "./barrel/";
import { ping } from "./ping.mjs";
import legacy, { named } from "./legacy.cjs";
import data, { size } from "./data.json" with { type: "json" };
import * as awaits from "./awaits";
import { createRequire } from "node:module";

const __dirname = "own";
const require = createRequire(import.meta.url);
class Plot {}
tasks.register("cycle", () => console.log(ping(3)));
tasks.register("interop", () => console.log(legacy(), named, size, Object.keys(data)));
tasks.register("awaits", () => console.log({ ...awaits }));
tasks.register("own", () =>
  console.log(__dirname, Plot.name, require("nadle").tasks === tasks, import.meta.resolve("./x.js")));
tasks.register("text", () => console.log("import('./a') await require('./b')", { import: (x) => x }.import(1)));
tasks.register("template", () => console.log(`+"`"+`
var import_x = require("x");`+"`"+`));
tasks.register("bundled", async () => console.log((await require("./bundled.cjs").later()).size));
tasks.register("strict", () => { undeclared = 1; });
-- counter.ts --
export let count = 0;
export function bump() { count++; }
-- barrel/index.ts --
export * from "../counter.js";
export { bump as renamed, AType } from "../counter";
-- ping.mts --
import pong from "./pong";
export function ping(n: number): string { return n ? "ping " + pong(n - 1) : "."; }
-- pong.js --
import * as other from "./ping.mjs";
const early = other.ping(0);
export default (n) => early + other.ping(n);
-- legacy.cjs --
sloppy = require("./counter").count;
module.exports = () => [__filename, require.resolve("./pong"), require.main === module, sloppy].join();
module.exports.named = this === exports;
-- bundled.cjs --
var __toESM = (exports) => exports;
exports.later = () => Promise.resolve().then(() => __toESM(require("./data.json"), 1));
-- data.json --
{ "size": 2, "__proto__": 1 }
-- awaits.ts --
export * from "./counter";
export const bump = (await null) ?? (await undefined)?.x ?? "shadowed", text = `+"`"+`
import "nothing";
export { ${size} };`+"`"+`.length;
import {
	size,
} from "./data.json";
{ await using resource = null; }
export { sum as "the sum" };
export default await "default";
let sum = (await { n: 1 }).n + (await 2) ** 2 * 0 + await await 2;
outer: for await (const n of [Promise.resolve(10), 20]) for await (const m of [n]) { sum += m; continue outer; }
if (await "yes") sum += (await import(await "./data.json")).size;
`).mustLoad()
	p.expect("live", "out:1 1 true [ 'AType', 'renamed', 'bump', 'count' ]")
	p.expect("cycle", "out:ping .ping .ping ..")
	p.expect("interop", "out:ROOT/legacy.cjs,ROOT/pong.js,false,0 true 2 [ 'size', '__proto__' ]")
	p.expect("awaits", "out:{", "out:  bump: 'shadowed',", "out:  default: 'default',", "out:  text: 32,",
		"out:  'the sum': 35,", "out:  count: 1", "out:}")
	p.expect("own", "out:own Plot true file://ROOT/x.js")
	p.expect("text", "out:import('./a') await require('./b') 1")
	p.expect("template", "out:", `out:var import_x = require("x");`)
	p.expect("bundled", "out:2")
	p.expect("strict", "failed:undeclared is not defined")
}

func TestInstalledPackages(t *testing.T) {
	t.Parallel()
	p := newProject(t, `
-- nadle.config.ts --
import { tasks } from "nadle";
import common, { late } from "common";
import "./between";
import modern, { value } from "@scope/modern";
import dual from "dual";
import star from "dual/parts/one";
import babel from "babel";
import typed from "typed";
import "plugin";
import "undeclared";
tasks.register("values", () =>
  console.log(common.late, late, modern, value, dual, require("dual"), star, babel, typed));
tasks.register("hidden", () => import("dual/parts/secret").catch((error) => console.log(error.code)));
tasks.register("absent", () => { try { require("absent"); } catch (error) { console.log(error.code); } });
-- between.ts --
console.log("local");
-- node_modules/common/package.json --
{ "main": "lib" }
-- node_modules/common/lib/index.js --
console.log("common", module.children);
exports["la" + "te"] = "late";
-- node_modules/@scope/modern/package.json --
{ "type": "module", "exports": "./main.js" }
-- node_modules/@scope/modern/main.js --
console.log("modern");
export const value = await 1;
export default import.meta.url.endsWith("main.js");
-- node_modules/dual/package.json --
{ "exports": {
  ".": { "types": "./x.d.ts", "browser": "./no.js", "node": { "import": "./a.mjs" }, "default": "./a.cjs" },
  "./*": "./no/*", "./parts/*": [{ "worker": "./no.js" }, "./lib/*.js"], "./parts/secret": null } }
-- node_modules/dual/a.mjs --
export default "imported";
-- node_modules/dual/a.cjs --
module.exports = "required";
-- node_modules/dual/lib/one.js --
module.exports = "one";
-- node_modules/dual/lib/secret.js --
-- node_modules/babel/index.js --
Object.defineProperty(exports, "__esModule", { value: true });
exports.default = "babel";
-- node_modules/typed/package.json --
{ "main": "index.ts" }
-- node_modules/typed/index.ts --
export default "typed" as string;
-- node_modules/plugin/package.json --
{ "name": "plugin", "type": "module", "peerDependencies": { "nadle": "*" } }
-- node_modules/plugin/index.js --
import { tasks } from "nadle";
tasks.register("contributed", () => console.log(import.meta.dirname));
-- node_modules/undeclared/index.js --
require("nadle").tasks.register("required", () => {});
-- node_modules/nadle/index.js --
throw new Error("the installed nadle was loaded");
`).mustLoad()
	if got := p.take(); got != "out:common []\nout:local\nout:modern\n" {
		t.Errorf("loaded as %q", got)
	}
	p.expect("values", "out:late late true 1 imported required one babel typed")
	p.expect("hidden", "out:ERR_PACKAGE_PATH_NOT_EXPORTED")
	p.expect("absent", "out:MODULE_NOT_FOUND")
	p.expect("contributed", "out:ROOT/node_modules/plugin")
	p.expect("required")
}

func TestImportInABodySeesTheDisk(t *testing.T) {
	t.Parallel()
	p := newProject(t, `
-- nadle.config.ts --
import { tasks } from "nadle";
import * as state from "./state";
import "./outer";
tasks.register("made", async () => console.log((await import("./made.js")).default));
tasks.register("outer", async () => console.log((await import("./outer")).value, require("./" + "outer").value));
tasks.register("same", async () =>
  console.log((await import("./state")).list === state.list, (await import("./state?again")).list === state.list));
tasks.register("twice", async () =>
  console.log(...(await Promise.all([import("./slow"), import("./slow")])).map((m) => m.ready)));
-- state.ts --
export const list = [];
-- outer.ts --
export { value } from "./inner";
-- inner.ts --
export const value = "old";
-- slow.ts --
export const ready = await new Promise((resolve) => setTimeout(resolve, 5, "ready"));
`).mustLoad()
	p.expect("made", "failed:Cannot find module './made.js' imported from ROOT/nadle.config.ts")
	p.write("made.ts", "export default )")
	p.expect("made", `failed:Unexpected ")"`)
	p.write("made.ts", `import { TaskStatus } from "nadle"; export default TaskStatus.Running as string;`)
	p.expect("made", "out:running")
	p.expect("outer", "out:old old")
	p.write("inner.ts", `export const value = "new";`)
	p.expect("outer", "out:new new")
	p.expect("same", "out:true false")
	p.expect("twice", "out:ready ready")
}

func TestHostLooksLikePlainNode(t *testing.T) {
	t.Parallel()
	p := newProject(t, `
-- nadle.config.ts --
import { fork } from "node:child_process";
import { once } from "node:events";
import { Worker } from "node:worker_threads";
import { tasks } from "nadle";
tasks.register("t", async () => {
	console.log(process.execArgv, ["fs", "path", "require", "module"].filter((name) => name in globalThis));
	console.log((await once(fork("child.cjs"), "message"))[0]);
	console.log((await once(new Worker("./thread.mjs"), "message"))[0]);
});
-- child.cjs --
process.send("forked " + process.execArgv.length, () => process.disconnect());
-- thread.mjs --
import { parentPort } from "node:worker_threads";
parentPort.postMessage("thread");
`).mustLoad()
	p.expect("t", "out:[] []", "out:forked 0", "out:thread")
}
