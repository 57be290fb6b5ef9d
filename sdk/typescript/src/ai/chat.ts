// A stored chat as of one version, with its branches.

import { forEach, ifFound } from "../adapter/reading.ts";
import type { Client } from "../client.ts";
import { ConflictError, shown, WrongVersionError } from "../errors.ts";
import type { Context, Page, Turn } from "../model.ts";
import { Comparison, type Difference, isVersionOf } from "./difference.ts";
import { emptyIndex } from "./indexes.ts";
import { Memo } from "./memo.ts";
import { Outline, type Slot } from "./outline.ts";
import { markOf, type Offer } from "./prints.ts";

export class Chat {
  readonly context: Context;
  readonly memo: Memo;
  /** What the next commit is to expect. */
  version: number;
  readonly #client: Client;
  readonly #signal: AbortSignal | undefined;
  readonly #outline: Outline;
  readonly #redactions: number;

  /** Throws WrongVersionError if it changes while it is being opened. */
  static async open(client: Client, name: string, signal?: AbortSignal): Promise<Chat | undefined> {
    const [context, page] = await Promise.all([
      ifFound(client.get(name, { signal })),
      ifFound(Outline.firstPage(client, name, signal)),
    ]);
    if (context?.version !== page?.version) throw changedMeanwhile(name);
    return context && page && new Chat(client, context, page, signal);
  }

  private constructor(client: Client, context: Context, page: Page, signal?: AbortSignal) {
    this.context = context;
    this.memo = new Memo(context);
    this.version = context.version;
    this.#client = client;
    this.#signal = signal;
    this.#outline = new Outline(client, page, signal);
    this.#redactions = page.redactions;
  }

  /** @param mayBeTail Whether the list may leave out the start of the chat, and mean to keep it. */
  async differenceFrom(offers: Offer[], mayBeTail: boolean): Promise<Difference> {
    await this.#findRedacted();
    const comparison = new Comparison(offers, this.memo.redacted);
    const difference = await comparison.with(this.#outline, mayBeTail);
    if (difference.start === "unknown" && difference.cut) await this.#refuseFragment(offers);
    return difference;
  }

  /** Remembers the present head as a branch, and returns the head that cuts a slot off. */
  async cutOff({ turn, index }: Slot): Promise<number> {
    await this.leaveHead();
    // An index goes with its first message, but the root stays, since the memo counts from it.
    return index?.id === turn.parentId && index.depth > 0 ? index.parentId : turn.parentId;
  }

  /** Remembers the present head as a branch, in place of the one that the head goes to. */
  async leaveHead(destination?: number): Promise<void> {
    const root = await this.#root();
    const head = await this.#ownHead();
    const others = this.memo.tipIds(root).filter((tip) => tip !== destination && tip !== head);
    this.memo.setTipIds(head ? [...others, head] : others, root);
  }

  async tip(branch: number): Promise<Turn | undefined> {
    return (await this.tips((id) => id === branch))[0];
  }

  /** Returns the last turn of each branch, oldest first. */
  async tips(isWanted: (id: number) => boolean = () => true): Promise<Turn[]> {
    if (!this.memo.hasBranches) return [];
    const ids = this.memo.tipIds(await this.#root()).filter(isWanted);
    const turns = await forEach(ids, (id) => this.#client.turn(id, { signal: this.#signal }));
    // A fork copies the memo, and an archive may lack the branches, whose ids then go to others.
    return turns.filter(({ contextId }) => contextId === this.context.id);
  }

  async allSlots(isWanted: (turn: Turn) => boolean = () => true): Promise<Slot[]> {
    return this.#outline.allSlots(await this.tips(), isWanted);
  }

  /** A redaction changes no version, so after any in the store the whole chat is searched once. */
  async #findRedacted(): Promise<void> {
    if (this.memo.isCheckedAt(this.#redactions)) return;
    const slots = await this.allSlots((turn) => turn.redacted);
    this.memo.addRedacted(slots.flatMap(({ former }) => (former ? markOf(former) : [])));
    this.memo.setCheckedAt(this.#redactions);
  }

  /** A list from the middle of a history would cut off the start, which its sender never saw. */
  async #refuseFragment(offers: Offer[]): Promise<void> {
    const slots = await this.allSlots();
    for (const offer of offers) {
      const versions = slots.filter((slot) => isVersionOf(slot, offer));
      if (versions.length === 0) continue;
      if (!versions.every((slot) => this.#outline.followsAMessage(slot))) return;
      throw new ConflictError(
        `the list neither starts as the chat ${shown(this.context.name)} does, nor goes on ` +
          "from it: load the chat again, or save with `replace` if the list is all of it",
      );
    }
  }

  /** A branch must end in a turn of this context's own, so a fork that has none first adds one. */
  async #ownHead(): Promise<number> {
    const { id, head } = this.context;
    if (head === 0 || this.#outline.head?.contextId === id) return head;
    const options = { ifVersion: this.version, signal: this.#signal };
    const added = await this.#client.append(id, [emptyIndex()], options);
    this.version = added.version;
    return added.head;
  }

  async #root(): Promise<number | null> {
    const first = { after: 0, limit: 1, payloads: false, signal: this.#signal };
    return (await this.#client.read(this.context.id, first)).turns[0]?.id ?? null;
  }
}

export function changedMeanwhile(name: string, options?: ErrorOptions): WrongVersionError {
  return new WrongVersionError(`the chat ${shown(name)} changed while it was read`, options);
}
