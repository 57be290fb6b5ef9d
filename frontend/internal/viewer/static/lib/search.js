// What the search box means. CQL can match only the start of a text, so the recent contexts are
// searched here for words anywhere in theirs, and the query then names those found.

import { listContexts } from './api.js';

/** With this many ids a query still fits the server's limit, and the usual ones of proxies. */
const maxNamed = 500;
const recentContexts = 5000;

/** @param {string} text */
const isCQL = (text) => /^(?:[\s(]|not\s)*\w+(?:\s*[!^~]*[=<>]|\s+(?:not\s+)?in\s*\()/i.test(text);

/** @param {string} text */
export const quoted = (text) => `"${text.replace(/["\\]/g, '\\$&')}"`;

/**
 * @param {string} text CQL, or words that must all be found
 * @param {AbortSignal} signal
 * @returns {Promise<{query: string, partial: boolean}>} partial if older contexts match only by their start
 */
export async function toCQL(text, signal) {
  if (isCQL(text)) return { query: text, partial: false };
  const words = text.toLowerCase().split(/\s+/);
  const recent = await listContexts({ limit: recentContexts }, signal);
  const found = recent.filter(({ title = '', client_tag: tag = '', labels = [] }) => {
    const description = [title, tag, ...labels].join(' ').toLowerCase();
    return words.every((word) => description.includes(word));
  });
  const ids = found.slice(0, maxNamed).map((context) => context.context_id);
  if (/^#?\d{1,15}$/.test(text)) ids.push(Number(text.replace('#', '')));

  const tests = ['title', 'tag', 'label', 'user', 'service', 'trace_id'].map((field) => `${field} ^~= ${quoted(text)}`);
  if (ids.length > 0) tests.push(`id IN (${ids.join(',')})`);
  return { query: tests.join(' OR '), partial: recent.length === recentContexts || found.length > maxNamed };
}
