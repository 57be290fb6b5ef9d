import { ApiError, getTurn, getTurns, maxPagePayload, unlessMissing } from './api.js';

/** @import { TurnPage } from './api.js' */

export const pageTurns = 30;

/** Reads a context's turns a page at a time, in either direction. */
export class Chain {
  #context;
  #signal;

  /** @param {number} context @param {AbortSignal} signal */
  constructor(context, signal) {
    this.#context = context;
    this.#signal = signal;
  }

  /** The head, with no payload. */
  head() {
    return getTurns(this.#context, { limit: 1, max_payload_bytes: 0 }, this.#signal);
  }

  first() {
    return getTurns(this.#context, { after_turn_id: 0, limit: pageTurns }, this.#signal);
  }

  latest() {
    return getTurns(this.#context, { limit: pageTurns }, this.#signal);
  }

  /** @param {number} turnId on any branch @param {number} [limit] */
  before(turnId, limit = pageTurns) {
    return getTurns(this.#context, { before_turn_id: turnId, limit }, this.#signal);
  }

  /** Nothing if the turn does not lead to the head. @param {number} turnId @param {number} [limit] */
  after(turnId, limit = pageTurns) {
    return getTurns(this.#context, { after_turn_id: turnId, limit }, this.#signal).catch((error) => {
      if (error instanceof ApiError && error.status === 409) return undefined;
      throw error;
    });
  }

  /** A turn after its nearest ancestors, with no payloads. Nothing if it is deleted. @param {number} turnId @param {number} count in all */
  async outline(turnId, count) {
    const found = await unlessMissing(Promise.all([
      getTurns(this.#context, { before_turn_id: turnId, limit: count - 1, max_payload_bytes: 0 }, this.#signal), getTurn(turnId, 0, this.#signal),
    ]));
    return found && [...found[0].turns, found[1]];
  }

  /** A turn and its neighbours. @param {number} turnId @returns {Promise<TurnPage & {leadsToHead: boolean}>} */
  async around(turnId) {
    const [before, turn, after] = await Promise.all([
      this.before(turnId, pageTurns / 2), getTurn(turnId, maxPagePayload, this.#signal), this.after(turnId, pageTurns / 2),
    ]);
    return { meta: (after ?? before).meta, turns: [...before.turns, turn, ...after?.turns ?? []], leadsToHead: Boolean(after) };
  }
}
