import type {
  Awaitable,
  Logger,
  Resolver,
  RunnerContext,
  Task,
  TaskConfiguration,
  TaskFields,
  TaskIdentifier,
} from "./task.js";

/** A task as hooks and listeners see it. */
export interface RegisteredTask {
  readonly id: TaskIdentifier;
  readonly name: string;
  /** The name that the run shows. */
  readonly label: string;
  readonly workspaceId: string;
  /** True for a task without a body. */
  readonly empty: boolean;
  readonly run: (parameters: { options: unknown; context: RunnerContext }) => unknown;
  readonly optionsResolver: Resolver;
  readonly configResolver: () => TaskConfiguration;
}

/** Receives the events of a run. Each method is awaited. */
export interface Listener {
  onInitialize?(): unknown;
  onExecutionStart?(): unknown;
  onTasksScheduled?(tasks: RegisteredTask[]): unknown;
  onTaskStart?(task: RegisteredTask, threadId: number): unknown;
  onTaskFinish?(task: RegisteredTask): unknown;
  onTaskFailed?(task: RegisteredTask): unknown;
  onTaskCanceled?(task: RegisteredTask): unknown;
  onTaskUpToDate?(task: RegisteredTask): unknown;
  onTaskRestoreFromCache?(task: RegisteredTask): unknown;
  onTaskSkipped?(task: RegisteredTask): unknown;
  onExecutionFinish?(): unknown;
  onExecutionFailed?(error: unknown): unknown;
}

export interface ReporterContext {
  readonly logger: Logger;
}

export interface PluginReporter {
  readonly name: string;
  /** Called only if the run uses this reporter. */
  readonly create: (context: ReporterContext) => Awaitable<Listener>;
}

export interface RunHookContext<Options = void> {
  readonly logger: Logger;
  readonly pluginOptions: Options;
  /** Every registered task. */
  readonly tasks: readonly RegisteredTask[];
  /** Set for `afterAll`. */
  readonly outcome?: "success" | "failed";
  /** Set for `afterAll`, if the run failed. */
  readonly error?: unknown;
}

export interface TaskHookContext<Options = void> {
  readonly logger: Logger;
  readonly pluginOptions: Options;
  readonly task: RegisteredTask;
  /** Set for `beforeTask`: the worker's number, from 1. */
  readonly threadId?: number;
  /** Set for `afterTask`. For a task with `onlyIf` it may also be `TaskStatus.Skipped`. */
  readonly result?: "done" | "failed" | "up-to-date" | "from-cache" | "canceled";
  /** Never set: `afterAll` gets the run's error. */
  readonly error?: unknown;
}

export interface PluginHooks<Options = void> {
  /** An error fails the run. In the other hooks it is a warning. */
  beforeAll?(context: RunHookContext<Options>): unknown;
  /** Not called on a cache hit, or for a task that is skipped. */
  beforeTask?(context: TaskHookContext<Options>): unknown;
  afterTask?(context: TaskHookContext<Options>): unknown;
  afterAll?(context: RunHookContext<Options>): unknown;
}

export interface PluginTask<Fields = TaskConfiguration> {
  readonly name: string;
  readonly task: Task<never>;
  readonly optionsResolver?: ((context: RunnerContext) => unknown) | object;
  readonly config?: Fields;
}

export interface NadlePlugin<Options = void, Fields = TaskConfiguration> {
  readonly name: string;
  /** Moves the hooks before or after those of plugins without it. */
  readonly enforce?: "pre" | "post";
  readonly hooks?: PluginHooks<Options>;
  readonly tasks?: readonly PluginTask<Fields>[];
  readonly reporters?: readonly PluginReporter[];
}

/** Returns its argument, typed as a plugin. */
export function definePlugin<Options = void>(plugin: NadlePlugin<Options>): NadlePlugin<Options>;
export function definePlugin<Options = void>(
  plugin: NadlePlugin<Options, TaskFields>,
): NadlePlugin<Options, TaskFields>;
export function definePlugin(plugin: unknown): unknown {
  return plugin;
}
