import { getTurn, getTurns, maxPagePayload } from './api.js';

/** @import { TurnPage } from './api.js' */

const pageTurns = 30;
const outlineTurns = 4096;

/**
 * Reads a context's turns a page at a time, in either direction. The API pages only backwards, so
 * to go forwards this walks down from the head without payloads, and remembers the way.
 */
export class Chain {
  #context;
  #signal;
  /** @type {Map<number, number>} each turn's parent, which never changes */
  #parents = new Map();

  /** @param {number} context @param {AbortSignal} signal */
  constructor(context, signal) {
    this.#context = context;
    this.#signal = signal;
  }

  /** The head, with no payload. */
  head() {
    return this.#outline({ limit: 1 });
  }

  latest() {
    return getTurns(this.#context, { limit: pageTurns }, this.#signal);
  }

  /** @param {number} turnId @param {number} [limit] */
  before(turnId, limit = pageTurns) {
    return getTurns(this.#context, { before_turn_id: turnId, limit }, this.#signal);
  }

  /** A turn, on any branch, and those before it. @param {number} turnId @returns {Promise<TurnPage>} */
  async upTo(turnId, limit = pageTurns) {
    const [page, last] = await Promise.all([this.before(turnId, limit - 1), getTurn(turnId, maxPagePayload, this.#signal)]);
    return { meta: page.meta, turns: [...page.turns, last] };
  }

  /** The turns that have this depth in their middle. @param {number} depth */
  around(depth) {
    return this.from(Math.max(depth - pageTurns / 2, 0));
  }

  /** The turns from this depth on, on the way to the head. @param {number} depth @returns {Promise<TurnPage>} */
  async from(depth) {
    const { meta } = await this.head();
    if (!meta.head_turn_id || depth > meta.head_depth) return { meta, turns: [] };
    const lastDepth = Math.min(depth + pageTurns - 1, meta.head_depth);
    let id = meta.head_turn_id;
    for (let at = meta.head_depth; at > lastDepth; at--) {
      if (!this.#parents.has(id)) {
        const { turns } = await this.#outline({ before_turn_id: id, limit: Math.min(at - lastDepth, outlineTurns) });
        this.#parents.set(id, turns[turns.length - 1].turn_id);
      }
      id = this.#parents.get(id) ?? 0;
    }
    const { turns } = await this.upTo(id, lastDepth - depth + 1);
    return { meta, turns };
  }

  /** @param {Record<string, number>} where */
  async #outline(where) {
    const page = await getTurns(this.#context, { ...where, max_payload_bytes: 0 }, this.#signal);
    for (const turn of page.turns) this.#parents.set(turn.turn_id, turn.parent_turn_id);
    return page;
  }
}
