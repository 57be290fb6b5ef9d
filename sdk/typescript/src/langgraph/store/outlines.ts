// The server searches attributes and not turns, so each item's context has an outline of its value.
// An outline has digests in place of text, which bounds it and keeps that text erasable.

import { toHex, toUtf8 } from "../../bytes.ts";
import { isObject } from "../../json.ts";
import { isNumeric } from "../values.ts";

export type Scalar = string | number | bigint | boolean;
export type Outline = string | number | { [digest: string]: Outline };

/** Stands for an object with more keys than there is room for. */
export const LEFT_OUT = "*";
/** Numbers are cut off here. */
export const LARGEST = 2 ** 53;

const ROOM = 256; // of the 1,024 values that attributes may have
const DIGEST_BYTES = 8;

export async function outlineOf(value: Record<string, unknown>, room = ROOM): Promise<Outline> {
  const members = Object.entries(value);
  if (members.length > room) return LEFT_OUT;
  const share = Math.floor(room / (members.length + 1));
  const outlined = members.flatMap(([key, inner]) => {
    if (isObject(inner)) return Promise.all([digest(key), outlineOf(inner, share)]);
    return isScalar(inner) ? Promise.all([digest(key), outlineOfScalar(inner)]) : [];
  });
  return Object.fromEntries(await Promise.all(outlined));
}

export async function outlineOfScalar(value: Scalar): Promise<string | number> {
  if (typeof value === "string") return digest(value);
  return Math.max(-LARGEST, Math.min(Number(value), LARGEST));
}

export function isScalar(value: unknown): value is Scalar {
  return typeof value === "string" || typeof value === "boolean" || isNumeric(value);
}

export async function digest(text: string): Promise<string> {
  const hash = await crypto.subtle.digest("SHA-256", bytesOf(text));
  return toHex(new Uint8Array(hash, 0, DIGEST_BYTES));
}

/** Returns UTF-8, in which a lone surrogate is encoded like any other code point. */
function bytesOf(text: string): Uint8Array<ArrayBuffer> {
  const bytes = toUtf8(text);
  let [done, at] = [0, 0];
  for (const { index } of text.matchAll(/\p{Surrogate}/gu)) {
    at += toUtf8(text.slice(done, index)).length;
    const unit = text.charCodeAt(index);
    bytes.set([0xed, 0x80 | ((unit >> 6) & 0x3f), 0x80 | (unit & 0x3f)], at); // over U+FFFD
    [done, at] = [index + 1, at + 3];
  }
  return bytes;
}
