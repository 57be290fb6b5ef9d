// How a list of messages differs from a chat.

import type { Landmark, Outline, Slot } from "./outline.ts";
import { digestOfList, markOf, type Offer } from "./prints.ts";

export interface Difference {
  /** The first slot that the list does not have. It and all after it are to be cut off. */
  cut: Slot | undefined;
  /** The messages to store. */
  fresh: Offer[];
  /** Where in the chat the list starts, or `"unknown"` if that was not found. */
  start: "first" | "later" | "unknown";
}

interface Alignment extends Difference {
  shared: Offer[];
}

/** Compares a list with a chat. `redacted` has the marks of messages that must not come back. */
export class Comparison {
  readonly #offers: Offer[];
  readonly #redacted: ReadonlySet<string>;

  constructor(offers: Offer[], redacted: ReadonlySet<string>) {
    this.#offers = offers;
    this.#redacted = redacted;
  }

  /** Reads the chat back to a place where it and the list agree, and compares from there on. */
  async with(outline: Outline, mayBeTail: boolean): Promise<Difference> {
    for (; ; await outline.readFurther()) {
      const { slots, landmarks } = await outline.slots();
      const found =
        (await this.#fromLandmark(slots, landmarks)) ??
        (mayBeTail ? this.#asTail(slots, outline.isWhole) : undefined);
      if (found) return found;
      if (outline.isWhole) return this.#align(slots, 0, mayBeTail ? "unknown" : "first");
    }
  }

  /** Goes on from the last save whose list started as this one does. */
  async #fromLandmark(slots: Slot[], landmarks: Landmark[]): Promise<Difference | undefined> {
    for (const { count, digest, depth } of [...landmarks].reverse()) {
      if (count === 0 || count > this.#offers.length) continue;
      if (digest !== (await digestOfList(this.#offers.slice(0, count)))) continue;
      const later = slots.filter(({ turn }) => turn.depth > depth);
      return this.#align(later, count, "first");
    }
    return undefined;
  }

  /** Goes on from the slot of the list's first message, which may be the chat's first too. */
  #asTail(slots: Slot[], areAll: boolean): Difference | undefined {
    // With fewer slots than messages, a chat in another order could pass for a tail.
    if (!areAll && slots.length < this.#offers.length) return undefined;
    const best = this.#bestFit(slots, areAll);
    if (!best || this.#wouldDouble(best, slots)) return undefined;
    // Only an id rules out a better fit among the slots that have not been read.
    return areAll || best.shared.slice(0, 2).some((one) => this.#hasOwnId(one)) ? best : undefined;
  }

  #bestFit(slots: Slot[], areAll: boolean): Alignment | undefined {
    const firstHeld = slots.findIndex((slot) => slot.print);
    for (const [skipped, offer] of this.#offers.entries()) {
      let places = indicesOf(slots, (slot) => this.#holds(slot, offer));
      if (areAll && !places.some((at) => slots[at]!.print)) {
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
      if (best || !this.#isRedacted(offer)) return best;
    }
    return undefined;
  }

  /** Whether it would store a message again that the chat keeps. */
  #wouldDouble({ cut, fresh }: Difference, slots: Slot[]): boolean {
    const kept = cut ? slots.slice(0, slots.indexOf(cut)) : slots;
    const gists = new Set(kept.map(({ print }) => print?.gist));
    return fresh.some((offer) => gists.has(offer.print.gist) && this.#hasOwnId(offer));
  }

  /** Walks along the slots, and the list from `next` on, until they differ. */
  #align(slots: Slot[], next: number, start: Difference["start"]): Alignment {
    // A replacement can have the mark of what it replaced, and must not go when it is moved.
    const present = new Set(slots.map(({ print }) => print?.whole));
    const staysOut = (offer: Offer): boolean =>
      this.#isRedacted(offer) && !present.has(offer.print.whole);

    const shared: Offer[] = [];
    let at = 0;
    for (let slot; (slot = slots[at]);) {
      const offer = this.#offers[next];
      if (offer && this.#holds(slot, offer)) {
        shared.push(offer);
        [at, next] = [at + 1, next + 1];
      } else if (!slot.print) {
        at++; // the list was loaded without it
      } else if (offer && staysOut(offer)) {
        next++;
      } else {
        break;
      }
    }
    const fresh = this.#offers.slice(next).filter((offer) => !staysOut(offer));
    return { cut: slots[at], fresh, start, shared };
  }

  /** Whether storing the message in that slot would add nothing, or what has been redacted. */
  #holds(slot: Slot, { prints }: Offer): boolean {
    return prints.some(
      (print) =>
        print.whole === slot.print?.whole ||
        print.gist === slot.former?.gist ||
        (print.gist === slot.print?.gist && this.#redacted.has(markOf(print))),
    );
  }

  #isRedacted({ prints }: Offer): boolean {
    return prints.some((print) => this.#redacted.has(markOf(print)));
  }

  /** Whether it has an id, and no other message of the list has that. */
  #hasOwnId({ print: { id } }: Offer): boolean {
    return id !== "" && this.#offers.filter(({ print }) => print.id === id).length === 1;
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
