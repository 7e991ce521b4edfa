import type { AcceptsOptions } from "./accepting.js";
import { ConfigurationError } from "./errors.js";
import { type Definition, registry } from "./registry.js";
import type { DefineTaskParams, Resolver, Task, TaskConfiguration, TaskFields, TaskFn } from "./task.js";

/** Options may be left out only if none is required. */
type OptionsField<Options> =
  Record<never, never> extends Options
    ? { readonly options?: Resolver<NoInference<Options>> }
    : { readonly options: Resolver<NoInference<Options>> };
type OptionsArgument<Options> =
  Record<never, never> extends Options
    ? [options?: Resolver<NoInference<Options>>]
    : [options: Resolver<NoInference<Options>>];
type NoInference<T> = [T][T extends unknown ? 0 : never];

/** Allows anything, but keeps an option such as `overwrite: "skip"` in a returned spec from widening to a string. */
type KeepsLiterals<Literal> = { readonly options?: Record<string, Literal | Present | null | undefined> | Present };
type Present = NonNullable<unknown>;

/** Where the fields may have their newer forms, so may a built-in's options. */
type TaskType<Options, Fields> = Task<Options> & (TaskFields extends Fields ? AcceptsOptions<Options> : unknown);

type FunctionSpec<Fields> = Fields & { readonly run?: TaskFn; readonly options?: undefined };
type TypedSpec<Options, Fields> = Fields & { readonly run: TaskType<Options, Fields> } & OptionsField<Options>;

/** A task's body, options and configuration. With `TaskFields` as `Fields`, it may have `"5m"` and `auto()`. */
export type TaskSpec<Options = unknown, Fields = TaskConfiguration> = FunctionSpec<Fields> | TypedSpec<Options, Fields>;

export interface LazySpec<Options = unknown, Fields = TaskConfiguration> {
  readonly resolveSpec: () => TaskSpec<Options, Fields>;
}

export type SpecArg<Options = unknown, Fields = TaskConfiguration> =
  | TaskSpec<Options, Fields>
  | LazySpec<Options, Fields>;

export interface TaskConfigurationBuilder {
  /** Sets configuration fields. A function is called once, after the configs were evaluated. */
  config(configuration: TaskFields | (() => TaskFields)): void;
}

export interface TasksAPI {
  register(name: string, body?: TaskFn): TaskConfigurationBuilder;
  register<Options>(name: string, spec: SpecArg<Options, TaskFields>): TaskConfigurationBuilder;
  register<Options>(
    name: string,
    task: TaskType<Options, TaskFields>,
    ...options: OptionsArgument<Options>
  ): TaskConfigurationBuilder;
}

const lazySpecs = new WeakSet<object>();
/** Objects known to be task types. By shape alone they look like specs. */
const taskTypes = new WeakSet<object>();

/** Returns its argument, typed as a task type. */
export function defineTask<Options>(task: DefineTaskParams<Options>): Task<Options> {
  if (Object(task) === task) taskTypes.add(task);
  return task;
}

/** Marks a function as one that returns a spec. A bare function is a body. */
export function lazy<Options, Literal extends string | number | boolean = never>(
  resolveSpec: () => TaskSpec<Options> & KeepsLiterals<Literal>,
): LazySpec<Options>;
export function lazy<Options, Literal extends string | number | boolean = never>(
  resolveSpec: () => TaskSpec<Options, TaskFields> & KeepsLiterals<Literal>,
): LazySpec<Options, TaskFields>;
export function lazy(resolveSpec: unknown): unknown {
  const spec = { resolveSpec };
  lazySpecs.add(spec);
  return spec;
}

/** Returns its argument, typed as a spec. */
export function defineSpec<Options>(spec: TaskSpec<Options>): TaskSpec<Options>;
export function defineSpec<Options>(spec: TaskSpec<Options, TaskFields>): TaskSpec<Options, TaskFields>;
export function defineSpec(spec: unknown): unknown {
  return spec;
}

export const tasks: TasksAPI = {
  register(name: unknown, second?: unknown, ...rest: unknown[]): TaskConfigurationBuilder {
    if (typeof name !== "string" || !/^[a-z]([a-z0-9-]*[a-z0-9])?$/i.test(name)) {
      throw new ConfigurationError(
        `Invalid task name: [${String(name)}]. Task names must contain only letters, numbers, and dashes; ` +
          "start with a letter, and not end with a dash.",
      );
    }
    const { workspace } = registry;
    if (workspace === undefined) return { config: () => undefined };

    const id = `${workspace}:${name}`;
    const { run, options, ...config } = toSpec(name, second, rest);
    if (registry.tasks.has(id)) {
      throw new ConfigurationError(`Task ${name} already registered in workspace ${workspace}`);
    }
    const runnable = typeof run === "function" || isTask(run);
    const definition: Definition = {
      id,
      name,
      workspace,
      body: runnable ? (run as TaskFn | Task) : undefined,
      options: options === undefined ? {} : options,
      layers: [config],
      problem:
        runnable || run === undefined
          ? undefined
          : `Task ${name} has an invalid run. Expected a function or a task type, such as ExecTask.`,
    };
    registry.tasks.set(id, definition);
    return { config: (configuration) => void definition.layers.push(configuration) };
  },
};

function isTask(value: unknown): value is Task {
  return typeof value === "object" && typeof (value as Partial<Task> | null)?.run === "function";
}

/** Brings every form of `register` to a spec. */
function toSpec(name: string, second: unknown, rest: unknown[]): Record<string, unknown> {
  if (second === undefined || typeof second === "function") return { run: second };
  const spec = lazySpecs.has(second as object) ? (second as LazySpec).resolveSpec() : second;
  if (typeof spec !== "object" || spec === null || Array.isArray(spec) || spec instanceof Promise) {
    throw new ConfigurationError(
      `Task ${name} must be registered with a function, a spec object or a synchronous lazy() spec.`,
    );
  }
  if (isTask(spec) && (rest.length > 0 || taskTypes.has(spec) || !Object.hasOwn(spec, "run"))) {
    return { run: spec, options: rest[0] };
  }
  return spec as Record<string, unknown>;
}
