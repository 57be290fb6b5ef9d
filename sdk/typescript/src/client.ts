import { asArray, asFlag, asList, asText, whole } from "./arguments.ts";
import { Connection } from "./connection.ts";
import { HeadMovedError, InvalidRequestError, NotFoundError, shown } from "./errors.ts";
import { refuseUnknown } from "./keys.ts";
import { asNewTurn } from "./model.ts";
import type { Context, Fields, Page, Result, Step, Target, Turn } from "./model.ts";
import {
  FIELD_KEYS,
  GUARDED_KEYS,
  LIST_KEYS,
  READ_KEYS,
  SCAN_KEYS,
  WRITE_KEYS,
} from "./options.ts";
import type {
  Abortable,
  AppendOptions,
  ClientOptions,
  GuardedOptions,
  ListOptions,
  ReadOptions,
  RedactOptions,
  ScanOptions,
  TurnOptions,
  WriteOptions,
} from "./options.ts";
import { Pager } from "./pager.ts";
import { equalities, grouped, quote } from "./query.ts";
import { randomId } from "./random.ts";
import * as replies from "./replies.ts";
import * as requests from "./requests.ts";
import { type Servers, usualSettings, withOptions } from "./settings.ts";
import { untilAborted } from "./signals.ts";
import { Trail } from "./trail.ts";

const CONTEXTS_IN_A_PAGE = 1000;
const ALL = 2 ** 31 - 1;
const WAIT_SECONDS = 25; // under the idle timeouts of load balancers

/**
 * A cxstore. It holds no connection, so it costs nothing to make and needs no closing.
 *
 * ```ts
 * const store = new Client("http://127.0.0.1:9010");
 * await store.append("chat-42", [{ role: "user", content: "Hi" }]);
 * ```
 */
export class Client {
  readonly #connection: Connection;

  /**
   * @param url A server's URL or several, by default `CXSTORE_URL`. Or another client, whose
   *   settings are then the defaults.
   */
  constructor(url?: Servers | Client, options: ClientOptions = {}) {
    const usual = url instanceof Client ? url.#connection.settings : usualSettings(url);
    this.#connection = new Connection(withOptions(usual, options));
  }

  /**
   * Adds turns to a context and sets its fields, all or none. A new name is created.
   * Each turn is a `NewTurn`, or a JSON value.
   */
  async append(
    context: Target,
    turns: readonly unknown[],
    options: AppendOptions = {},
  ): Promise<Result> {
    refuseUnknown(options, "append", ["type", ...FIELD_KEYS, ...GUARDED_KEYS]);
    const { type, ifVersion, idempotencyKey, signal, ...set } = options;
    const typed = asArray(turns, "the turns").map((turn) => asNewTurn(turn, type));
    return this.#commitOne({ context, ifVersion, turns: typed, set }, { idempotencyKey, signal });
  }

  /** Changes one or more contexts, all or none, and returns a result for each step. */
  async commit(steps: readonly Step[], options: WriteOptions = {}): Promise<Result[]> {
    refuseUnknown(options, "commit", WRITE_KEYS);
    const key = options.idempotencyKey || randomId();
    const body = requests.encodeCommit(steps, key);
    return this.#connection.post("/v1/commit", body, key, replies.decodeResults, options.signal);
  }

  /** Makes a new context that goes on from a turn. Nothing is copied. */
  async fork(turn: number, options: Fields & WriteOptions = {}): Promise<Result> {
    refuseUnknown(options, "fork", [...FIELD_KEYS, ...WRITE_KEYS]);
    const { idempotencyKey, signal, ...set } = options;
    const head = whole(turn, "a turn's id");
    return this.#commitOne({ head, set }, { idempotencyKey, signal });
  }

  /** Changes a context's fields. A new name is created. */
  async set(context: Target, options: Fields & GuardedOptions = {}): Promise<Result> {
    refuseUnknown(options, "set", [...FIELD_KEYS, ...GUARDED_KEYS]);
    return this.append(context, [], options);
  }

