// The context that a task's body and its options function get.

import { getEventListeners } from "node:events";

import type { Checkpoint, RunnerContext } from "../nadle/task.js";
import { attemptSignals, prompt } from "./calls.js";
import { newLogger } from "./output.js";
import { ask, Request } from "./wire.js";

const { setTimeout, clearTimeout } = globalThis;
const { now } = Date;

/** Past this many reports of progress in one window, only the last is sent. */
const progressBurst = 20;
const progressWindow = 50;

const checkpoint: Checkpoint = {
  async save(state: unknown) {
    if (typeof state !== "object" || state === null || Array.isArray(state)) {
      throw new TypeError("checkpoint.save() expects an object.");
    }
    ask(Request.SaveCheckpoint, { ...state });
  },
  load: async () => ask(Request.LoadCheckpoint) ?? {},
};

/** One task's use of the host, from its options function to the end of an attempt. */
export class Attempt {
  readonly context: RunnerContext;
  private readonly controller = new AbortController();
  private windowStart = 0;
  private reports = 0;
  private latest: object | undefined;
  private timer: NodeJS.Timeout | undefined;

  constructor(workingDir: string, passthroughArgs: readonly string[]) {
    attemptSignals.add(this.controller.signal);
    this.context = {
      logger: newLogger(),
      workingDir,
      passthroughArgs,
      signal: this.controller.signal,
      checkpoint: { ...checkpoint },
      prompt,
      progress: this.progress.bind(this),
    };
  }

  cancel(reason: string): void {
    this.controller.abort(new DOMException(reason, "AbortError"));
  }

  /** A body that listens for the signal can still be settled by it. */
  awaitsCancel(): boolean {
    const { signal } = this.controller;
    return !signal.aborted && getEventListeners(signal, "abort").length > 0;
  }

  /** Sends the progress that was held back, if any. */
  flush(): void {
    const { latest } = this;
    clearTimeout(this.timer);
    this.timer = this.latest = undefined;
    if (latest !== undefined) ask(Request.Progress, latest);
  }

  private progress(done: unknown, total: unknown, text?: unknown): void {
    const amount = (value: unknown): number => (Number.isFinite(Number(value)) ? Math.max(0, Number(value)) : 0);
    this.latest = { done: amount(done), total: amount(total), text: typeof text === "string" ? text : undefined };
    if (now() - this.windowStart >= progressWindow) [this.windowStart, this.reports] = [now(), 0];
    if (++this.reports <= progressBurst) this.flush();
    else this.timer ??= setTimeout(this.flush.bind(this), progressWindow).unref();
  }
}
