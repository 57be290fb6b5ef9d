// A thread's context, as far as this process has read it.

import { ifFound } from "../../adapter/reading.ts";
import { REDACTION_MARKER } from "../../adapter/turns.ts";
import type { Client } from "../../client.ts";
import { HeadMovedError, NotFoundError, shown, UnreadableError } from "../../errors.ts";
import { isObject, stringify } from "../../json.ts";
import type { Page, Tip, Turn } from "../../model.ts";
import type { ReadOptions } from "../../options.ts";
import { Catalogue } from "./catalogue.ts";
import type { Codec } from "./codec.ts";
import { digest } from "./digest.ts";
import { Directory } from "./directory.ts";
import { type Document, fromPython } from "./documents.ts";
import { entriesOf, INDEX, MESSAGE, STEP, VERSION } from "./records.ts";
import type { Entry, StepRecord, Stored } from "./records.ts";
import { expand, REDACTED, references } from "./sharing.ts";

const ENTRY_BYTES = 400; // about what an entry or a digest takes in memory
const LEAST_ROOM = 4 << 20;

/** The context was deleted, rewritten or redacted, so this copy of it is no use. */
export class Outdated extends Error {}

interface Cached {
  content: Stored;
  references: number[];
  size: number;
}

/** Turns are only ever added to it, so what it knows stays true until it is Outdated. */
export class Log {
  readonly client: Client;
  readonly name: string;
  readonly codec: Codec;
  readonly directory = new Directory();
  readonly catalogue = new Catalogue();
  tip: Tip = { version: 0, head: 0, length: 0 };
  /** The entries that no index turn has yet. */
  unindexed: Entry[] = [];
  /** Those that this process has set last, as JSON. */
  attributes = "";

  #contextId = 0;
  #redactions = 0;
  #cache = new Map<number, Cached>();
  #cachedBytes = 0;
  #room = LEAST_ROOM;

  constructor(client: Client, name: string, codec: Codec) {
    this.client = client;
    this.name = name;
    this.codec = codec;
  }

  /** About how much memory it takes. */
  get size(): number {
    return 3 * this.#cachedBytes + (this.directory.size + this.catalogue.depths.size) * ENTRY_BYTES;
  }

