// How a list of messages differs from a chat.

import type { Outline, Slot } from "./outline.ts";
import { digestOfList, type Offer } from "./prints.ts";

export interface Difference {
  /** The first slot that the list does not have. It and all after it are to be cut off. */
  cut: Slot | undefined;
  /** The messages to store. */
  fresh: Offer[];
  /** Where in the chat the list starts, or `"unknown"` if the chat lacks its first message. */
  start: "first" | "later" | "unknown";
}

interface Alignment extends Difference {
  shared: Offer[];
}

/** Compares a list with a chat. `redacted` has the gists of messages that must not come back. */
export class Comparison {
  readonly #offers: Offer[];
  readonly #redacted: ReadonlySet<string>;

  constructor(offers: Offer[], redacted: ReadonlySet<string>) {
    this.#offers = offers;
    this.#redacted = redacted;
  }

  /** @param mayBeTail Whether the list may leave out the start of the chat, and mean to keep it. */
  async with(outline: Outline, mayBeTail: boolean): Promise<Difference> {
    for (; ; await outline.readFurther()) {
      const { slots, landmarks } = await outline.slots();
      for (const { count, digest, depth } of landmarks.reverse()) {
        if (count === 0 || count > this.#offers.length) continue;
        if (digest !== (await digestOfList(this.#offers.slice(0, count)))) continue;
        const later = slots.filter(({ turn }) => turn.depth > depth);
        return this.#align(later, count, "first");
      }
      const found = mayBeTail ? this.#locate(slots, outline.isWhole) : undefined;
      if (found) return found;
      if (outline.isWhole) return this.#align(slots, 0, mayBeTail ? "unknown" : "first");
    }
  }

  /** Finds the list's start among the slots. Unless they are all, it must be beyond doubt. */
  #locate(slots: Slot[], areAll: boolean): Difference | undefined {
    const firstHeld = slots.findIndex((slot) => slot.print);
    for (const [skipped, offer] of this.#offers.entries()) {
      let places = indicesOf(slots, (slot) => this.#holds(slot, offer));
      if (places.length === 0 && areAll) {
        places = indicesOf(slots, (slot) => isVersionOf(slot, offer));
        if (places.length > 1) return undefined;
      }
      let best: Alignment | undefined;
      for (const at of places) {
        const start = areAll && at <= firstHeld ? "first" : "later";
        const alignment = this.#align(slots.slice(at), skipped, start);
        // Of two that fit equally well, the later cuts off less.
        if (!best || alignment.shared.length >= best.shared.length) best = alignment;
      }
      if (best) return areAll || this.#isUnmistakable(best) ? best : undefined;
      if (!this.#isRedacted(offer)) break;
    }
    return undefined;
  }

  #isUnmistakable({ shared }: Alignment): boolean {
    const isOnlyOne = (id: string): boolean =>
      this.#offers.filter(({ print }) => print.id === id).length === 1;
    return shared.slice(0, 2).some(({ print }) => print.id !== "" && isOnlyOne(print.id));
  }

  #align(slots: Slot[], skipped: number, start: Difference["start"]): Alignment {
    const shared: Offer[] = [];
    let [at, next] = [0, skipped];
    for (let slot; (slot = slots[at]);) {
      const offer = this.#offers[next];
      if (offer && this.#holds(slot, offer)) {
        shared.push(offer);
        [at, next] = [at + 1, next + 1];
      } else if (!slot.print) {
        at++; // the list was loaded without it
      } else if (offer && this.#isRedacted(offer)) {
        next++;
      } else {
        break;
      }
    }
    const fresh = this.#offers.slice(next).filter((offer) => !this.#isRedacted(offer));
    return { cut: slots[at], fresh, start, shared };
  }

  /** Whether storing the message in that slot would add nothing, or what has been redacted. */
  #holds({ print, former }: Slot, { prints }: Offer): boolean {
    return prints.some(
      ({ gist, whole }) =>
        whole === print?.whole ||
        gist === former?.gist ||
        (gist === print?.gist && this.#redacted.has(gist)),
    );
  }

  #isRedacted({ prints }: Offer): boolean {
    return prints.some(({ gist }) => this.#redacted.has(gist));
  }
}

/** Whether the slot has, or had, that message before an edit or before it grew. */
export function isVersionOf({ print, former }: Slot, { prints }: Offer): boolean {
  return [print, former].some((stored) =>
    prints.some(({ id, gist }) => gist === stored?.gist || (id !== "" && id === stored?.id)),
  );
}

function indicesOf<T>(items: readonly T[], isWanted: (item: T) => boolean): number[] {
  return items.flatMap((item, at) => (isWanted(item) ? at : []));
}
