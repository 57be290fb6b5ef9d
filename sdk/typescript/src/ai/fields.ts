// A chat's title and attributes.

import { canonical } from "../adapter/canonical.ts";
import { givenAttributes } from "../adapter/placement.ts";
import { isObject, parse, stringify } from "../json.ts";
import type { Context, Fields } from "../model.ts";

export function copyOfAttributes(given: unknown): Record<string, unknown> {
  // They may be those of another chat, whose memo would be wrong here.
  return parse(stringify({ ...givenAttributes(given), ai_memo: undefined })) as Record<
    string,
    unknown
  >;
}

/** Whether setting them would change nothing. */
export function hasFields(context: Context, { title, ttlSeconds, attributes }: Fields): boolean {
  return (
    (title === undefined || title === context.title) &&
    (ttlSeconds === undefined || ttlSeconds === context.ttlSeconds) &&
    hasPatch(context.attributes, attributes)
  );
}

function hasPatch(value: unknown, patch: unknown): boolean {
  if (!isObject(patch)) return canonical(value ?? null) === canonical(patch);
  if (!isObject(value)) return false;
  return Object.entries(patch).every(([key, member]) =>
    hasPatch(Object.hasOwn(value, key) ? value[key] : undefined, member),
  );
}
