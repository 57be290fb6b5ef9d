// What the search box means: the start of a name, a query in CQL, or words.

import { listContexts, searchContexts } from './api.js';

/** @import { Context, ContextPage, Params } from './api.js' */

/** With this many ids a query still fits the server's limit, and the usual ones of proxies. */
const maxNamed = 500;
const recentContexts = 5000;
const indexedFields = ['name', 'tag', 'label', 'user'];

/**
 * @typedef {object} Search what the list of contexts is asked for
 * @property {string} [q]
 * @property {boolean} [unlisted] includes such contexts
 * @property {boolean} [scan] lets words be looked for by reading every context
 * @property {number} [page] from 1
 * @property {string} [after] where that page starts; without it, the pages before are counted off
 */

/** @param {string} text */
const isCQL = (text) => /^(?:[\s(]|not\s)*(?:attributes\..*?|\w+)(?:\s*[!^~]*[=<>]|\s+(?:not\s+)?in\s*\()/i.test(text);

/** @param {string} text */
export const quoted = (text) => `"${text.replace(/["\\]/g, '\\$&')}"`;

/** @param {string} key @param {string | number | boolean} value */
export function attributeQuery(key, value) {
  const field = `attributes.${/^[a-z_]\w*$/i.test(key) ? key : quoted(key)}`;
  if (typeof value !== 'string') return `${field} = ${value}`;
  // parseJSON makes a string of a long integer, so this may have been either.
  return /^-?[1-9]\d{15,}$/.test(value) ? `${field} IN (${value}, ${quoted(value)})` : `${field} = ${quoted(value)}`;
}

/** Asking for the context itself would log a miss as an error. @param {string} name @param {AbortSignal} signal */
export async function findNamed(name, signal) {
  const { contexts } = await searchContexts(`name = ${quoted(name)}`, { unlisted: 1, count: 0 }, signal);
  return contexts.at(0);
}

/**
 * Finds pages of contexts. CQL can match only the start of a text, so the recent contexts are
 * searched here for words anywhere in theirs, and the query then names those found.
 */
export class Finder {
  #signal;
  /** @type {Promise<ContextPage> | undefined} kept from one keystroke to the next */
  #recent;

  /** @param {AbortSignal} signal */
  constructor(signal) {
    this.#signal = signal;
  }

  /** Call when the store has changed, or `unlisted` is about to. */
  forget() {
    this.#recent = undefined;
  }

  /**
   * @param {Search} search
   * @param {number} limit
   * @param {boolean} counted whether a search must have its total, which may take a scan
   * @returns {Promise<ContextPage & {partial?: boolean}>} partial if words were not looked for in every context
   */
  async find(search, limit, counted) {
    const { q = '', page = 1, after } = search;
    /** @type {Params} */
    const params = { ...after ? { after } : { offset: (page - 1) * limit }, limit, unlisted: search.unlisted ? 1 : 0, include_lineage: 1 };
    if (!q) return listContexts(params, this.#signal);
    if (q.startsWith('@')) {
      const listed = listContexts({ ...params, prefix: q.slice(1) }, this.#signal);
      if (!counted) return listed;
      const [found, all] = await Promise.all([listed, searchContexts(`name ^= ${quoted(q.slice(1))}`, { limit: 0, unlisted: params.unlisted }, this.#signal)]);
      return { ...found, total_count: all.total_count };
    }
    const { query, partial } = isCQL(q) ? { query: q, partial: false } : await this.#queryOfWords(search);
    return { ...await searchContexts(query, { ...params, count: counted ? 1 : 0 }, this.#signal), partial };
  }

  /** @param {Search} search */
  async #queryOfWords({ q: text = '', unlisted, scan }) {
    this.#recent ??= listContexts({ limit: recentContexts, unlisted: unlisted ? 1 : 0 }, this.#signal);
    const recent = await this.#recent.catch((error) => {
      this.forget();
      throw error;
    });
    const words = text.toLowerCase().split(/\s+/);
    const found = recent.contexts.filter((context) => {
      const description = describe(context);
      return words.every((word) => description.includes(word));
    });
    const ids = found.slice(0, maxNamed).map((context) => context.context_id);
    if (/^#?\d{1,15}$/.test(text)) ids.push(Number(text.replace('#', '')));

    // One comparison that no index answers makes the server read every context.
    const isLarge = recent.next_after !== null;
    const tests = isLarge && !scan
      ? indexedFields.map((field) => `${field} = ${quoted(text)}`)
      : [...indexedFields, 'title', 'service', 'trace_id'].map((field) => `${field} ^~= ${quoted(text)}`);
    if (ids.length > 0) tests.push(`id IN (${ids.join(',')})`);
    return { query: tests.join(' OR '), partial: isLarge || found.length > maxNamed };
  }
}

/** @param {Context} context */
function describe({ name, title, client_tag: tag, labels = [], attributes = {} }) {
  return [name, title, tag, ...labels, ...leaves(attributes)].join(' ').toLowerCase();
}

/** @param {unknown} value @returns {unknown[]} */
const leaves = (value) => (typeof value === 'object' && value !== null ? Object.values(value).flatMap(leaves) : [value]);
