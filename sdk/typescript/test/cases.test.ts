// The cases that every language's client passes. testdata/clients/README.md has their format.

import { cpSync, readdirSync, readFileSync } from "node:fs";
import * as cxstore from "cxstore";
import { describe, expect, test } from "vitest";
import { take } from "./support/clients.ts";
import { newFolder, serve } from "./support/frontends.ts";
import { lose, relay } from "./support/relays.ts";

const TESTDATA = new URL("../../../testdata/", import.meta.url);
const ARGUMENTS = new Map([
  ["append", "context turns set if_version idempotency_key"],
  ["set", "context set if_version idempotency_key"],
  ["fork", "head set idempotency_key"],
  ["commit", "steps idempotency_key"],
  ["delete", "context"],
  ["redact", "turn replacement everywhere"],
  ["get", "context"],
  ["contexts", "prefix where unlisted page_size"],
  ["read", "context limit before after depth raw payloads"],
  ["turns", "context raw"],
  ["follow", "context after"],
  ["take", "count"],
]);
const KINDS = new Map<unknown, string>([
  [cxstore.InvalidRequestError, "invalid"],
  [cxstore.TooLargeError, "too_large"],
  [cxstore.NotFoundError, "not_found"],
  [cxstore.AccessError, "access"],
  [cxstore.ConflictError, "conflict"],
  [cxstore.WrongVersionError, "wrong_version"],
  [cxstore.NameTakenError, "name_taken"],
  [cxstore.KeyReusedError, "key_reused"],
  [cxstore.HeadMovedError, "head_moved"],
  [cxstore.NeedsUpgradeError, "needs_upgrade"],
  [cxstore.UnavailableError, "unavailable"],
]);

// Vitest fails a file, and a `describe`, that has no tests.
for (const file of readdirSync(new URL("clients", TESTDATA))) {
  if (!file.endsWith(".json")) continue;
  describe(file, () => {
    const cases = JSON.parse(readFileSync(new URL(`clients/${file}`, TESTDATA), "utf8"));
    for (const each of cases) test(each.case, () => run(each));
  });
}

async function run(given) {
  const known = "case flags bucket tokens each calls";
  const { flags, bucket: fixture, tokens = [], each: rounds = [null], calls } = only(given, known);
  const bucket = newFolder();
  if (fixture) cpSync(new URL(fixture, TESTDATA), bucket, { recursive: true });
  const { url } = await serve({ bucket, flags, env: { CXSTORE_TOKEN_LIST: tokens.join("\n") } });
  const session = new Session(url);
  expect(rounds.length * calls.length, "the number of calls").toBeGreaterThan(0);
  for (const each of rounds) {
    const bound = { each };
    for (const [at, call] of calls.entries()) {
      try {
        await attempt(session, expand(call, bound), bound);
      } catch (cause) {
        throw new Error(`call ${at + 1}, with $each = ${JSON.stringify(each)}`, { cause });
      }
    }
  }
}

async function attempt(session: Session, { as, pick, want, error, ...call }, bound) {
  if (error) {
    expect(want, "the result of a call that fails").toBeUndefined();
    const outcome = await session.perform(call).catch((thrown) => thrown);
    if (!(outcome instanceof Error)) expect.fail("it succeeded");
    if (!(outcome instanceof cxstore.CxstoreError)) throw outcome;
    return compare(view(outcome), error, "error");
  }
  let got = view(await session.perform(call));
  if (pick) got = got.map((item) => lookUp(item, pick));
  if (as) bound[as] = got;
  if (want !== undefined) compare(got, want, "result", pick !== undefined);
}

/** Makes the calls of a case, as a TypeScript program would. */
class Session {
  #url: string;
  #feed?: AsyncIterator<cxstore.Turn>;

  constructor(url: string) {
    this.#url = url;
  }

