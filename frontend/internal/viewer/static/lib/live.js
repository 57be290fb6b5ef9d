// The store's events. One stream serves the whole page, and only while it is visible: a browser
// has about six connections to a server for all its tabs.

import { ApiError, request } from './api.js';
import { pause } from './timing.js';

/** The server sends a comment every 20 s, so a longer silence means a dead connection. */
const maxSilenceMs = 50_000;

/** @typedef {Record<string, unknown>} EventData */

const events = new EventTarget();

/**
 * Listens until the signal ends. Events are missed while the stream is down, so a page that wants
 * to stay true reads again on "connected".
 * @param {string[]} names
 * @param {(data: EventData, name: string) => void} listener
 * @param {AbortSignal} [signal]
 */
export function onEvents(names, listener, signal) {
  for (const name of names) {
    events.addEventListener(name, (event) => listener(/** @type {CustomEvent<EventData>} */ (event).detail, name), { signal });
  }
}

/** @param {string} name @param {EventData} [detail] */
const emit = (name, detail = {}) => events.dispatchEvent(new CustomEvent(name, { detail }));

/** Keeps the stream open until the server refuses our token. Each loss is a "disconnected" event. */
export async function followEvents() {
  for (let failures = 0; ; failures++) {
    while (document.hidden) await new Promise((resolve) => document.addEventListener('visibilitychange', resolve, { once: true }));
    const connection = new AbortController();
    document.addEventListener('visibilitychange', () => connection.abort(), { signal: connection.signal });
    try {
      const response = await request('/v1/events', { chunks: 1 }, connection.signal);
      failures = 0;
      await readStream(response, connection);
    } catch (error) {
      if (error instanceof ApiError && error.status === 401) return;
    } finally {
      connection.abort();
    }
    emit('disconnected');
    if (!document.hidden) await pause(Math.min(500 * 2 ** failures, 5000));
  }
}

/**
 * @param {Response} response
 * @param {AbortController} connection
 */
async function readStream(response, connection) {
  const reader = response.body?.pipeThrough(new TextDecoderStream()).getReader();
  let unfinished = '';
  while (reader) {
    const watchdog = setTimeout(() => connection.abort(), maxSilenceMs);
    const { value, done } = await reader.read().finally(() => clearTimeout(watchdog));
    if (done) return;
    const blocks = (unfinished + value).split('\n\n');
    unfinished = blocks.pop() ?? '';
    for (const block of blocks) {
      const name = /(?:^|\n)event: ?([^\n]*)/.exec(block)?.[1];
      const data = /(?:^|\n)data: ?([^\n]*)/.exec(block)?.[1];
      if (name) emit(name, JSON.parse(data || '{}'));
    }
  }
}
