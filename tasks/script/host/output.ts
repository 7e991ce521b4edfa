// Output in the order in which it was written. Descriptors 1 and 2 are written
// synchronously, and the worker drains them before it handles any request.

import { fstatSync } from "node:fs";
import { createRequire } from "node:module";
import { Writable } from "node:stream";
import type { WriteStream } from "node:tty";
import { format } from "node:util";

import { registry } from "../nadle/registry.js";
import type { Logger } from "../nadle/task.js";
import { ask, Request, writeAll } from "./wire.js";

/** protocol.Channel. */
export enum Channel {
  Stdout,
  Stderr,
  Command,
  Error,
  Warn,
  Log,
  Info,
  Debug,
}

const terminalMethods = (): WriteStream =>
  (createRequire("/nadle")("node:tty") as typeof import("node:tty")).WriteStream.prototype;

const maxChunk = 64 << 10;

/** The descriptor that was written last, if the worker may not have drained it. */
let undrained: number | undefined;
let columns = 80;

export function setColumns(width: number | undefined): void {
  columns = width ?? 80;
}

function print(channel: Channel, data: Buffer): void {
  ask(Request.Print, Buffer.concat([Buffer.of(channel), data]));
  undrained = undefined;
}

function drain(): void {
  try {
    print(Channel.Stdout, Buffer.alloc(0));
  } catch {
    // Between jobs there is no order to keep.
  }
}

function printer(channel: Channel): Logger["log"] {
  return (...message) => {
    const data = Buffer.from(`${format(...message)}\n`);
    for (let from = 0; from < data.length; ) {
      let chunk = data.subarray(from, from + maxChunk);
      // Whole lines stay whole.
      chunk = chunk.subarray(0, chunk.lastIndexOf("\n") + 1 || chunk.length);
      print(channel, chunk);
      from += chunk.length;
    }
  };
}

const methods: Logger = {
  error: printer(Channel.Error),
  warn: printer(Channel.Warn),
  log: printer(Channel.Log),
  info: printer(Channel.Info),
  debug: printer(Channel.Debug),
  getColumns: () => columns,
};

/** A logger of its own for each user, so that changes to one reach no other. */
export function newLogger(): Logger {
  return { ...methods };
}

export function isUnchanged(logger: Logger): boolean {
  return (Object.keys(methods) as (keyof Logger)[]).every((name) => logger[name] === methods[name]);
}

/** Which of the user's streams are terminals. Only a config is told, since a task's output goes to a pipe. */
export const terminals = { stdout: false, stderr: false, wereAsked: false };

class Descriptor extends Writable {
  readonly _isStdio = true;

  get isTTY(): boolean | undefined {
    if (registry.workspace === undefined) return undefined;
    terminals.wereAsked = true;
    return (this.fd === 1 ? terminals.stdout : terminals.stderr) || undefined;
  }

  set isTTY(value: boolean | undefined) {
    Object.defineProperty(this, "isTTY", { value, configurable: true, enumerable: true, writable: true });
  }

  /** Code that finds a terminal goes on to ask it about colours. */
  get getColorDepth(): unknown {
    return this.isTTY && terminalMethods().getColorDepth;
  }

  get hasColors(): unknown {
    return this.isTTY && terminalMethods().hasColors;
  }

  constructor(readonly fd: number) {
    super({ autoDestroy: false });
  }

  override _write(chunk: Buffer, _encoding: string, done: (error?: Error) => void): void {
    try {
      // A child process may have written to stdout without our knowing.
      if ((undrained ?? 1) !== this.fd) drain();
      undrained = this.fd;
      writeAll(this.fd, chunk);
    } catch (error) {
      done(error as Error);
      return;
    }
    done();
  }

  /** As in Node, the standard streams stay open after an end(), such as that of a pipeline. */
  override end(...values: unknown[]): this {
    const [chunk, encoding] = values.filter((value) => typeof value !== "function");
    const done = values.find((value) => typeof value === "function");
    if (done !== undefined) this.once("finish", done as () => void);
    this.write(chunk ?? "", encoding as BufferEncoding, () => this.emit("finish"));
    return this;
  }

  override destroy(): this {
    return this;
  }
}

export const streams = { stdout: new Descriptor(1), stderr: new Descriptor(2) };

export function takeOverOutput(): void {
  // A task at a terminal keeps Node's own streams. They know its size, and are synchronous and in order already.
  const atTerminal = fstatSync(1).isCharacterDevice();
  for (const [name, stream] of Object.entries(atTerminal ? {} : streams)) {
    Object.defineProperty(process, name, { configurable: true, enumerable: true, get: () => stream });
  }
  // The signal may be for the worker, which would take unsent output with it.
  const kill = process.kill.bind(process);
  process.kill = (pid, signal) => {
    try {
      if (signal !== 0) ask(Request.Flush);
    } catch {
      // Between jobs there is nothing to keep.
    }
    return kill(pid, signal);
  };
}
