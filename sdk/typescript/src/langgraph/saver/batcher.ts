import { UnavailableError } from "../../errors.ts";
import { after } from "../../timers.ts";

// LangGraph hands over a step's writes without waiting for them, and its checkpoint just after.
const LINGER_MS = 20;

interface Waiter<T> {
  item: T;
  resolve(): void;
  reject(error: unknown): void;
}

/** Saves what several callers bring in one commit, and one commit at a time. */
export class Batcher<T> {
  readonly #save: (items: T[]) => Promise<void>;
  #waiting: Waiter<T>[] = [];
  #isUrgent = false;
  #isBusy = false;
  #stopLingering: (() => void) | undefined;

  constructor(save: (items: T[]) => Promise<void>) {
    this.#save = save;
  }

  /** Resolves once the item is saved. One that is not urgent waits a moment for one that is. */
  submit(item: T, isUrgent: boolean): Promise<void> {
    return new Promise((resolve, reject) => {
      this.#waiting.push({ item, resolve, reject });
      this.#isUrgent ||= isUrgent;
      this.#schedule();
    });
  }

  #schedule(): void {
    if (this.#isBusy || this.#waiting.length === 0) return;
    if (this.#isUrgent) void this.#flush();
    else this.#stopLingering ??= after(LINGER_MS, () => void this.#flush());
  }

  async #flush(): Promise<void> {
    const batch = this.#waiting.splice(0);
    this.#stopLingering?.();
    this.#stopLingering = undefined;
    this.#isUrgent = false;
    this.#isBusy = true;
    await this.#settle(batch);
    this.#isBusy = false;
    this.#schedule();
  }

  async #settle(batch: Waiter<T>[]): Promise<void> {
    try {
      await this.#save(batch.map(({ item }) => item));
      for (const waiter of batch) waiter.resolve();
    } catch (error) {
      for (const waiter of batch) {
        if (batch.length === 1 || error instanceof UnavailableError) waiter.reject(error);
        else await this.#settle([waiter]); // so that only the one at fault fails
      }
    }
  }
}
