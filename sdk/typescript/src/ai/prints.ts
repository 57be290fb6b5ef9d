// Hashes by which a message is known without its text.

import { hashOf } from "../adapter/canonical.ts";
import { isObject } from "../json.ts";
import type { Message } from "./messages.ts";

/** The id salts the other two, and is itself kept only as a hash, so none confirms a guess. */
export interface Print {
  /** Empty for an empty id. */
  id: string;
  /** Stays the same while the message grows, or its metadata changes. */
  gist: string;
  whole: string;
  /** With an empty id many can have one gist, so this is also of the message before. */
  mark?: string | undefined;
}

/** A message of a list that is being saved. */
export interface Offer {
  message: Message;
  print: Print;
  /** With its own, those under which it may be stored. */
  prints: Print[];
}

export function offersOf(messages: readonly Message[]): Promise<Offer[]> {
  return Promise.all(messages.map((message, at) => offerOf(message, messages[at - 1])));
}

export async function printOf(message: Message, previous?: Message): Promise<Print> {
  const [id, gist, whole] = await Promise.all([
    message.id && digest(message.id),
    digest([message.id, message.role, opening(message) ?? message.parts]),
    digest(message),
  ]);
  if (id) return { id, gist, whole };
  return { id, gist, whole, mark: await digest([gist, previous?.id || (previous?.parts ?? [])]) };
}

/** Returns that by which a redacted message is known wherever a list has it. */
export function markOf({ mark, gist }: Print): string {
  return mark ?? gist;
}

export function digestOfList(offers: readonly Offer[]): Promise<string> {
  return digest(offers.map(({ print }) => print.whole).join(""));
}

export async function digest(value: unknown): Promise<string> {
  return (await hashOf(value)).slice(0, 16);
}

async function offerOf(message: Message, previous: Message | undefined): Promise<Offer> {
  const print = await printOf(message, previous);
  const prints = [print];
  // Without `generateMessageId` a server saves an answer with no id, and the browser makes one up.
  if (message.role === "assistant" && message.id !== "") {
    prints.push(await printOf({ ...message, id: "" }, previous));
  }
  return { message, print, prints };
}

/** Returns the first thing that an answer said or did. */
function opening({ role, parts }: Message): unknown {
  if (role !== "assistant") return undefined;
  return parts
    .filter(isObject)
    .map((part) => part.toolCallId || part.text || part.url)
    .find(Boolean);
}
