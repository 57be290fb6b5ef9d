// A session's context: what is read from it, and the commits that change it.

import type { AgentInputItem } from "@openai/agents-core";
import { ifFound } from "../adapter/reading.ts";
import { copyOf, isBlanked } from "../adapter/turns.ts";
import type { Client } from "../client.ts";
import { HeadMovedError, NotFoundError, WrongVersionError } from "../errors.ts";
import type { Fields, NewTurn, Step, Turn } from "../model.ts";
import { ITEM, itemOf, turnOf } from "./items.ts";

/** Some turns of a session, and its version and length when they were read. */
export interface Excerpt {
  turns: Turn[];
  version: number;
  length: number;
}

export class History {
  readonly #client: Client;
  readonly #name: string;
  readonly #fields: Fields;

  constructor(client: Client, name: string, fields: Fields) {
    this.#client = client;
    this.#name = name;
    this.#fields = fields;
  }

  /** Returns the turns of one type, or the last `limit` of them. */
  async latest(type: string, limit?: number): Promise<Excerpt> {
    const page = await ifFound(this.#client.read(this.#name, { types: type, limit }));
    return page ?? { turns: [], version: 0, length: 0 };
  }

  append(items: AgentInputItem[]): Promise<void> {
    return this.#commit({ turns: items.map(turnOf) });
  }

  replaceAll(items: AgentInputItem[]): Promise<void> {
    return this.#commit({ head: 0, discard: true, turns: items.map(turnOf) });
  }

  async delete(): Promise<void> {
    await this.#client.delete(this.#name);
  }

  /**
   * Deletes the latest items, which may be none, and adds turns. Turns of other types stay.
   * It throws WrongVersionError if the session has changed since `latest` was read.
   */
  async replace(latest: Excerpt, added: NewTurn[]): Promise<void> {
    const { turns, version, length } = latest;
    if (!turns[0]) return this.#commit({ ifVersion: version, turns: added });
    const onlyItemsFollow = turns[0].depth + turns.length === length;
    const cut = onlyItemsFollow ? [] : await this.#turnsFrom(turns[0]);
    const bystanders = cut.filter((turn) => turn.type !== ITEM).map(copyOf);
    return this.#cut(turns[0], version, [...bystanders, ...added]);
  }

  /** Puts an item in the place of each turn that has an edit, or none. It throws like `replace`. */
  async edit(all: Excerpt, edits: Map<number, AgentInputItem[]>): Promise<void> {
    const first = all.turns.find((turn) => edits.has(turn.id));
    if (!first) return;
    const cut = await this.#turnsFrom(first);
    const edited = cut.flatMap((turn) => edits.get(turn.id)?.map(turnOf) ?? moved(turn));
    return this.#cut(first, all.version, edited);
  }

  async #turnsFrom({ parentId }: Turn): Promise<Turn[]> {
    try {
      const { turns } = await this.#client.read(this.#name, { after: parentId, raw: true });
      return turns.filter((turn) => !isBlanked(turn));
    } catch (cause) {
      if (!(cause instanceof HeadMovedError || cause instanceof NotFoundError)) throw cause;
      throw new WrongVersionError("the session has changed", { cause });
    }
  }

  #cut(first: Turn, ifVersion: number, turns: NewTurn[]): Promise<void> {
    return this.#commit({ ifVersion, head: first.parentId, discard: true, turns });
  }

  async #commit(step: Step): Promise<void> {
    await this.#client.commit([{ ...step, context: this.#name, set: this.#fields }]);
  }
}

/** A redaction's replacement opens under any version, which its copy would not. */
function moved(turn: Turn): NewTurn {
  return turn.redacted && turn.type === ITEM ? turnOf(itemOf(turn)) : copyOf(turn);
}
