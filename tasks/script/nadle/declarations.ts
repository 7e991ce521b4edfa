export interface FileDeclaration {
  readonly type: "file";
  readonly patterns: readonly string[];
}

export interface DirDeclaration {
  readonly type: "dir";
  readonly patterns: readonly string[];
}

export interface EnvDeclaration {
  readonly type: "env";
  readonly patterns: readonly string[];
}

export interface GitDeclaration {
  readonly type: "git";
  readonly patterns: readonly string[];
}

/** Files that a task reads or writes. Patterns start at its working directory; a leading `!` excludes. */
export type Declaration = FileDeclaration | DirDeclaration;

/** What a task can declare that it reads. */
export type InputDeclaration = Declaration | EnvDeclaration | GitDeclaration;

export interface AutoDeclaration<Otherwise> {
  readonly type: "auto";
  readonly patterns: readonly string[];
  readonly otherwise?: readonly Otherwise[];
}

export interface AutoOptions<Otherwise> {
  /** The declarations to use where a task cannot be observed. Without them, it always runs there. */
  readonly otherwise?: Otherwise | readonly Otherwise[];
}

function auto<Otherwise>(options: AutoOptions<Otherwise> = {}): AutoDeclaration<Otherwise> {
  if (typeof options !== "object" || Object.keys(options).some((key) => key !== "otherwise")) {
    throw new TypeError("auto() takes nothing, or { otherwise: declarations }.");
  }
  const declaration = { type: "auto", patterns: [] } as const;
  if (options.otherwise === undefined) return declaration;
  return { ...declaration, otherwise: [options.otherwise].flat() as Otherwise[] };
}

export const Outputs = {
  /** All that the task is observed to write in the project. */
  auto: (options?: AutoOptions<Declaration>): AutoDeclaration<Declaration> => auto(options),
  /** The files that match. */
  files: (...patterns: string[]): FileDeclaration => ({ type: "file", patterns }),
  /** Everything inside the folders that match. */
  dirs: (...patterns: string[]): DirDeclaration => ({ type: "dir", patterns }),
};

export const Inputs = {
  ...Outputs,
  /** All that the task is observed to read, and its environment. */
  auto: (options?: AutoOptions<InputDeclaration>): AutoDeclaration<InputDeclaration> => auto(options),
  /** Environment variables, each as `NAME` or `PREFIX_*`. */
  env: (...patterns: string[]): EnvDeclaration => ({ type: "env", patterns }),
  /** All that git does not ignore in these folders, or by default in the working directory. */
  git: (...folders: string[]): GitDeclaration => ({
    type: "git",
    patterns: folders.every((folder) => String(folder).startsWith("!")) ? [".", ...folders] : folders,
  }),
};
