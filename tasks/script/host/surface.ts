// What a config may use of Node and still be stored, and what each use depends on.

import { createHook } from "node:async_hooks";
import fs from "node:fs";
import Module, { createRequire, isBuiltin } from "node:module";
import { isAbsolute, resolve } from "node:path";
import { fileURLToPath } from "node:url";
import { types } from "node:util";
import { runInNewContext } from "node:vm";

import type { Handler, Rules } from "./intercept.js";
import { among, intercept, replace, report, reporting, unwatched, watch } from "./intercept.js";

/** Is told of each dependency before it is read. */
export interface Observer {
  path(type: "stat" | "read", path: string): void;
  /** Node's own resolver has found `path`, or nothing. */
  require(importer: string, specifier: string, path: string): void;
  variable(name: string): void;
  workingDir(): void;
  /** The configs can use this built-in module from now on. */
  builtin(exports: object): void;
}

const { existsSync, realpathSync } = fs;
const nativeRequire = createRequire("/nadle");

const pureModules = among(`assert assert/strict buffer console constants events path path/posix path/win32 process
  punycode querystring stream stream/consumers stream/promises stream/web string_decoder url util util/types zlib`);
const pureGlobals = among(`AbortController AbortSignal atob btoa Buffer clearImmediate clearInterval clearTimeout
  console DOMException EventTarget global process queueMicrotask structuredClone TextDecoder TextEncoder URL
  URLSearchParams`);
const impureLanguage = among("FinalizationRegistry Temporal WeakRef");
const pureProcess = among(`_events _eventsCount _exiting _fatalException _getActiveRequests _maxListeners
  _preload_modules allowedNodeEnvironmentFlags argv argv0 debugPort domain env execArgv exitCode moduleLoadList nextTick
  platform stderr stdout title`);
const aboutNode = among("arch config execPath features release version versions");
const pureResources = among(`PROMISE TickObject Microtask Immediate ZLIB FSREQCALLBACK FSREQPROMISE FILEHANDLE
  FILEHANDLECLOSEREQ`);
const pureOfModule = among(`builtinModules createRequire globalPaths isBuiltin length Module name prototype SourceMap
  wrap wrapper`);
const pureMembers: Record<string, (key: string) => boolean> = {
  crypto: among("createHash createHmac getHashes hash Hash Hmac timingSafeEqual"),
  fs: among("Dirent promises Stats"),
  module: (key) => key.startsWith("_") || pureOfModule(key),
  os: among("devNull endianness platform type"),
};

function fileHandlers(observer: Observer): Record<string, Handler> {
  const watchStats = (stats: unknown): unknown => {
    if (stats instanceof Object) watch(stats, "a file's ", { pure: among("gid mode uid") });
    return stats;
  };
  const noting =
    (name: string, type: "stat" | "read"): Handler =>
    (values, proceed) => {
      const [target, options] = values;
      const { flag = "r", recursive } = Object(options) as { flag?: unknown; recursive?: unknown };
      const path = target instanceof URL && target.protocol === "file:" ? fileURLToPath(target) : target;
      if (typeof path !== "string" || flag !== "r" || recursive) {
        report(`calls fs.${name}() with more than a plain path`);
        return proceed(values);
      }
      // The kernel follows a link before a "..", and realpath() drops the two first.
      observer.path(type, isAbsolute(path) ? path : `${process.cwd()}/${path}`);
      observer.path("stat", resolve(path));
      if (!name.includes("stat")) return unwatched(() => proceed(values));

      const done = values.at(-1) as (error: unknown, stats: unknown) => unknown;
      const callback = (error: unknown, stats: unknown) => done(error, watchStats(stats));
      const result = unwatched(() => proceed(typeof done === "function" ? values.with(-1, callback) : values));
      return result instanceof Promise ? result.then(watchStats) : watchStats(result);
    };
  const handlers: Record<string, Handler> = {};
  for (const name of ["access", "exists", "lstat", "readdir", "readFile", "readlink", "realpath", "stat"]) {
    const type = name === "readdir" || name === "readFile" ? "read" : "stat";
    for (const form of [name, `${name}Sync`]) handlers[form] = noting(form, type);
  }
  return handlers;
}

function watchBuiltin(name: string, exports: object, observer: Observer): void {
  const reading =
    (...variables: string[]): Handler =>
    (values, proceed) => {
      for (const variable of variables) observer.variable(variable);
      return proceed(values);
    };
  let handlers: Rules["handlers"] = {};
  if (name === "fs" || name === "fs/promises") handlers = fileHandlers(observer);
  if (name === "os") handlers = { tmpdir: reading("TMPDIR", "TMP", "TEMP") };
  // Without HOME the answer comes from the system's list of users.
  if (name === "os" && process.env.HOME) handlers = { ...handlers, homedir: reading() };
  // The module's getRandomValues and subtle cannot be replaced, but they lead here.
  if (name === "crypto") {
    watch(Object.getPrototypeOf(Reflect.get(exports, "webcrypto")), "crypto.", { pure: among("constructor") });
  }
  const pure = (key: string) => key === "constants" || key === key.toUpperCase() || pureMembers[name]?.(key) === true;
  watch(exports, `${name}.`, { pure, handlers });
}

