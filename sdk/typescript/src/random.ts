import { toHex } from "./bytes.ts";

/** Returns 128 random bits. `crypto.randomUUID` is missing from pages served over plain HTTP. */
export function randomId(): string {
  return toHex(crypto.getRandomValues(new Uint8Array(16)));
}
