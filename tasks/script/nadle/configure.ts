import type { Accepting } from "./accepting.js";
import { ConfigurationError } from "./errors.js";
import { registry, rootWorkspace } from "./registry.js";

export const SupportLogLevels = ["error", "log", "info", "debug"] as const;
export type SupportLogLevel = (typeof SupportLogLevels)[number];

export const SupportReporters = ["default", "agent"] as const;
export type SupportReporter = (typeof SupportReporters)[number];

/** Labels for workspaces, by their path from the root. `"."` is the root. */
export type AliasOption = Readonly<Record<string, string>> | ((workspacePath: string) => string | undefined);

/** Settings that also have a flag, which wins. Times are in milliseconds. */
export interface NadleBaseOptions {
  readonly cache?: boolean;
  /** Relative to the project's root. */
  readonly cacheDir?: string;
  /** The size, such as `"10GB"`, past which the least recently used cache entries are evicted. */
  readonly maxCacheSize?: string | number;
  /** The time, such as `"30d"`, after which an unused cache entry is evicted. */
  readonly maxCacheAge?: string;
  /** Whether the caches of the repository's other git work trees give hits. */
  readonly worktreeCache?: boolean;
  readonly footer?: boolean;
  readonly logLevel?: SupportLogLevel;
  /** A built-in reporter, or a plugin's. */
  readonly reporter?: SupportReporter | (string & Record<never, never>);
  readonly parallel?: boolean;
  /** After a failure, go on with the tasks that do not depend on it. */
  readonly continue?: boolean;
  /** Take the names on the command line as they are written, and never guess. */
  readonly exact?: boolean;
  /** How the output of tasks that run at once is kept apart. */
  readonly outputStyle?: "stream" | "prefixed" | "grouped";
  /** Print the stored output of a task that did not have to run. */
  readonly replayLogs?: boolean;
  /** Show the full-screen view. By default, a run with several services does. */
  readonly ui?: boolean;
  /** The URL of a remote cache. Its token comes from `NADLE_REMOTE_CACHE_TOKEN` alone. */
  readonly remoteCache?: string;
  readonly remoteCacheTeam?: string;
  /** The seconds for which a transfer may stall. The default is 30. */
  readonly remoteCacheTimeout?: number;
  /** Fetch from the remote cache, and upload nothing. */
  readonly remoteCacheReadOnly?: boolean;
  /** A count, or a share of the cores such as `"50%"`. */
  readonly minWorkers?: number | string;
  /** A count, or a share of the cores such as `"50%"`. */
  readonly maxWorkers?: number | string;
  /** As `maxWorkers`, but not capped by the number of cores. */
  readonly concurrency?: number | string;
  /** The time between asking an attempt to stop and killing it. */
  readonly cancelGrace?: number;
  /** The time between a busy worker's heartbeats. */
  readonly heartbeatInterval?: number;
  /** How long a worker may be overdue with a heartbeat. */
  readonly silenceTimeout?: number;
  /** What happens to output that finds a worker's buffer full. */
  readonly outputPolicy?: "block" | "drop_new" | "drop_oldest" | "error";
  /** The number of 64 KiB chunks that a worker holds for a slow reader. */
  readonly outputBuffer?: number;
  /** Bounds the delivery of a finished task's last output. */
  readonly drainTimeout?: number;
  /** Bounds the wait for an answer to `context.prompt()`. */
  readonly promptTimeout?: number;
  /** The memory use, in MiB, past which a Node process is not reused. */
  readonly maxHostMemory?: number;
}

export interface NadleFileOptions extends NadleBaseOptions {
  readonly alias?: AliasOption;
  /** Names for shell lines that call nadle, as in `{ docs: "nadle build --filter docs" }`. */
  readonly shortcuts?: Readonly<Record<string, string>>;
  /** Whether a task waits for its namesakes in the workspaces that its own depends on. */
  readonly implicitDependencies?: boolean;
  /** The cache entries to keep for each task. */
  readonly maxCacheEntries?: number;
}

type Time = "cancelGrace" | "heartbeatInterval" | `${"silence" | "drain" | "prompt" | "remoteCache"}Timeout`;

/** The options in every form that a config may write, such as `"5m"` for a time. */
export type ConfigureOptions = Accepting<NadleFileOptions, Record<Time, string> & { continue: "running" }>;

/** Sets the project's options, from the root config. A second call replaces the first. */
export function configure(options: ConfigureOptions): void {
  if (Object(options) !== options || typeof options === "function" || Array.isArray(options)) {
    throw new TypeError("configure() expects an object of options.");
  }
  if (registry.workspace === undefined) return;
  if (registry.workspace !== rootWorkspace) {
    throw new ConfigurationError("configure function can only be called from the root workspace.");
  }
  registry.configured = { ...options };
}
