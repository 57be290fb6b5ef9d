// The HTTP API, as far as the viewer uses it.

import { isRecord, parseJSON, sourcesOf } from './json.js';

/**
 * @typedef {object} Context
 * @property {number} context_id
 * @property {number} head_turn_id
 * @property {number} head_depth
 * @property {number} created_at_unix_ms
 * @property {number} last_activity_at
 * @property {number} version
 * @property {boolean} is_live
 * @property {string} [name]
 * @property {Record<string, unknown>} [attributes]
 * @property {boolean} [unlisted]
 * @property {number} [ttl_seconds]
 * @property {number} [base_turn_id]
 * @property {number | null} [base_context_id]
 * @property {string} [client_tag]
 * @property {string} [title]
 * @property {string[]} [labels]
 * @property {Record<string, unknown>} [provenance]
 * @property {{parent_context_id: number | null}} [lineage]
 */

/**
 * @typedef {object} Turn
 * @property {number} turn_id
 * @property {number} parent_turn_id
 * @property {number} context_id the one that wrote it
 * @property {number} depth
 * @property {number} created_at_unix_ms
 * @property {{type_id: string, type_version: number}} declared_type
 * @property {string} content_hash_b3
 * @property {number} uncompressed_len
 * @property {number} encoding
 * @property {unknown} [data]
 * @property {string} [json] the text that `data` was parsed from, if this is a JSON turn
 * @property {unknown} [unknown] the fields that its type's bundle does not declare
 * @property {Chat} [message]
 * @property {boolean} [bookkeeping]
 * @property {boolean} [redacted]
 * @property {boolean} [payload_omitted]
 * @property {{message: string}} [projection_error]
 */

/**
 * @typedef {object} ChatPart
 * @property {string} kind
 * @property {string} [role]
 * @property {string} [name]
 * @property {string} [call_id]
 * @property {string} [text]
 * @property {string} [url]
 * @property {unknown} [value]
 * @property {boolean} [failed]
 * @property {string[]} [images]
 */

/** @typedef {{role?: string, name?: string, parts: ChatPart[], rest?: Record<string, unknown>}} Chat */
/** @typedef {{meta: {head_turn_id: number, head_depth: number}, turns: Turn[]}} TurnPage */
/** @typedef {{contexts: Context[], next_after: string | null, total_count?: number}} ContextPage */
/** @typedef {{name: string, kind: 'file' | 'dir' | 'symlink', mode: string, size: number, hash: string}} FileEntry */
/** @typedef {{contexts: number, turns: number, blobs: number, storage_bytes: number}} Counts */
/** @typedef {Record<string, string | number>} Params */

/** Larger payloads are left out of pages, and fetched one by one. */
export const maxPagePayload = 128 << 10;
const maxOffspring = 500;
const jsonEncoding = 2;
const decoding = { include_unknown: 1, include_message: 1 };

/** Fires "refused" when the server stops accepting the browser's credentials. */
export const session = new EventTarget();
let refused = false;

export class ApiError extends Error {
  /** @param {number} status 0 if there was no reply @param {string} message */
  constructor(status, message) {
    super(message.charAt(0).toUpperCase() + message.slice(1));
    this.status = status;
  }
}

/** @param {unknown} error */
export const isMissing = (error) => error instanceof ApiError && error.status === 404;

/**
 * Nothing if the server answers 404.
 * @template T
 * @param {Promise<T>} reply
 */
export function unlessMissing(reply) {
  return reply.catch((error) => {
    if (isMissing(error)) return undefined;
    throw error;
  });
}

/**
 * @param {string} path
 * @param {Params} params
 * @param {AbortSignal} [signal]
 * @param {RequestInit} [options]
 */
export async function request(path, params, signal, options) {
  // Each further attempt could bring up the browser's password prompt again.
  if (refused) throw new ApiError(401, 'You are signed out.');
  // Built on the origin: fetch rejects a relative address when the page's own holds credentials.
  const address = new URL(path, location.origin);
  for (const [name, value] of Object.entries(params)) address.searchParams.set(name, String(value));
  const response = await fetch(address, { signal, ...options }).catch(() => {
    signal?.throwIfAborted();
    throw new ApiError(0, 'The server cannot be reached.');
  });
  if (response.ok) return response;
  if (response.status === 401) {
    refused = true;
    session.dispatchEvent(new Event('refused'));
    throw new ApiError(401, 'You are signed out.');
  }
  const { error } = await response.json().catch(() => ({}));
  const message = String((isRecord(error) ? error.message : error) ?? `The server answered ${response.status}.`);
  // The viewer's writes are commits of one step.
  throw new ApiError(response.status, message.replace(/^steps\[0\]: /, ''));
}

