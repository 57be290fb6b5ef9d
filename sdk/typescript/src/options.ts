// What a client and its methods take beside their main arguments.

import type { Fields } from "./model.ts";

export interface ClientOptions {
  /** By default the variable `CXSTORE_TOKEN`. */
  token?: string | undefined;
  /** For how long a request is repeated. By default 30,000. */
  timeoutMs?: number | undefined;
  /** In place of the runtime's own, as for a proxy or a client certificate. */
  fetch?: ((url: string, init: RequestInit) => Promise<Response>) | undefined;
}

export interface Abortable {
  /** Ends the call with the signal's reason. A write is then stored whole, or not at all. */
  signal?: AbortSignal | undefined;
}

export interface WriteOptions extends Abortable {
  /** A key of your own makes a write safe to repeat from another process too. */
  idempotencyKey?: string | undefined;
}

export interface GuardedOptions extends WriteOptions {
  /** Refuse the write unless this is the context's version. 0 means that it must not exist. */
  ifVersion?: number | undefined;
}

export interface AppendOptions extends GuardedOptions, Fields {
  /** Of the turns that are bare values. By default `"message"`. */
  type?: string | undefined;
}

export interface RedactOptions extends WriteOptions {
  /** A `NewTurn` or a JSON value, in place of the marker. */
  replacement?: unknown;
  /** Do the same to every turn that has that payload. */
  everywhere?: boolean | undefined;
}

export interface ListOptions extends Abortable {
  /** What their names start with. */
  prefix?: string | undefined;
  /** Values that their attributes must have. */
  attributes?: Record<string, unknown> | undefined;
  /** A CQL query. Put values into it with `quote`. */
  where?: string | undefined;
  /** Include the unlisted ones. */
  unlisted?: boolean | undefined;
  /** How many to ask for at a time. Lower it if you need only the first few. */
  pageSize?: number | undefined;
}

export interface TurnOptions extends Abortable {
  /** Get each `payload`, byte for byte. */
  raw?: boolean | undefined;
}

export interface ScanOptions extends TurnOptions {
  /** Only turns after the one with this id. 0 is the start. */
  after?: number | undefined;
  /** Only turns of these types. */
  types?: string | Iterable<string> | undefined;
}

export interface ReadOptions extends ScanOptions {
  /** Only the last so many; with `after`, the first so many. */
  limit?: number | undefined;
  /** Only turns before the one with this id. */
  before?: number | undefined;
  /** Only the turns at these places, counted from 0. It excludes all other choices but `raw`. */
  depths?: Iterable<number> | undefined;
  /** `false` gets the turns without their data. */
  payloads?: boolean | undefined;
}

export const WRITE_KEYS = ["idempotencyKey", "signal"] as const;
export const GUARDED_KEYS = ["ifVersion", ...WRITE_KEYS] as const;
export const FIELD_KEYS = [
  "name",
  "title",
  "labels",
  "attributes",
  "unlisted",
  "ttlSeconds",
] as const;
export const LIST_KEYS = [
  "prefix",
  "attributes",
  "where",
  "unlisted",
  "pageSize",
  "signal",
] as const;
export const SCAN_KEYS = ["after", "types", "raw", "signal"] as const;
export const READ_KEYS = ["limit", "before", "depths", "payloads", ...SCAN_KEYS] as const;
