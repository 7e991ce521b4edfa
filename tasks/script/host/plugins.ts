// Tells the plugin reporter and the plugins' hooks about the events of a run.

import { ConfigurationError } from "../nadle/errors.js";
import type { Listener, PluginHooks, RegisteredTask } from "../nadle/plugin.js";
import { type AppliedPlugin, configOf, type Definition, registry, rootWorkspace } from "../nadle/registry.js";
import type { TaskConfiguration } from "../nadle/task.js";
import { requireAll } from "./configs.js";
import { type Failure, messageOf, toError } from "./failure.js";
import { guard, nextTurn } from "./guard.js";
import { adoptResources, isFinishing } from "./leftovers.js";
import { newLogger, setColumns } from "./output.js";
import { milliseconds } from "./shape.js";

/** protocol.Notify. */
export interface Notify {
  readonly hook: keyof Listener;
  readonly reporter?: string;
  readonly labels?: Record<string, string>;
  readonly columns?: number;
  readonly tasks?: string[];
  readonly worker?: number;
  readonly failure?: Failure;
}

const results: Partial<Record<keyof Listener, string>> = {
  onTaskFinish: "done",
  onTaskFailed: "failed",
  onTaskCanceled: "canceled",
  onTaskUpToDate: "up-to-date",
  onTaskRestoreFromCache: "from-cache",
  onTaskSkipped: "skipped",
};

const { setTimeout } = globalThis;

/** How long, in ms, the writes that plugins did not await may hold up the end of a run. */
const closingGrace = 1000;

const logger = newLogger();
let registered = new Map<string, RegisteredTask>();
let plugins: AppliedPlugin[] = [];
let listener: Listener | undefined;
/** What a plugin threw to fail the run. The closing hooks get this very object. */
let ownError: unknown;

/** Plugins read `timeout` as a number, however the config wrote it. */
function fieldsForPlugins(definition: Definition): TaskConfiguration {
  const fields = configOf(definition);
  const { timeout } = fields;
  return (typeof timeout === "string" ? { ...fields, timeout: milliseconds(timeout) } : fields) as TaskConfiguration;
}

function toRegistered(definition: Definition, labels: Map<string, string>): RegisteredTask {
  const { id, name, workspace, body, options } = definition;
  const prefix = labels.get(workspace) ?? (workspace === rootWorkspace ? "" : workspace);
  return {
    id,
    name,
    label: prefix === "" ? name : `${prefix}:${name}`,
    workspaceId: workspace,
    empty: body === undefined,
    run: typeof body === "function" ? body : (parameters) => body?.run(parameters),
    optionsResolver: typeof body === "object" ? options : undefined,
    configResolver: () => fieldsForPlugins(definition),
  };
}

async function initialize(event: Notify): Promise<void> {
  await requireAll();
  setColumns(event.columns);
  const labels = new Map(Object.entries(event.labels ?? {}));
  registered = new Map(Array.from(registry.tasks, ([id, definition]) => [id, toRegistered(definition, labels)]));
  const rank = ({ plugin }: AppliedPlugin) => (plugin.enforce === "pre" ? 0 : plugin.enforce === "post" ? 2 : 1);
  plugins = [...registry.plugins.values()].sort((a, b) => rank(a) - rank(b));

  const reporter = registry.reporters.get(event.reporter ?? "");
  listener = undefined;
  if (reporter === undefined) return;
  if (typeof reporter.create === "function") {
    listener = await guard(`The reporter ${reporter.name}`, () => reporter.create({ logger }));
  }
  if (Object(listener) !== listener) {
    throw new ConfigurationError(`Reporter "${reporter.name}" needs a create() that returns a listener object.`);
  }
}

async function callHooks(hook: keyof PluginHooks, context: object): Promise<void> {
  for (const { plugin, options } of plugins) {
    if (!plugin.hooks?.[hook]) continue;
    try {
      const parameters = { ...context, logger, pluginOptions: options } as never;
      await guard(`The ${hook} hook of plugin ${plugin.name}`, () => plugin.hooks?.[hook]?.(parameters));
    } catch (error) {
      if (hook === "beforeAll") throw error;
      logger.warn(`Plugin ${plugin.name} ${hook} hook failed: ${messageOf(error)}`);
    }
  }
}

function errorOf(failure: Failure | undefined): unknown {
  if (failure === undefined) return undefined;
  return ownError !== undefined && messageOf(ownError) === failure.message ? ownError : toError(failure);
}

/** The arguments of the listener's method, and the hook that the event stands for. */
function translate(event: Notify): [unknown[], keyof PluginHooks | undefined, object] {
  const tasks = (event.tasks ?? []).flatMap((id) => registered.get(id) ?? []);
  const [task] = tasks;
  switch (event.hook) {
    case "onInitialize":
      return [[], undefined, {}];
    case "onTasksScheduled":
      return [[tasks], undefined, {}];
    case "onExecutionStart":
      return [[], "beforeAll", { tasks: [...registered.values()] }];
    case "onExecutionFinish":
      return [[], "afterAll", { tasks: [...registered.values()], outcome: "success" }];
    case "onExecutionFailed": {
      const error = errorOf(event.failure);
      return [[error], "afterAll", { tasks: [...registered.values()], outcome: "failed", error }];
    }
    case "onTaskStart": {
      // An empty task needs no worker, but plugins count on a number from 1.
      const threadId = event.worker ?? 1;
      return [[task, threadId], "beforeTask", { task, threadId }];
    }
    default:
      return [[task], "afterTask", { task, result: results[event.hook] }];
  }
}

async function finishWrites(): Promise<void> {
  const end = process.uptime() + closingGrace / 1000;
  await nextTurn();
  while (isFinishing(closingGrace) && process.uptime() < end) {
    await new Promise((resolve) => setTimeout(resolve, 2));
    await nextTurn();
  }
}

export async function notify(event: Notify): Promise<void> {
  try {
    if (event.hook === "onInitialize") await initialize(event);
    const [values, hook, context] = translate(event);
    const methods = listener as Record<string, ((...values: unknown[]) => unknown) | undefined> | undefined;
    try {
      if (methods?.[event.hook]) await guard(`The reporter's ${event.hook}`, () => methods[event.hook]?.(...values));
    } finally {
      // The hooks are called even if the reporter fails.
      if (hook !== undefined) await callHooks(hook, context);
    }
  } catch (error) {
    ownError = error;
    throw error;
  } finally {
    if (event.hook === "onExecutionFinish" || event.hook === "onExecutionFailed") await finishWrites();
    adoptResources();
  }
}
