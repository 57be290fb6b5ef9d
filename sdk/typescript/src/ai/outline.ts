// A chat's turns without their text, read from the end and no further than needed.

import { forEach } from "../adapter/reading.ts";
import type { Client } from "../client.ts";
import { NotFoundError } from "../errors.ts";
import type { Page, Turn } from "../model.ts";
import { INDEX, type Index, indexIn, MESSAGES_IN_AN_INDEX } from "./indexes.ts";
import { MESSAGE, messageIn } from "./messages.ts";
import { type Print, printOf } from "./prints.ts";

const FIRST_PAGE = 8;

/** A place where a message is stored, or was until it was redacted. */
export interface Slot {
  turn: Turn;
  /** The index that lists it. */
  index: Turn | undefined;
  /** Of what it holds now, if anything. */
  print: Print | undefined;
  /** Of what was redacted. */
  former: Print | undefined;
}

/** The slots from `depth` on follow a list of this length and digest. */
export type Landmark = NonNullable<Index["after"]> & { depth: number };

export class Outline {
  readonly #client: Client;
  readonly #signal: AbortSignal | undefined;
  readonly #contextId: number;
  /** The end of the way to the head, oldest first. */
  #path: Turn[] = [];
  readonly #turns = new Map<number, Turn>();
  readonly #withPayloads = new Map<number, Turn>();

  static firstPage(client: Client, name: string, signal?: AbortSignal): Promise<Page> {
    return client.read(name, { limit: FIRST_PAGE, payloads: false, signal });
  }

  constructor(client: Client, firstPage: Page, signal?: AbortSignal) {
    this.#client = client;
    this.#signal = signal;
    this.#contextId = firstPage.contextId;
    this.#prepend(firstPage.turns);
  }

  get head(): Turn | undefined {
    return this.#path.at(-1);
  }

  get isWhole(): boolean {
    return !this.#path[0]?.depth;
  }

  async readFurther(limit = 3 * this.#path.length): Promise<void> {
    if (!this.isWhole) this.#prepend(await this.#readBefore(this.#path[0]!, limit));
  }

  async readAll(): Promise<void> {
    await this.readFurther(this.#path[0]?.depth);
  }

  /** Returns the slots that have been read, and the landmarks among them, oldest first. */
  async slots(): Promise<{ slots: Slot[]; landmarks: Landmark[] }> {
    const indexes = this.#path.filter((turn) => turn.type === INDEX);
    // Those before the first index have theirs further back.
    const start = this.isWhole ? 0 : (indexes[0]?.depth ?? Infinity);
    await this.#fetch(indexes);
    const landmarks = indexes.flatMap((turn) => {
      const { after } = indexIn(this.#withPayloads.get(turn.id)!);
      return after ? { ...after, depth: turn.depth } : [];
    });
    const slots = await this.#slotsOf(this.#path.filter((turn) => turn.depth >= start));
    return { slots, landmarks };
  }

  /** Returns the slots of the whole chat, and of the branches that end in `tips`. */
  async allSlots(tips: readonly Turn[], isWanted: (turn: Turn) => boolean): Promise<Slot[]> {
    await this.readAll();
    await forEach(tips, (tip) => this.#readBranch(tip));
    return this.#slotsOf([...this.#turns.values()].filter(isWanted));
  }

  /** Whether a message comes before it. Its branch must have been read. */
  followsAMessage({ turn }: Slot): boolean {
    for (const earlier of this.#ancestors(turn)) if (earlier.type === MESSAGE) return true;
    return false;
  }

  async #readBranch(tip: Turn): Promise<void> {
    this.#turns.set(tip.id, tip);
    for (let oldest = tip, limit = FIRST_PAGE; oldest.parentId !== 0; limit *= 4) {
      if (this.#turns.has(oldest.parentId)) return;
      const turns = await this.#readBefore(oldest, limit);
      for (const turn of turns) this.#turns.set(turn.id, turn);
      oldest = turns[0]!;
    }
  }

  async #slotsOf(turns: readonly Turn[]): Promise<Slot[]> {
    const listed = turns
      .filter((turn) => turn.type === MESSAGE || turn.redacted)
      .map((turn) => ({ turn, index: this.#indexOf(turn) }));
    const needsPayload = ({ turn, index }: (typeof listed)[number]): boolean =>
      turn.type === MESSAGE && (turn.redacted || !index);
    await this.#fetch(listed.flatMap(({ index }) => index ?? []));
    await this.#fetch(listed.filter(needsPayload).map(({ turn }) => turn));
    return Promise.all(listed.map(({ turn, index }) => this.#slot(turn, index)));
  }

  async #slot(turn: Turn, index: Turn | undefined): Promise<Slot> {
    const prints = index && indexIn(this.#withPayloads.get(index.id)!).messages;
    const saved = index && prints?.[turn.depth - index.depth - 1];
    if (saved && !turn.redacted) return { turn, index, print: saved, former: undefined };
    if (turn.type === MESSAGE) await this.#fetch([turn]);
    const now = this.#withPayloads.get(turn.id);
    const print = now?.type === MESSAGE ? await printOf(messageIn(now)) : undefined;
    return { turn, index, print, former: saved };
  }

  /** An index tells only of its own commit, since others may follow it after a rewind. */
  #indexOf(turn: Turn): Turn | undefined {
    for (const earlier of this.#ancestors(turn)) {
      const isTooFar = turn.depth - earlier.depth > MESSAGES_IN_AN_INDEX;
      if (isTooFar || +earlier.time !== +turn.time) break;
      if (earlier.type === INDEX) return earlier;
    }
    return undefined;
  }

  *#ancestors(turn: Turn): Generator<Turn, void> {
    for (let at = this.#turns.get(turn.parentId); at; at = this.#turns.get(at.parentId)) yield at;
  }

  /** Gets payloads: in one request on the way to the head, and one by one off it. */
  async #fetch(turns: readonly Turn[]): Promise<void> {
    const signal = this.#signal;
    const missing = (): Turn[] =>
      [...new Set(turns)].filter(({ id }) => !this.#withPayloads.has(id));
    const keep = (turn: Turn): unknown => this.#withPayloads.set(turn.id, turn);
    const depths = missing().map((turn) => turn.depth);
    if (depths.length === 0) return;
    (await this.#client.read(this.#contextId, { depths, signal })).turns.forEach(keep);
    (await forEach(missing(), ({ id }) => this.#client.turn(id, { signal }))).forEach(keep);
    const [gone] = missing();
    if (gone) throw new NotFoundError(`turn ${gone.id} was deleted while its chat was read`);
  }

  async #readBefore({ id }: Turn, limit: number): Promise<Turn[]> {
    const choice = { before: id, limit, payloads: false, signal: this.#signal };
    return (await this.#client.read(this.#contextId, choice)).turns;
  }

  #prepend(turns: Turn[]): void {
    this.#path = turns.concat(this.#path);
    for (const turn of turns) this.#turns.set(turn.id, turn);
  }
}
