// Turns as adapters meet them.

import { UnreadableError } from "../errors.ts";
import { NewTurn, type Turn } from "../model.ts";

export const REDACTION_MARKER = "cxstore.Redacted";

/** Whether it was redacted with nothing in its place. Adapters leave such a turn out. */
export function isBlanked(turn: Turn): boolean {
  return turn.redacted && turn.type === REDACTION_MARKER;
}

/** Returns what stores a turn again. It must have been read with `raw`. */
export function copyOf(turn: Turn): NewTurn {
  const { type, typeVersion, time, payload } = turn;
  try {
    void turn.data;
  } catch (error) {
    if (!(error instanceof UnreadableError)) throw error;
    return new NewTurn({ payload, type, typeVersion, time });
  }
  return new NewTurn({ json: payload, type, typeVersion, time });
}
