// Stack traces that point at the user's own lines. A source map is made only when a trace through its file is read.

import { SourceMap, type SourceMapPayload, type SourceMapping } from "node:module";

import { places } from "./failure.js";
import { ask, Request } from "./wire.js";

const hostFile = "nadle:host";

/** The compiled files, each with its map once that was asked for. */
const maps = new Map<string, SourceMap | null | undefined>();

export function noteCompiled(path: string): void {
  maps.set(path, undefined);
}

function originalPosition(path: string, line: number, column: number): [number, number] {
  try {
    if (maps.get(path) === undefined) {
      const payload = ask(Request.SourceMap, { specifier: path }) as SourceMapPayload | undefined;
      maps.set(path, payload ? new SourceMap(payload) : null);
    }
    const entry = maps.get(path)?.findEntry(line - 1, column - 1) as Partial<SourceMapping> | undefined;
    if (entry?.originalLine !== undefined) return [entry.originalLine + 1, (entry.originalColumn ?? 0) + 1];
  } catch {
    // The stack is full, or a request is under way. The compiled position has to do.
  }
  return [line, column];
}

export function mapStackTraces(): void {
  const format = Error.prepareStackTrace as typeof Error.prepareStackTrace | undefined;
  Error.prepareStackTrace = (error, sites) => {
    let placed = false;
    const frames = sites
      .filter((site) => site.getFileName() !== hostFile)
      .map((site) => {
        const text = `\n    at ${(site as { toString(): string }).toString()}`;
        const [file, line, column] = [site.getFileName(), site.getLineNumber(), site.getColumnNumber()];
        if (!file || !line || !column || !maps.has(file)) return text;
        const [originalLine, originalColumn] = originalPosition(file, line, column);
        if (!placed) places.set(error, { file, line: originalLine, column: originalColumn });
        placed = true;
        return text.replace(/:\d+:\d+(\)?)$/, `:${String(originalLine)}:${String(originalColumn)}$1`);
      });
    return String(format ? format(error, []) : Error.prototype.toString.call(error)) + frames.join("");
  };
}
