// Calls that the worker answers later: prompts, and runs of task types written in Go.

import { resolve } from "node:path";
import { StringDecoder } from "node:string_decoder";

import type { GoType } from "../nadle/go-task.js";
import type { Logger, RunnerContext } from "../nadle/task.js";
import { workspaceDir } from "./configs.js";
import { formatEnv, readEnv } from "./environment.js";
import { toError } from "./failure.js";
import { setPendingCalls } from "./guard.js";
import { toPlain } from "./options.js";
import { Channel, isUnchanged } from "./output.js";
import { ask, type Reply, Request } from "./wire.js";

interface Call {
  readonly settle: (reply: Reply) => void;
  readonly capture?: Capture | undefined;
}

const calls = new Map<number, Call>();
let lastId = 0;

/** The signals of attempts. The worker stops their calls itself, after a grace period. */
export const attemptSignals = new WeakSet<AbortSignal>();

/** Hands a call's output to a logger of the user's own, a line at a time. */
class Capture {
  private readonly decoder = new StringDecoder();
  private partial = "";
  private channel = Channel.Command;

  constructor(private readonly logger: Partial<Logger>) {}

  write(channel: Channel, data: Buffer): void {
    if (channel !== this.channel) this.flush();
    this.channel = channel;
    const [first = "", ...rest] = this.decoder.write(data).split("\n");
    this.partial += first;
    for (const next of rest) {
      this.emit();
      this.partial = next;
    }
  }

  flush(): void {
    this.partial += this.decoder.end();
    if (this.partial !== "") this.emit();
  }

  private emit(): void {
    const method = (["log", "error", "log", "error", "warn", "log", "info", "debug"] as const)[this.channel];
    const line = this.partial;
    this.partial = "";
    this.logger[method]?.(line);
  }
}

async function call(kind: Request, request: object, capture?: Capture, signal?: AbortSignal): Promise<unknown> {
  signal?.throwIfAborted();
  const id = ++lastId;
  ask(kind, { ...request, id });
  const abort = (): void => {
    if (calls.has(id)) ask(Request.Abort, { id });
  };
  signal?.addEventListener("abort", abort);
  const reply = await new Promise<Reply>((settle) => {
    calls.set(id, { settle, capture });
    setPendingCalls(calls.size);
  });
  signal?.removeEventListener("abort", abort);
  capture?.flush();
  if (reply.failure === undefined) return reply.value;
  signal?.throwIfAborted();
  throw toError(reply.failure);
}

export async function prompt(question: unknown): Promise<string> {
  return (await call(Request.Prompt, { question: String(question) })) as string;
}

export async function invoke(goType: GoType, options: unknown, context: Partial<RunnerContext>): Promise<void> {
  const { logger, signal, workingDir, passthroughArgs } = context;
  const capture = logger === undefined || isUnchanged(logger) ? undefined : new Capture(logger);
  const request = {
    type: goType.type,
    plugin: goType.plugin === undefined ? undefined : resolve(workspaceDir(), goType.plugin),
    options: toPlain(options),
    workingDir: resolve(workingDir ?? workspaceDir()),
    args: passthroughArgs?.map(String),
    env: formatEnv(readEnv()),
    capture: capture !== undefined,
  };
  await call(Request.Invoke, request, capture, signal && attemptSignals.has(signal) ? undefined : signal);
}

export function receiveOutput({ id, channel, data }: { id: number; channel: Channel; data: string | null }): void {
  calls.get(id)?.capture?.write(channel, Buffer.from(data ?? "", "base64"));
}

export function receiveResult(reply: Reply & { id: number }): void {
  calls.get(reply.id)?.settle(reply);
  calls.delete(reply.id);
  setPendingCalls(calls.size);
}

/** The worker stops these calls with the job. Their promises stay pending, so nothing reacts late. */
export function abandonCalls(): void {
  calls.clear();
  setPendingCalls(0);
}
