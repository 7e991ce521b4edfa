// process.env as NAME=value pairs.

export type Environment = Map<string, string>;

const realEnv = process.env;

export function readEnv(): Environment {
  return new Map(Object.entries(process.env).flatMap(([name, value]) => (value === undefined ? [] : [[name, value]])));
}

export function parseEnv(pairs: readonly string[]): Environment {
  return new Map(
    pairs.map((pair) => {
      const at = pair.indexOf("=");
      return at < 0 ? [pair, ""] : [pair.slice(0, at), pair.slice(at + 1)];
    }),
  );
}

export function formatEnv(env: Environment): string[] {
  return Array.from(env, ([name, value]) => `${name}=${value}`);
}

/** Makes process.env hold exactly `env`, also if it was replaced by a plain object. */
export function applyEnv(env: Environment): void {
  process.env = realEnv;
  for (const name of Object.getOwnPropertyNames(realEnv)) {
    if (!env.has(name)) Reflect.deleteProperty(realEnv, name);
  }
  for (const [name, value] of env) {
    if (realEnv[name] !== value) realEnv[name] = value;
  }
}

/** The environment that the configs left, while a task's is in its place. */
let own: Environment | undefined;

/** Gives process.env to a task. It is not restored for the next task, which replaces all of it anyway. */
export function lendEnv(env: Environment): void {
  own ??= readEnv();
  applyEnv(env);
}

/** Takes process.env back, for code that is not a task's. */
export function reclaimEnv(): void {
  if (own !== undefined) applyEnv(own);
  own = undefined;
}

/** The changes from `before` to now: NAME=value, or NAME alone for one that is gone. */
export function changesSince(before: Environment): string[] {
  const now = readEnv();
  const removed = [...before.keys()].filter((name) => !now.has(name));
  return [...formatEnv(new Map([...now].filter(([name, value]) => before.get(name) !== value))), ...removed];
}
