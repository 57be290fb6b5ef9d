// The JSON of LangGraph's serializer as a document in the layout that Python shares, and back.
// docs/layouts.md has the keys that start with `$`.

import { shown, UnreadableError } from "../../errors.ts";
import { isObject, stringify } from "../../json.ts";
import { digest } from "./digest.ts";
import { constructorOf, modelOf } from "./models.ts";

/** JSON, in which a Message may stand for a value. */
export type Document = unknown;

const DEEPEST = 40; // markers triple the depth at worst, a message starts anew, and the server takes 256
const MOST_KEYS = 32; // a larger object is written as a list, of which parts can be shared
const MARKER = /^\$(?!\$)/;

/** A message in a document. */
export class Message {
  readonly id: unknown;
  readonly text: string;
  /** Equal for equal messages. It is never stored, since it tells of the plain text. */
  readonly fingerprint: string;

  constructor(json: unknown, fingerprint?: string) {
    this.id = isObject(json) ? json.id : undefined;
    this.text = stringify(json);
    this.fingerprint = fingerprint ?? digest(this.text);
  }

  toJSON(): unknown {
    return JSON.parse(this.text);
  }
}

export function isChatObject(node: unknown): boolean {
  return (
    isObject(node) && typeof node.role === "string" && ("content" in node || "tool_calls" in node)
  );
}

/** Marks what only JavaScript can load. */
export function javaScriptOnly(document: Document): Document {
  return { $js: document };
}

export function toDocument(node: unknown, depth = 0, withinMessage = false): Document {
  if (typeof node !== "object" || node === null) return node;
  const model = modelOf(node);
  if (!withinMessage && (model || isChatObject(node)))
    return new Message(toDocument(node, 0, true));
  if (depth >= DEEPEST) return { $json: JSON.stringify(node) };

  const convert = (part: unknown): Document => toDocument(part, depth + 1, withinMessage);
  if (Array.isArray(node)) return node.map(convert);
  const entries: [string, unknown][] = Object.entries(model?.fields ?? node);
  if (entries.length > MOST_KEYS && !withinMessage) {
    return { $pairs: entries.map(([key, value]) => ({ key, value: convert(value) })) };
  }
  const members = Object.fromEntries(entries.map(([key, value]) => [escape(key), convert(value)]));
  if (model) return { ...members, $class: model.className };
  return "lc" in node || "__lc_escaped__" in node ? javaScriptOnly(members) : members;
}

/** Undoes `toDocument`, for one that was stored and so has no Message. */
export function fromDocument(document: Document): unknown {
  if (typeof document === "bigint") throw fromPython(`the integer ${shown(document)}`);
  if (Array.isArray(document)) return document.map(fromDocument);
  if (!isObject(document)) return document;

  const marker = Object.keys(document).find((key) => MARKER.test(key));
  switch (marker) {
    case undefined:
      return fromMembers(document);
    case "$js":
      return fromDocument(document.$js);
    case "$json":
      return JSON.parse(document.$json as string);
    case "$pairs":
      return fromPairs(fromDocument(document.$pairs ?? []) as { key: unknown; value: unknown }[]);
    case "$class": {
      const { $class, ...fields } = document;
      const message = constructorOf({ className: String($class), fields: fromMembers(fields) });
      if (!message) throw fromPython(`a ${shown($class)}`);
      return message;
    }
    default:
      throw fromPython(`a value marked ${shown(marker)}`);
  }
}

export function fromPython(what: string): UnreadableError {
  return new UnreadableError(`the thread has ${what}, which only LangGraph for Python can load`);
}

function fromMembers(members: Record<string, Document>): Record<string, unknown> {
  return Object.fromEntries(
    Object.entries(members).map(([key, value]) => [key.replace(/^\$/, ""), fromDocument(value)]),
  );
}

function fromPairs(pairs: { key: unknown; value: unknown }[]): Record<string, unknown> {
  return Object.fromEntries(
    pairs.map(({ key, value }) => {
      if (typeof key !== "string") throw fromPython(`a dictionary with the key ${shown(key)}`);
      return [key, value];
    }),
  );
}

function escape(key: string): string {
  return key.startsWith("$") ? `$${key}` : key;
}
