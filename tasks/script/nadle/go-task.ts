import type { Accepting, AcceptsOptions } from "./accepting.js";
import { ConfigurationError } from "./errors.js";
import { defineTask } from "./register.js";
import type { RunnerContext, Task } from "./task.js";

/** A built-in, or with `plugin` a type in that binary. */
export interface GoType {
  readonly type: string;
  readonly plugin?: string;
}

/** A task type written in Go. Its `run` can also be called from a body, a hook or a config. */
export interface GoTask<Options> extends Task<Options> {
  run(parameters: { options: Options; context: Partial<RunnerContext> }): Promise<void>;
}

/** A built-in whose options have gained the forms in `Added`. Inference uses the last `run`, the released one. */
export type WidenedTask<Options, Added> = AcceptsOptions<Accepting<Options, Added>> &
  GoTask<Accepting<Options, Added>> &
  GoTask<Options>;

type Invoke = (goType: GoType, options: unknown, context: Partial<RunnerContext>) => Promise<void>;

let invoke: Invoke;

/** The host says how Go is reached, before any config runs. */
export function connect(invoker: Invoke): void {
  invoke = invoker;
}

/** Keyed by the `run` function, so that a copy of the object still counts and a wrapper does not. */
export const goTypes = new WeakMap<object, GoType>();

export function defineGoTask<Options>(goType: GoType): GoTask<Options>;
export function defineGoTask<Options, Added>(goType: GoType): WidenedTask<Options, Added>;
export function defineGoTask<Options>(goType: GoType): GoTask<Options> {
  const run = async (parameters?: { options?: Options; context?: Partial<RunnerContext> }): Promise<void> => {
    await invoke(goType, parameters?.options ?? {}, parameters?.context ?? {});
  };
  goTypes.set(run, goType);
  const task = { run };
  defineTask<Options>(task);
  return task;
}

/** A task type served by a Go plugin. `binary` is absolute, or relative to the task's workspace. */
export function goTask<Options = Record<string, unknown>>(binary: string, type: string): GoTask<Options> {
  if (typeof binary !== "string" || binary === "" || typeof type !== "string" || type === "") {
    throw new ConfigurationError("goTask() expects the path of a plugin's binary and the name of a type in it.");
  }
  return defineGoTask({ type, plugin: binary });
}
