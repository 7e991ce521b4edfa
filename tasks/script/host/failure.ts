// Errors to data and back.

import { inspect, types } from "node:util";

import * as errors from "../nadle/errors.js";

/** protocol.Failure. */
export interface Failure {
  errorCode: number;
  errorType: string;
  message: string;
  task?: string | undefined;
  deliberate?: boolean;
  file?: string;
  line?: number;
  column?: number;
  exitCode?: number;
  hint?: string;
  stack?: string;
}

type Place = Pick<Failure, "file" | "line" | "column">;

/** Where in the user's files an error arose, as far as that is known. */
export const places = new WeakMap<object, Place>();

/** The details of Go's errors, for when a task passes one on. */
const details = new WeakMap<object, Pick<Failure, "hint" | "exitCode">>();

const maxCauses = 10;
const maxText = 1 << 20;

function isError(value: unknown): value is Error {
  return value instanceof Error || types.isNativeError(value);
}

export function messageOf(thrown: unknown): string {
  if (typeof thrown === "string") return thrown;
  const message = (thrown as { message?: unknown } | null | undefined)?.message;
  if (typeof message === "string" && message !== "") return message;
  if (thrown instanceof AggregateError) return (thrown.errors as unknown[]).map(messageOf).join("; ");
  return isError(thrown) ? thrown.name : inspect(thrown);
}

function stackOf(error: Error): string {
  const parts: string[] = [];
  for (let next: unknown = error; next !== undefined && parts.length < maxCauses; ) {
    parts.push(isError(next) ? String(next.stack ?? next) : inspect(next));
    next = isError(next) ? next.cause : undefined;
  }
  return parts.join("\nCaused by: ");
}

export function toFailure(thrown: unknown): Failure {
  try {
    const failure: Failure = { errorCode: 1, errorType: "Error", message: messageOf(thrown).slice(0, maxText) };
    if (!isError(thrown)) return failure;
    const name: unknown = thrown.name;
    failure.errorType = String(name);
    // Reading the stack is what finds the place.
    failure.stack = stackOf(thrown).slice(0, maxText);
    if (thrown instanceof errors.NadleError) {
      const code = thrown.errorCode;
      failure.deliberate = true;
      // Any other code would reach the shell as another one, possibly as success.
      failure.errorCode = Number.isInteger(code) && code > 0 && code < 256 ? code : 1;
    }
    if (thrown instanceof errors.TaskExecutionError && typeof thrown.task === "string") failure.task = thrown.task;
    return { ...failure, ...places.get(thrown), ...details.get(thrown) };
  } catch {
    return { errorCode: 1, errorType: "Error", message: "A value was thrown that cannot be described." };
  }
}

export function toError(failure: Failure): Error {
  const error = construct(failure);
  error.name = failure.errorType;
  details.set(error, { hint: failure.hint, exitCode: failure.exitCode });
  const { file, line, column } = failure;
  if (file !== undefined) {
    error.stack = `${error.name}: ${error.message}\n    at ${[file, line, column].filter(Boolean).join(":")}`;
    places.set(error, { file, line, column });
  }
  if (failure.stack !== undefined) error.stack = failure.stack;
  const wrapping = `Task ${failure.task} failed: `;
  if (failure.task !== undefined && failure.message.startsWith(wrapping)) {
    const cause = new Error(failure.message.slice(wrapping.length));
    if (failure.stack !== undefined) cause.stack = failure.stack;
    error.cause = cause;
  }
  return error;
}

function construct({ errorType, errorCode, message, task, deliberate }: Failure): Error {
  switch (errorType) {
    case "TaskExecutionError":
      return new errors.TaskExecutionError(message, { task });
    case "ConfigurationError":
      return new errors.ConfigurationError(message);
    case "TaskNotFoundError":
      return new errors.TaskNotFoundError(message);
    case "CyclicDependencyError":
      return new errors.CyclicDependencyError(message);
    case "SyntaxError":
      return new SyntaxError(message);
    default:
      return deliberate ? new errors.NadleError(message, errorCode) : new Error(message);
  }
}
