// Items as turns.

import type { AgentInputItem } from "@openai/agents-core";
import { asArray } from "../arguments.ts";
import { toBase64 } from "../bytes.ts";
import { InvalidRequestError, shown, typeOf, UnreadableError } from "../errors.ts";
import { isObject, parse, stringify } from "../json.ts";
import { NewTurn, type Turn } from "../model.ts";

export const ITEM = "openai.Item";

/** Python's items have the version 1, and the form of the Responses API, which is another. */
const JAVASCRIPT_FORM = 2;

const TEXT_ROLES: unknown[] = ["user", "assistant", "system"];
const TEXT_PARTS: unknown[] = ["input_text", "output_text"];

/** Returns a copy of a caller's items, as they will be read back. */
export function snapshot(items: readonly AgentInputItem[]): AgentInputItem[] {
  return Array.from(asArray(items, "the items"), (item) => {
    if (!isObject(item)) throw new InvalidRequestError(`an item is an object, not ${shown(item)}`);
    return parse(stringify(withBase64(item, []))) as AgentInputItem;
  });
}

export function turnOf(item: AgentInputItem): NewTurn {
  return new NewTurn({ data: item, type: ITEM, typeVersion: JAVASCRIPT_FORM });
}

/** Refuses most of Python's items: the framework would drop their images and reasoning unseen. */
export function itemOf({ id, data, typeVersion, redacted }: Turn): AgentInputItem {
  if (typeVersion === JAVASCRIPT_FORM || redacted || isTextMessage(data)) {
    return data as AgentInputItem;
  }
  const kind = isObject(data) ? (data.type ?? "message") : data;
  throw new UnreadableError(
    `turn ${id} (${shown(kind)}) is not in the form of OpenAI Agents for JavaScript. ` +
      "Of Python's items only text messages open here, so go on with this session in Python",
  );
}

function isTextMessage(item: unknown): boolean {
  if (!isObject(item)) return false;
  const { type = "message", role, content } = item;
  const isText = (part: unknown): boolean => isObject(part) && TEXT_PARTS.includes(part.type);
  return (
    type === "message" &&
    TEXT_ROLES.includes(role) &&
    (typeof content === "string" || (Array.isArray(content) && content.every(isText)))
  );
}

/** Wherever the framework takes bytes, it takes base64 too. A cycle is left for `stringify`. */
function withBase64(value: unknown, ancestors: unknown[]): unknown {
  if (typeOf(value) === "Uint8Array") return toBase64(value as Uint8Array);
  if (ancestors.includes(value)) return value;
  const convert = (member: unknown): unknown => withBase64(member, [...ancestors, value]);
  if (Array.isArray(value)) return value.map(convert);
  if (!isObject(value) || typeof value.toJSON === "function") return value;
  return Object.fromEntries(Object.entries(value).map(([key, member]) => [key, convert(member)]));
}
