// Evaluates the files that the worker compiles. Node itself loads built-in modules and installed packages.

import Module, { createRequire, isBuiltin } from "node:module";
import { dirname } from "node:path";
import { pathToFileURL } from "node:url";
import vm from "node:vm";

import * as nadleExports from "../nadle/index.js";
import { registry } from "../nadle/registry.js";
import { defineExports, toImported } from "./interop.js";
import { noteCompiled } from "./stack.js";
import { report } from "./intercept.js";
import { ask, Request } from "./wire.js";

/** Provided by the bootstrap script. */
declare const nativeImport: (url: string) => Promise<unknown>;

// Taken now, since it is watched while configs are loaded.
const { compileFunction } = vm;

/** Nothing shows what Node reads for an ES module, or what that imports. */
function importNatively(url: string, specifier: string): Promise<unknown> {
  report(`imports the ES module ${specifier.replace(/^data:.*/s, "data:")}`);
  return nativeImport(url);
}

/** In a package without a "type", only Node can tell an ES module, and it cannot require one with a top-level await. */
async function requireOrImport(path: string, specifier: string): Promise<{ exports: unknown }> {
  try {
    return { exports: nativeRequire(path) };
  } catch (error) {
    if ((error as NodeJS.ErrnoException | undefined)?.code !== "ERR_REQUIRE_ASYNC_MODULE") throw error;
    return { exports: await importNatively(pathToFileURL(path).href, specifier) };
  }
}

type Kind = "static" | "dynamic" | "require";

/** modules.Module. Without a path, nothing was found. */
interface Opened {
  readonly path?: string;
  readonly format?: "compiled" | "commonjs" | "module" | "nadle";
  readonly text?: string;
  readonly awaits?: boolean;
  readonly changed?: string[];
}

export const nadle = { ...nadleExports };
/** Belongs to no package, so Node reads none of the project's package.json files for it. */
const nativeRequire = createRequire("/nadle");
const parameters = ["exports", "require", "module", "__filename", "__dirname", "__nadle"];
const awaitedLink = "await __nadle.link(";

const instances = new Map<string, Instance>();
/** Counts jobs. Within one, a file's `require` of the same name gives the same module. */
let epoch = 0;

/** One evaluation of a compiled file. */
class Instance {
  readonly module: { exports: unknown; id: string; filename: string };
  readonly importers = new Set<Instance>();
  /** The unfinished modules that this one waits for. */
  private readonly awaited = new Set<Instance>();
  private readonly required = new Map<string, { epoch: number; load: () => unknown }>();
  /** Set while an evaluation is under way that may be waited for. */
  private evaluation: Promise<unknown> | undefined;

  constructor(
    readonly path: string,
    private readonly key: string,
  ) {
    this.module = { exports: {}, id: path, filename: path };
    instances.set(key, this);
  }

  /** Removes this module and all that hold on to it, so that they are evaluated anew. */
  evict(): void {
    if (instances.get(this.key) !== this) return;
    instances.delete(this.key);
    for (const importer of this.importers) importer.evict();
  }

  evaluateNow({ text = "", awaits }: Opened): void {
    try {
      if (awaits) throw new Error(`${this.path} has a top-level await, so it must be imported and not required.`);
      this.call(text.replaceAll(awaitedLink, "__nadle.linkNow(".padEnd(awaitedLink.length)), "");
    } catch (error) {
      instances.delete(this.key);
      throw error;
    }
  }

  /** Starts on a later tick, so that the importer is known to wait before a cycle comes back to it. */
  evaluate({ text = "", awaits }: Opened): void {
    if (awaits) Object.defineProperty(this.module.exports, "__esModule", { value: true });
    this.evaluation = Promise.resolve()
      .then(() => this.call(text, "async"))
      .then(
        () => (this.evaluation = undefined),
        (error: unknown) => {
          instances.delete(this.key);
          throw error;
        },
      );
  }

  /** Waits until `other` is evaluated, unless `other` is itself waiting for this module. */
  async finish(other: Instance): Promise<void> {
    if (other.evaluation === undefined || other.waitsFor(this)) return;
    this.awaited.add(other);
    try {
      await other.evaluation;
    } finally {
      this.awaited.delete(other);
    }
  }

  private waitsFor(other: Instance): boolean {
    const reached = new Set<Instance>([this]);
    for (const instance of reached) for (const next of instance.awaited) reached.add(next);
    return reached.has(other);
  }

