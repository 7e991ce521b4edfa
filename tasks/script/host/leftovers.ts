// Finds what code leaves behind in the process. Node lists only the timers and
// handles that keep it alive, so the others are noted as they are made.

import { createHook } from "node:async_hooks";
import fs from "node:fs";

import { streams } from "./output.js";

interface Resource {
  _destroyed?: boolean;
  _repeat?: number | null;
  _idleTimeout?: number;
  ref(): unknown;
  unref(): unknown;
  hasRef(): boolean | undefined;
}

// Taken now, since a task may replace it.
const { fstatSync, readdirSync } = fs;

const resources = new Set<Resource>();
let pruneAt = 1024;
/** Intervals of configs and hooks, which no longer keep the process alive. */
let parked: Resource[] = [];

function isAlive(resource: Resource): boolean {
  if (resource._destroyed !== undefined) return !resource._destroyed;
  if (resource.hasRef()) return true;
  // Only an open handle takes a reference.
  resource.ref();
  const open = resource.hasRef() === true;
  resource.unref();
  return open;
}

/** Work on other threads that will call back, which Node counts as neither handle nor request. */
const working = new Set<object>();

type Callable = (...values: unknown[]) => unknown;

/** A crypto job gets an `ondone` only if it is asynchronous. */
function watchCrypto(job: object): void {
  let ondone: Callable | undefined;
  Object.defineProperty(job, "ondone", {
    configurable: true,
    get: () => ondone,
    set(done: Callable) {
      working.add(job);
      ondone = (...values) => {
        working.delete(job);
        return done.apply(job, values);
      };
    },
  });
}

/** A zlib handle holds a `buffer` for as long as it works on one. */
function watchZlib(handle: object): void {
  let buffer: unknown;
  Object.defineProperty(handle, "buffer", {
    configurable: true,
    get: () => buffer,
    set(next: unknown) {
      buffer = next;
      if (next) working.add(handle);
      else working.delete(handle);
    },
  });
}

/** Passes each result of a method through `map`. */
function observe(owner: object, name: string, map: (result: unknown) => unknown): void {
  const method = Reflect.get(owner, name) as Callable | undefined;
  if (method !== undefined) Reflect.set(owner, name, (...values: unknown[]) => map(method.apply(owner, values)));
}

function watchPromise(value: unknown): unknown {
  if (!(value instanceof Promise)) return value;
  working.add(value);
  return value.finally(() => working.delete(value));
}

/** The engine's own threads are unknown to async hooks. */
function watchEngine(): void {
  observe(Atomics, "waitAsync", (result) => {
    watchPromise((result as { value: unknown }).value);
    return result;
  });
  const wasm = Object(Reflect.get(globalThis, "WebAssembly")) as object;
  for (const name of ["compile", "instantiate"]) observe(wasm, name, watchPromise);
}

/** What the console remembers and does not show: open groups, running timers and counts. */
const consoleState = { groups: 0, timers: 0, counts: 0 };

function watchConsole(): void {
  const track = (name: string, state: keyof typeof consoleState, step: number): void => {
    observe(console, name, () => {
      consoleState[state] = Math.max(0, consoleState[state] + step);
    });
  };
  track("group", "groups", 1);
  track("groupCollapsed", "groups", 1);
  track("groupEnd", "groups", -1);
  track("time", "timers", 1);
  track("timeEnd", "timers", -1);
  track("count", "counts", 1);
}

/** Node makes stdin on first access. Importing node:process accesses it, so access alone does not count as use. */
let stdin: { stream: NodeJS.ReadStream; fresh: string } | undefined;

function stateOf(stream: NodeJS.ReadStream): string {
  // Node's own listeners, which come and go, are under symbols.
  const listeners = stream.eventNames().flatMap((name) => (typeof name === "string" ? stream.listenerCount(name) : []));
  return [stream.readableFlowing, stream.readableEnded, stream.readableEncoding, stream.destroyed, ...listeners].join();
}

function watchStdin(): void {
  const open = Object.getOwnPropertyDescriptor(process, "stdin")?.get;
  Object.defineProperty(process, "stdin", {
    get() {
      const stream = open?.call(process) as NodeJS.ReadStream;
      stdin ??= { stream, fresh: stateOf(stream) };
      return stream;
    },
  });
}

