// Turns on their way into a thread.

import { stringify } from "../../json.ts";
import type { Fields } from "../../model.ts";
import { Catalogue } from "./catalogue.ts";
import { digest } from "./digest.ts";
import type { Document, Message } from "./documents.ts";
import type { Log } from "./log.ts";
import { entriesOf, INDEX, MESSAGE, STEP, VALUE } from "./records.ts";
import type { StepRecord, Stored } from "./records.ts";
import { share } from "./sharing.ts";

// What a new process reads is an index turn for so many entries, and the steps after the last.
const ENTRIES_IN_AN_INDEX = 48;
// Within the server's limits, even at three bytes a character.
const TURNS_IN_A_COMMIT = 5000;
const CHARACTERS_IN_A_COMMIT = 16 << 20;

interface Pending {
  type: string;
  json: string;
}

/** Turns refer to each other by depth, so it holds only at the log's present version. */
export class Draft {
  readonly #log: Log;
  readonly #pending: Pending[] = [];
  readonly #new = new Catalogue();

  constructor(log: Log) {
    this.#log = log;
  }

  get newValues(): number {
    return new Set(this.#new.values.values()).size;
  }

  /**
   * Returns the document with its parts in turns. New messages that are spoken show in the
   * conversation, and others are kept as bookkeeping.
   */
  share(document: Document, isSpoken: (message: Message) => boolean): Stored {
    return share(document, {
      message: (message, repeat) => this.#message(message, repeat, isSpoken),
      value: (text) => this.#value(digest(text), text),
    });
  }

  /** Ends the draft. */
  step(step: StepRecord): void {
    const entries = [...this.#log.unindexed, ...entriesOf(step, this.#add(STEP, stringify(step)))];
    if (entries.length >= ENTRIES_IN_AN_INDEX) this.#add(INDEX, stringify({ entries }));
  }

  /** Adds the turns to the log. If they take several commits, a step follows its parts. */
  async append(set: Fields | undefined): Promise<void> {
    for (const turns of this.#commits()) await this.#log.append(turns, set);
    this.#log.catalogue.include(this.#new);
  }

  /** Returns the depth that it will have. */
  #add(type: string, json: string): number {
    return this.#log.cursor.length + this.#pending.push({ type, json }) - 1;
  }

  #message(message: Message, repeat: number, isSpoken: (message: Message) => boolean): number {
    const { fingerprint, text } = message;
    const old = this.#log.catalogue.messages(fingerprint);
    const known = old[repeat] ?? this.#new.messages(fingerprint)[repeat - old.length];
    if (known !== undefined) return known;
    if (!isSpoken(message)) return this.#value(fingerprint, text);
    const depth = this.#add(MESSAGE, text);
    this.#new.addMessage(fingerprint, depth);
    return depth;
  }

  #value(key: string, text: string): number {
    const known = this.#log.catalogue.values.get(key) ?? this.#new.values.get(key);
    if (known !== undefined) return known;
    const depth = this.#add(VALUE, text);
    this.#new.values.set(key, depth);
    return depth;
  }

  *#commits(): Generator<Pending[]> {
    let turns: Pending[] = [];
    let room = CHARACTERS_IN_A_COMMIT;
    for (const { type, json } of this.#pending) {
      if (turns.length === TURNS_IN_A_COMMIT || (turns.length > 0 && json.length > room)) {
        yield turns;
        [turns, room] = [[], CHARACTERS_IN_A_COMMIT];
      }
      turns.push({ type, json });
      room -= json.length;
    }
    yield turns;
  }
}
