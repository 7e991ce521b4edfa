/** One value or a list of them. */
export type MaybeArray<T> = T | readonly T[];

export const MaybeArray = {
  /** Returns an array as it is, and anything else inside an array. */
  toArray<T>(value: MaybeArray<T>): T[] {
    return Array.isArray(value) ? (value as T[]) : [value as T];
  },
};
