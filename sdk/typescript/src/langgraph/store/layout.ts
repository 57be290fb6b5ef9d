// How an item of the store lies in a context. docs/layouts.md describes it.

import { joined, Placement } from "../../adapter/placement.ts";
import { toUtf8 } from "../../bytes.ts";
import { InvalidRequestError, shown } from "../../errors.ts";
import { isObject, parse, stringify } from "../../json.ts";
import { type Context, NewTurn, type Step } from "../../model.ts";
import { outlineOf } from "./outlines.ts";

export const ITEM = "langgraph.Item";

const FRAMEWORK = "langgraph-store";
const MAX_NAME_BYTES = 1024;

export interface Place {
  namespace: string[];
  key: string;
}

/** A put or a delete, checked, and safe from what its caller changes afterwards. */
export interface Write extends Place {
  name: string;
  /** `null` deletes the item. */
  json: string | null;
  ttlSeconds: number | null;
}

export class Layout {
  readonly #root: string;

  constructor(prefix: string | undefined) {
    this.#root = new Placement(FRAMEWORK, { prefix }).name(`${FRAMEWORK}/`);
  }

  name({ namespace, key }: Place): string {
    const name = this.folder(namespace) + joined(key);
    if (toUtf8(name).length <= MAX_NAME_BYTES) return name;
    throw new InvalidRequestError(
      `an item's namespace and key make a name of over ${MAX_NAME_BYTES} bytes: ${shown(name)}`,
    );
  }

  /** Returns what the names of all items in and below a namespace start with. */
  folder(namespace: readonly string[]): string {
    if (Array.isArray(namespace)) return this.#root + joined(...(namespace as string[]), "");
    throw new InvalidRequestError(`a namespace is an array of strings, not ${shown(namespace)}`);
  }

  /** A fork of an item, or one that was renamed, has its attributes but is no item. */
  isItem(context: Context): boolean {
    if (context.attributes.framework !== FRAMEWORK) return false;
    const { namespace, key } = placeOf(context);
    return context.name === this.#root + joined(...namespace, key);
  }

  write(place: Place, value: unknown, ttlSeconds: number | null): Write {
    const name = this.name(place);
    const json = value === null ? null : jsonOf(value);
    return { namespace: [...place.namespace], key: place.key, name, json, ttlSeconds };
  }

  /** Returns what stores or deletes an item, and leaves nothing of its earlier values. */
  async steps({ namespace, key, name: context, json, ttlSeconds }: Write): Promise<Step[]> {
    if (json === null) return [{ context, delete: true }];
    const attributes = {
      framework: FRAMEWORK,
      namespace,
      key,
      within: [...namespace, key].map((_, depth) => this.folder(namespace.slice(0, depth))),
      outline: await outlineOf(parse(json) as Record<string, unknown>),
    };
    // Attributes are merged, so the old outline has to go first.
    const cleared = { attributes: { outline: null }, unlisted: true, ttlSeconds };
    return [
      { context, head: 0, discard: true, set: cleared },
      { context, turns: [new NewTurn({ json, type: ITEM })], set: { attributes } },
    ];
  }
}

export function placeOf({ attributes }: Context): Place {
  const { namespace = [], key = "" } = attributes as Partial<Place>;
  return { namespace, key };
}

/** Returns a step without what it needs the role `delete` for, unless that is its purpose. */
export function keepingHistory(step: Step): Step {
  if (!step.discard) return step;
  const ttlSeconds = step.set?.ttlSeconds ?? undefined;
  return { ...step, head: undefined, discard: false, set: { ...step.set, ttlSeconds } };
}

function jsonOf(value: unknown): string {
  const json = isObject(value) ? stringify(value) : "";
  if (json.startsWith("{")) return json; // which its `toJSON` may have changed
  throw new InvalidRequestError(`an item's value is an object with keys, not ${shown(value)}`);
}
