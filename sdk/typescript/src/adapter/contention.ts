import { WrongVersionError } from "../errors.ts";
import { sleep } from "../timers.ts";

const RETRIES = 100;
const LONGEST_PAUSE_MS = 1000;

/** Repeats a read and the commit that depends on it, while other writers get in between. */
export async function untilUncontested<T>(
  attempt: () => Promise<T>,
  signal?: AbortSignal,
): Promise<T> {
  for (let lost = 0; ; lost++) {
    try {
      return await attempt();
    } catch (error) {
      if (!(error instanceof WrongVersionError) || lost === RETRIES) throw error;
      await sleep(Math.random() * Math.min(5 * 2 ** lost, LONGEST_PAUSE_MS), signal);
    }
  }
}
