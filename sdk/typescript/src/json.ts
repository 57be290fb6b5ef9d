// JSON in which no integer is rounded, and no value is dropped in silence.
//
// The engine's own parser and writer do the work, since they are many times faster than any in
// JavaScript. Node 20 gives neither a number's digits, so large integers pass through as marked text.

import { InvalidRequestError, messageOf, shown, typeOf } from "./errors.ts";
import { randomId } from "./random.ts";

const MAY_BE_UNSAFE = /(?:^|[\s:,[-])\d{16}/;
// With its colon, a number in a key's place is not marked, and so does not get the quotes it lacks.
const QUOTE_OR_NUMBER = /"|-?\d[\d.eE+-]*(?:\s*:)?/g;
const LONG_INTEGER = /^-?[1-9]\d{15,}$/;
const PLAIN_TYPES = ["Object", "Array", "String", "Boolean"];

/** Parses JSON. An integer that a `number` cannot tell from its neighbours becomes a `bigint`. */
export function parse(text: string): unknown {
  const unsafe = MAY_BE_UNSAFE.test(text) ? [...unsafeIntegers(text)] : [];
  if (unsafe.length === 0) return JSON.parse(text);

  const mark = randomId();
  let marked = "";
  let done = 0;
  for (const { at, digits } of unsafe) {
    marked += `${text.slice(done, at)}"${mark}${digits}"`;
    done = at + digits.length;
  }
  return JSON.parse(marked + text.slice(done), (_, value: unknown) => {
    const isMarked = typeof value === "string" && value.startsWith(mark);
    return isMarked ? BigInt(value.slice(mark.length)) : value;
  });
}

/**
 * Returns compact JSON. So that `parse` gives a large integer its type again, a `bigint` is written
 * as digits, and a `number` that large with an exponent. Undefined members are left out.
 */
export function stringify(value: unknown): string {
  let mark: string | undefined;
  const literal = (digits: string): string => (mark ??= randomId()) + digits;

  function replace(this: Record<string, unknown>, key: string, item: unknown): unknown {
    const given = this[key]; // before toJSON, which applications often add to BigInt
    if (typeof given === "bigint") return literal(given.toString());
    if (typeof item === "bigint") return literal(item.toString());
    if (typeof item === "number" && Math.abs(item) > Number.MAX_SAFE_INTEGER && isFinite(item)) {
      return literal(item.toExponential());
    }
    const lost = whatWouldBeLost(given, item);
    if (lost) throw new TypeError(`${lost}${key && ` at ${shown(key)}`} has no JSON form`);
    return item;
  }

  try {
    const text = JSON.stringify(value, replace) as string | undefined;
    if (text === undefined) throw new TypeError("undefined has no JSON form");
    return mark === undefined ? text : text.replace(new RegExp(`"${mark}([^"]+)"`, "g"), "$1");
  } catch (cause) {
    throw new InvalidRequestError(`cannot be stored as JSON: ${messageOf(cause)}`, { cause });
  }
}

export function isObject(value: unknown): value is Record<string, unknown> {
  return typeOf(value) === "Object";
}

/** Names a value that `JSON.stringify` would drop, or write as `null` or `{}`. */
function whatWouldBeLost(given: unknown, item: unknown): string | undefined {
  switch (typeof item) {
    case "number":
      return isFinite(item) ? undefined : String(item);
    case "function":
    case "symbol":
      return `a ${typeof item}`;
    case "object":
      if (item === null) return typeOf(given) === "Date" ? "an invalid Date" : undefined;
      return PLAIN_TYPES.includes(typeOf(item)) ? undefined : `a value of type ${typeOf(item)}`;
    default:
      return undefined;
  }
}

function* unsafeIntegers(text: string): Generator<{ at: number; digits: string }> {
  const tokens = new RegExp(QUOTE_OR_NUMBER);
  for (let found; (found = tokens.exec(text));) {
    const [token] = found;
    if (token === '"') {
      tokens.lastIndex = endOfString(text, found.index);
    } else if (LONG_INTEGER.test(token) && !Number.isSafeInteger(Number(token))) {
      yield { at: found.index, digits: token };
    }
  }
}

/** A pattern for strings would run out of stack on one with millions of escapes. */
function endOfString(text: string, quote: number): number {
  while ((quote = text.indexOf('"', quote + 1)) !== -1) {
    let backslashes = 0;
    while (text[quote - 1 - backslashes] === "\\") backslashes++;
    if (backslashes % 2 === 0) return quote + 1;
  }
  return text.length;
}
