// What `import` sees of a module. Like Nadle's loader it is lenient: a missing
// default is the module itself, and a missing name is looked up on the default.

import { types } from "node:util";

type Namespace = Record<string | symbol, unknown>;

const views = new WeakMap<object, Namespace>();

const lenient: ProxyHandler<Namespace> = {
  get(namespace, key) {
    // The default's `then` would make the module look like a promise.
    if (key in namespace || key === "then" || typeof key === "symbol") return namespace[key];
    if (key === "default") return namespace;
    return (namespace.default as Namespace | null | undefined)?.[key];
  },
};

function namespaceOf(exports: Namespace): Namespace {
  if (types.isModuleNamespaceObject(exports) || (Object.hasOwn(exports, "__esModule") && exports.__esModule)) {
    return exports;
  }
  const namespace = Object.assign(Object.create(null) as Namespace, { default: exports });
  for (const key of Array.isArray(exports) ? [] : Object.keys(exports)) {
    if (key !== "default") Object.defineProperty(namespace, key, { enumerable: true, get: () => exports[key] });
  }
  return namespace;
}

/** Gives a module its exports: its own by their getters, then those of each `export *`. */
export function defineExports(exports: object, getters: Record<string, () => unknown>, stars: Namespace[]): void {
  for (const [key, get] of Object.entries(getters)) Object.defineProperty(exports, key, { enumerable: true, get });
  for (const star of stars) {
    for (const key of Object.keys(star)) {
      if (key === "default" || Object.hasOwn(exports, key)) continue;
      Object.defineProperty(exports, key, { enumerable: true, get: () => star[key] });
    }
  }
}

export function toImported(exports: unknown): unknown {
  if (Object(exports) !== exports) return { default: exports };
  let view = views.get(exports as object);
  if (view === undefined) {
    view = new Proxy(namespaceOf(exports as Namespace), lenient);
    views.set(exports as object, view);
  }
  return view;
}
