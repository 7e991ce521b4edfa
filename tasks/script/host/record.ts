// Records what the configs depend on while they are loaded. recording.go is the other half.

import { inspect } from "node:util";

import { registry, rootWorkspace } from "../nadle/registry.js";
import { pendingRequests } from "./leftovers.js";
import { nadle } from "./loader.js";
import { terminals as userTerminals } from "./output.js";
import { SharedState } from "./shared.js";
import { watchSurface } from "./surface.js";
import { intercept, isWatching, startWatching, stopWatching, unwatched } from "./intercept.js";
import { ask, Request } from "./wire.js";

function note(message: object): void {
  unwatched(() => ask(Request.Note, message));
}

export class Recording {
  private readonly realEnv = process.env;
  private readonly env = this.watchEnv();
  private readonly variables = new Set<string>();
  private allVariables: true | undefined;
  private workingDir: true | undefined;
  private entangled: true | undefined;
  private readonly shared: SharedState | undefined;
  private plugins = 0;
  private readonly unwatch: () => void;

  /** With `separable`, it also finds out whether one config can affect another. */
  constructor(separable: boolean) {
    let reportedFor: string | undefined | null = null;
    startWatching((action) => {
      if (reportedFor !== registry.workspace) note({ type: "sideEffect", action });
      reportedFor = registry.workspace;
    });
    const noted = new Set<string>();
    this.unwatch = watchSurface({
      path(type, path) {
        if (!noted.has(type + path)) note({ type, path });
        noted.add(type + path);
      },
      require: (importer, specifier, path) => note({ type: "require", importer, specifier, path }),
      variable: (name) => this.variables.add(name),
      workingDir: () => (this.workingDir = true),
      builtin: (exports) => this.shared?.add(exports),
    });
    // A proxy cannot be cloned.
    intercept(globalThis, "structuredClone", ([value, ...rest], proceed) =>
      proceed([value === this.env ? { ...this.env } : value, ...rest]));
    process.env = this.env;
    if (separable) {
      this.shared = new SharedState();
      this.shared.add(globalThis, process, Buffer, nadle);
    } else {
      this.entangled = true;
    }
  }

  private watchEnv(): NodeJS.ProcessEnv {
    const real = this.realEnv;
    const read = (name: string | symbol): typeof real => {
      if (typeof name === "string") this.variables.add(name);
      return real;
    };
    // A write also counts as a read, since whether it changes anything depends on the old value.
    const write = (name: string | symbol): typeof real => {
      if (registry.workspace !== rootWorkspace) this.entangled = true;
      return read(name);
    };
    // inspect() goes to the target without a trap, so that must not be the real one.
    const target = Object.create({ [inspect.custom]: () => ({ ...this.env }) }) as typeof real;
    return new Proxy(target, {
      get: (_, name) => Reflect.get(read(name), name) as unknown,
      has: (_, name) => name in read(name),
      getOwnPropertyDescriptor: (_, name) => Reflect.getOwnPropertyDescriptor(read(name), name),
      set: (_, name, value, receiver: object) =>
        receiver === this.env ? Reflect.set(write(name), name, value) : Reflect.set({}, name, value, receiver),
      defineProperty: (_, name, property) => Reflect.defineProperty(write(name), name, property),
      deleteProperty: (_, name) => Reflect.deleteProperty(write(name), name),
      getPrototypeOf: () => Reflect.getPrototypeOf(real),
      ownKeys: () => {
        if (isWatching()) this.allVariables = true;
        return Reflect.ownKeys(real);
      },
    });
  }

  /** Looks for what a config has left for the next one to find. */
  afterConfig(workspace: string): void {
    if (workspace === rootWorkspace) this.plugins = registry.plugins.size;
    if (this.entangled) return;
    const leftSomething = registry.plugins.size !== this.plugins || pendingRequests() > 0;
    if (leftSomething || this.shared?.hasChanged(globalThis)) this.entangled = true;
  }

  /** What happens from now on belongs to no single config. */
  afterConfigs(): void {
    note({ type: "evaluated" });
  }

  /** Stops watching, and returns the host's part of record.Record. */
  stop(): object {
    if (this.shared?.hasChanged()) this.entangled = true;
    if (process.env === this.env) process.env = this.realEnv;
    else this.allVariables = true;
    this.unwatch();
    stopWatching();
    const terminals = userTerminals.wereAsked || undefined;
    const { allVariables, workingDir, entangled } = this;
    return { variables: [...this.variables], allVariables, workingDir, entangled, terminals };
  }
}
