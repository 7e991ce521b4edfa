import { defineGoTask } from "./go-task.js";
import type { MaybeArray } from "./maybe-array.js";

/** A list of arguments, or one string that is split at spaces. No shell is involved. */
type Arguments = MaybeArray<string>;

export interface ExecTaskOptions {
  readonly command: string;
  readonly args?: Arguments;
}

export interface NodeTaskOptions {
  readonly script: string;
  readonly args?: Arguments;
}

export interface NpmTaskOptions {
  readonly args: Arguments;
}

export interface PnpmTaskOptions extends NpmTaskOptions {
  /** Each becomes a `--filter` flag. */
  readonly filter?: MaybeArray<string>;
}

export type NpxTaskOptions = ExecTaskOptions;
export type PnpxTaskOptions = ExecTaskOptions;

export interface ScriptTaskOptions {
  /** A script of the nearest `package.json`. */
  readonly script: string;
  readonly args?: Arguments;
  /** The package manager whose rules apply. By default, the project's. */
  readonly manager?: "npm" | "pnpm" | "yarn";
}

/** Files inside `dir`. Its patterns replace those of the task. */
export interface FileSelector {
  readonly dir: string;
  readonly include?: MaybeArray<string>;
  readonly exclude?: MaybeArray<string>;
}

/** The path of a file or a folder (never a glob), or a selector. */
export type FileSelection = string | FileSelector;

export type OverwritePolicy = "replace" | "skip" | "error";

interface SelectionOptions {
  readonly from: MaybeArray<FileSelection>;
  readonly include?: MaybeArray<string>;
  readonly exclude?: MaybeArray<string>;
  /** Fail if a source is missing or nothing matches. */
  readonly strict?: boolean;
}

export interface FileOperationOptions extends SelectionOptions {
  /** The destination folder, which is created if need be. */
  readonly into: string;
  /** Drop the sources' folders. */
  readonly flatten?: boolean;
  /** New names, by exact base name. */
  readonly rename?: Readonly<Record<string, string>>;
}

export interface MoveTaskOptions extends FileOperationOptions {
  readonly overwrite?: OverwritePolicy;
}

export interface CopyTaskOptions extends MoveTaskOptions {
  readonly to?: undefined;
}

/** The older form of CopyTask's options, whose destination may be a file. */
interface CopyToOptions extends Omit<MoveTaskOptions, "into"> {
  readonly to: string;
  readonly into?: undefined;
}

export interface SyncTaskOptions extends FileOperationOptions {
  /** Patterns, relative to `into`, of files that are never deleted. */
  readonly preserve?: MaybeArray<string>;
}

export interface DeleteTaskOptions {
  /** Patterns of files and folders. A leading `!` excludes. */
  readonly paths: MaybeArray<string>;
  /** Further tries at a path that is busy. */
  readonly maxRetries?: number;
  /** Milliseconds between those tries. */
  readonly retryDelay?: number;
  readonly preserveRoot?: true;
  readonly glob?: true;
}

export interface ZipTaskOptions extends SelectionOptions {
  readonly archive: string;
  /** A folder to put every entry under. */
  readonly prefix?: string;
}

export interface UnzipTaskOptions {
  readonly archive: string;
  readonly into: string;
  readonly include?: MaybeArray<string>;
  /** The most bytes that the archive may expand to. */
  readonly maxBytes?: number;
}

export interface DownloadTaskOptions {
  readonly url: string;
  readonly into: string;
  /** By default, the last segment of the URL's path. */
  readonly filename?: string;
  /** The expected digest, in hex. A file that already has it is not fetched again. */
  readonly sha256?: string;
  /** Milliseconds without data after which the download fails. */
  readonly stallTimeout?: number;
}

/** Runs a command. */
export const ExecTask = defineGoTask<ExecTaskOptions>({ type: "ExecTask" });
/** Runs a script with `node`. */
export const NodeTask = defineGoTask<NodeTaskOptions>({ type: "NodeTask" });
/** Runs `npm`. */
export const NpmTask = defineGoTask<NpmTaskOptions>({ type: "NpmTask" });
/** Runs a package's command with `npx`. */
export const NpxTask = defineGoTask<NpxTaskOptions>({ type: "NpxTask" });
/** Runs `pnpm`. */
export const PnpmTask = defineGoTask<PnpmTaskOptions>({ type: "PnpmTask" });
/** Runs a package's command with `pnpm exec`. */
export const PnpxTask = defineGoTask<PnpxTaskOptions>({ type: "PnpxTask" });
/** Runs a package script, with its pre and post scripts, without starting the package manager. */
export const ScriptTask = defineGoTask<ScriptTaskOptions, { manager: "bun" }>({ type: "ScriptTask" });
/** Copies files. */
export const CopyTask = defineGoTask<CopyTaskOptions | CopyToOptions>({ type: "CopyTask" });
/** Moves files. */
export const MoveTask = defineGoTask<MoveTaskOptions>({ type: "MoveTask" });
/** Makes a folder hold exactly the selected files. */
export const SyncTask = defineGoTask<SyncTaskOptions>({ type: "SyncTask" });
/** Deletes files and folders. */
export const DeleteTask = defineGoTask<DeleteTaskOptions, { retryDelay: string }>({ type: "DeleteTask" });
/** Writes a zip archive. */
export const ZipTask = defineGoTask<ZipTaskOptions>({ type: "ZipTask" });
/** Extracts a zip archive. */
export const UnzipTask = defineGoTask<UnzipTaskOptions>({ type: "UnzipTask" });
/** Fetches a file over HTTP or HTTPS. */
export const DownloadTask = defineGoTask<DownloadTaskOptions, { stallTimeout: string }>({ type: "DownloadTask" });
