// The nadle module: all that a config can import.

export * from "./builtins.js";
export { configure, SupportLogLevels, SupportReporters } from "./configure.js";
export type {
  AliasOption,
  ConfigureOptions,
  NadleBaseOptions,
  NadleFileOptions,
  SupportLogLevel,
  SupportReporter,
} from "./configure.js";
export * from "./declarations.js";
export * from "./errors.js";
export { goTask } from "./go-task.js";
export * from "./maybe-array.js";
export * from "./package-scripts.js";
export * from "./plugin.js";
export * from "./register.js";
export * from "./task.js";
export * from "./use.js";
