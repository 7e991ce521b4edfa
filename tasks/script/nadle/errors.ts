/** The record of a failure that the agent reporter prints. */
export interface StructuredError {
  readonly errorCode: number;
  readonly errorType: string;
  readonly message: string;
  readonly task?: string;
}

/** An error whose `errorCode` becomes the exit code of the run. */
export class NadleError extends Error {
  readonly errorCode: number;

  constructor(message: string, errorCode = 1, options?: { readonly cause?: unknown }) {
    super(message, options);
    this.name = "NadleError";
    this.errorCode = errorCode;
  }

  toStructured(): StructuredError {
    return { errorCode: this.errorCode, errorType: this.name, message: this.message };
  }
}

export class ConfigurationError extends NadleError {
  constructor(message: string) {
    super(message, 2);
    this.name = "ConfigurationError";
  }
}

export class TaskNotFoundError extends NadleError {
  constructor(message: string) {
    super(message, 3);
    this.name = "TaskNotFoundError";
  }
}

export class CyclicDependencyError extends NadleError {
  constructor(message: string) {
    super(message, 4);
    this.name = "CyclicDependencyError";
  }
}

export interface TaskExecutionErrorOptions {
  /** The label of the task that failed. */
  readonly task?: string;
  readonly cause?: unknown;
}

export class TaskExecutionError extends NadleError {
  readonly task: string | undefined;

  constructor(message: string, options?: TaskExecutionErrorOptions) {
    super(message, 1, options);
    this.name = "TaskExecutionError";
    this.task = options?.task;
  }

  override toStructured(): StructuredError {
    return this.task === undefined ? super.toStructured() : { ...super.toStructured(), task: this.task };
  }
}
