// The items of a store, as they are read from the server and written to it.

import type { Item } from "@langchain/langgraph-checkpoint";
import { inGroups } from "../../adapter/groups.ts";
import { ifFound } from "../../adapter/reading.ts";
import { isBlanked, REDACTION_MARKER } from "../../adapter/turns.ts";
import type { Client } from "../../client.ts";
import { AccessError, NotFoundError, shown, UnreadableError } from "../../errors.ts";
import { isObject } from "../../json.ts";
import type { Context, Step } from "../../model.ts";
import { type Filter, matches } from "./filters.ts";
import { ITEM, keepingHistory, type Layout, placeOf, type Write } from "./layout.ts";
import { sieveOf } from "./sieve.ts";

export const READS_AT_ONCE = 32;

const WRITES_IN_A_COMMIT = 500; // each takes two of a commit's 1,000 steps
const LONGEST_PAGE = 1000;

export interface Found {
  context: Context;
  item: Item;
}

export interface Paging {
  offset: number;
  limit: number;
}

export class Items {
  readonly #client: Client;
  readonly #layout: Layout;
  #mayDiscard = true;

  constructor(client: Client, layout: Layout) {
    this.#client = client;
    this.#layout = layout;
  }

  async get(name: string): Promise<Found | undefined> {
    const context = await ifFound(this.#client.get(name));
    return context && this.#layout.isItem(context) ? this.#load(context) : undefined;
  }

  /** Finds items in and below a folder, newest first. */
  async search(folder: string, filter: Filter, { offset, limit }: Paging): Promise<Found[]> {
    if (limit === 0) return [];
    const sieve = await sieveOf(filter);
    const pageSize = Math.min(offset + limit + READS_AT_ONCE, LONGEST_PAGE);
    const candidates = this.#contexts(folder, sieve.where, pageSize);

    // What is sure to match is skipped unread, until some item is in doubt.
    let wave = await take(candidates, 1);
    for (; offset > 0 && wave[0] && sieve.isSureOf(wave[0].attributes.outline); offset--) {
      wave = await take(candidates, 1);
    }
    // The first wave is no larger than would do if all of it matched.
    const needed = offset + limit;
    wave.push(...(await take(candidates, Math.min(needed, READS_AT_ONCE) - 1)));

    const matching: Found[] = [];
    while (wave.length > 0) {
      for (const found of await Promise.all(wave.map((context) => this.#load(context)))) {
        if (found && matches(found.item.value, filter)) matching.push(found);
      }
      wave = matching.length < needed ? await take(candidates, READS_AT_ONCE) : [];
    }
    return matching.slice(offset, needed);
  }

  /** Yields the namespace of each item in and below a folder, and reads no values. */
  async *namespaces(folder: string): AsyncGenerator<string[], void> {
    for await (const context of this.#contexts(folder, "", LONGEST_PAGE)) {
      yield placeOf(context).namespace;
    }
  }

  async write(writes: Write[]): Promise<void> {
    for (const group of inGroups(writes, WRITES_IN_A_COMMIT)) {
      const steps = await Promise.all(group.map((write) => this.#layout.steps(write)));
      await this.#commit(steps.flat());
    }
  }

  /** Any change restarts a TTL. These go by id, so they bring back nothing that is gone. */
  async refresh(found: Found[]): Promise<void> {
    const ids = new Set(found.flatMap(({ context }) => (context.ttlSeconds ? context.id : [])));
    const steps = Array.from(ids, (context) => ({ context, set: { unlisted: true } }));
    for (const group of inGroups(steps, WRITES_IN_A_COMMIT)) {
      while (group.length > 0) {
        try {
          await this.#client.commit(group);
          break;
        } catch (error) {
          if (error instanceof AccessError) return; // a token that may only read still reads
          if (!(error instanceof NotFoundError) || error.step === undefined) throw error;
          group.splice(error.step, 1);
        }
      }
    }
  }

  async *#contexts(folder: string, where: string, pageSize: number): AsyncGenerator<Context, void> {
    const choice = { attributes: { within: folder }, where, unlisted: true, pageSize };
    for await (const context of this.#client.contexts(choice)) {
      if (this.#layout.isItem(context)) yield context;
    }
  }

  async #load(context: Context): Promise<Found | undefined> {
    // With the marker, or redacting a value would bring back the one before it.
    const choice = { limit: 1, types: [ITEM, REDACTION_MARKER] };
    const turn = (await ifFound(this.#client.read(context.id, choice)))?.turns[0];
    if (!turn || isBlanked(turn)) return undefined;
    const value = turn.data;
    if (!isObject(value)) {
      throw new UnreadableError(`the value of ${shown(context.name)} is not a JSON object`);
    }
    const times = { createdAt: context.created, updatedAt: turn.time };
    return { context, item: { ...placeOf(context), value, ...times } };
  }

  async #commit(steps: Step[]): Promise<void> {
    if (this.#mayDiscard) {
      try {
        await this.#client.commit(steps);
        return;
      } catch (error) {
        if (!(error instanceof AccessError)) throw error; // or else it may still append
      }
    }
    await this.#client.commit(steps.map(keepingHistory));
    this.#mayDiscard = false;
  }
}

async function take<T>(items: AsyncIterator<T, void>, count: number): Promise<T[]> {
  const taken: T[] = [];
  while (taken.length < count) {
    const next = await items.next();
    if (next.done) break;
    taken.push(next.value);
  }
  return taken;
}
