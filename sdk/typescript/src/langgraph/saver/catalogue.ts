import type { Message } from "./documents.ts";

/** Which turn has what content, so that nothing is stored twice. It holds only digests and ids. */
export class Catalogue {
  /** Depths by digest, and of messages that are kept as values also by fingerprint. */
  readonly values = new Map<string, number>();
  /** The turns that it covers, each with all that it refers to. */
  readonly depths = new Set<number>();
  /** Of the messages that show in the conversation, for `hasSeen`. */
  readonly ids = new Set<unknown>();
  readonly #messages = new Map<string, number[]>();

  /** Returns the depths of the messages with this fingerprint. What is said twice has two. */
  messages(fingerprint: string): readonly number[] {
    return this.#messages.get(fingerprint) ?? [];
  }

  /** Whether the message is stored in some form, as most of a delta channel's snapshot are. */
  hasSeen({ id, fingerprint }: Message): boolean {
    return this.ids.has(id) || this.values.has(fingerprint);
  }

  addMessage(fingerprint: string, depth: number): void {
    const depths = this.#messages.get(fingerprint) ?? [];
    if (!depths.includes(depth)) depths.push(depth);
    this.#messages.set(fingerprint, depths);
  }

  include(other: Catalogue): void {
    for (const [digest, depth] of other.values) this.values.set(digest, depth);
    for (const [fingerprint, depths] of other.#messages) {
      for (const depth of depths) this.addMessage(fingerprint, depth);
    }
  }
}
