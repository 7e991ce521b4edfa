import type { AutoDeclaration, Declaration, InputDeclaration } from "./declarations.js";
import type { MaybeArray } from "./maybe-array.js";

export type Awaitable<T> = T | PromiseLike<T>;
export type Callback<Result = unknown, Parameter = void> = (parameter: Parameter) => Result;
/** A value, or a function that gives it. */
export type Resolver<T = unknown> = T | ((context: RunnerContext) => T);
/** A workspace's id, a colon and a task's name. */
export type TaskIdentifier = string;
export type TaskEnv = Readonly<Record<string, string | number | boolean>>;

/** Formats its arguments as `console.log` does. The log level decides what is shown. */
export interface Logger {
  error(...message: unknown[]): void;
  warn(...message: unknown[]): void;
  log(...message: unknown[]): void;
  info(...message: unknown[]): void;
  debug(...message: unknown[]): void;
  /** The terminal's width, or 80. */
  getColumns(): number;
}

/** State that outlives an attempt. Success clears it. */
export interface Checkpoint {
  /** Merges the keys of `state` into the saved state. It is on disk when the promise resolves. */
  save(state: object): Promise<void>;
  /** The saved state, or an empty object. */
  load<State extends object = Record<string, unknown>>(): Promise<Partial<State>>;
}

export interface RunnerContext {
  readonly logger: Logger;
  /** Absolute. `process.cwd()` does not follow it. */
  readonly workingDir: string;
  /** The arguments after `--`, for a task that was asked for by name. */
  readonly passthroughArgs: readonly string[];
  /** Aborted when the attempt is canceled or times out. */
  readonly signal: AbortSignal;
  readonly checkpoint: Checkpoint;
  /** Asks at the terminal. Rejects if there is none, or if nobody answers in time. */
  prompt(question: string): Promise<string>;
  /** Draws a bar in the footer. */
  progress(done: number, total: number, text?: string): void;
}

/** A task's body. What it returns is awaited and then ignored. */
export type TaskFn = (parameters: { context: RunnerContext }) => unknown;

/** A task's `onlyIf`. It gets what the body gets, and what it returns is awaited. */
export type TaskCondition = (parameters: { context: RunnerContext; options?: unknown }) => unknown;

/** A reusable task type. */
export interface Task<Options = unknown> {
  run(parameters: { options: Options; context: RunnerContext }): Awaitable<void>;
}

export type DefineTaskParams<Options> = Task<Options>;

/** What a confined task may do beyond the default policy. `--sandbox` ignores it. */
export interface SandboxAllowance {
  /** Paths, absolute or relative to the task's workspace. */
  readonly read?: MaybeArray<string>;
  readonly write?: MaybeArray<string>;
  readonly network?: boolean;
  /** Variables to pass in, each as `NAME` or `PREFIX_*`. */
  readonly env?: MaybeArray<string>;
}

/** Bounds on an attempt, counted over all of its processes. */
export interface TaskLimits {
  /** A size such as `"200MB"`, or a number of bytes. */
  readonly memory?: string | number;
  /** A time such as `"30s"`, or a number of milliseconds. */
  readonly cpu?: string | number;
  readonly processes?: number;
}

/** When a service is ready. Set exactly one member. */
export interface ServiceReadiness {
  /** A port of this machine accepts connections: a number, or a name from `ports`. */
  readonly port?: string | number;
  /** A GET request has a status below 400. `$NAME` stands for a port from `ports`. */
  readonly url?: string;
  /** A line of its output holds this text, or matches this pattern. */
  readonly log?: string | RegExp;
  /** A shell command exits with 0. */
  readonly command?: string;
}

export interface ServiceConfiguration {
  /** Variables that each get a free port, in the service and in the tasks that depend on it. */
  readonly ports?: MaybeArray<string>;
  /** Without this it is ready once started. */
  readonly ready?: ServiceReadiness;
  /** Milliseconds to wait until it is ready, or a time such as `"2m"`. The default is 60000. */
  readonly timeout?: number | string;
  /** How often to start it again after a crash. */
  readonly restart?: number;
  /** Tasks that run alongside it, in no order. They are named as in `dependsOn`. */
  readonly with?: MaybeArray<string>;
}

