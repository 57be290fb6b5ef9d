// What this process knows of a thread's turns.

import { isObject, parse, stringify } from "../../json.ts";
import type { Fields } from "../../model.ts";
import { Catalogue } from "./catalogue.ts";
import type { Codec } from "./codec.ts";
import type { Cursor, StoredTurn } from "./cursor.ts";
import { digest } from "./digest.ts";
import { Directory } from "./directory.ts";
import type { Document } from "./documents.ts";
import { entriesOf, INDEX, MESSAGE, STEP } from "./records.ts";
import type { Entry, StepRecord, Stored } from "./records.ts";
import { expand, REDACTED, references } from "./sharing.ts";

const ENTRY_BYTES = 400; // about what an entry or a digest takes in memory
const LEAST_ROOM = 4 << 20;

interface Cached {
  content: Stored;
  references: number[];
  size: number;
}

/** Turns are only ever added to it, so what it knows stays true until it is Outdated. */
export class Log {
  readonly cursor: Cursor;
  readonly codec: Codec;
  readonly directory = new Directory();
  readonly catalogue = new Catalogue();
  /** The entries that no index turn has yet. */
  unindexed: Entry[] = [];
  /** Those that this process has set last, as JSON, if it has set any. */
  attributes: string | undefined;

  #cache = new Map<number, Cached>();
  #cachedBytes = 0;
  #room = LEAST_ROOM;

  constructor(cursor: Cursor, codec: Codec) {
    this.cursor = cursor;
    this.codec = codec;
  }

  /** About how much memory it takes. */
  get size(): number {
    return 3 * this.#cachedBytes + (this.directory.size + this.catalogue.depths.size) * ENTRY_BYTES;
  }

  /** Reads the steps that are new. */
  async catchUp(): Promise<void> {
    const { indexes, rest } = await this.cursor.advance();
    for (const { content } of indexes) {
      for (const entry of (content as { entries: Entry[] }).entries) this.directory.add(entry);
    }
    for (const turn of rest) await this.#take(turn);
  }

  /** Adds turns in one commit. It throws WrongVersionError if another writer has come first. */
  async append(turns: readonly { type: string; json: string }[], set?: Fields): Promise<void> {
    let depth = this.cursor.length;
    await this.cursor.append(turns, set);
    for (const { type, json } of turns)
      await this.#take({ depth: depth++, type, content: parse(json) });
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
    for (const turn of await this.cursor.turnsAt(depths)) await this.#keep(turn);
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

  /** Notes a turn at the end of the log. */
  async #take(turn: StoredTurn): Promise<void> {
    if (turn.type === INDEX) {
      this.unindexed = [];
      return;
    }
    for (const entry of turn.type === STEP
      ? entriesOf(turn.content as StepRecord, turn.depth)
      : []) {
      this.directory.add(entry);
      this.unindexed.push(entry);
    }
    await this.#keep(turn);
  }

  async #keep({ depth, type, content }: StoredTurn): Promise<void> {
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
