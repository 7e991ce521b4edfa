// Runs user code so that it always ends: by settling, by an uncaught error, or
// by running out of things that could settle it.

import { hasParkedIntervals } from "./leftovers.js";
import { expectMessages } from "./wire.js";

const { setTimeout, clearTimeout, setImmediate } = globalThis;

/** How long the intervals of a config or a hook get to settle a promise that nothing else can. */
const intervalGrace = 2000;

interface Guarded {
  readonly fail: (error: unknown) => void;
  readonly subject: string;
  readonly awaitsCancel: () => boolean;
  grace?: NodeJS.Timeout;
}

let current: Guarded | undefined;
let pendingCalls = 0;

/** Keeps the process alive only while a message from the worker can still settle something. */
export function keepAlive(): void {
  expectMessages(current === undefined || pendingCalls > 0);
}

/** While an answer from the worker is pending, a promise can still settle. */
export function setPendingCalls(count: number): void {
  pendingCalls = count;
  keepAlive();
}

/** As in Node, an error that user code listens for is that code's to handle. */
function onUncaught(error: unknown): void {
  if (process.listenerCount("uncaughtException") <= 1) current?.fail(error);
}

/** As in Node, a rejection that nobody listens for becomes an uncaught exception. */
function onRejection(reason: unknown): void {
  if (process.listenerCount("unhandledRejection") > 1) return;
  const events: NodeJS.EventEmitter = process;
  if (!events.emit("uncaughtException", reason, "unhandledRejection")) current?.fail(reason);
}

function onIdle(): void {
  const guarded = current;
  if (guarded === undefined || guarded.awaitsCancel()) {
    expectMessages(true);
  } else if (guarded.grace === undefined && hasParkedIntervals()) {
    guarded.grace = setTimeout(() => undefined, intervalGrace);
  } else {
    // From a new turn of the loop, so that Node goes on to ask again if it has to.
    setImmediate(() => {
      guarded.fail(new Error(`${guarded.subject} awaits a promise that can never settle.`));
    });
  }
}

function installHandlers(): void {
  const handlers = { uncaughtException: onUncaught, unhandledRejection: onRejection, beforeExit: onIdle };
  for (const [event, handler] of Object.entries(handlers)) {
    if (!process.listeners(event as "exit").includes(handler)) process.on(event, handler);
  }
}

installHandlers();

/** Awaits `code`. One guard runs at a time; `subject` starts a sentence about the code. */
export async function guard<T>(
  subject: string,
  code: () => T | PromiseLike<T>,
  awaitsCancel = (): boolean => false,
): Promise<T> {
  installHandlers();
  try {
    return await new Promise<T>((resolve, fail) => {
      current = { fail, subject, awaitsCancel };
      keepAlive();
      Promise.resolve(code()).then(resolve, fail);
    });
  } finally {
    clearTimeout(current?.grace);
    current = undefined;
    keepAlive();
  }
}

/** Resolves once pending promise reactions have run and unhandled rejections were reported. */
export function nextTurn(): Promise<void> {
  return new Promise((resolve) => setImmediate(resolve));
}
