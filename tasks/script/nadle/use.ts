import { isDeepStrictEqual } from "node:util";

import { SupportReporters } from "./configure.js";
import { ConfigurationError } from "./errors.js";
import type { NadlePlugin } from "./plugin.js";
import { tasks } from "./register.js";
import { registry } from "./registry.js";
import type { Task, TaskFields } from "./task.js";

/** Applies a plugin to the project. A second call with equal options does nothing. */
export function use<Options = void>(plugin: NadlePlugin<Options, TaskFields>, options?: Options): void {
  const name: unknown = (plugin as Partial<NadlePlugin> | undefined)?.name;
  if (typeof plugin !== "object" || typeof name !== "string" || name === "") {
    throw new ConfigurationError("use() expects a plugin object with a non-empty string name.");
  }
  if (registry.workspace === undefined) return;

  const applied = registry.plugins.get(name);
  if (applied !== undefined) {
    if (isDeepStrictEqual(applied.options, options)) return;
    throw new ConfigurationError(`Plugin ${name} is already applied with different options.`);
  }
  for (const field of ["tasks", "reporters"] as const) {
    if (!Array.isArray(plugin[field] ?? [])) {
      throw new ConfigurationError(`Plugin ${name} has invalid ${field}. Expected an array.`);
    }
  }
  registry.plugins.set(name, { plugin: plugin as NadlePlugin<unknown>, options });

  for (const reporter of plugin.reporters ?? []) {
    if (typeof reporter.name !== "string" || reporter.name === "") {
      throw new ConfigurationError(`Plugin ${name} has a reporter without a name.`);
    }
    if (registry.reporters.has(reporter.name) || SupportReporters.some((builtIn) => builtIn === reporter.name)) {
      throw new ConfigurationError(`Reporter name "${reporter.name}" is already registered.`);
    }
    registry.reporters.set(reporter.name, reporter);
  }
  for (const entry of plugin.tasks ?? []) {
    tasks.register<unknown>(entry.name, { ...entry.config, run: entry.task as Task, options: entry.optionsResolver });
  }
}