/** Whether code has an import() outside its comments. Node offers no way to watch one. */
function mayImport(source: string): boolean {
  const call = /(?<![\w$.])import\s*\(/;
  return call.test(source) && call.test(source.replace(/^[ \t]*(\/\/.*|\/?\*(?:(?!\*\/).)*)/gm, ""));
}

function watchLoading(observer: Observer): void {
  const watched = new Set<string>();
  const reach = (name: string): void => {
    if (watched.has(name)) return;
    watched.add(name);
    const exports = nativeRequire(`node:${name}`) as object;
    if (!pureModules(name)) watchBuiltin(name, exports, observer);
    observer.builtin(exports);
    if (name === "fs") reach("fs/promises");
  };
  intercept(Module, "_load", (values, proceed) => {
    const specifier = String(values[0]);
    if (isBuiltin(specifier)) {
      return unwatched(() => {
        const exports = proceed(values);
        reach(specifier.replace(/^node:/, ""));
        return exports;
      });
    }
    const exports = proceed(values);
    if (types.isModuleNamespaceObject(exports)) report(`requires the ES module ${specifier}`);
    return exports;
  });
  intercept(Module, "_resolveFilename", (values, proceed) => {
    const [specifier, parent, , options] = values as [string, { filename?: string }?, boolean?, { paths?: unknown }?];
    if (isBuiltin(specifier)) return proceed(values);
    if (!parent?.filename || options?.paths) report(`looks for "${specifier}" in paths of its own`);
    let path = "";
    try {
      path = unwatched(() => proceed(values)) as string;
      return path;
    } finally {
      observer.require(parent?.filename ?? "/", specifier, path);
      if (path.endsWith(".node")) report(`uses the native add-on ${path}`);
      for (const folder of path === "" ? (Reflect.get(Module, "globalPaths") as string[]) : []) {
        observer.variable("HOME");
        observer.path("stat", resolve(folder));
        if (existsSync(folder)) report(`looks for "${specifier}" in ${folder}`);
      }
    }
  });
  intercept(Module.prototype, "_compile", (values, proceed) => {
    const [source, path, format] = values as [string, string, string?];
    if (format === "module" || mayImport(source)) report(`loads ${path}, which uses ES modules`);
    return proceed(values);
  });
}

function watchLanguage(observer: Observer): void {
  const language = new Set(runInNewContext("Object.getOwnPropertyNames(globalThis)") as string[]);
  watch(globalThis, "", { pure: (key) => pureGlobals(key) || (language.has(key) && !impureLanguage(key)) });
  intercept(Math, "random", reporting("calls Math.random()"));
  intercept(Intl, "DateTimeFormat", reporting("calls Intl.DateTimeFormat()"));
  intercept(Date, "now", reporting("calls Date.now()"));
  intercept(globalThis, "Date", (values, proceed, constructs) => {
    if (values.length === 0 || !constructs) report("reads the clock with Date()");
    observer.path("read", "/etc/localtime");
    return proceed(values);
  });
  replace(Date.prototype, "constructor", { value: Date });
}

/** Whether the node on PATH is this very program, and no script that picks a version. */
function isNodeOnPath(): boolean {
  const found = process.env.PATH?.split(":").find((folder) => existsSync(`${folder}/node`));
  return found !== undefined && realpathSync(`${found}/node`) === process.execPath;
}

/** Watches all of Node's API. To stop, call both the function that it returns and `stopWatching`. */
export function watchSurface(observer: Observer): () => void {
  const options = process.env.NODE_OPTIONS?.split(/\s+/) ?? [];
  const heapSize = /^--max[-_](old|semi)[-_]space[-_]size=\d+$/;
  const harmless = /^(|--(no-warnings|no-deprecation|enable-source-maps|trace-[\w-]+|use-\w+-ca))$/;
  const loadsCode = options.find((option) => !harmless.test(option) && !heapSize.test(option));
  if (loadsCode !== undefined) report(`runs with ${loadsCode.replace(/=.*/, "")} in NODE_OPTIONS`);
  const knowsNode = isNodeOnPath();

  unwatched(() => {
    watchLanguage(observer);
    watchLoading(observer);
    const cwd: Handler = (values, proceed) => {
      observer.workingDir();
      return proceed(values);
    };
    watch(process, "process.", { pure: (key) => pureProcess(key) || (knowsNode && aboutNode(key)), handlers: { cwd } });
  });
  // This hook reports any timer, socket, process or thread that the wrappers above have missed.
  const hook = createHook({
    init(_id, type) {
      if (!pureResources(type)) report(`starts something of Node's type ${type}`);
    },
  }).enable();
  return () => hook.disable();
}