  /** Reads the steps that are new. The first time, index turns stand in for most of them. */
  async catchUp(): Promise<void> {
    const known = this.#contextId !== 0;
    if (!known) {
      const indexes = await ifFound(this.#read({ types: INDEX }));
      if (!indexes) return;
      this.#start(indexes);
    }
    const page = await this.#read({ after: this.tip.head, types: [STEP, INDEX] });
    if (known && page.redactions !== this.#redactions) throw new Outdated();
    for (const turn of page.turns) await this.take(turn.depth, turn.type, this.#contentOf(turn));
    this.advance(page);
  }

  /** Notes where the context ends now. */
  advance({ contextId, version, head, length }: Tip & { contextId: number }): void {
    this.#contextId = contextId;
    this.tip = { version, head, length };
  }

  /** Notes a turn at the end of the log. */
  async take(depth: number, type: string, content: Stored): Promise<void> {
    if (type === INDEX) {
      this.unindexed = [];
      return;
    }
    for (const entry of type === STEP ? entriesOf(content as StepRecord, depth) : []) {
      this.directory.add(entry);
      this.unindexed.push(entry);
    }
    await this.#keep(depth, type, content);
  }

  has(depth: number): boolean {
    return this.#cache.has(depth);
  }

  /** Returns a step that has been fetched, unless it was redacted. */
  step(depth: number): StepRecord | undefined {
    const { content } = this.#cache.get(depth)!;
    return content === REDACTED ? undefined : (content as StepRecord);
  }

  async fetch(wanted: Iterable<number>): Promise<void> {
    const depths = new Set([...wanted].filter((depth) => !this.has(depth)));
    if (depths.size === 0) return;
    const page = await this.#read({ depths });
    if (page.version !== this.tip.version) {
      await this.#read({ after: this.tip.head, limit: 0 }); // were turns only added?
    }
    if (page.turns.length < depths.size) {
      throw new UnreadableError(`thread ${shown(this.name)} refers to turns that it lacks`);
    }
    for (const turn of page.turns) await this.#keep(turn.depth, turn.type, this.#contentOf(turn));
  }

  /** Returns it with all that it refers to. References stand only where a Document may. */
  async expand<T>(stored: T): Promise<T> {
    await this.#walk(stored, () => true);
    const document: Document = expand(stored, (depth) => this.#cache.get(depth)!.content);
    await this.makeRoom(stored);
    return document as T;
  }

  /** Sees that the catalogue has all that it refers to. */
  async learn(stored: Stored): Promise<void> {
    await this.#walk(stored, (depth) => !this.catalogue.depths.has(depth));
  }

  /** Forgets other turns, so that memory follows the state's size and not the history's. */
  async makeRoom(keep: Stored): Promise<void> {
    if (this.#cachedBytes <= this.#room) return;
    const kept = await this.#walk(keep, (depth) => this.has(depth));
    this.#cache = new Map([...this.#cache].filter(([depth]) => kept.has(depth)));
    this.#cachedBytes = [...this.#cache.values()].reduce((sum, { size }) => sum + size, 0);
    this.#room = Math.max(2 * this.#cachedBytes, LEAST_ROOM);
  }

  /** Follows the chosen references, fetching a level at a time, and returns their depths. */
  async #walk(stored: Stored, choose: (depth: number) => boolean): Promise<Set<number>> {
    const reached = new Set<number>();
    for (let found = references(stored); found.length > 0;) {
      const level = [...new Set(found)].filter((depth) => !reached.has(depth) && choose(depth));
      await this.fetch(level);
      for (const depth of level) reached.add(depth);
      found = level.flatMap((depth) => this.#cache.get(depth)!.references);
    }
    return reached;
  }

  async #read(selection: ReadOptions): Promise<Page> {
    try {
      const page = await this.client.read(this.name, selection);
      if (this.#contextId !== 0 && page.contextId !== this.#contextId) throw new Outdated();
      return page;
    } catch (error) {
      const isGone = error instanceof HeadMovedError || error instanceof NotFoundError;
      throw isGone && this.#contextId !== 0 ? new Outdated() : error;
    }
  }

  #start(indexes: Page): void {
    this.#contextId = indexes.contextId;
    this.#redactions = indexes.redactions;
    for (const turn of indexes.turns) {
      const { entries } = this.#contentOf(turn) as { entries: Entry[] };
      for (const entry of entries) this.directory.add(entry);
      this.tip.head = turn.id;
    }
  }

  #contentOf({ type, typeVersion, data }: Turn): Stored {
    if (type === REDACTION_MARKER) return REDACTED;
    if ((type === STEP || type === INDEX) && typeVersion > VERSION) {
      throw new UnreadableError(`thread ${shown(this.name)} was written by a newer cxstore client`);
    }
    if (isObject(data) && String(data.$serde).startsWith("turn+"))
      throw fromPython("encrypted turns");
    return data;
  }

  async #keep(depth: number, type: string, content: Stored): Promise<void> {
    const text = content === REDACTED ? "" : stringify(content);
    const isValue = type !== MESSAGE && type !== STEP;
    if (type === MESSAGE) {
      if (isObject(content) && content.id) this.catalogue.ids.add(content.id);
      const fingerprint = await this.codec.fingerprintAfterLoading(content);
      for (const each of [digest(text), fingerprint])
        if (each) this.catalogue.addMessage(each, depth);
    } else if (isValue && text) {
      this.catalogue.values.set(digest(text), depth);
    }
    this.catalogue.depths.add(depth);
    this.#cache.set(depth, {
      content,
      references: isValue ? references(content) : [],
      size: text.length,
    });
    this.#cachedBytes += text.length;
  }
}
