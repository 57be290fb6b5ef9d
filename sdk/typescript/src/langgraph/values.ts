// Comparing JSON values, for the filters of the store and of the checkpointer.

import { isObject } from "../json.ts";

export type Numeric = number | bigint;

export function isEqual(value: unknown, other: unknown): boolean {
  if (Array.isArray(other)) return pairwise(value, other, isEqual);
  if (isObject(value) && isObject(other)) {
    const keys = Object.keys({ ...value, ...other });
    return keys.every((key) => isEqual(member(value, key), member(other, key)));
  }
  return isNumeric(value) && isNumeric(other) ? value == other : value === other;
}

export function pairwise(value: unknown, others: unknown[], test: typeof isEqual): boolean {
  if (!Array.isArray(value) || value.length !== others.length) return false;
  return others.every((other, at) => test(value[at], other));
}

export function isNumeric(value: unknown): value is Numeric {
  return typeof value === "number" || typeof value === "bigint";
}

/** Reads a key of the data itself, and none that objects inherit. */
export function member(value: unknown, key: string): unknown {
  return isObject(value) && Object.hasOwn(value, key) ? value[key] : undefined;
}