  /** Deletes a context and the turns that no other holds, and returns whether it existed. */
  async delete(context: Target, options: GuardedOptions = {}): Promise<boolean> {
    refuseUnknown(options, "delete", GUARDED_KEYS);
    const { ifVersion, ...rest } = options;
    try {
      return (await this.#commitOne({ context, ifVersion, delete: true }, rest)).contextId !== 0;
    } catch (error) {
      if (error instanceof NotFoundError) return false;
      throw error;
    }
  }

  /** Replaces a turn's payload by a marker, or by `replacement`, for good. */
  async redact(turn: number, options: RedactOptions = {}): Promise<void> {
    refuseUnknown(options, "redact", ["replacement", "everywhere", ...WRITE_KEYS]);
    const key = options.idempotencyKey || randomId();
    const body = requests.encodeRedaction(options.replacement, options.everywhere ?? false, key);
    const path = `${requests.turnPath(turn)}/redact`;
    await this.#connection.post(path, body, key, replies.decodeRedaction, options.signal);
  }

  /** Returns a context's fields. */
  async get(context: Target, options: Abortable = {}): Promise<Context> {
    refuseUnknown(options, "get", ["signal"]);
    const path = requests.contextPath(context);
    const query = { include_provenance: 0, include_lineage: 0 };
    return this.#connection.get(path, query, replies.decodeContext, options.signal);
  }

  /** Lists contexts, newest first. With only a prefix, in the order of their names. */
  async *contexts(options: ListOptions = {}): AsyncGenerator<Context, void> {
    refuseUnknown(options, "contexts", LIST_KEYS);
    const { prefix, attributes = {}, where = "", pageSize = CONTEXTS_IN_A_PAGE, signal } = options;
    if (!(pageSize >= 1 && Number.isSafeInteger(pageSize))) {
      throw new InvalidRequestError(`pageSize is at least 1, and whole, not ${shown(pageSize)}`);
    }
    const terms = [...equalities(attributes), ...(asText(where, "where") ? [grouped(where)] : [])];
    const byName = prefix !== undefined && terms.length === 0;
    if (prefix !== undefined) terms.push(`name ^= ${quote(asText(prefix, "prefix"))}`);
    const path = byName ? "/v1/contexts" : "/v1/contexts/search";
    const query: requests.Query = {
      ...(byName ? { prefix } : { q: terms.join(" AND ") || "id > 0", count: 0 }),
      limit: pageSize,
      unlisted: asFlag(options.unlisted, "unlisted") ? 1 : 0,
    };
    do {
      const listing = await this.#connection.get(path, query, replies.decodeListing, signal);
      yield* untilAborted(listing.contexts, signal);
      query.after = listing.next;
    } while (query.after !== null);
  }

  /** Returns one turn, by its id. */
  async turn<T = unknown>(turn: number, options: TurnOptions = {}): Promise<Turn<T>> {
    refuseUnknown(options, "turn", ["raw", "signal"]);
    const path = requests.turnPath(turn);
    const query = { view: view(options) };
    return this.#connection.get(path, query, replies.decodeTurn<T>, options.signal);
  }

  /** Returns a context's turns, oldest first, as they were at one moment. */
  async read<T = unknown>(context: Target, options: ReadOptions = {}): Promise<Page<T>> {
    refuseUnknown(options, "read", READ_KEYS);
    const { limit, before, after, depths } = options;
    const payloads = asFlag(options.payloads, "payloads") ?? true;
    const types = asList(options.types, "types");
    if (depths !== undefined) {
      if (types.length > 0 || !payloads || (limit ?? before ?? after) !== undefined) {
        throw new InvalidRequestError("depths cannot go with any other choice but raw");
      }
      return this.#readDepths(context, requests.depthLists(depths), options);
    }
    const query = {
      before_turn_id: before === undefined ? undefined : whole(before, "before"),
      after_turn_id: after === undefined ? undefined : whole(after, "after"),
      type_id: types,
      limit: limit === undefined ? ALL : Math.min(whole(limit, "limit"), ALL),
      max_payload_bytes: payloads ? undefined : 0,
    };
    return this.#read(context, query, replies.decodePage<T>, options);
  }

  /**
   * Iterates over a context's turns, oldest first, a page at a time.
   * It throws HeadMovedError if a turn that it has given is taken back before it ends.
   */
  async *turns<T = unknown>(
    context: Target,
    options: ScanOptions = {},
  ): AsyncGenerator<Turn<T>, void> {
    refuseUnknown(options, "turns", SCAN_KEYS);
    const types = asList(options.types, "types");
    const pager = new Pager();
    for (let after: number | undefined = options.after ?? 0; after !== undefined;) {
      const choice: ReadOptions = { ...options, after, types };
      const page = await pager.read((limit) => this.read<T>(context, { ...choice, limit }));
      context = page.contextId;
      after = page.turns[pager.limit - 1]?.id;
      yield* untilAborted(page.turns, options.signal);
    }
  }

  /**
   * Iterates like `turns`, and then waits for more, until the context is deleted.
   *
   * It waits for a name that is not there yet. When turns are taken back, it goes on with those
   * that replace them: a turn's `depth` then shows where.
   */
  async *follow<T = unknown>(
    context: Target,
    options: ScanOptions = {},
  ): AsyncGenerator<Turn<T>, void> {
    refuseUnknown(options, "follow", SCAN_KEYS);
    const types = asList(options.types, "types");
    let after = whole(options.after ?? 0, "after");
    const trail = new Trail(after);
    const pager = new Pager();
    let found = false;
    // The first answer tells a deletion from a name that is to come.
    for (let wait = 0; ; wait = WAIT_SECONDS) {
      const query = { after_turn_id: after, type_id: types, wait };
      let page: Page<T>;
      try {
        try {
          const forward = await pager.read((limit) =>
            this.#read(context, { ...query, limit }, replies.decodeForwardPage<T>, options),
          );
          ({ page, next: after } = forward);
        } catch (error) {
          if (!(error instanceof HeadMovedError)) throw error;
          after = await this.#lastTurnOf(trail, context, { types, signal: options.signal });
          trail.goBackTo(after);
          continue;
        }
      } catch (error) {
        if (!(error instanceof NotFoundError)) throw error;
        if (found) return;
        if (after > 0 || typeof context === "number") throw error;
        continue;
      }
      [context, found] = [page.contextId, true];
      for (const turn of page.turns) trail.add(turn.id);
      yield* untilAborted(page.turns, options.signal);
    }
  }

  async #commitOne(step: Step, options: WriteOptions): Promise<Result> {
    return (await this.commit([step], options))[0]!;
  }

