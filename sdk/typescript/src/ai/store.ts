// The public class. A save compares hashes of its list with those of the chat, moves the head back
// to the first difference, and appends the rest. The files, from the bottom up:
//
//   messages.ts    a message, and the turn that holds it
//   prints.ts      its hashes, or *print*; with them, a message of a list is an *offer*
//   indexes.ts     the turn that has the prints of the messages after it
//   outline.ts     a chat read from its end, without text, as *slots* that hold a message or once did
//   difference.ts  offers against slots: where to cut, and what to store
//   memo.ts        the attribute that lists the *tips* of branches, and what has been redacted
//   chat.ts        one version of a chat: its outline and its memo
//   fields.ts      its title and attributes

import type { UIMessage } from "ai";
import { untilUncontested } from "../adapter/contention.ts";
import { ADAPTER_KEYS, type AdapterOptions, Placement, type Store } from "../adapter/placement.ts";
import { Queues } from "../adapter/queues.ts";
import { forEach, ifFound } from "../adapter/reading.ts";
import { isBlanked } from "../adapter/turns.ts";
import { whole } from "../arguments.ts";
import { Client } from "../client.ts";
import { ConflictError, InvalidRequestError, NotFoundError, shown } from "../errors.ts";
import { refuseUnknown } from "../keys.ts";
import type { Step, Turn } from "../model.ts";
import type { Abortable } from "../options.ts";
import { changedMeanwhile, Chat } from "./chat.ts";
import type { Difference } from "./difference.ts";
import { copyOfAttributes, hasFields } from "./fields.ts";
import { turnsFor } from "./indexes.ts";
import { MESSAGE, messageIn, snapshot } from "./messages.ts";
import { digest, markOf, type Offer, offersOf } from "./prints.ts";

export type ChatStoreOptions = AdapterOptions;

export interface ChatLoadOptions extends Abortable {
  /** Only the last so many messages. Saving them, and what follows, keeps those before. */
  limit?: number | undefined;
  /** The id of one of its `branches`, to load in place of the chat as it is now. */
  branch?: number | undefined;
}

export interface ChatSaveOptions<M extends UIMessage = UIMessage> extends Abortable {
  /** `null` removes it. */
  title?: string | null | undefined;
  /** Merged into those that it has, for `client.contexts({ attributes })`. */
  attributes?: Record<string, unknown> | undefined;
  /** A list that was loaded earlier. If the chat is no longer that, throw a ConflictError. */
  ifUnchanged?: readonly M[] | undefined;
  /** The list is the whole chat, even if it looks like a tail. */
  replace?: boolean | undefined;
}

/** A chat as it was before a save changed or removed a message. */
export interface ChatBranch {
  id: number;
  /** When its last message was saved. */
  saved: Date;
}

/**
 * Loads and saves chats. A save stores only what has changed, and what it replaces stays as a branch.
 *
 * ```ts
 * const chats = new CxstoreChatStore("http://127.0.0.1:9010");
 * await chats.save("chat-42", [...(await chats.load("chat-42")), message]);
 * ```
 */
export class CxstoreChatStore<M extends UIMessage = UIMessage> {
  readonly #client: Client;
  readonly #placement: Placement;
  readonly #writes = new Queues();

  constructor(url?: Store, options: ChatStoreOptions = {}) {
    refuseUnknown(options, "a CxstoreChatStore", ADAPTER_KEYS);
    this.#client = new Client(url);
    this.#placement = new Placement("ai", options);
  }

  /** Returns a chat's messages, oldest first. An unknown chat has none. */
  async load(chatId: string, options: ChatLoadOptions = {}): Promise<M[]> {
    refuseUnknown(options, "load", ["limit", "branch", "signal"]);
    const { limit, branch, signal } = options;
    // Nothing could tell that tail from a new start when it is saved.
    if (limit === 0) throw new InvalidRequestError("limit is at least 1, not 0");
    const name = this.#placement.name(chatId);
    const choice = { types: MESSAGE, limit, signal };
    let turns: Turn[];
    if (branch === undefined) {
      turns = (await ifFound(this.#client.read(name, choice)))?.turns ?? [];
    } else {
      whole(branch, "a branch's id");
      const tip = await this.#using(name, signal, async (chat) => chat?.tip(branch));
      if (!tip) throw noBranch(chatId, branch);
      ({ turns } = await this.#client.read(tip.contextId, { ...choice, before: tip.id }));
      if (tip.type === MESSAGE) turns = [...turns, tip].slice(-(limit ?? Infinity));
    }
    return turns.map(messageIn) as M[];
  }

  /** Makes `messages` the chat, or its end if they start with a later one of its messages. */
  async save(
    chatId: string,
    messages: readonly M[],
    options: ChatSaveOptions<M> = {},
  ): Promise<void> {
    refuseUnknown(options, "save", ["title", "attributes", "ifUnchanged", "replace", "signal"]);
    const { title, ifUnchanged, replace, signal } = options;
    const name = this.#placement.name(chatId);
    const list = snapshot(messages);
    const loaded = ifUnchanged && snapshot(ifUnchanged);
    const attributes = { ...copyOfAttributes(options.attributes), chat_id: chatId };
    const fields = { ...this.#placement.fields(attributes), title };

    await this.#writes.run(name, signal, async () => {
      const offers = await offersOf(list);
      const expected = loaded && (await offersOf(loaded));
      await this.#using(name, signal, async (chat) => {
        const difference = await differenceOf(chat, offers, !replace);
        if (isNone(difference)) {
          if (chat && hasFields(chat.context, fields)) return;
        } else if (expected && !isNone(await differenceOf(chat, expected, true))) {
          throw new ConflictError(`the chat ${shown(chatId)} has changed since it was loaded`);
        }
        const { cut, fresh, start } = difference;
        const head = cut && (await chat?.cutOff(cut));
        const turns = await turnsFor(fresh, start === "later" ? undefined : offers);
        await this.#commit(chat, { context: name, head, turns, set: fields }, signal);
      });
    });
  }

