// A released type never gains a form, such as "5m" for a number, since a program that reads the member would no
// longer compile. These types let parameters take the newer forms.

/** `Options` whose members also accept the forms in `Added`. */
export type Accepting<Options, Added> = {
  [Name in keyof Options]: Options[Name] | (Name extends keyof Added ? Added[Name] : never);
};

export interface AcceptsOptions<Options> {
  /** Never set. It tells the type checker of the options' newer forms, which it does not infer from `run`. */
  accepts?(options: Options): void;
}