  #read<T>(
    context: Target,
    query: requests.Query,
    decode: (reply: never) => T,
    options: TurnOptions,
  ): Promise<T> {
    const path = `${requests.contextPath(context)}/turns`;
    return this.#connection.get(path, { ...query, view: view(options) }, decode, options.signal);
  }

  /** Joins the replies to several requests, and starts again if the head moves between them. */
  async #readDepths<T>(
    context: Target,
    lists: requests.DepthList[],
    options: TurnOptions,
  ): Promise<Page<T>> {
    let joined: Page<T> | undefined;
    for (const { depths, last } of lists) {
      const page = await this.#read(context, { depths }, replies.decodePage<T>, options);
      if (joined) {
        const [shared, ...rest] = page.turns;
        if (shared?.id !== joined.turns.at(-1)?.id)
          return this.#readDepths(context, lists, options);
        joined = { ...page, turns: joined.turns.concat(rest), redactions: joined.redactions };
      }
      joined ??= page;
      if (joined.length <= last) break;
    }
    return joined ?? this.#read(context, { limit: 0 }, replies.decodePage<T>, options);
  }

  /** Returns the last turn of the trail that the context still has, or 0. */
  async #lastTurnOf(trail: Trail, context: Target, options: ScanOptions): Promise<number> {
    for (let before: number | undefined; ;) {
      const choice = { ...options, before, limit: 100, payloads: false };
      const { turns }: Page = await this.read(context, choice);
      const shared = turns.findLast((turn) => trail.has(turn.id));
      if (shared || !turns[0]) return shared?.id ?? 0;
      before = turns[0].id;
    }
  }
}

function view({ raw }: TurnOptions): string | undefined {
  return asFlag(raw, "raw") ? "raw" : undefined;
}
