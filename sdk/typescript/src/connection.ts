// Getting a request answered by some frontend.

import { asSignal } from "./arguments.ts";
import { toUtf8 } from "./bytes.ts";
import { AccessError, CxstoreError, messageOf, TooLargeError, UnavailableError } from "./errors.ts";
import { type Attempt, exchange, type Reply, SilenceError } from "./exchange.ts";
import { parse } from "./json.ts";
import { foreignReply, refusal } from "./refusals.ts";
import { type Query, queryString } from "./requests.ts";
import type { Settings } from "./settings.ts";
import { sleep } from "./timers.ts";

type Decode<T> = (reply: never) => T;
type Call = Omit<Attempt, "server" | "patienceMs">;

const TRY_AGAIN = [408, 429, 502, 503, 504];
// Longer than a change of sequencer. It doubles when it runs out, in case the work is just slow.
const PATIENCE_MS = 10_000;
// With less, a last try would report silence, and hide why the others failed.
const LAST_PATIENCE_MS = 1000;
const FIRST_PAUSE_MS = 20;
const LONGEST_PAUSE_MS = 1000;
const MAX_BODY_MIB = 96;
const MAX_URL_LENGTH = 64 << 10;
const LONG_BODY_BYTES = 256 << 10;
// fetch does not tell how an upload is getting on, so each has the time that 2 Mbit/s would take.
const UPLOAD_BYTES_PER_MS = 250;
// What does not get better by waiting, in the words of Node, Bun, Deno and workerd.
const UNTRUSTED = /CERT|UNABLE_TO_VERIFY|invalid peer certificate/;
const NOT_TLS = /WRONG_VERSION_NUMBER|PACKET_LENGTH_TOO_LONG|speak TLS|InvalidContentType/;
const BANNED_PORT = /bad port/;

// Shared by all clients, so that a new one does not start with the frontend that is down.
const lastFailure = new Map<string, number>();
let failures = 0;

/**
 * Repeats a request, on one frontend after another, until it is answered or time is up.
 * Any request may be repeated, since each write carries an idempotency key.
 */
export class Connection {
  readonly settings: Settings;

  constructor(settings: Settings) {
    this.settings = settings;
  }

  async get<T>(path: string, query: Query, decode: Decode<T>, signal?: AbortSignal): Promise<T> {
    path += queryString(query);
    if (path.length > MAX_URL_LENGTH) {
      throw new TooLargeError(`the request has ${path.length} bytes, and does not fit in a URL`);
    }
    const graceMs = 1000 * Number(query.wait ?? 0);
    return this.#request({ path, body: undefined, graceMs, signal }, decode);
  }

  async post<T>(
    path: string,
    json: string,
    key: string,
    decode: Decode<T>,
    signal?: AbortSignal,
  ): Promise<T> {
    const body = toUtf8(json);
    if (body.length > MAX_BODY_MIB << 20) {
      // A frontend would hang up in the middle of it.
      throw new TooLargeError(
        `the write has ${body.length} bytes; the limit is ${MAX_BODY_MIB} MiB`,
      );
    }
    try {
      const graceMs = Math.ceil(body.length / UPLOAD_BYTES_PER_MS);
      return await this.#request({ path, body, graceMs, signal }, decode);
    } catch (error) {
      if (error instanceof UnavailableError) error.idempotencyKey = key;
      throw error;
    }
  }

  async #request<T>(call: Call, decode: Decode<T>): Promise<T> {
    const { servers, timeoutMs } = this.settings;
    const signal = asSignal(call.signal);
    const hopeless = new Set<string>();
    // A frozen frontend must leave some time for the others.
    let patience = Math.min(PATIENCE_MS, timeoutMs / (servers.length > 1 ? 3 : 1));
    let deadline = performance.now() + timeoutMs;
    for (let pause = 0; ; pause = longer(pause)) {
      const server = failedLongestAgo(servers);
      const started = performance.now();
      const patienceMs = Math.min(patience, Math.max(deadline - started, LAST_PATIENCE_MS));
      let reply: Reply | undefined;
      let cause: unknown;
      try {
        reply = await this.#send({ ...call, server, patienceMs });
        if (!TRY_AGAIN.includes(reply.status)) return decoded(reply, decode);
        cause = refusal(reply);
      } catch (error) {
        signal?.throwIfAborted();
        if (error instanceof CxstoreError || isForNextJs(error)) throw error;
        cause = error;
      }

      lastFailure.set(server, ++failures);
      const isSilent = cause instanceof SilenceError;
      // An upload that failed has used its time, or it would be sent again for many minutes.
      const excusedMs = call.body && !isSilent ? 0 : call.graceMs;
      const now = performance.now();
      deadline += Math.min(now - started, excusedMs);
      if (!reply && isHopeless(cause)) hopeless.add(server);
      if (now >= deadline || servers.every((each) => hopeless.has(each))) {
        const last = `${server}: ${described(cause)}${reply || isSilent ? "" : originHint()}`;
        throw new UnavailableError(`no frontend answered; the last was ${last}`, { cause });
      }
      if (isSilent) patience *= 2;
      await sleep(Math.min(pause, deadline - now), signal);
    }
  }

  async #send(attempt: Attempt): Promise<Reply> {
    try {
      return await exchange(this.settings, attempt);
    } catch (error) {
      const isLong = (attempt.body?.length ?? 0) > LONG_BODY_BYTES;
      if (error instanceof SilenceError || !isLong) throw error;
      // A frontend that refuses the token hangs up on a long body, and its reason is lost.
      // A commit without steps gets that reason, and can store nothing.
      const empty = { path: "/v1/commit", body: toUtf8("{}"), graceMs: 0 };
      const probe = await exchange(this.settings, { ...attempt, ...empty });
      if (refusal(probe) instanceof AccessError) return probe;
      throw error;
    }
  }
}

function failedLongestAgo(servers: readonly string[]): string {
  const when = (server: string): number => lastFailure.get(server) ?? 0;
  return servers.reduce((best, server) => (when(server) < when(best) ? server : best));
}

function longer(pause: number): number {
  return Math.min(pause * (1.2 + 0.8 * Math.random()) || FIRST_PAUSE_MS, LONGEST_PAUSE_MS);
}

function decoded<T>(reply: Reply, decode: Decode<T>): T {
  if (reply.status < 200 || reply.status > 299) throw refusal(reply);
  try {
    return decode(parse(reply.text) as never);
  } catch (error) {
    // Node's fetch misses a cut in a reply with "Connection: close", as from a stopping frontend.
    if (error instanceof SyntaxError && reply.claimsJson) throw new Error("its reply broke off");
    throw error instanceof CxstoreError ? error : foreignReply(reply);
  }
}

/** Next.js has its fetch throw to learn that a page is dynamic, and must get that error back. */
function isForNextJs(error: unknown): boolean {
  return "digest" in Object(error);
}

function isHopeless(error: unknown): boolean {
  return [UNTRUSTED, NOT_TLS, BANNED_PORT].some((words) => words.test(described(error)));
}

/** Node's fetch says only that it failed, and keeps the reason in `cause`. */
function described(error: unknown): string {
  const { cause } = Object(error) as { cause?: { code?: unknown } };
  if (!cause) return messageOf(error);
  const code = typeof cause.code === "string" ? ` (${cause.code})` : "";
  return `${messageOf(cause) || messageOf(error)}${code}`.trim();
}

/** A browser does not tell a page whether its origin was refused. workerd's is "null". */
function originHint(): string {
  const { origin = "null" } = globalThis as { origin?: string };
  return origin !== "null" ? `. If it is running, check that it has --allow-origin ${origin}` : "";
}