function fileOf(descriptor: number): string {
  try {
    const { dev, ino } = fstatSync(descriptor);
    return `${dev}:${ino}`;
  } catch {
    return "closed";
  }
}

/** Node opens a few descriptors of its own at first need, as for the first child process. */
const ownDescriptors = 8;
/** How many descriptors were open before the first body. */
let firstDescriptors: number | undefined;

function countDescriptors(): number {
  try {
    return readdirSync("/dev/fd").length;
  } catch (error) {
    return (error as NodeJS.ErrnoException).code === "EMFILE" ? Infinity : 0;
  }
}

export function watchResources(): void {
  watchConsole();
  watchStdin();
  watchEngine();
  createHook({
    init(_id, type, _trigger, resource: Partial<Resource>) {
      if (type === "PROMISE") return;
      if (type === "ZLIB") watchZlib(resource);
      else if (type.endsWith("REQUEST") && "run" in resource) watchCrypto(resource);
      if (typeof resource.hasRef !== "function" || typeof resource.ref !== "function") return;
      if (resources.size >= pruneAt) {
        for (const known of resources) if (!isAlive(known)) resources.delete(known);
        pruneAt = 1024 + 2 * resources.size;
      }
      resources.add(resource as Resource);
    },
  }).enable();
}

/** Unrefs the intervals so far. They go on, but must not hide that a later promise can never settle. */
export function parkIntervals(): void {
  parked = parked.filter(isAlive);
  for (const resource of resources) {
    if (resource._repeat && isAlive(resource) && resource.hasRef()) {
      resource.unref();
      parked.push(resource);
    }
  }
}

/** Stops counting what configs and hooks have started as left behind. */
export function adoptResources(): void {
  parkIntervals();
  resources.clear();
  working.clear();
}

export function hasParkedIntervals(): boolean {
  return parked.some(isAlive);
}

/** Whether a request is under way, or a new timer of at most `delay` ms may yet start one. */
export function isFinishing(delay: number): boolean {
  const isDue = (timer: Resource): boolean =>
    timer._destroyed === false && !timer._repeat && timer.hasRef() === true && (timer._idleTimeout ?? 0) <= delay;
  return working.size > 0 || pendingRequests() > 0 || [...resources].some(isDue);
}

export function pendingRequests(): number {
  return (process as unknown as { _getActiveRequests(): unknown[] })._getActiveRequests().length;
}

/** The parts of the process that a body may patch, and that cannot safely be restored. */
function patchable(): unknown[] {
  const parts: unknown[] = [process.cwd(), console, ...(Object.values(console) as unknown[])];
  for (const key of ["stdout", "stderr", "exit", "kill", "cwd", "emit", "argv"]) parts.push(Reflect.get(process, key));
  for (const name of ["setTimeout", "setInterval", "setImmediate", "Date", "Promise"]) {
    parts.push(Reflect.get(globalThis, name));
  }
  for (const stream of Object.values(streams)) {
    parts.push(Reflect.get(stream, "write"), stream.writable, stream.writableCorked);
    parts.push((Reflect.get(stream, "_writableState") as { defaultEncoding: string }).defaultEncoding);
  }
  parts.push(...[0, 1, 2].map(fileOf), ...Object.values(consoleState));
  parts.push(Object.getOwnPropertyDescriptor(process, "stdin")?.get);
  parts.push(stdin !== undefined && stateOf(stdin.stream) !== stdin.fresh);
  for (const event of process.eventNames()) parts.push(event, ...process.listeners(event as "exit"));
  return parts;
}

/** The process as it is before a body. */
export class Baseline {
  private readonly parts = patchable();
  private readonly requests = pendingRequests();

  constructor() {
    firstDescriptors ??= countDescriptors();
    adoptResources();
  }

  /** Whether there are patches or timers, which are known as soon as the body has settled. */
  isDisturbed(): boolean {
    const parts = patchable();
    return (
      parts.length !== this.parts.length ||
      parts.some((part, i) => part !== this.parts[i]) ||
      [...resources].some((resource) => resource._destroyed === false)
    );
  }

  /** Whether there are handles, requests or open files. Those that are just finishing count for a turn or two. */
  isBusy(): boolean {
    if (working.size > 0 || pendingRequests() > this.requests || [...resources].some(isAlive)) return true;
    return countDescriptors() > (firstDescriptors ?? 0) + ownDescriptors;
  }
}
