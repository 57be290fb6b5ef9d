// Checks of what a caller without types may give. The server checks what a write holds.

import { InvalidRequestError, shown, typeOf } from "./errors.ts";
import { isObject } from "./json.ts";

/** Refuses a number that was rounded on its way here, and so would name another thing. */
export function whole(value: number, what: string): number {
  if (Number.isSafeInteger(value) && value >= 0) return value;
  throw new InvalidRequestError(
    `${what} is a whole number from 0 to 2^53 - 1, not ${shown(value)}`,
  );
}

export function asText(value: string, what: string): string {
  if (typeof value === "string") return value;
  throw new InvalidRequestError(`${what} is a string, not ${shown(value)}`);
}

/** The text "false" would otherwise count as true. */
export function asFlag(value: boolean | undefined, what: string): boolean | undefined {
  if (value === undefined || typeof value === "boolean") return value;
  throw new InvalidRequestError(`${what} is true or false, not ${shown(value)}`);
}

export function asArray<T>(items: readonly T[], what: string): readonly T[] {
  if (typeOf(items) === "Array") return items;
  throw new InvalidRequestError(`${what} are an array, also when there is only one`);
}

export function asObject(members: unknown, what: string): Record<string, unknown> {
  if (isObject(members)) return members;
  throw new InvalidRequestError(`${what} are an object, not ${shown(members)}`);
}

export function asIterable<T>(items: Iterable<T>, what: string): Iterable<T> {
  if (Symbol.iterator in Object(items)) return items;
  throw new InvalidRequestError(`${what} are an array or another iterable, not ${shown(items)}`);
}

/** A lone string would otherwise be taken for its letters. */
export function asList(texts: string | Iterable<string> = [], what = "the names"): string[] {
  if (typeof texts === "string") return [texts];
  return Array.from(asIterable(texts, what), (text) => asText(text, `each of ${what}`));
}

export function asSignal(signal: AbortSignal | undefined): AbortSignal | undefined {
  if (!signal || typeof signal.throwIfAborted === "function") return signal;
  throw new InvalidRequestError(`signal is an AbortSignal, not ${shown(signal)}`);
}
