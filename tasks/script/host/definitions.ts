// What the configs defined, as plain data. loaded.go turns it into a protocol.Loaded.

import { inspect } from "node:util";

import { goTypes } from "../nadle/go-task.js";
import { configOf, type Definition, registry } from "../nadle/registry.js";
import { messageOf } from "./failure.js";
import { describe, isPlain, toPlain } from "./options.js";
import { expectation, read, type Shape } from "./shape.js";

/** A row of the table of a task's fields, which Go sends with the job. */
export interface Field {
  readonly name: string;
  readonly shape: Shape;
  /** Whether a package script may have it. */
  readonly scripts: boolean;
}

interface Checked {
  readonly fields: Record<string, unknown>;
  invalid?: string;
}

/** Copies the fields that are set into `task`, and the first error into its `invalid`. */
function readFields(table: readonly Field[], taskName: string, config: object, task: Checked): void {
  for (const { name, shape } of table) {
    const value: unknown = Reflect.get(config, name);
    if (value === undefined || value === null) continue;
    task.fields[name] = read(shape, value);
    if (task.fields[name] === undefined) {
      const shown = typeof value === "string" ? JSON.stringify(value) : inspect(value, { breakLength: Infinity });
      task.invalid ??= `Task ${taskName} has an invalid ${name}: ${shown}. Expected ${expectation(shape, value)}.`;
    }
  }
}

function bodyOf({ body, options }: Definition): object {
  if (body === undefined) return {};
  if (typeof body === "function") return { body: "script" };
  const goType = goTypes.get(Reflect.get(body, "run") as object);
  if (typeof options === "function") return { body: "script", ...goType, optionsFunction: true };
  if (goType !== undefined && isPlain(options)) return { body: "go", ...goType, options };
  return { body: "script", ...goType, options: describe(options) };
}

function toTask(table: readonly Field[], definition: Definition): object {
  const { id, name, workspace } = definition;
  const task = { id, name, workspace, fields: {}, invalid: definition.problem };
  try {
    const config = configOf(definition);
    readFields(table, name, config, task);
    const unknownFields = Object.keys(config).filter((key) => !table.some((field) => field.name === key));
    Object.assign(task, bodyOf(definition), unknownFields.length > 0 && { unknownFields });
  } catch (error) {
    task.invalid ??= `Task ${name} has an invalid configuration: ${messageOf(error)}`;
  }
  return task;
}

function toScript(table: readonly Field[], key: string, config: object): object {
  const known = table.filter(({ scripts }) => scripts).map(({ name }) => name);
  const task: Checked = { fields: {} };
  for (const [name, value] of Object.entries(config)) {
    if (name === "command") {
      if (typeof value === "string" || value === null || value === undefined) task.fields[name] = value;
      else task.invalid ??= `Script ${key} has an invalid command: ${inspect(value)}. Expected a string.`;
    } else if (known.includes(name)) task.fields[name] = value === null ? null : undefined;
    else task.invalid ??= `Script ${key} has no field ${name}. Its fields are ${known.join(", ")}.`;
  }
  readFields(table, key, config, task);
  return { key, ...task };
}

function configured(workspacePaths: readonly string[]): unknown {
  const options: { alias?: unknown } = { ...registry.configured };
  if (typeof options.alias === "function") {
    const alias = options.alias as (path: string) => unknown;
    options.alias = Object.fromEntries(workspacePaths.map((path) => [path, alias(path) ?? undefined]));
  }
  return toPlain(options);
}

export function definitions(table: readonly Field[], workspacePaths: readonly string[]): object {
  const hookNames = ["beforeAll", "beforeTask", "afterTask", "afterAll"] as const;
  return {
    tasks: Array.from(registry.tasks.values(), (definition) => toTask(table, definition)),
    scripts: registry.scripts.map(([key, config]) => toScript(table, key, config)),
    configured: configured(workspacePaths),
    hooks: [...registry.plugins.values()].some(({ plugin }) => hookNames.some((name) => plugin.hooks?.[name])),
    reporters: [...registry.reporters.keys()],
  };
}