  private call(text: string, modifier: "async" | ""): unknown {
    const isModule = /__nadle\.(link|export)|^module\.exports = __toCommonJS\(/m.test(text);
    // The inner function lets the file declare its own __dirname or require.
    const body = `return (${modifier} function () {${isModule ? '"use strict";' : ""}\n${text}\n}).call(exports);`;
    noteCompiled(this.path);
    const run = compileFunction(body, parameters, { filename: this.path, lineOffset: -1 }) as (
      ...values: unknown[]
    ) => unknown;
    const [filename, folder] = [this.path, dirname(this.path)];
    let meta: object | undefined;
    const resolve = (specifier: string): string =>
      isBuiltin(specifier)
        ? specifier.replace(/^(node:)?/, "node:")
        : specifier.startsWith(".")
          ? new URL(specifier, pathToFileURL(filename)).href
          : pathToFileURL(this.resolve(specifier, "static")).href;
    return run(this.module.exports, this.newRequire(), this.module, filename, folder, {
      link: (specifier: string) => this.import(specifier, "static"),
      linkNow: (specifier: string) => toImported(this.require(specifier, "static")),
      import: (specifier: string) => this.import(specifier, "dynamic"),
      export: defineExports.bind(undefined, this.module.exports as object),
      get meta() {
        meta ??= { url: pathToFileURL(filename).href, filename, dirname: folder, resolve, env: process.env };
        return meta;
      },
    });
  }

  private newRequire(): unknown {
    const resolve = (specifier: string, options?: { paths?: string[] }): string =>
      options ? createRequire(this.path).resolve(specifier, options) : this.resolve(specifier, "require");
    resolve.paths = (specifier: string) => createRequire(this.path).resolve.paths(specifier);
    return Object.assign((specifier: string) => this.require(specifier, "require"), {
      resolve,
      cache: nativeRequire.cache,
    });
  }

  private resolve(specifier: string, kind: Kind): string {
    if (isBuiltin(specifier)) return specifier;
    const { path } = ask(Request.Resolve, { importer: this.path, specifier, kind }) as Opened;
    return path ?? this.resolveNatively(specifier, kind);
  }

  /** Node also knows NODE_PATH, and loaders such as Yarn's. */
  private resolveNatively(specifier: string, kind: Kind): string {
    try {
      return createRequire(this.path).resolve(specifier);
    } catch (error) {
      const { code } = error as NodeJS.ErrnoException;
      if (code !== undefined && code !== "MODULE_NOT_FOUND") throw error;
      throw Object.assign(new Error(`Cannot find module '${specifier}' imported from ${this.path}`), {
        code: kind === "require" ? "MODULE_NOT_FOUND" : "ERR_MODULE_NOT_FOUND",
      });
    }
  }

  private open(specifier: string, kind: Kind): Opened & { path: string } {
    // After the configs, a task may have written the file.
    const fresh = kind !== "static" && registry.workspace === undefined;
    const opened = ask(Request.Open, { importer: this.path, specifier, kind, fresh }) as Opened;
    for (const path of opened.changed ?? []) instances.get(path)?.evict();
    if (opened.format === "nadle") return { ...opened, path: "nadle" };
    // A Node that cannot require an ES module does not follow the condition module-sync either.
    if (kind === "require" && opened.format === "module" && !Reflect.get(process.features, "require_module")) {
      return { path: this.resolveNatively(specifier, kind) };
    }
    return { ...opened, path: opened.path ?? this.resolveNatively(specifier, kind) };
  }

  private require(specifier: string, kind: Kind): unknown {
    if (specifier === "nadle") return nadle;
    if (isBuiltin(specifier)) return nativeRequire(specifier);
    const known = this.required.get(specifier);
    if (known?.epoch === epoch) return known.load();

    const opened = this.open(specifier, kind);
    let load = (): unknown => nativeRequire(opened.path);
    if (opened.format === "compiled") {
      const existing = instances.get(opened.path);
      const instance = existing ?? new Instance(opened.path, opened.path);
      instance.importers.add(this);
      if (existing === undefined) instance.evaluateNow(opened);
      load = () => instance.module.exports;
    }
    this.required.set(specifier, { epoch, load });
    return load();
  }

  private async import(specifier: string, kind: Kind): Promise<unknown> {
    if (specifier === "nadle" || isBuiltin(specifier)) return toImported(this.require(specifier, kind));
    if (specifier.startsWith("data:")) return importNatively(specifier, specifier);

    const opened = this.open(specifier, kind);
    if (opened.format === "module") return toImported(await importNatively(pathToFileURL(opened.path).href, specifier));
    if (opened.format !== "compiled") return toImported((await requireOrImport(opened.path, specifier)).exports);

    // As in Node, a query asks for another evaluation of the same file.
    const query = opened.path.includes("?") ? "" : (/\?.*/s.exec(specifier)?.[0] ?? "");
    const instance = instantiate(opened.path, opened.path + query, opened);
    if (kind === "static") instance.importers.add(this);
    await this.finish(instance);
    return toImported(instance.module.exports);
  }
}

function instantiate(path: string, key: string, opened: Opened): Instance {
  let instance = instances.get(key);
  if (instance === undefined) {
    instance = new Instance(path, key);
    instance.evaluate(opened);
  }
  return instance;
}

const outside = new Instance("", "");

/** Evaluates a config file. One that another config has imported is not evaluated again. */
export async function evaluateEntry(path: string): Promise<void> {
  await outside.finish(instantiate(path, path, ask(Request.Open, { specifier: path }) as Opened));
}

export function forgetModules(): void {
  instances.clear();
}

export function startEpoch(): void {
  epoch++;
}

/** As in modules/resolve.go. */
function intoNadle(specifier: string): boolean {
  return /^nadle(\/|$)/.test(specifier.replace(/.*node_modules\//s, "")) && !specifier.endsWith(".json");
}

/** Makes `require("nadle")` work in installed packages and through `createRequire` too. */
export function provideNadle(): void {
  const loader = Module as unknown as { _load: (specifier: string, ...rest: unknown[]) => unknown };
  const load = loader._load.bind(loader);
  loader._load = (specifier, ...rest) => (intoNadle(specifier) ? nadle : load(specifier, ...rest));
}
