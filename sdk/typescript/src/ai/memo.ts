// The attribute `ai_memo`: what a chat remembers that is not on the way to its head.

import type { Context } from "../model.ts";

const REMEMBERED = 1000;

/** Its lists are texts, since attributes may have few values. */
interface Stored {
  /** The last turns of the branches, oldest first. */
  branches?: string;
  /** The ids of the context and its first turn when `branches` was written. */
  context?: number;
  root?: number | null;
  /** The marks of redacted messages, and the context's id and `redactions` when all were found. */
  redacted?: string;
  checked?: string;
}

export class Memo {
  /** What the next commit is to merge into the attribute. */
  readonly changes: Stored = {};
  readonly #contextId: number;
  readonly #now: Stored;

  constructor({ id, attributes }: Context) {
    this.#contextId = id;
    this.#now = { ...(attributes.ai_memo as Stored | undefined) };
  }

  get hasBranches(): boolean {
    return Boolean(this.#now.branches);
  }

  /** An import adds one number to every turn's id, and the first turn's shows which. */
  tipIds(rootNow: number | null): number[] {
    const { branches, context, root } = this.#now;
    const ids = unpacked(branches).map(Number);
    if (context === this.#contextId) return ids;
    return rootNow && root ? ids.map((id) => id + rootNow - root) : [];
  }

  setTipIds(ids: number[], root: number | null): void {
    this.#change({ branches: packed(ids), context: this.#contextId, root });
  }

  get redacted(): Set<string> {
    return new Set(unpacked(this.#now.redacted));
  }

  addRedacted(marks: string[]): void {
    this.#change({ redacted: packed([...new Set([...this.redacted, ...marks])]) });
  }

  /** Whether `redacted` is complete as of that redaction in the store. */
  isCheckedAt(redactions: number): boolean {
    return this.#now.checked === `${this.#contextId}/${redactions}`;
  }

  setCheckedAt(redactions: number): void {
    this.#change({ checked: `${this.#contextId}/${redactions}` });
  }

  #change(changes: Stored): void {
    Object.assign(this.#now, changes);
    Object.assign(this.changes, changes);
  }
}

function packed(items: readonly (string | number)[]): string {
  return items.slice(-REMEMBERED).join(" ");
}

function unpacked(text = ""): string[] {
  return text.split(" ").filter(Boolean);
}
