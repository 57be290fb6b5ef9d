// A stored chat as of one version, with what it remembers off the way to its head.

import { forEach, ifFound } from "../adapter/reading.ts";
import type { Client } from "../client.ts";
import { ConflictError, shown, WrongVersionError } from "../errors.ts";
import type { Context, Page, Turn } from "../model.ts";
import { Comparison, type Difference, isVersionOf } from "./difference.ts";
import { Outline, type Slot } from "./outline.ts";
import type { Offer } from "./prints.ts";

const REMEMBERED = 1000;

/** The attribute `ai_memo`. Its lists are texts, since attributes may have few values. */
interface Memo {
  /** The last turns of the branches, oldest first. */
  branches?: string;
  /** The ids of the context and its first turn when `branches` was written. */
  context?: number;
  root?: number | null;
  /** The gists of redacted messages, and the context's id and `redactions` when all were found. */
  redacted?: string;
  checked?: string;
}

export class Chat {
  readonly context: Context;
  readonly #client: Client;
  readonly #signal: AbortSignal | undefined;
  readonly #outline: Outline;
  readonly #checked: string;
  /** With the changes that the next commit is to store. */
  #memo: Memo;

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
    this.#client = client;
    this.#signal = signal;
    this.#outline = new Outline(client, page, signal);
    this.#checked = `${context.id}/${page.redactions}`;
    this.#memo = context.attributes.ai_memo ?? {};
  }

  get attributes(): { ai_memo: Memo } {
    return { ai_memo: this.#memo };
  }

  /** @param mayBeTail Whether the list may leave out the start of the chat, and mean to keep it. */
  async differenceFrom(offers: Offer[], mayBeTail: boolean): Promise<Difference> {
    const comparison = new Comparison(offers, await this.#redactedGists());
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
    const { id, head } = this.context;
    const root = await this.#root();
    const others = this.#tipIds(root).filter((tip) => tip !== destination && tip !== head);
    const branches = packed(head ? [...others, head] : others);
    this.#memo = { ...this.#memo, branches, context: id, root };
  }

  async tip(branch: number): Promise<Turn | undefined> {
    return (await this.tips((id) => id === branch))[0];
  }

  /** Returns the last turn of each branch, oldest first. */
  async tips(isWanted: (id: number) => boolean = () => true): Promise<Turn[]> {
    if (!this.#memo.branches) return [];
    const ids = this.#tipIds(await this.#root()).filter(isWanted);
    const turns = await forEach(ids, (id) => this.#client.turn(id, { signal: this.#signal }));
    // A fork copies the memo, and an archive may lack the branches, whose ids then go to others.
    return turns.filter(({ contextId }) => contextId === this.context.id);
  }

  async allSlots(isWanted: (turn: Turn) => boolean = () => true): Promise<Slot[]> {
    return this.#outline.allSlots(await this.tips(), isWanted);
  }

  /** A redaction changes no version, so after any in the store the whole chat is searched once. */
  async #redactedGists(): Promise<Set<string>> {
    const gists = new Set(unpacked(this.#memo.redacted));
    if (this.#memo.checked !== this.#checked) {
      for (const { former } of await this.allSlots((turn) => turn.redacted)) {
        if (former) gists.add(former.gist);
      }
      this.#memo = { ...this.#memo, redacted: packed([...gists]), checked: this.#checked };
    }
    return gists;
  }

  /** A list from the middle of a history would cut off the start, which its sender never saw. */
  async #refuseFragment(offers: Offer[]): Promise<void> {
    const slots = await this.allSlots();
    for (const offer of offers) {
      const versions = slots.filter((slot) => isVersionOf(slot, offer));
      if (versions.length === 0) continue;
      if (!versions.every((slot) => this.#outline.followsAMessage(slot))) return;
      throw new ConflictError(
        `the list lacks the start of the chat ${shown(this.context.name)}, and does not go on ` +
          "from it: load the chat again, or save with `replace` if the list is all of it",
      );
    }
  }

  /** An import adds one number to every turn's id. */
  #tipIds(root: number | null): number[] {
    const memo = this.#memo;
    const ids = unpacked(memo.branches).map(Number);
    if (memo.context === this.context.id) return ids;
    return root && memo.root ? ids.map((id) => id + root - memo.root!) : [];
  }

  async #root(): Promise<number | null> {
    const first = { after: 0, limit: 1, payloads: false, signal: this.#signal };
    return (await this.#client.read(this.context.id, first)).turns[0]?.id ?? null;
  }
}

export function changedMeanwhile(name: string, options?: ErrorOptions): WrongVersionError {
  return new WrongVersionError(`the chat ${shown(name)} changed while it was read`, options);
}

function packed(items: readonly (string | number)[]): string {
  return items.slice(-REMEMBERED).join(" ");
}

function unpacked(text = ""): string[] {
  return text.split(" ").filter(Boolean);
}
