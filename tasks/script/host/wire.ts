// The host's two channels to its worker. wire.go describes the same messages.

import fs from "node:fs";
import { Socket } from "node:net";

import { type Failure, toError } from "./failure.js";

// Taken now, since a task may replace them.
const { readSync, writeSync } = fs;
const { parse, stringify } = JSON;

const jobDescriptor = 3;
const requestDescriptor = 4;
const headerSize = 5;
const maxPayload = 64 << 20;
const requestMark = Buffer.from("\x00nadle\xff\x01", "latin1");

/** Frames from the worker. */
export enum Message {
  Job = 1,
  Cancel,
  CallOutput,
  CallResult,
}

/** Frames to the worker, which answers each at once. */
export enum Request {
  Hello = 16,
  Print,
  Flush,
  Open,
  Resolve,
  SourceMap,
  Progress,
  Invoke,
  Prompt,
  Abort,
  SaveCheckpoint,
  LoadCheckpoint,
  Result,
  Idle,
  Note,
}

export interface Reply {
  readonly id?: number;
  readonly value?: unknown;
  readonly failure?: Failure;
}

const sleeper = new Int32Array(new SharedArrayBuffer(4));

/** Writes all of `data`, even if another process has made the descriptor non-blocking. */
export function writeAll(descriptor: number, data: Uint8Array): void {
  for (let done = 0; done < data.length; ) {
    try {
      done += writeSync(descriptor, data, done);
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== "EAGAIN") throw error;
      Atomics.wait(sleeper, 0, 0, 1);
    }
  }
}

const exit = process.exit.bind(process);

function readAtLeast(size: number, buffer: Buffer, from: number): number {
  let have = from;
  while (have < size) {
    let count: number;
    try {
      count = readSync(requestDescriptor, buffer, have, buffer.length - have, null);
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code === "EINTR") continue;
      throw error;
    }
    // The worker is gone.
    if (count === 0) exit(1);
    have += count;
  }
  return have;
}

const scratch = Buffer.allocUnsafeSlow(64 << 10);
let waiting = false;

/** Sends a request and blocks until it is answered. It throws the worker's error. */
export function ask(kind: Request, message: unknown = null): unknown {
  const payload = message instanceof Buffer ? message : Buffer.from(stringify(message));
  if (payload.length > maxPayload) throw new RangeError("A message to nadle exceeds the 64 MiB limit.");
  if (waiting) throw new Error("Another request is under way.");
  const header = Buffer.allocUnsafe(headerSize);
  header.writeUInt32BE(payload.length);
  header[4] = kind;

  let frame = scratch;
  let size: number;
  waiting = true;
  try {
    writeAll(requestDescriptor, Buffer.concat([requestMark, header, payload]));
    const have = readAtLeast(headerSize, frame, 0);
    size = headerSize + frame.readUInt32BE();
    if (size > frame.length) frame = Buffer.concat([frame], size);
    readAtLeast(size, frame, have);
  } finally {
    waiting = false;
  }
  const reply = parse(frame.toString("utf8", headerSize, size)) as Reply;
  if (reply.failure) throw toError(reply.failure);
  return reply.value;
}

const inbox = new Socket({ fd: jobDescriptor, readable: true, writable: false });

/** Runs no more code, and only discards messages until the worker ends the process. */
export function freeze(): never {
  for (;;) {
    try {
      if (readSync(jobDescriptor, scratch) === 0) exit(1);
    } catch {
      Atomics.wait(sleeper, 0, 0, 10);
    }
  }
}

export function listen(receive: (kind: Message, message: unknown) => void): void {
  let pending: Buffer = Buffer.alloc(0);
  inbox.on("data", (chunk: Buffer) => {
    pending = pending.length === 0 ? chunk : Buffer.concat([pending, chunk]);
    while (pending.length >= headerSize && pending.length >= headerSize + pending.readUInt32BE()) {
      const frame = pending.subarray(0, headerSize + pending.readUInt32BE());
      pending = pending.subarray(frame.length);
      receive(frame[4] as Message, parse(frame.toString("utf8", headerSize)));
    }
  });
  inbox.on("close", () => exit(1));
}

/** Says whether waiting for the worker keeps the event loop alive. */
export function expectMessages(expected: boolean): void {
  if (expected) inbox.ref();
  else inbox.unref();
}
