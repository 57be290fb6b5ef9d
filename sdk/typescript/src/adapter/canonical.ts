import { toHex, toUtf8 } from "../bytes.ts";
import { isObject, stringify } from "../json.ts";

/** Returns JSON that is the same for equal values, whatever the order of their keys. */
export function canonical(value: unknown): string {
  if (Array.isArray(value)) return `[${value.map(canonical).join(",")}]`;
  if (!isObject(value)) return stringify(value);
  const keys = Object.keys(value).sort();
  return `{${keys.map((key) => `${stringify(key)}:${canonical(value[key])}`).join(",")}}`;
}

/** Returns the SHA-256 of that JSON, in hex. */
export async function hashOf(value: unknown): Promise<string> {
  return toHex(new Uint8Array(await crypto.subtle.digest("SHA-256", toUtf8(canonical(value)))));
}