  /** Lists what saves have cut off from a chat, in the order in which they did. */
  async branches(chatId: string, options: Abortable = {}): Promise<ChatBranch[]> {
    refuseUnknown(options, "branches", ["signal"]);
    const name = this.#placement.name(chatId);
    const tips = await this.#using(name, options.signal, async (chat) => chat?.tips());
    return (tips ?? []).map(({ id, time }) => ({ id, saved: time }));
  }

  /** Makes a branch the chat again, and the chat as it is now a branch. */
  async restore(chatId: string, branch: number, options: Abortable = {}): Promise<void> {
    refuseUnknown(options, "restore", ["signal"]);
    const { signal } = options;
    const name = this.#placement.name(chatId);
    whole(branch, "a branch's id");
    const restore = async (chat: Chat | undefined): Promise<boolean> => {
      if (chat?.context.head === branch) return true;
      if (!chat || !(await chat.tip(branch))) return false;
      await chat.leaveHead(branch);
      await this.#commit(chat, { context: name, head: branch }, signal);
      return true;
    };
    const found = await this.#writes.run(name, signal, () => this.#using(name, signal, restore));
    if (!found) throw noBranch(chatId, branch);
  }

  /** Removes a message for good, with its versions on branches, and returns whether it had any. */
  async redact(chatId: string, messageId: string, options: Abortable = {}): Promise<boolean> {
    refuseUnknown(options, "redact", ["signal"]);
    const { signal } = options;
    const name = this.#placement.name(chatId);
    if (typeof messageId !== "string" || !messageId) {
      throw new InvalidRequestError(`a message's id is a string, not empty: ${shown(messageId)}`);
    }
    return this.#writes.run(name, signal, async () => {
      const id = await digest(messageId);
      let hadAny = false;
      await this.#using(name, signal, async (chat) => {
        const slots = (await chat?.allSlots()) ?? [];
        const versions = slots.filter(({ print, former }) => [print?.id, former?.id].includes(id));
        if (!chat || versions.length === 0) return;
        const living = versions.filter(({ turn }) => !isBlanked(turn));
        hadAny ||= living.length > 0;
        await forEach(living, ({ turn }) => this.#client.redact(turn.id, { signal }));
        // A save may be copying the message. With this commit, either that starts again or this.
        chat.memo.addRedacted(versions.map(({ print, former }) => markOf((former ?? print)!)));
        await this.#commit(chat, { context: name }, signal);
      });
      return hadAny;
    });
  }

  /** Deletes a chat with its branches, and returns whether it existed. */
  async delete(chatId: string, options: Abortable = {}): Promise<boolean> {
    refuseUnknown(options, "delete", ["signal"]);
    const { signal } = options;
    const name = this.#placement.name(chatId);
    return this.#writes.run(name, signal, () => this.#client.delete(name, { signal }));
  }

  /** Stores a step and the memo, unless the chat has changed since it was opened. */
  async #commit(chat: Chat | undefined, step: Step, signal?: AbortSignal): Promise<void> {
    const fields = step.set ?? this.#placement.fields();
    const set = { ...fields, attributes: { ...fields.attributes, ai_memo: chat?.memo.changes } };
    await this.#client.commit([{ ...step, ifVersion: chat?.version ?? 0, set }], { signal });
  }

  /** Opens a chat for `work`, and again if another process changes or deletes it meanwhile. */
  #using<T>(
    name: string,
    signal: AbortSignal | undefined,
    work: (chat: Chat | undefined) => Promise<T>,
  ): Promise<T> {
    return untilUncontested(async () => {
      const chat = await Chat.open(this.#client, name, signal);
      try {
        return await work(chat);
      } catch (cause) {
        if (!(cause instanceof NotFoundError)) throw cause;
        const now = await ifFound(this.#client.get(name, { signal }));
        throw now?.version === chat?.version ? cause : changedMeanwhile(name, { cause });
      }
    }, signal);
  }
}

async function differenceOf(
  chat: Chat | undefined,
  offers: Offer[],
  mayBeTail: boolean,
): Promise<Difference> {
  if (chat) return chat.differenceFrom(offers, mayBeTail);
  return { cut: undefined, fresh: offers, start: "first" };
}

function isNone({ cut, fresh }: Difference): boolean {
  return !cut && fresh.length === 0;
}

function noBranch(chatId: string, branch: number): NotFoundError {
  return new NotFoundError(`the chat ${shown(chatId)} has no branch ${shown(branch)}`);
}
