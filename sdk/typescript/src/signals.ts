/** All that waits for one signal. */
class Waiters {
  readonly acts = new Set<() => void>();
  readonly actAll = (): void => this.acts.forEach((act) => act());
}

const waitersOf = new WeakMap<AbortSignal, Waiters>();

/**
 * Calls `act` when the signal aborts, and returns what cancels that.
 * A signal gets one listener for all its calls, since Node 20 warns of a leak at the eleventh.
 */
export function onAbort(signal: AbortSignal | undefined, act: () => void): () => void {
  if (!signal) return () => {};
  if (!waitersOf.has(signal)) waitersOf.set(signal, new Waiters());
  const { acts, actAll } = waitersOf.get(signal)!;
  if (acts.size === 0) signal.addEventListener("abort", actAll);
  acts.add(act);
  return () => {
    acts.delete(act);
    if (acts.size === 0) signal.removeEventListener("abort", actAll);
  };
}

export function* untilAborted<T>(items: T[], signal: AbortSignal | undefined): Generator<T> {
  for (const item of items) {
    signal?.throwIfAborted();
    yield item;
  }
}
