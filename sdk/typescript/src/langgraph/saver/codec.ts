// Values to documents and back, by way of the application's serializer.
//
// What LangGraph's own serializer writes becomes a document, so that people can read it and its
// parts can be shared. It is turned back for that serializer to load, under its own rules on which
// classes may be built. Any other serializer's output is kept as it is.

import {
  INTERRUPT,
  JsonPlusSerializer,
  type SerializerProtocol,
  TASKS,
} from "@langchain/langgraph-checkpoint";
import { fromBase64, fromUtf8, toBase64, toUtf8 } from "../../bytes.ts";
import { InvalidRequestError, messageOf, shown, UnreadableError } from "../../errors.ts";
import { isObject } from "../../json.ts";
import { Converter } from "./converter.ts";
import { digest } from "./digest.ts";
import { type Document, fromDocument, isChatObject, javaScriptOnly, Message } from "./documents.ts";

const stock = new JsonPlusSerializer();
/** LangGraph's serializer writes this in place of a whole value that it fails on. */
const GIVEN_UP = '"[unable to serialize';

export class Codec {
  readonly #serde: SerializerProtocol;
  readonly #isStock: boolean;
  readonly #converter = new Converter();
  #repeatsItself: Promise<boolean> | undefined;

  constructor(serde: SerializerProtocol) {
    this.#serde = serde;
    this.#isStock = serde.dumpsTyped === stock.dumpsTyped;
  }

  /** About how much memory it takes. */
  get size(): number {
    return 2 * this.#converter.size;
  }

  /** The serializer gets the value at once, so the caller may go on to change it. */
  async describe(value: unknown, channel: string): Promise<Document> {
    if (!this.#isStock) {
      if (!isMessageList(value)) return opaque(await this.#serde.dumpsTyped(value));
      return { $each: await Promise.all(value.map((message) => this.#opaqueMessage(message))) };
    }
    const [type, data] = await this.#serde.dumpsTyped(value);
    if (type !== "json") return opaque([type, data]);
    const text = fromUtf8(data);
    if (text === "" || (text.startsWith(GIVEN_UP) && typeof value !== "string")) {
      const cause = text === "" ? `it is a ${typeof value}` : "the usual cause is a bigint in it";
      throw new InvalidRequestError(
        `LangGraph's serializer cannot write ${shown(channel)}: ${cause}`,
      );
    }
    const document = this.#converter.toDocument(JSON.parse(text));
    return differsInPython(channel, text) ? javaScriptOnly(document) : document;
  }

  async load(document: Document): Promise<unknown> {
    if (isObject(document) && "$each" in document) {
      return Promise.all(((document.$each ?? []) as Document[]).map((item) => this.load(item)));
    }
    const [type, data] =
      isObject(document) && "$serde" in document
        ? [String(document.$serde), fromBase64(String(document.base64))]
        : ["json", toUtf8(JSON.stringify(fromDocument(document)))];
    try {
      return (await this.#serde.loadsTyped(type, data)) as unknown;
    } catch (cause) {
      const problem = `the serializer does not load a value saved as ${shown(type)}`;
      throw new UnreadableError(`${problem}: ${messageOf(cause)}`, { cause });
    }
  }

  /**
   * Returns the fingerprint that a stored message has when it is loaded and saved again.
   *
   * Loading can change a message, as when a newer LangChain adds a field. It must still be known
   * for the same one, or the conversation would be stored twice.
   */
  async fingerprintAfterLoading(document: Document): Promise<string | undefined> {
    try {
      const value = await this.load(document);
      const again = await (this.#isStock ? this.describe(value, "") : this.#opaqueMessage(value));
      return again instanceof Message ? again.fingerprint : undefined;
    } catch {
      return undefined; // whoever asks for a checkpoint that has it gets the error
    }
  }

  /** A serializer that encrypts gives other bytes each time, so those cannot tell what is equal. */
  async #opaqueMessage(message: unknown): Promise<Message> {
    const [own, [, plain], repeatsItself] = await Promise.all([
      this.#serde.dumpsTyped(message),
      stock.dumpsTyped(message),
      (this.#repeatsItself ??= this.#probe()),
    ]);
    const text = fromUtf8(plain);
    const goesByOwn = repeatsItself || text.startsWith(GIVEN_UP);
    return new Message(opaque(own), goesByOwn ? undefined : digest(text));
  }

  async #probe(): Promise<boolean> {
    const write = async (): Promise<string> =>
      opaque(await this.#serde.dumpsTyped({ role: "user", content: "" })).base64;
    try {
      return (await write()) === (await write());
    } catch {
      this.#repeatsItself = undefined; // it may depend on a service that is down just now
      return false;
    }
  }
}

/** LangGraph's own values look like plain data here, but most are classes in Python. */
function differsInPython(channel: string, json: string): boolean {
  if (channel === TASKS) return json !== "[]";
  if (channel.startsWith("branch:to:")) return json !== "null";
  return channel === INTERRUPT || channel.startsWith("join:");
}

function opaque([type, data]: [string, Uint8Array]): { $serde: string; base64: string } {
  return { $serde: type, base64: toBase64(data) };
}

function isMessageList(value: unknown): value is unknown[] {
  const isMessage = (item: unknown): boolean =>
    isChatObject(item) ||
    (Object(item) as { lc_namespace?: string[] }).lc_namespace?.[1] === "messages";
  return Array.isArray(value) && value.length > 0 && value.every(isMessage);
}
