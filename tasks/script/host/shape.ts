// Checks a value against a shape. Go sends the shapes, and internal/shape/shape.go explains their members.

type Scalar = "text" | "integer" | "duration" | "number" | "boolean" | "pattern" | "function";

export interface Shape {
  readonly kind: Scalar | "list" | "either" | "mapping" | "variables";
  readonly expected: string;
  readonly choices?: readonly string[];
  readonly least: number;
  readonly item: Shape;
  readonly members?: readonly { readonly name: string; readonly shape: Shape; readonly required?: true }[];
  readonly forms: readonly Shape[];
  readonly open?: true;
}

/** Larger values mean the same in practice, and would overflow a duration. */
const maxInteger = 2 ** 40;

/** Returns `value` as JSON can hold it, or undefined if it does not fit. */
export function read(shape: Shape, value: unknown): unknown {
  switch (shape.kind) {
    case "text":
      if (typeof value !== "string" || value.length < shape.least) return undefined;
      return shape.choices?.includes(value) === false ? undefined : value;
    case "integer":
      return Number.isInteger(value) && Number(value) >= shape.least ? Math.min(Number(value), maxInteger) : undefined;
    case "duration":
      return typeof value === "string" ? read({ ...shape, kind: "integer" }, milliseconds(value)) : undefined;
    case "number":
      return typeof value === "number" ? String(value) : undefined;
    case "boolean":
      return typeof value === "boolean" ? value : undefined;
    case "pattern":
      return value instanceof RegExp ? String(value) : undefined;
    case "function":
      return typeof value === "function" || undefined;
    case "either":
      return shape.forms.map((form) => read(form, value)).find((found) => found !== undefined);
    case "list": {
      const items = Array.isArray(value) ? Array.from(value, (item) => read(shape.item, item)) : undefined;
      return items?.includes(undefined) ? undefined : items;
    }
  }
  if (typeof value !== "object" || value === null || Array.isArray(value)) return undefined;
  return shape.kind === "variables" ? readVariables(value) : readMapping(shape, value);
}

/** Completes "Expected" for a value that does not fit. A number was not meant as a time with a unit. */
export function expectation(shape: Shape, value: unknown): string {
  const integer = shape.kind === "either" ? shape.forms.find(({ kind }) => kind === "integer") : undefined;
  return (typeof value === "number" && integer ? integer : shape).expected;
}

const units: Record<string, number> = { ms: 1, s: 1000, m: 60_000, h: 3_600_000 };

/** Reads a time such as "30s" or "1h 30m", and returns NaN for any other text. */
export function milliseconds(text: string): number {
  let total = 0;
  const rest = text.replaceAll(" ", "").replace(/([\d.]+)(ms|s|m|h)/gy, (_, count: string, unit: string) => {
    total += Number(count) * Number(units[unit]);
    return "";
  });
  return rest === "" ? Math.round(total) : NaN;
}

function readVariables(object: object): string[] | undefined {
  const entries = Object.entries(object).filter(([, item]) => item !== undefined);
  const pairs = entries.map(([name, item]) => `${name}=${String(item)}`);
  const valid = entries.every(([name]) => name !== "" && !name.includes("=")) && !pairs.join().includes("\0");
  return valid ? pairs : undefined;
}

/** An unknown key does not fit, since a mistyped limit would limit nothing. */
function readMapping({ members = [], item, open }: Shape, object: object): object | undefined {
  const entries = new Map<string, unknown>();
  for (const key of open ? members.map(({ name }) => name) : Object.keys(object)) {
    const value: unknown = Reflect.get(object, key);
    const shape = members.find(({ name }) => name === key)?.shape ?? item;
    if (value !== undefined && value !== null) entries.set(key, shape && read(shape, value));
  }
  const complete = members.every(({ name, required }) => !required || entries.has(name));
  return complete && ![...entries.values()].includes(undefined) ? Object.fromEntries(entries) : undefined;
}
