import { onAbort } from "./signals.ts";

/** Calls `act` after a time, and returns what cancels that. */
export function after(ms: number, act: () => void): () => void {
  const timer = setTimeout(act, ms);
  return () => clearTimeout(timer);
}

/** Waits, or throws the signal's reason. */
export async function sleep(ms: number, signal?: AbortSignal): Promise<void> {
  signal?.throwIfAborted();
  await new Promise<void>((resolve) => {
    const wake = (): void => {
      stopClock();
      stopListening();
      resolve();
    };
    const stopClock = after(ms, wake);
    const stopListening = onAbort(signal, wake);
  });
  signal?.throwIfAborted();
}
