// Storing each part of a document once, however many checkpoints have it.
//
// A message, or any large part, becomes a turn, and `{"$ref": depth}` takes its place. A long list
// is cut into runs that become turns too, each replaced by `{"$items": depth}`. So a list that has
// grown by a message costs that message and a few numbers, wherever in the state it lies.

import { isObject, parse, stringify } from "../../json.ts";
import { type Document, Message } from "./documents.ts";
import type { Stored } from "./records.ts";

/** Stands for a turn that was redacted with nothing in its place. */
export const REDACTED = Symbol("redacted");

const REFERENCES = /{"\$(?:ref|items)":\d+},?/g;
const OWN_TURN_LENGTH = 512; // apart from references
const RUN = 24; // items, on average
const MOST_RUNS = 256; // of one list, since each is an object in the bucket

/** Gives the depth of a turn with this content, and adds one if there is none. */
export interface Turns {
  /** `repeat` is how often its list has had it before. */
  message(message: Message, repeat: number): number;
  value(text: string): number;
}

/** Returns the document with its parts in turns. */
export function share(document: Document, turns: Turns): Stored {
  // These return JSON text, which is what gets measured, hashed and stored.
  function part(node: Document): string {
    if (node instanceof Message) return `{"$ref":${turns.message(node, 0)}}`;
    const text = whole(node);
    const isSmall =
      text.length < OWN_TURN_LENGTH || text.replace(REFERENCES, "").length < OWN_TURN_LENGTH;
    return isSmall ? text : `{"$ref":${turns.value(text)}}`;
  }

  function whole(node: Document): string {
    if (isObject(node)) {
      const members = Object.entries(node).map(([key, item]) => `${stringify(key)}:${part(item)}`);
      return `{${members.join()}}`;
    }
    const hasParts = Array.isArray(node) && node.some((item) => typeof item !== "number");
    return hasParts ? `[${fold(items(node), turns).join()}]` : stringify(node);
  }

  function items(list: Document[]): string[] {
    const said = new Map<string, number>(); // a second "yes" is a turn of its own
    return list.map((item) => {
      if (!(item instanceof Message)) return part(item);
      const repeat = said.get(item.fingerprint) ?? 0;
      said.set(item.fingerprint, repeat + 1);
      return `{"$ref":${turns.message(item, repeat)}}`;
    });
  }

  return parse(part(document));
}

/** Returns the depths that it refers to itself. */
export function references(stored: Stored): number[] {
  if (typeof stored !== "object" || stored === null) return [];
  const depth = referenceIn(stored);
  return depth === undefined ? Object.values(stored).flatMap(references) : [depth];
}

/** Undoes `share`. What was redacted is left out of a list, and is `null` anywhere else. */
export function expand(stored: Stored, content: (depth: number) => Stored): Document {
  const whole = (node: Stored): Document => {
    if (Array.isArray(node)) return node.flatMap(itemsOf);
    if (!isObject(node)) return node;
    const depth = referenceIn(node);
    if (depth !== undefined) return whole(content(depth));
    return Object.fromEntries(
      Object.entries(node).map(([key, item]) => [key, orNull(whole(item))]),
    );
  };
  const itemsOf = (item: Stored): Document[] => {
    const document = whole(item);
    if (document === REDACTED) return [];
    return isObject(item) && "$items" in item ? (document as Document[]) : [document];
  };
  return orNull(whole(stored));
}

function orNull(document: Document): Document {
  return document === REDACTED ? null : document;
}

function referenceIn(node: { $ref?: unknown; $items?: unknown }): number | undefined {
  return (node.$ref ?? node.$items) as number | undefined;
}

/** Cuts where an item's hash says, so that an edit or a removal changes only its own run. */
function fold(items: string[], turns: Turns): string[] {
  if (items.length <= RUN) return items;
  let length = RUN;
  while (length * MOST_RUNS < items.length) length *= RUN;
  const runs: string[] = [];
  let start = 0;
  for (let end; (end = endOfRun(items, start, length)); start = end) {
    runs.push(`{"$items":${turns.value(`[${items.slice(start, end).join()}]`)}}`);
  }
  return runs.length > 0 ? [...fold(runs, turns), ...fold(items.slice(start), turns)] : items;
}

function endOfRun(items: string[], start: number, length: number): number | undefined {
  const longest = start + 2 * length;
  for (let end = start + length / 2; end <= Math.min(longest, items.length); end++) {
    if (end === longest || hash(items[end - 1]!) % (length / 2) === 0) return end;
  }
  return undefined;
}

/** FNV-1a, without its low bits, which mix poorly. */
function hash(text: string): number {
  let sum = 0x811c9dc5;
  for (let at = 0; at < text.length; at++) sum = Math.imul(sum ^ text.charCodeAt(at), 0x01000193);
  return sum >>> 8;
}
