// The HTTP API's replies as the model. A decoder throws a TypeError if a reply has another shape.

import { fromBase64, fromUtf8 } from "./bytes.ts";
import { messageOf, UnreadableError } from "./errors.ts";
import { parse } from "./json.ts";
import type { Context, Page, Result, Tip, Turn } from "./model.ts";

type Integer = number | bigint;

interface TipReply {
  context_id: Integer;
  version: Integer;
  head_turn_id: Integer;
  head_depth: number;
}

interface ResultReply extends TipReply {
  name: string | null;
  turns: { turn_id: Integer }[];
}

interface ContextReply extends TipReply {
  name?: string | null;
  title?: string | null;
  labels?: string[];
  attributes?: Record<string, unknown>;
  unlisted?: boolean;
  ttl_seconds?: number | null;
  created_at_unix_ms: Integer;
  last_activity_at: Integer;
}

interface TurnReply {
  turn_id: Integer;
  parent_turn_id: Integer;
  context_id: Integer;
  depth: number;
  declared_type: { type_id: string; type_version: number };
  created_at_unix_ms: Integer;
  redacted?: boolean;
  data?: unknown;
  bytes_b64?: string;
  projection_error?: { message: string };
  payload_omitted?: boolean;
}

interface PageReply {
  meta: TipReply & { redactions: Integer };
  turns: TurnReply[];
  next_after_turn_id: Integer;
}

export function decodeResults(reply: { results: ResultReply[] }): Result[] {
  return reply.results.map((result) => ({
    contextId: exact(result.context_id),
    name: result.name,
    ...decodeTip(result),
    turnIds: result.turns.map((turn) => exact(turn.turn_id)),
  }));
}

export function decodeRedaction(reply: { redacted?: unknown }): void {
  if (reply.redacted === undefined) throw new TypeError("it tells of no redaction");
}

export function decodeContext(reply: ContextReply): Context {
  return {
    id: exact(reply.context_id),
    name: reply.name ?? null,
    ...decodeTip(reply),
    title: reply.title ?? null,
    labels: reply.labels ?? [],
    attributes: reply.attributes ?? {},
    unlisted: reply.unlisted ?? false,
    ttlSeconds: reply.ttl_seconds ?? null,
    created: new Date(exact(reply.created_at_unix_ms)),
    updated: new Date(exact(reply.last_activity_at)),
  };
}

/** `next` is where the next page starts, if there is one. */
export function decodeListing(reply: { contexts: ContextReply[]; next_after?: string | null }): {
  contexts: Context[];
  next: string | null;
} {
  if (reply.next_after === undefined) throw new TypeError("it does not say whether more follow");
  return { contexts: reply.contexts.map(decodeContext), next: reply.next_after };
}

/** `next` is the turn after which to go on. */
export function decodeForwardPage<T>(reply: PageReply): { page: Page<T>; next: number } {
  return { page: decodePage(reply), next: exact(reply.next_after_turn_id) };
}

export function decodePage<T>({ meta, turns }: PageReply): Page<T> {
  return {
    turns: turns.map(decodeTurn<T>),
    contextId: exact(meta.context_id),
    ...decodeTip(meta),
    redactions: exact(meta.redactions),
  };
}

export function decodeTurn<T>(reply: TurnReply): Turn<T> {
  const turn: Turn<T> = {
    id: exact(reply.turn_id),
    parentId: exact(reply.parent_turn_id),
    depth: reply.depth,
    contextId: exact(reply.context_id),
    type: reply.declared_type.type_id,
    typeVersion: reply.declared_type.type_version,
    time: new Date(exact(reply.created_at_unix_ms)),
    redacted: reply.redacted ?? false,
    data: reply.data as T,
  };
  if (reply.bytes_b64 !== undefined) turn.payload = fromBase64(reply.bytes_b64);
  const problem = reply.payload_omitted
    ? "it was read without its payload"
    : reply.projection_error?.message;
  if (problem === undefined && turn.payload === undefined) return turn;

  // Not enumerable, so that printing or copying the turn does not throw.
  const get = (): unknown => {
    if (problem !== undefined) throw new UnreadableError(`turn ${turn.id}: ${problem}`);
    try {
      return parse(fromUtf8(turn.payload!));
    } catch (cause) {
      throw new UnreadableError(`turn ${turn.id} is not JSON: ${messageOf(cause)}`, { cause });
    }
  };
  return Object.defineProperty(turn, "data", { get, enumerable: false });
}

function decodeTip(reply: TipReply): Tip {
  const head = exact(reply.head_turn_id);
  return { version: exact(reply.version), head, length: head ? reply.head_depth + 1 : 0 };
}

/** Ids and versions count up from 1, so a `number` holds those of any real store. */
function exact(value: Integer): number {
  if (typeof value === "number") return value;
  if (typeof value !== "bigint") throw new TypeError("it lacks a number");
  throw new UnreadableError(`the id or version ${value} is too large for a JavaScript number`);
}
