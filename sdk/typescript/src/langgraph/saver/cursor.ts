// A place in a thread's context, and all requests about that context.

import { ifFound } from "../../adapter/reading.ts";
import { REDACTION_MARKER } from "../../adapter/turns.ts";
import type { Client } from "../../client.ts";
import { HeadMovedError, NotFoundError, shown, UnreadableError } from "../../errors.ts";
import { isObject } from "../../json.ts";
import { type Fields, NewTurn, type Page, type Tip, type Turn } from "../../model.ts";
import type { ReadOptions } from "../../options.ts";
import { fromPython } from "./documents.ts";
import { hasShape, INDEX, STEP, type Stored, VERSION } from "./records.ts";
import { REDACTED, references } from "./sharing.ts";

/** The context was deleted, rewritten or redacted, so what was read from it is no use. */
export class Outdated extends Error {}

export interface StoredTurn {
  depth: number;
  type: string;
  content: Stored;
}

export class Cursor {
  readonly name: string;
  readonly #client: Client;
  #contextId = 0;
  #redactions = 0;
  #tip: Tip = { version: 0, head: 0, length: 0 };

  constructor(client: Client, name: string) {
    this.#client = client;
    this.name = name;
  }

  /** How many turns come before it. */
  get length(): number {
    return this.#tip.length;
  }

  /** Goes to the end. The first time, `indexes` stand in for all steps but those after the last. */
  async advance(): Promise<{ indexes: StoredTurn[]; rest: StoredTurn[] }> {
    const isFirst = this.#contextId === 0;
    const start = isFirst ? await ifFound(this.#read({ types: INDEX })) : undefined;
    if (isFirst && !start) return { indexes: [], rest: [] };
    if (start) {
      this.#contextId = start.contextId;
      this.#redactions = start.redactions;
    }
    const after = start?.turns.at(-1)?.id ?? this.#tip.head;
    const page = await this.#read({ after, types: [STEP, INDEX] });
    if (!isFirst && page.redactions !== this.#redactions) throw new Outdated();
    this.#moveTo(page);
    return { indexes: this.#checked(start?.turns ?? []), rest: this.#checked(page.turns) };
  }

  async turnsAt(depths: ReadonlySet<number>): Promise<StoredTurn[]> {
    const page = await this.#read({ depths });
    if (page.version !== this.#tip.version) {
      await this.#read({ after: this.#tip.head, limit: 0 }); // were turns only added?
    }
    if (page.turns.length < depths.size) throw this.#unreadable("refers to turns that it lacks");
    return this.#checked(page.turns);
  }

  /** Throws WrongVersionError unless the context still ends here. */
  async append(turns: readonly { type: string; json: string }[], set?: Fields): Promise<void> {
    const added = turns.map((turn) => new NewTurn({ ...turn, typeVersion: VERSION }));
    const ifVersion = this.#tip.version;
    this.#moveTo(await this.#client.append(this.name, added, { ...set, ifVersion }));
  }

  #moveTo({ contextId, version, head, length }: Tip & { contextId: number }): void {
    this.#contextId = contextId;
    this.#tip = { version, head, length };
  }

  async #read(selection: ReadOptions): Promise<Page> {
    try {
      const page = await this.#client.read(this.name, selection);
      if (this.#contextId !== 0 && page.contextId !== this.#contextId) throw new Outdated();
      return page;
    } catch (error) {
      const isGone = error instanceof HeadMovedError || error instanceof NotFoundError;
      throw isGone && this.#contextId !== 0 ? new Outdated() : error;
    }
  }

  #checked(turns: Turn[]): StoredTurn[] {
    return turns.map(({ id, depth, type, typeVersion, data }) => {
      if (type === REDACTION_MARKER) return { depth, type, content: REDACTED };
      if ((type === STEP || type === INDEX) && typeVersion > VERSION) {
        throw this.#unreadable("was written by a newer cxstore client");
      }
      if (isObject(data) && typeof data.$serde === "string" && data.$serde.startsWith("turn+")) {
        throw fromPython("encrypted turns");
      }
      const isEarlier = (other: number): boolean => Number.isInteger(other) && other < depth;
      if (!hasShape(type, data) || !references(data).every(isEarlier)) {
        throw this.#unreadable(`has the turn ${id}, which is no ${type} that a saver writes`);
      }
      return { depth, type, content: data };
    });
  }

  #unreadable(problem: string): UnreadableError {
    return new UnreadableError(`thread ${shown(this.name)} ${problem}`);
  }
}
