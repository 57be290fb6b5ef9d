import { type Document, Message, toDocument } from "./documents.ts";

const SPARE = 256 << 10;

/** Makes documents, and remembers their messages, since each step brings all earlier ones again. */
export class Converter {
  /** The characters of the messages that it remembers. */
  size = 0;
  #room = 0;
  /** By their JSON and not by identity, since a node may change a message in place. */
  readonly #messages = new Map<string, Message>();

  toDocument(node: unknown): Document {
    let needed = 0;
    const document = toDocument(node, (part) => {
      const json = JSON.stringify(part);
      needed += json.length;
      return this.#messages.get(json) ?? this.#remember(json, new Message(toDocument(part)));
    });
    this.#room = Math.max(this.#room, 2 * needed);
    if (this.size > this.#room + SPARE) {
      this.#messages.clear();
      this.size = 0;
    }
    return document;
  }

  #remember(json: string, message: Message): Message {
    this.#messages.set(json, message);
    this.size += json.length;
    return message;
  }
}
