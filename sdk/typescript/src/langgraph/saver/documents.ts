// The JSON of LangGraph's serializer as a document in the layout that Python shares, and back.
// docs/layouts.md has the keys that start with `$`.

import { shown, UnreadableError } from "../../errors.ts";
import { isObject, stringify } from "../../json.ts";
import { digest } from "./digest.ts";
import { constructorOf, isModel, modelOf } from "./models.ts";

/** JSON, in which a Message may stand for a value. */
export type Document = unknown;

const DEEPEST = 40; // markers triple the depth at worst, a message starts anew, and the server takes 256
const MOST_KEYS = 32; // a larger object is written as a list, of which parts can be shared
const MARKER = /^\$(?!\$)/;

interface Pair {
  key: unknown;
  value: unknown;
}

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

/** A graph's state can have these keys too, but its list of messages must be shared. */
export function isChatObject(node: unknown): boolean {
  if (!isObject(node) || typeof node.role !== "string") return false;
  const hasMessages = (member: unknown): boolean => Array.isArray(member) && isMessage(member[0]);
  return ("content" in node || "tool_calls" in node) && !Object.values(node).some(hasMessages);
}

/** Marks what only JavaScript can load. */
export function javaScriptOnly(document: Document): Document {
  return { $js: document };
}

function isMessage(node: unknown): boolean {
  return isModel(node) || isChatObject(node);
}

/** Without `messageFor`, as within a message, it makes no parts that could be shared. */
export function toDocument(
  node: unknown,
  messageFor?: (node: object) => Message,
  depth = 0,
): Document {
  if (typeof node !== "object" || node === null) return node;
  if (messageFor && isMessage(node)) return messageFor(node);
  if (depth >= DEEPEST) return { $json: JSON.stringify(node) };
  if (Array.isArray(node)) return node.map((item) => toDocument(item, messageFor, depth + 1));

  const model = modelOf(node);
  const entries = Object.entries(model?.fields ?? node).map(
    ([key, value]) => [key, toDocument(value, messageFor, depth + 1)] as const,
  );
  const isForm = isSerializersForm(node);
  if (entries.length > MOST_KEYS && messageFor && !isForm) {
    return { $pairs: entries.map(([key, value]) => ({ key, value })) };
  }
  const members = Object.fromEntries(entries.map(([key, value]) => [escape(key), value]));
  if (model) return { ...members, $class: model.className };
  return isForm ? javaScriptOnly(members) : members;
}

/** The serializer makes something else of such an object. */
function isSerializersForm(node: { lc?: unknown }): boolean {
  return node.lc === 1 || node.lc === 2 || "__lc_escaped__" in node;
}

/** Undoes `toDocument`, for one that was stored and so has no Message. */
export function fromDocument(document: Document): unknown {
  if (typeof document === "bigint") throw fromPython(`the integer ${shown(document)}`);
  if (Array.isArray(document)) return document.map(fromDocument);
  if (!isObject(document)) return document;

  const marker = Object.keys(document).find((key) => MARKER.test(key));
  switch (marker) {
    case undefined:
      return plain(fromMembers(document));
    case "$js":
      return isObject(document.$js) && isSerializersForm(document.$js)
        ? fromMembers(document.$js)
        : fromDocument(document.$js);
    case "$json":
      return JSON.parse(document.$json as string);
    case "$pairs":
      return plain(fromPairs(fromDocument(document.$pairs ?? []) as Pair[]));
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

/** Python's data, which a model may have written, must not pass for an order to build a class. */
function plain(object: Record<string, unknown>): Record<string, unknown> {
  if (isSerializersForm(object)) throw fromPython('data with the key "lc" or "__lc_escaped__"');
  return object;
}

function fromMembers(members: Record<string, Document>): Record<string, unknown> {
  return Object.fromEntries(
    Object.entries(members).map(([key, value]) => [key.replace(/^\$/, ""), fromDocument(value)]),
  );
}

function fromPairs(pairs: Pair[]): Record<string, unknown> {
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
