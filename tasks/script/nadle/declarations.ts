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

export const Outputs = {
  /** The files that match. */
  files: (...patterns: string[]): FileDeclaration => ({ type: "file", patterns }),
  /** Everything inside the folders that match. */
  dirs: (...patterns: string[]): DirDeclaration => ({ type: "dir", patterns }),
};

export const Inputs = {
  ...Outputs,
  /** Environment variables, each as `NAME` or `PREFIX_*`. */
  env: (...patterns: string[]): EnvDeclaration => ({ type: "env", patterns }),
  /** All that git does not ignore in these folders, or by default in the working directory. */
  git: (...folders: string[]): GitDeclaration => ({
    type: "git",
    patterns: folders.every((folder) => String(folder).startsWith("!")) ? [".", ...folders] : folders,
  }),
};