/**
 * @template T
 * @param {string} path
 * @param {Params} params
 * @param {AbortSignal} [signal]
 * @returns {Promise<T>}
 */
export async function get(path, params, signal) {
  const response = await request(path, params, signal);
  return /** @type {T} */ (parseJSON(await response.text()));
}

/** It takes no signal: a write that was sent cannot be called back. @param {string} method @param {string} path @param {object} body */
export const write = (method, path, body) =>
  request(path, {}, undefined, { method, headers: { 'Content-Type': 'application/json' }, body: JSON.stringify(body) });

/** @param {AbortSignal} signal @returns {Promise<Counts>} */
export const getCounts = (signal) => get('/v1/stats', {}, signal);

/** Most recently active first, or with a prefix by name. @param {Params} params @param {AbortSignal} signal @returns {Promise<ContextPage>} */
export const listContexts = (params, signal) => get('/v1/contexts', params, signal);

/** @param {string} q in CQL @param {Params} params @param {AbortSignal} signal @returns {Promise<ContextPage>} */
export const searchContexts = (q, params, signal) => get('/v1/contexts/search', { q, ...params }, signal);

/** @param {number | string} id or a name as a path has it @param {AbortSignal} signal @returns {Promise<Context>} */
export const getContext = (id, signal) => get(`/v1/contexts/${id}`, {}, signal);

/** Those of these ids that name no context. Asking for each would log a miss as an error. @param {number[]} ids @param {AbortSignal} signal */
export async function missingContexts(ids, signal) {
  // Provenance may name any number, and a query takes only those that can be ids.
  const possible = ids.filter(Number.isSafeInteger);
  if (possible.length === 0) return ids;
  const { contexts } = await searchContexts(`id IN (${possible.join(',')})`, { unlisted: 1, count: 0 }, signal);
  return ids.filter((id) => !contexts.some((context) => context.context_id === id));
}

/** A context's forks and sub-agents, oldest first. @param {number} id @param {AbortSignal} signal */
export async function getOffspring(id, signal) {
  const params = { limit: maxOffspring, include_lineage: 1, include_provenance: 0 };
  const lists = await Promise.all(['forks', 'children'].map(async (kind) => {
    /** @type {Record<string, Context[]>} */
    const reply = await get(`/v1/contexts/${id}/${kind}`, params, signal);
    return reply[kind];
  }));
  const distinct = new Map(lists.flat().map((context) => [context.context_id, context]));
  return [...distinct.values()].sort((a, b) => a.context_id - b.context_id);
}

/** @param {number} context @param {Params} params @param {AbortSignal} signal @returns {Promise<TurnPage>} */
export async function getTurns(context, params, signal) {
  const response = await request(`/v1/contexts/${context}/turns`, { ...decoding, max_payload_bytes: maxPagePayload, ...params }, signal);
  const text = await response.text();
  const page = /** @type {TurnPage} */ (parseJSON(text));
  keepJSON(page.turns, text, 3);
  return page;
}

/** @param {number} id @param {number} maxPayload @param {AbortSignal} signal */
export async function getTurn(id, maxPayload, signal) {
  const response = await request(`/v1/turns/${id}`, { ...decoding, max_payload_bytes: maxPayload }, signal);
  const text = await response.text();
  const turn = /** @type {Turn} */ (parseJSON(text));
  keepJSON([turn], text, 1);
  return turn;
}

/** Gives JSON turns their text. @param {Turn[]} turns @param {string} reply @param {number} depth of their members in it */
function keepJSON(turns, reply, depth) {
  if (!turns.some((turn) => turn.encoding === jsonEncoding)) return;
  const sources = sourcesOf(reply, 'data', depth);
  turns.filter((turn) => 'data' in turn).forEach((turn, i) => {
    if (turn.encoding === jsonEncoding) turn.json = sources[i];
  });
}

/** @param {number} turn @param {string} path @param {AbortSignal} signal */
export async function getFolder(turn, path, signal) {
  /** @type {{entries: FileEntry[]}} */
  const reply = await get(`/v1/turns/${turn}/fs`, { path }, signal);
  return reply.entries;
}

/** @param {string} hash */
export const blobAddress = (hash) => `/v1/blobs/${hash}`;

/** @param {string} hash @param {AbortSignal} signal */
export async function getBlob(hash, signal) {
  const response = await request(blobAddress(hash), {}, signal);
  return new Uint8Array(await response.arrayBuffer());
}
