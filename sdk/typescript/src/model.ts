// What the client takes and returns.

import { InvalidRequestError } from "./errors.ts";
import { refuseUnknown } from "./keys.ts";

const DEFAULT_TYPE = "message";

/** A context's name, or its id. */
export type Target = string | number;

/** The fields of a context that can be set. `null` removes one, and `undefined` leaves it. */
export interface Fields {
  name?: string | null | undefined;
  title?: string | null | undefined;
  labels?: readonly string[] | null | undefined;
  /** Merged into those that it has: `null` as a value removes that key. */
  attributes?: Record<string, unknown> | null | undefined;
  unlisted?: boolean | null | undefined;
  /** It is deleted this long after its last change. */
  ttlSeconds?: number | null | undefined;
}

interface TurnParts {
  /** Any JSON value. It may have `bigint`s in it. */
  data?: unknown;
  /** In place of `data`: JSON text, which is stored byte for byte, but for blanks around it. */
  json?: string | Uint8Array | undefined;
  /** In place of `data`: bytes that are not JSON. */
  payload?: Uint8Array | undefined;
  type?: string | undefined;
  typeVersion?: number | undefined;
  /** Dates a turn of imported history. */
  time?: Date | undefined;
}

// A program can hold two copies of this package, which `instanceof` would tell apart.
const BRAND = Symbol.for("cxstore.NewTurn");

/** A turn to store. Where one is taken, a bare JSON value will do too. */
export class NewTurn {
  readonly data: unknown;
  readonly json: string | Uint8Array | undefined;
  readonly payload: Uint8Array | undefined;
  readonly type: string;
  readonly typeVersion: number;
  readonly time: Date | undefined;

  constructor(parts: TurnParts) {
    refuseUnknown(parts, "a NewTurn", ["data", "json", "payload", "type", "typeVersion", "time"]);
    const { data, json, payload } = parts;
    if ([data, json, payload].filter((part) => part !== undefined).length !== 1) {
      throw new InvalidRequestError("a turn has one of data, json and payload, and not undefined");
    }
    this.data = data;
    this.json = json;
    this.payload = payload;
    this.type = parts.type ?? DEFAULT_TYPE;
    this.typeVersion = parts.typeVersion ?? 1;
    this.time = parts.time;
    Object.defineProperty(this, BRAND, { value: true });
  }
}

/** Returns a NewTurn as it is, and makes one of any other value. */
export function asNewTurn(turn: unknown, type?: string): NewTurn {
  const isOne = typeof turn === "object" && turn !== null && BRAND in turn;
  return isOne ? (turn as unknown as NewTurn) : new NewTurn({ data: turn, type });
}

/** What a commit does to one context. Its fields take effect in this order. */
export interface Step {
  /** A name, which is created if it is new, or an id. Left out, a new context without a name. */
  context?: Target;
  /** Refuse the commit unless this is the context's version. 0 means that it must not exist. */
  ifVersion?: number | undefined;
  /** Move the head to this turn. 0 empties the context. */
  head?: number | undefined;
  /** Delete the turns that `head` cuts off, which otherwise stay as a branch. */
  discard?: boolean | undefined;
  turns?: readonly unknown[] | undefined;
  set?: Fields | undefined;
  delete?: boolean | undefined;
}

/** Where a context's history ends. */
export interface Tip {
  version: number;
  /** The id of its last turn, or 0 if it has none. */
  head: number;
  /** How many turns the whole context has. */
  length: number;
}

/** A context as a step has left it. */
export interface Result extends Tip {
  contextId: number;
  name: string | null;
  /** Of the turns that the step added. */
  turnIds: number[];
}

/** A conversation, without its turns. */
export interface Context extends Tip {
  id: number;
  name: string | null;
  title: string | null;
  labels: string[];
  attributes: Record<string, unknown>;
  unlisted: boolean;
  ttlSeconds: number | null;
  created: Date;
  updated: Date;
}

/** A stored turn. `T` is what the caller takes its value for, and is not checked. */
export interface Turn<T = unknown> {
  id: number;
  parentId: number;
  /** How many turns come before it. */
  depth: number;
  /** The context that wrote it, which below a fork is not the one being read. */
  contextId: number;
  type: string;
  typeVersion: number;
  time: Date;
  redacted: boolean;
  /** The stored bytes, if it was read with `raw`. */
  payload?: Uint8Array;
  /** The turn's value. One bad payload throws here, and does not fail its whole page. */
  readonly data: T;
}

/** Some turns of a context, and that context as it was when they were read. */
export interface Page<T = unknown> extends Tip {
  /** Oldest first. */
  turns: Turn<T>[];
  contextId: number;
  /** Changes when a turn may have been redacted, which `version` does not. */
  redactions: number;
}
