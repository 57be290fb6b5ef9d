// How an adapter names and describes its contexts.

import { asObject, asText } from "../arguments.ts";
import type { Client } from "../client.ts";
import type { Fields } from "../model.ts";
import type { Servers } from "../settings.ts";

/** What an adapter is made from: anything that a client is. */
export type Store = Servers | Client;

export interface AdapterOptions {
  /** Goes before each context's name, for applications that share a store. */
  prefix?: string | undefined;
  /** A conversation is deleted this long after its last write. */
  ttlSeconds?: number | undefined;
}

export const ADAPTER_KEYS = ["prefix", "ttlSeconds"] as const;

export class Placement {
  readonly framework: string;
  readonly prefix: string;
  readonly #ttlSeconds: number | undefined;

  constructor(framework: string, { prefix = "", ttlSeconds }: AdapterOptions) {
    this.framework = framework;
    this.prefix = asText(prefix, "prefix");
    this.#ttlSeconds = ttlSeconds;
  }

  /** It checks the id, or all whose id is missing would share the conversation "undefined". */
  name(ownId: string): string {
    return this.prefix + asText(ownId, "a conversation's id");
  }

  /** Returns what to set on a context. Without a TTL it needs only the role `write`. */
  fields(attributes: Record<string, unknown> = {}): Fields {
    return {
      attributes: { ...attributes, framework: this.framework },
      ttlSeconds: this.#ttlSeconds,
    };
  }
}

/** Returns several ids as one, which no other ids give. */
export function joined(...ids: string[]): string {
  return ids
    .map((id) => asText(id, "an id").replaceAll("%", "%25").replaceAll("/", "%2F"))
    .join("/");
}

/** Checks the attributes that a caller wants on its conversations. */
export function givenAttributes(attributes: unknown = {}): Record<string, unknown> {
  return { ...asObject(attributes, "attributes") };
}
