// Ways to read that several adapters need.

import type { Client } from "../client.ts";
import { NotFoundError } from "../errors.ts";
import type { Context, Turn } from "../model.ts";

const LARGEST_PAGE = 4096;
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

/**
 * Yields some types of turns, without those added since `context` was read.
 * The first page has the `expected` number, or by default many, and each next one is larger.
 */
export async function* newestFirst<T>(
  client: Client,
  context: Context,
  types: readonly string[],
  expected?: number,
): AsyncGenerator<Turn<T>, void> {
  let before: number | undefined;
  for (let size = expected || LARGEST_PAGE; ; size *= 4) {
    const limit = Math.min(size, LARGEST_PAGE);
    const { turns } = await client.read<T>(context.id, { types, before, limit });
    yield* turns.filter((turn) => turn.depth < context.length).reverse();
    if (turns.length < limit) return;
    before = turns[0]!.id;
  }
}

/** Makes a request for each, a few at once, and leaves out those deleted meanwhile. */
export async function forEach<T, U>(
  items: readonly T[],
  request: (item: T) => Promise<U>,
): Promise<U[]> {
  const results: U[] = [];
  for (let start = 0; start < items.length; start += REQUESTS_AT_ONCE) {
    const batch = items.slice(start, start + REQUESTS_AT_ONCE);
    for (const found of await Promise.all(batch.map((item) => ifFound(request(item))))) {
      if (found !== undefined) results.push(found);
    }
  }
  return results;
}