/** A value that the command line sets as `NAME=value`. */
export interface TaskParam {
  /** Without a default, the command line must give a value. */
  readonly default?: string;
  /** The only values that it may have. */
  readonly choices?: MaybeArray<string>;
  readonly description?: string;
}

/** The fields of a task, in every form that a config may write. */
export interface TaskFields {
  /** Tasks that finish first: `name`, `workspace:name`, or `^name` in the workspaces that this one depends on. */
  readonly dependsOn?: MaybeArray<string>;
  /** Asked once the dependencies have ended. If the answer is falsy the task is skipped, and its dependents run. */
  readonly onlyIf?: TaskCondition;
  readonly env?: TaskEnv;
  /** Each reaches the task as a variable of its name, and counts in its key. */
  readonly params?: Readonly<Record<string, TaskParam>>;
  /** Dotenv files to load, relative to the task's workspace. A later one wins, and a missing one is skipped. */
  readonly envFile?: MaybeArray<string>;
  /** Folders to put before `PATH`, relative to the task's workspace. */
  readonly path?: MaybeArray<string>;
  /** Gives the task's commands a terminal and the keyboard. Such tasks take turns. */
  readonly interactive?: boolean;
  /** Relative to the task's workspace, which is also the default. */
  readonly workingDir?: string;
  /** With both `inputs` and `outputs`, a task is cached. */
  readonly inputs?: MaybeArray<InputDeclaration | AutoDeclaration<InputDeclaration>>;
  /** `[]` caches a check that writes nothing. */
  readonly outputs?: MaybeArray<Declaration | AutoDeclaration<Declaration>>;
  /** Caches a task that has inputs and no outputs, as `outputs: []` does. */
  readonly cacheVerdict?: boolean;
  readonly group?: string;
  readonly description?: string;
  /** Milliseconds for each attempt, or a time such as `"5m"`. */
  readonly timeout?: number | string;
  /** Further attempts after a failure. */
  readonly retries?: number;
  readonly maxCacheEntries?: number;
  /** `"fresh"` gives each attempt a Node process of its own. */
  readonly isolation?: "shared" | "fresh";
  /** Confines the task: it reads the project and the toolchain, keeps only its outputs and has no network. */
  readonly sandbox?: boolean | SandboxAllowance;
  readonly limits?: TaskLimits;
  /** Makes it a task that keeps running, such as a server. Its dependents start when it is ready. */
  readonly service?: boolean | ServiceConfiguration;
  /** Tasks that share one of these names never run at the same time. */
  readonly mutex?: MaybeArray<string>;
}

/** A task's fields in their first release's forms, which programs read. `TaskFields` also has `"5m"` and `auto()`. */
export interface TaskConfiguration extends TaskFields {
  /** With both `inputs` and `outputs`, a task is cached. */
  readonly inputs?: MaybeArray<InputDeclaration>;
  /** `[]` caches a check that writes nothing. */
  readonly outputs?: MaybeArray<Declaration>;
  /** Milliseconds for each attempt. */
  readonly timeout?: number;
}

export const TaskStatus = {
  Registered: "registered",
  Scheduled: "scheduled",
  Running: "running",
  Finished: "finished",
  UpToDate: "up-to-date",
  FromCache: "from-cache",
  /** Only a task with `onlyIf` has it. It is in no union, so that a `switch` over the others stays exhaustive. */
  Skipped: "skipped" as never,
  Failed: "failed",
  Canceled: "canceled",
} as const;
// A config that lists the statuses gets those of Nadle 0.5.3.
Object.defineProperty(TaskStatus, "Skipped", { enumerable: false });

export type TaskStatus = (typeof TaskStatus)[keyof typeof TaskStatus];
