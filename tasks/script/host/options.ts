// A task's options as data: for Go to run with, and for the cache key.

import { inspect, types } from "node:util";

const maxDepth = 200;

function isRecord(value: object): boolean {
  const prototype: unknown = Object.getPrototypeOf(value);
  return prototype === Object.prototype || prototype === null;
}

function checkDepth(depth: number): void {
  if (depth > maxDepth) throw new RangeError(`Options may be nested at most ${String(maxDepth)} levels deep.`);
}

/** Whether JSON holds all of `value`. A property that is undefined counts as absent. */
export function isPlain(value: unknown, parents: readonly object[] = []): boolean {
  if (typeof value !== "object") return ["string", "boolean"].includes(typeof value) || Number.isFinite(value);
  if (value === null) return true;
  if (parents.includes(value) || parents.length > maxDepth) return false;
  const path = [...parents, value];
  if (Array.isArray(value)) return Array.from(value).every((item) => isPlain(item, path));
  return isRecord(value) && Object.values(value).every((item) => item === undefined || isPlain(item, path));
}

/** `value` as JSON can hold it. What JSON would drop, such as a function, becomes a string that names it. */
export function toPlain(value: unknown, parents: readonly object[] = []): unknown {
  if (typeof value !== "object") return value === undefined || isPlain(value) ? value : inspect(value);
  if (value === null) return null;
  if (parents.includes(value)) return "[Circular]";
  checkDepth(parents.length);
  const path = [...parents, value];
  if (Array.isArray(value)) return value.map((item) => toPlain(item, path));
  if (hasToJSON(value)) return toPlain(value.toJSON(), path);
  if (Object.prototype.toString.call(value) !== "[object Object]") return inspect(value);
  return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, toPlain(item, path)]));
}

function hasToJSON(value: object): value is { toJSON(): unknown } {
  return typeof (value as { toJSON?: unknown }).toJSON === "function";
}

/** A text that differs whenever the options do. It keeps every order, and names each type. */
export function describe(options: unknown): string {
  const seen = new Map<object, number>();

  function visit(value: unknown, depth: number): string {
    if (typeof value === "string") return JSON.stringify(value);
    if (Object(value) !== value) return inspect(value);
    const object = value as object;
    const earlier = seen.get(object);
    if (earlier !== undefined) return `<ref ${String(earlier)}>`;
    seen.set(object, seen.size);
    checkDepth(depth);
    const inner = (item: unknown): string => visit(item, depth + 1);
    if (ArrayBuffer.isView(object) || types.isAnyArrayBuffer(object)) return `${nameOf(object)}(${bytesOf(object)})`;
    const fields = Reflect.ownKeys(object)
      .filter((key) => Object.prototype.propertyIsEnumerable.call(object, key))
      .map((key) => `${inner(key)}:${inner(Reflect.get(object, key))}`);
    return `${nameOf(object)}(${hiddenState(object).map(inner).join()}){${fields.join()}}`;
  }

  return visit(options, 0);
}

function nameOf(object: object): string {
  return isRecord(object) ? "" : ((object.constructor as { name?: string } | undefined)?.name ?? "");
}

function bytesOf(data: ArrayBufferView | ArrayBufferLike): string {
  if (!ArrayBuffer.isView(data)) return Buffer.from(data).toString("base64");
  return Buffer.from(data.buffer, data.byteOffset, data.byteLength).toString("base64");
}

/** What an object holds outside its enumerable properties. */
function hiddenState(object: object): unknown[] {
  if (typeof object === "function") return [Function.prototype.toString.call(object)];
  if (Array.isArray(object)) return [object.length];
  if (isRecord(object)) return [];
  if (types.isMap(object) || types.isSet(object) || object instanceof URLSearchParams) return [...object];
  if (types.isDate(object)) return [object.getTime()];
  if (types.isRegExp(object)) return [String(object)];
  if (types.isBoxedPrimitive(object)) return [object.valueOf()];
  if (object instanceof Error) return [object.message, object.cause];
  // Private fields show only through what the class offers.
  const state: unknown[] = hasToJSON(object) ? [object.toJSON()] : [];
  const prototype = Object.getPrototypeOf(object) as object;
  for (const [key, property] of Object.entries(Object.getOwnPropertyDescriptors(prototype))) {
    if (property.get === undefined) continue;
    try {
      const value: unknown = Reflect.get(object, key);
      if (Object(value) !== value || isPlain(value)) state.push(key, value);
    } catch {
      state.push(key);
    }
  }
  return state;
}
