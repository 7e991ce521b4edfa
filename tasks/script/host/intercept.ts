// Wraps the members of Node's own objects to see when a config uses them, and restores them afterwards.
// Any use of a member without a rule is reported as a side effect, so whatever a later Node adds is safe.

type Callable = (this: unknown, ...values: unknown[]) => unknown;

/** Stands in for a call, which `proceed` makes. */
export type Handler = (values: unknown[], proceed: (values: unknown[]) => unknown, constructs: boolean) => unknown;

export interface Rules {
  /** Members that give the same answer every time and have no effect. */
  readonly pure?: (key: string) => boolean;
  readonly handlers?: Readonly<Record<string, Handler>>;
}

export function among(names: string): (key: string) => boolean {
  const all = new Set(names.split(/\s+/));
  return (key) => all.has(key);
}

let listener: ((action: string) => void) | undefined;
/** Above zero while Node carries out a call that has already been recorded. */
let unwatchedDepth = 0;
const removals: (() => void)[] = [];

export function startWatching(onSideEffect: (action: string) => void): void {
  listener = onSideEffect;
}

/** Code that holds on to a wrapper can go on using it. */
export function stopWatching(): void {
  listener = undefined;
  for (const remove of removals.splice(0).reverse()) remove();
}

export function isWatching(): boolean {
  return listener !== undefined && unwatchedDepth === 0;
}

export function report(action: string): void {
  if (unwatchedDepth === 0) listener?.(action);
}

/** Reports each call as a side effect. */
export function reporting(action: string): Handler {
  return (values, proceed) => {
    report(action);
    return proceed(values);
  };
}

export function unwatched<T>(code: () => T): T {
  unwatchedDepth++;
  try {
    return code();
  } finally {
    unwatchedDepth--;
  }
}

function wrap(original: Callable, handler: Handler, wrapsVariants = true): Callable {
  function wrapper(this: unknown, ...given: unknown[]): unknown {
    const target = new.target as Callable | undefined;
    const made = target === wrapper ? original : target;
    const proceed = (args: unknown[]) => (made ? Reflect.construct(original, args, made) : original.apply(this, args));
    return isWatching() ? handler(given, proceed, target !== undefined) : proceed(given);
  }
  for (const key of Reflect.ownKeys(original)) {
    const property: PropertyDescriptor = Object.getOwnPropertyDescriptor(original, key) ?? {};
    // Such as realpath.native, hrtime.bigint, and the form that promisify() returns.
    if (wrapsVariants && typeof property.value === "function") property.value = wrap(property.value, handler, false);
    Reflect.defineProperty(wrapper, key, property);
  }
  return Object.setPrototypeOf(wrapper, Object.getPrototypeOf(original) as object) as Callable;
}

/** Replaces a property until `stopWatching`, unless other code replaces it meanwhile. */
export function replace(owner: object, key: string, property: PropertyDescriptor): void {
  const original = Object.getOwnPropertyDescriptor(owner, key);
  if (original === undefined || !Reflect.defineProperty(owner, key, property)) return;
  removals.push(() => {
    const now = Object.getOwnPropertyDescriptor(owner, key);
    if (now?.value === property.value && now?.get === property.get) Reflect.defineProperty(owner, key, original);
  });
}

/** Sends the calls of one method through `handler`. */
export function intercept(owner: object, key: string, handler: Handler): void {
  replace(owner, key, { value: wrap(Reflect.get(owner, key) as Callable, handler, false) });
}

/** Watches all members of `owner`. `prefix` starts their names in a report. */
export function watch(owner: object, prefix: string, { pure, handlers = {} }: Rules = {}): void {
  for (const [key, property] of Object.entries<PropertyDescriptor>(Object.getOwnPropertyDescriptors(owner))) {
    const given = Object.hasOwn(handlers, key) ? handlers[key] : undefined;
    const absent = property.get === undefined && property.value === undefined;
    if (absent || (given === undefined && pure?.(key))) continue;
    const handler = given ?? reporting(`calls ${prefix}${key}()`);
    if (typeof property.value === "function") {
      replace(owner, key, { value: wrap(property.value as Callable, handler) });
      continue;
    }
    let wrapper: Callable | undefined;
    const accessors = {
      get(this: object): unknown {
        const value: unknown = property.get ? unwatched<unknown>(() => property.get?.call(this)) : property.value;
        // A lazy member has just put its value in our place.
        const now = Object.getOwnPropertyDescriptor(owner, key);
        if (listener !== undefined && now !== undefined && "value" in now) replace(owner, key, accessors);
        if (typeof value === "function") wrapper ??= wrap(value as Callable, handler);
        else report(`reads ${prefix}${key}`);
        return wrapper ?? value;
      },
      set(this: object, value: unknown): void {
        if (this === owner) report(`sets ${prefix}${key}`);
        const { enumerable = true } = property;
        Reflect.defineProperty(this, key, { value, writable: true, configurable: true, enumerable });
      },
    };
    replace(owner, key, accessors);
  }
}
