// The model as the HTTP API takes it.

import { asArray, asIterable, whole } from "./arguments.ts";
import { fromUtf8, hasLoneSurrogate, toBase64 } from "./bytes.ts";
import { InvalidRequestError, messageOf, shown, typeOf } from "./errors.ts";
import { stringify } from "./json.ts";
import { refuseUnknown } from "./keys.ts";
import { asNewTurn, type Fields, type Step, type Target } from "./model.ts";
import { FIELD_KEYS } from "./options.ts";

export type Query = Record<string, string | number | readonly string[] | null | undefined>;

const STEP_KEYS = ["context", "ifVersion", "head", "discard", "turns", "set", "delete"] as const;
const DEPTHS_IN_A_REQUEST = 10_000;
const RANGES_IN_A_REQUEST = 2_000;

export function contextPath(context: Target): string {
  return `/v1/contexts/${encodeURIComponent(target(context)).replace(/^%40/, "@")}`;
}

export function turnPath(turn: number): string {
  return `/v1/turns/${whole(turn, "a turn's id")}`;
}

export function queryString(query: Query): string {
  const pairs = Object.entries(query).flatMap(([name, given]) =>
    [given ?? []].flat().map((value) => {
      const escaped = encodeURIComponent(wellFormed(String(value), "the query"));
      return `${name}=${escaped.replaceAll("%2C", ",")}`;
    }),
  );
  return pairs.length > 0 ? `?${pairs.join("&")}` : "";
}

export interface DepthList {
  /** Such as `0-9,12`. */
  depths: string;
  last: number;
}

/** Returns a list for each request. Each starts with the last depth of the one before. */
export function depthLists(depths: Iterable<number>): DepthList[] {
  const lists: DepthList[] = [];
  let runs: [number, number][] = [];
  let count = 0;
  const finish = (last: number): void => {
    const ranges = runs.map(([from, to]) => (from === to ? from : `${from}-${to}`));
    lists.push({ depths: ranges.join(","), last });
    [runs, count] = [[[last, last]], 1];
  };

  const distinct = [...new Set(asIterable(depths, "depths"))];
  const sorted = distinct.map((depth) => whole(depth, "a depth")).sort((a, b) => a - b);
  for (const [at, depth] of sorted.entries()) {
    const run = runs.at(-1);
    if (run?.[1] === depth - 1) run[1] = depth;
    else runs.push([depth, depth]);
    const isFull = ++count === DEPTHS_IN_A_REQUEST || runs.length === RANGES_IN_A_REQUEST;
    if (isFull || at === sorted.length - 1) finish(depth);
  }
  return lists;
}

export function encodeCommit(steps: readonly Step[], key: string): string {
  const encoded = Array.from(asArray(steps, "a commit's steps"), encodeStep);
  return extend({ idempotency_key: key }, "steps", `[${encoded.join(",")}]`);
}

export function encodeRedaction(replacement: unknown, everywhere: boolean, key: string): string {
  const members = { idempotency_key: key, everywhere };
  if (replacement === undefined) return stringify(members);
  return extend(members, "replacement", encodeTurn(replacement));
}

function encodeStep(step: Step): string {
  refuseUnknown(step, "a step", STEP_KEYS);
  const members = {
    // An id that turned out undefined must not send the turns to a new context.
    context: "context" in step ? target(step.context) : undefined,
    if_version: step.ifVersion === undefined ? undefined : whole(step.ifVersion, "ifVersion"),
    head: step.head === undefined ? undefined : whole(step.head, "head"),
    discard: step.discard || undefined,
    set: step.set && encodeFields(step.set),
    delete: step.delete || undefined,
  };
  const turns = Array.from(asArray(step.turns ?? [], "the turns"), encodeTurn);
  return extend(members, "turns", `[${turns.join(",")}]`);
}

function encodeFields(fields: Fields): object | undefined {
  refuseUnknown(fields, "set", FIELD_KEYS);
  const { name, title, labels, attributes, unlisted, ttlSeconds } = fields;
  const members = { name, title, labels, attributes, unlisted, ttl_seconds: ttlSeconds };
  return Object.values(members).some((value) => value !== undefined) ? members : undefined;
}

function encodeTurn(given: unknown): string {
  const { data, json, payload, type, typeVersion, time } = asNewTurn(given);
  if (time !== undefined && typeOf(time) !== "Date") {
    throw new InvalidRequestError(`a turn's time is a Date, not ${shown(time)}`);
  }
  const members = { type_id: type, type_version: typeVersion, time };
  if (payload === undefined) {
    return extend(members, "json", json === undefined ? stringify(data) : oneValue(json));
  }
  if (typeOf(payload) !== "Uint8Array") {
    throw new InvalidRequestError(`a turn's payload is a Uint8Array, not ${shown(payload)}`);
  }
  return extend(members, "payload_base64", `"${toBase64(payload)}"`);
}

/** Checks JSON text, which could otherwise change the request that it is pasted into. */
function oneValue(json: string | Uint8Array): string {
  if (!["String", "Uint8Array"].includes(typeOf(json))) {
    throw new InvalidRequestError("a turn's json is JSON text; give a value as its data");
  }
  try {
    const text = typeof json === "string" ? wellFormed(json, "it") : fromUtf8(json);
    const value = text.replace(/^\ufeff/, "");
    JSON.parse(value);
    return value;
  } catch (cause) {
    const problem = `a turn's json is not one value in UTF-8: ${messageOf(cause)}`;
    throw new InvalidRequestError(problem, { cause });
  }
}

/** Returns an object of some members, and of one that is JSON already. */
function extend(members: object, key: string, encoded: string): string {
  const start = stringify(members).slice(0, -1);
  return `${start}${start === "{" ? "" : ","}"${key}":${encoded}}`;
}

function target(context: unknown): string {
  if (typeof context === "number") return String(whole(context, "a context's id"));
  if (typeof context === "string" && context) return `@${wellFormed(context, "a context's name")}`;
  throw new InvalidRequestError(
    `a context is a name (a string, not empty) or an id, not ${shown(context)}`,
  );
}

function wellFormed(text: string, what: string): string {
  if (!hasLoneSurrogate(text)) return text;
  throw new InvalidRequestError(`${what} has a lone surrogate: ${shown(text)}`);
}
