import { onAbort } from "../signals.ts";

/** Keeps the order of calls about each context. */
export class Queues {
  readonly #ends = new Map<string, Promise<unknown>>();

  /** Runs a call when the earlier ones have ended, well or badly. `signal` ends the wait. */
  run<T>(name: string, signal: AbortSignal | undefined, call: () => Promise<T>): Promise<T> {
    const earlier = this.#ends.get(name) ?? Promise.resolve();
    const result = endOf(earlier, signal).then(() => {
      signal?.throwIfAborted();
      return call();
    });
    const end = Promise.allSettled([earlier, result]).then(() => {
      if (this.#ends.get(name) === end) this.#ends.delete(name);
    });
    this.#ends.set(name, end);
    return result;
  }
}

function endOf(earlier: Promise<unknown>, signal: AbortSignal | undefined): Promise<void> {
  return new Promise((resolve) => {
    const end = (): void => {
      stopListening();
      resolve();
    };
    const stopListening = onAbort(signal, end);
    if (signal?.aborted) end();
    void earlier.then(end);
  });
}
