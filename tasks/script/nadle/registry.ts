// What the configs have defined so far. The nadle module writes it and the host reads it.

import type { NadlePlugin, PluginReporter } from "./plugin.js";
import type { Task, TaskFields, TaskFn } from "./task.js";

export const rootWorkspace = "root";

export interface Definition {
  readonly id: string;
  readonly name: string;
  readonly workspace: string;
  /** A function, a task type, or nothing for an empty task. */
  readonly body: TaskFn | Task | undefined;
  readonly options: unknown;
  /** The spec, then each argument of `.config()`. */
  readonly layers: unknown[];
  /** Why the task cannot run, if registration found a reason. */
  readonly problem: string | undefined;
  config?: TaskFields;
}

export interface AppliedPlugin {
  readonly plugin: NadlePlugin<unknown>;
  readonly options: unknown;
}

class Registry {
  /** The workspace whose config is being evaluated. Without one, definitions are ignored. */
  workspace: string | undefined;
  configured: object | undefined;
  readonly tasks = new Map<string, Definition>();
  /** The entries of each `packageScripts()` call, in order. */
  scripts: [key: string, fields: object][] = [];
  readonly plugins = new Map<string, AppliedPlugin>();
  readonly reporters = new Map<string, PluginReporter>();

  clear(): void {
    this.configured = undefined;
    this.tasks.clear();
    this.scripts = [];
    this.plugins.clear();
    this.reporters.clear();
  }
}

export const registry = new Registry();

/** Merges a task's layers, calling those that are functions, once. */
export function configOf(definition: Definition): TaskFields {
  if (definition.config === undefined) {
    const config = {};
    for (const layer of definition.layers) {
      const fields: unknown = typeof layer === "function" ? (layer as () => unknown)() : layer;
      if (typeof fields !== "object" || fields === null || fields instanceof Promise) {
        throw new TypeError("config() expects an object, or a synchronous function that returns one.");
      }
      Object.assign(config, fields);
    }
    definition.config = config;
  }
  return definition.config;
}