  async perform({ call, token, lost_replies: lost = 0, cut_off: cutOff, ...given }: any) {
    expect([...ARGUMENTS.keys()], "the operations").toContain(call);
    const options = only(given, ARGUMENTS.get(call)!);
    const between = lost || cutOff ? await relay(this.#url) : undefined;
    between?.faults.push(...Array(cutOff ? 1000 : lost).fill(lose));
    const settings = { token, timeoutMs: cutOff ? 50 : 100_000 };
    const store = new cxstore.Client(between?.url ?? this.#url, settings);
    try {
      return await this.#invoke(store, call, options);
    } finally {
      if (lost) expect(between?.faults, "the replies still to lose").toEqual([]);
    }
  }

  async #invoke(store: cxstore.Client, operation: string, given) {
    const { context, turns, head, steps, turn, depth, count, set = {}, ...rest } = given;
    const options = { ...rest, ...fields(set) };
    switch (operation) {
      case "append":
        return store.append(context, turns.map(newTurn), options);
      case "fork":
        return store.fork(head, options);
      case "commit":
        return store.commit(steps.map(step), options);
      case "redact":
        return store.redact(turn, { ...options, replacement: newTurn(options.replacement) });
      case "contexts":
        return take(store.contexts(options));
      case "read":
        if (depth !== undefined) {
          options.depths = Array.from({ length: options.limit }, (_, at) => depth + at);
          delete options.limit;
        }
        return (await store.read(context, options)).turns;
      case "turns":
        return take(store.turns(context, options));
      case "follow":
        this.#feed = store.follow(context, options);
        return;
      case "take":
        return take(this.#feed!, count);
      default:
        return store[operation](context, options);
    }
  }
}

/** Checks an object's keys, and returns it with those in camel case. */
function only(given: object, known: string): any {
  const entries = Object.entries(given).map(([key, value]) => {
    if (!known.split(" ").includes(key)) expect.fail(`unknown key ${key}`);
    return [key.replace(/_(.)/g, (_, letter) => letter.toUpperCase()), value];
  });
  return Object.fromEntries(entries);
}

function fields(given) {
  return only(given, "name title labels attributes unlisted ttl_seconds");
}

function step(given) {
  const parts = only(given, "context if_version head discard turns set delete");
  return { ...parts, turns: parts.turns?.map(newTurn), set: parts.set && fields(parts.set) };
}

function newTurn(given) {
  if (!isObject(given)) return given;
  const { base64, time, ...parts } = only(given, "data json base64 type type_version time");
  const payload = base64 === undefined ? undefined : Buffer.from(base64, "base64");
  return new cxstore.NewTurn({ ...parts, payload, time: time && new Date(time) });
}

/** Returns a result as the cases write it. */
function view(result): any {
  if (Array.isArray(result)) return result.map(view);
  if (result instanceof cxstore.CxstoreError) {
    const kind = KINDS.get(result.constructor);
    return { step: null, version: null, ...result, kind, message: result.message };
  }
  if (!isObject(result)) return result ?? null;
  const entries = Object.entries(result).map(([key, value]) => [
    key.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`),
    value instanceof Date ? value.toISOString() : value,
  ]);
  return { ...Object.fromEntries(entries), ...("data" in result && contentOf(result)) };
}

function contentOf(turn: cxstore.Turn) {
  const bytes = turn.payload && Buffer.from(turn.payload);
  const raw = bytes && { json: bytes.toString(), base64: bytes.toString("base64") };
  try {
    return { ...raw, data: turn.data, has_data: true };
  } catch (error) {
    if (!(error instanceof cxstore.UnreadableError)) throw error;
    return { ...raw, has_data: false };
  }
}

/** Puts values in the place of references, $repeat and $integer. */
function expand(value, bound): any {
  if (typeof value === "string" && /^\$[a-z]/.test(value)) return lookUp(bound, value.slice(1));
  if (Array.isArray(value)) return value.map((item) => expand(item, bound));
  if (!isObject(value)) return value;
  if ("$integer" in value) return BigInt(expand(value.$integer, bound));
  if ("$repeat" in value) {
    const [part, times] = expand(value.$repeat, bound);
    return typeof part === "string" ? part.repeat(times) : Array(times).fill(part).flat();
  }
  return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, expand(item, bound)]));
}

function lookUp(value, path: string) {
  return path.split(".").reduce(member, value);
}

function member(value, key: string) {
  if (!Object.hasOwn(value, key)) expect.fail(`there is no ${key}`);
  return value[key];
}

/** Unless `whole`, an object may have more keys than are wanted. */
function compare(got, want, path: string, whole = false) {
  if (typeof want !== "object" || want === null) return expect(got, path).toBe(want);
  if ("$contains" in want) return expect(got, path).toContain(want.$contains);
  if ("$above" in want) return expect(got > want.$above, `${path}, ${got}, is above`).toBe(true);
  expect(got, path).toSatisfy(Array.isArray(want) ? Array.isArray : isObject);
  if (whole || Array.isArray(want)) {
    expect(Object.keys(got).sort(), `the keys of ${path}`).toEqual(Object.keys(want).sort());
  }
  for (const [key, item] of Object.entries(want)) {
    const isValue = key === "data" || key === "attributes";
    compare(member(got, key), item, `${path}.${key}`, whole || isValue);
  }
}

function isObject(value): boolean {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}
