// Finds out whether configs have changed an object that all of them can reach.

import Module from "node:module";
import { types } from "node:util";

function partsOf(object: object): unknown[] {
  const parts: unknown[] = [Object.getPrototypeOf(object), Object.isExtensible(object)];
  for (const key of Reflect.ownKeys(object)) {
    const property: { value?: unknown; get?: unknown } = Object.getOwnPropertyDescriptor(object, key) ?? {};
    parts.push(key, property.get ?? property.value);
  }
  return parts;
}

/** Objects as they were when a config could first reach them. No getter is called. */
export class SharedState {
  private readonly parts = new Map<object, unknown[]>();
  /** Node changes these itself. The variables and the packages are accounted for elsewhere. */
  private readonly skipped = new Set<unknown>([
    process.env,
    Reflect.get(process, "moduleLoadList"),
    Reflect.get(Module, "_cache"),
    Reflect.get(Module, "_pathCache"),
    console,
  ]);

  add(...roots: unknown[]): void {
    for (const value of roots) {
      const object = value as object;
      if (Object(value) !== value || this.parts.has(object) || this.skipped.has(value)) continue;
      if (types.isProxy(value)) continue;
      const parts = partsOf(object);
      this.parts.set(object, parts);
      for (const part of parts) if (typeof part === "object" || typeof part === "function") roots.push(part);
    }
  }

  hasChanged(only?: object): boolean {
    for (const object of only ? [only] : this.parts.keys()) {
      const [before, now] = [this.parts.get(object) ?? [], partsOf(object)];
      if (now.length !== before.length || now.some((part, i) => !Object.is(part, before[i]))) return true;
    }
    return false;
  }
}
