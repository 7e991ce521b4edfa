// Calls a task's options function and its body, and undoes what they change in the process.

import { configOf, type Definition } from "../nadle/registry.js";
import type { TaskCondition } from "../nadle/task.js";
import { requireTask } from "./configs.js";
import { Attempt } from "./context.js";
import { type Environment, lendEnv, parseEnv, reclaimEnv } from "./environment.js";
import { guard, keepAlive, nextTurn } from "./guard.js";
import { Baseline, parkIntervals } from "./leftovers.js";
import { describe } from "./options.js";
import { setColumns } from "./output.js";

export interface TaskJob {
  readonly workspace: string;
  readonly name: string;
  readonly workingDir: string;
  readonly args?: string[];
  readonly env?: string[];
  /** The part of `env` that the task itself sets. */
  readonly taskEnv?: string[];
  readonly columns?: number;
  readonly service?: true;
  /** Whether the task has a timeout, which ends any wait. */
  readonly timed?: true;
  /** Whether to call the task's `onlyIf` in place of its body. */
  readonly ask?: true;
  /** The key of the entry of packageScripts() that holds that function. */
  readonly script?: string;
}

let attempt: Attempt | undefined;
/** What an options function gave for the cache check. That task's attempts get the same. */
let kept: { definition: Definition; options: unknown; attempt: Attempt } | undefined;
let broken = false;
let baseline: Baseline | undefined;
/** The task whose options function was called since the baseline was taken, until its body runs. */
let prepared: Definition | undefined;

/** Whether it is known without waiting that the last body left something that another task could see. */
export function isUnusable(): boolean {
  try {
    return broken || baseline?.isDisturbed() === true;
  } catch {
    return true;
  }
}

/** Whether nothing is left after queued reactions have run and closing handles have closed. */
export async function fallsIdle(): Promise<boolean> {
  for (let turns = 0; turns < 3; turns++) {
    await nextTurn();
    if (isUnusable()) break;
    if (!baseline?.isBusy()) return true;
  }
  return false;
}

export function cancelAttempt(reason: string): void {
  attempt?.cancel(reason);
  keepAlive();
}

async function isolated<T>(job: TaskJob, env: Environment, using: Attempt, code: () => T | Promise<T>): Promise<T> {
  const [cwd, umask] = [process.cwd(), process.umask(0o022)];
  process.umask(umask);
  lendEnv(env);
  setColumns(job.columns);
  attempt = using;
  try {
    return await guard("The task", code, () => job.timed === true || using.awaitsCancel());
  } finally {
    attempt = undefined;
    try {
      using.flush();
      process.exitCode = undefined;
      process.umask(umask);
      process.chdir(cwd);
    } catch {
      broken = true;
    }
  }
}

/** The options function sees the environment without the task's own `env`. */
async function callOptions(job: TaskJob, definition: Definition): Promise<NonNullable<typeof kept>> {
  const env = parseEnv(job.env ?? []);
  reclaimEnv();
  for (const name of parseEnv(job.taskEnv ?? []).keys()) {
    const own = process.env[name];
    if (own === undefined) env.delete(name);
    else env.set(name, own);
  }
  const using = new Attempt(job.workingDir, job.args ?? []);
  const resolver = definition.options as (context: unknown) => unknown;
  const options = await isolated(job, env, using, () => resolver(using.context));
  return { definition, options: options === undefined ? {} : options, attempt: using };
}

export async function resolveOptions(job: TaskJob): Promise<string> {
  const definition = await requireTask(job.workspace, job.name);
  if (typeof definition.options !== "function") return describe(definition.options);
  baseline = new Baseline();
  prepared = definition;
  kept = await callOptions(job, definition);
  return describe(kept.options);
}

export async function run(job: TaskJob): Promise<void> {
  const definition = await requireTask(job.workspace, job.name, job.script);
  const { body } = definition;
  let { options } = definition;
  let using: Attempt | undefined;
  if (prepared === definition) parkIntervals();
  else baseline = new Baseline();
  prepared = undefined;
  if (typeof body === "object" && typeof options === "function") {
    if (kept?.definition !== definition) kept = await callOptions(job, definition);
    options = kept.options;
    // The options may hold the signal that their function saw.
    if (!kept.attempt.context.signal.aborted) using = kept.attempt;
  }
  using ??= new Attempt(job.workingDir, job.args ?? []);
  const { context } = using;
  if (job.ask) {
    const parameters = typeof body === "object" ? { options, context } : { context };
    const ask = (): unknown => (configOf(definition).onlyIf as TaskCondition)(parameters);
    if (await isolated(job, parseEnv(job.env ?? []), using, ask)) return;
    throw Object.assign(new Error("The condition does not hold."), { name: "FalsyCondition" });
  }
  const call = (): unknown => (typeof body === "function" ? body({ context }) : body?.run({ options, context }));
  await isolated(job, parseEnv(job.env ?? []), using, job.service ? () => serve(call, using) : call);
}

/**
 * A service lasts as a program would: until the servers, timers and children that its function has left are gone.
 * After a cancel, it is waited for only if it listens for the signal.
 */
async function serve(call: () => unknown, using: Attempt): Promise<void> {
  await call();
  const { signal } = using.context;
  if (signal.aborted) return;
  await new Promise((resolve) => {
    process.once("beforeExit", resolve);
    if (!using.awaitsCancel()) signal.addEventListener("abort", resolve);
  });
}
