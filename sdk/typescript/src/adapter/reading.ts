// Ways to read that several adapters need.

import { NotFoundError } from "../errors.ts";
import { inGroups } from "./groups.ts";

const REQUESTS_AT_ONCE = 16;

/** Gives `undefined` for a context that is not there. Any other failure stays one. */
export async function ifFound<T>(request: Promise<T>): Promise<T | undefined> {
  try {
    return await request;
  } catch (error) {
    if (error instanceof NotFoundError) return undefined;
    throw error;
  }
}

/** Makes a request for each, a few at once, and leaves out those deleted meanwhile. */
export async function forEach<T, U>(
  items: readonly T[],
  request: (item: T) => Promise<U>,
): Promise<U[]> {
  const results: U[] = [];
  for (const batch of inGroups(items, REQUESTS_AT_ONCE)) {
    for (const found of await Promise.all(batch.map((item) => ifFound(request(item))))) {
      if (found !== undefined) results.push(found);
    }
  }
  return results;
}
