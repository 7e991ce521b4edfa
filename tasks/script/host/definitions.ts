// What the configs defined, as the plain data of protocol.Loaded.

import { inspect } from "node:util";

import { goTypes } from "../nadle/go-task.js";
import { MaybeArray } from "../nadle/maybe-array.js";
import { configOf, type Definition, registry } from "../nadle/registry.js";
import { messageOf } from "./failure.js";
import { describe, isPlain, toPlain } from "./options.js";

interface Field {
  readonly expected: string;
  /** The value for protocol.Task, or undefined if the field is invalid. */
  readonly read: (value: unknown) => unknown;
}

const text: Field = { expected: "a string", read: (value) => (typeof value === "string" ? value : undefined) };

function integer(minimum: number, expected: string): Field {
  // Larger values mean the same in practice, and would overflow a duration.
  const maximum = 2 ** 40;
  return {
    expected,
    read: (value) => (Number.isInteger(value) && Number(value) >= minimum ? Math.min(Number(value), maximum) : undefined),
  };
}

function list(expected: string, read: (item: unknown) => unknown): Field {
  return {
    expected,
    read(value) {
      const items = Array.from(MaybeArray.toArray(value), read);
      return items.includes(undefined) ? undefined : items;
    },
  };
}

function declarations(expected: string, ...types: string[]): Field {
  return list(`${expected}, or an array of them`, (item) => {
    const { type, patterns } = Object(item) as { type?: string; patterns?: unknown };
    const valid = Array.isArray(patterns) && patterns.every((pattern) => typeof pattern === "string");
    return valid && type !== undefined && types.includes(type) ? { type, patterns } : undefined;
  });
}

const env: Field = {
  expected: "an object of strings, numbers and booleans",
  read(value) {
    if (typeof value !== "object" || Array.isArray(value)) return undefined;
    const entries = Object.entries(value as Record<string, unknown>).filter(([, item]) => item !== undefined);
    const pairs = entries.map(([name, item]) => `${name}=${String(item)}`);
    const valid = entries.every(([name]) => name !== "" && !name.includes("=")) && !pairs.join().includes("\0");
    return valid ? pairs : undefined;
  },
};

/** An object with no keys but those of `members`, since a mistyped guard would guard nothing. */
function record(expected: string, members: Record<string, Field["read"]>): Field {
  return {
    expected,
    read(value) {
      if (typeof value !== "object" || Array.isArray(value)) return undefined;
      const entries = Object.entries(value as Record<string, unknown>)
        .filter(([, item]) => item !== undefined && item !== null)
        .map(([key, item]) => [key, Object.hasOwn(members, key) ? members[key]?.(item) : undefined]);
      return entries.some(([, item]) => item === undefined) ? undefined : Object.fromEntries(entries);
    },
  };
}

const word: Field["read"] = (value) => (value === "" ? undefined : text.read(value));
const words = list("", word).read;
const amount: Field["read"] = (value) => (typeof value === "number" ? String(value) : word(value));

const allowance = record("a boolean, or { read, write, network, env }", {
  read: words,
  write: words,
  network: (value) => (typeof value === "boolean" ? value : undefined),
  env: words,
});

const fields = Object.entries<Field>({
  dependsOn: list("a task's name or an array of names", text.read),
  env,
  workingDir: text,
  inputs: declarations("Inputs.files(), Inputs.dirs(), Inputs.git() or Inputs.env()", "file", "dir", "git", "env"),
  outputs: declarations("Outputs.files() or Outputs.dirs()", "file", "dir"),
  group: text,
  description: text,
  timeout: integer(1, "a positive integer"),
  retries: integer(0, "a non-negative integer"),
  maxCacheEntries: integer(1, "a positive integer"),
  isolation: {
    expected: '"shared" or "fresh"',
    read: (value) => (value === "shared" || value === "fresh" ? value : undefined),
  },
  sandbox: { ...allowance, read: (value) => (value === false ? null : allowance.read(value === true ? {} : value)) },
  limits: record('{ memory: "200MB", cpu: "30s", processes: 64 }, or a part of it', {
    memory: amount,
    cpu: amount,
    processes: integer(1, "").read,
  }),
});

/** Copies the fields that are set into `task`, and the first fault into its `invalid`. */
function readFields(name: string, config: Record<string, unknown>, task: Record<string, unknown>): void {
  for (const [key, { expected, read }] of fields) {
    const value = config[key];
    if (value === undefined || value === null) continue;
    task[key] = read(value);
    if (task[key] === undefined) {
      const shown = typeof value === "string" ? JSON.stringify(value) : inspect(value, { breakLength: Infinity });
      task.invalid ??= `Task ${name} has an invalid ${key}: ${shown}. Expected ${expected}.`;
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

function toTask(definition: Definition): object {
  const { id, name, workspace } = definition;
  const task: Record<string, unknown> = { id, name, workspace, invalid: definition.problem };
  try {
    const config = configOf(definition) as Record<string, unknown>;
    readFields(name, config, task);
    if (config.isolation === "fresh") task.fresh = true;
    Object.assign(task, bodyOf(definition));
  } catch (error) {
    task.invalid ??= `Task ${name} has an invalid configuration: ${messageOf(error)}`;
  }
  return task;
}

function toScript([key, config]: [string, object]): object {
  const known = fields.map(([name]) => name).filter((name) => name !== "workingDir" && name !== "isolation");
  const task: Record<string, unknown> = {};
  for (const [name, value] of Object.entries(config)) {
    if (!known.includes(name)) task.invalid ??= `Script ${key} has no field ${name}. Its fields are ${known.join(", ")}.`;
    else if (value === null) task[name] = null;
  }
  readFields(key, config as Record<string, unknown>, task);
  return { key, fields: task };
}

function configured(workspacePaths: readonly string[]): unknown {
  const options: { alias?: unknown } = { ...registry.configured };
  if (typeof options.alias === "function") {
    const alias = options.alias as (path: string) => unknown;
    options.alias = Object.fromEntries(workspacePaths.map((path) => [path, alias(path) ?? undefined]));
  }
  return toPlain(options);
}

export function definitions(workspacePaths: readonly string[]): object {
  const hookNames = ["beforeAll", "beforeTask", "afterTask", "afterAll"] as const;
  return {
    tasks: Array.from(registry.tasks.values(), toTask),
    scripts: registry.scripts.length > 0 ? registry.scripts.map(toScript) : undefined,
    configured: configured(workspacePaths),
    hooks: [...registry.plugins.values()].some(({ plugin }) => hookNames.some((name) => plugin.hooks?.[name])),
    reporters: [...registry.reporters.keys()],
  };
}
