// Building CQL, the language that finds contexts.

import { asObject } from "./arguments.ts";
import { InvalidRequestError, shown } from "./errors.ts";
import { isObject, stringify } from "./json.ts";

/** Returns a value as it is written in a query, so that a user's text stays text. */
export function quote(value: string | number | bigint | boolean): string {
  if (typeof value === "string") return `"${value.replace(/["\\]/g, "\\$&")}"`;
  if (["number", "bigint", "boolean"].includes(typeof value)) return stringify(value);
  throw new InvalidRequestError(
    `a query compares with text, a number or a boolean, not ${shown(value)}`,
  );
}

/** Puts a query in parentheses. One that closed them would slip past the other filters. */
export function grouped(query: string): string {
  let depth = 0;
  let openQuote: string | undefined;
  for (const [mark] of query.matchAll(/\\.|["'()]/gs)) {
    if (openQuote) openQuote = mark === openQuote ? undefined : openQuote;
    else if (mark === '"' || mark === "'") openQuote = mark;
    else if (mark === "(") depth++;
    else if (mark === ")" && --depth < 0) {
      throw new InvalidRequestError('the query is faulty: a ")" has no "(" before it');
    }
  }
  return `(${query})`;
}

/** Returns a comparison for each value, at any depth. An undefined one must not match all. */
export function equalities(values: Record<string, unknown>, within = ""): string[] {
  return Object.entries(asObject(values, "attributes")).flatMap(([key, value]) =>
    isObject(value) && Object.keys(value).length > 0
      ? equalities(value, `${within}${key}.`)
      : `attributes.${quote(within + key)} = ${quote(value as string)}`,
  );
}
