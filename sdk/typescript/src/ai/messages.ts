// Messages, and the turns that hold them.

import { asArray } from "../arguments.ts";
import { InvalidRequestError, messageOf, shown, UnreadableError } from "../errors.ts";
import { isObject } from "../json.ts";
import type { Turn } from "../model.ts";

export const MESSAGE = "ai.Message";

/** What the store needs to know of a `UIMessage`. */
export interface Message {
  id: string;
  role: string;
  parts: unknown[];
}

const SHAPE = "a UIMessage, which has an id, a role and parts";

/** Copies messages as the SDK sends them to a browser, so that they come back from it the same. */
export function snapshot(messages: readonly unknown[]): Message[] {
  return Array.from(asArray(messages, "the messages"), (message, at) => {
    if (!isMessage(message)) {
      throw new InvalidRequestError(`message ${at} is ${shown(message)}, not ${SHAPE}`);
    }
    try {
      return JSON.parse(JSON.stringify(message)) as Message;
    } catch (cause) {
      const problem = `message ${at} cannot be stored as JSON: ${messageOf(cause)}`;
      throw new InvalidRequestError(problem, { cause });
    }
  });
}

export function messageIn({ id, data }: Turn): Message {
  if (isMessage(data)) return data;
  throw new UnreadableError(`turn ${id} is not ${SHAPE}`);
}

function isMessage(value: unknown): value is Message {
  if (!isObject(value)) return false;
  const { id, role, parts } = value;
  return typeof id === "string" && typeof role === "string" && Array.isArray(parts);
}
