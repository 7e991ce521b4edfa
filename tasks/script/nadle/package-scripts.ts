import { ConfigurationError } from "./errors.js";
import { registry, rootWorkspace } from "./registry.js";
import type { TaskConfiguration, TaskFields } from "./task.js";

/** The fields of a script's task. `null` clears one that a shared entry sets. */
export type ScriptConfiguration<Fields = TaskConfiguration> = {
  readonly [Field in Exclude<keyof Fields, "workingDir" | "isolation">]?: Fields[Field] | null;
} & {
  /** A line to run in place of the script, which the package then need not have. An empty one runs nothing. */
  readonly command?: string | null;
};

const isObject = (value: unknown): boolean => typeof value === "object" && value !== null && !Array.isArray(value);

/**
 * Turns package scripts into tasks, from the root config. The key `build` covers that script in every workspace,
 * `web#build` sets fields for one workspace, and `//#build` is the root's own script.
 */
export function packageScripts(scripts: Readonly<Record<string, ScriptConfiguration<TaskFields>>>): void {
  if (!isObject(scripts) || !Object.values(scripts).every(isObject)) {
    throw new ConfigurationError("packageScripts() expects an object of fields for each script, as in { build: {} }.");
  }
  if (registry.workspace === undefined) return;
  if (registry.workspace !== rootWorkspace) {
    throw new ConfigurationError(
      "packageScripts() can only be called from the root config. " +
        "To change a script's fields here, register a task of its name without run.",
    );
  }
  registry.scripts.push(...Object.entries(scripts));
}
