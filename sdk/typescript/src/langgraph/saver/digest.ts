import { sha256 } from "@langchain/core/utils/hash";

/** Web Crypto's would make a promise for each message of a list, at every step. */
export function digest(text: string): string {
  return sha256(text) as string;
}
