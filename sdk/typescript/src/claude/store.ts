// The SDK's SessionStore, on one context for each session.

import type {
  SessionKey,
  SessionStore,
  SessionStoreEntry,
  SessionSummaryEntry,
} from "@anthropic-ai/claude-agent-sdk";
import { untilUncontested } from "../adapter/contention.ts";
import {
  ADAPTER_KEYS,
  type AdapterOptions,
  givenAttributes,
  joined,
  Placement,
  type Store,
} from "../adapter/placement.ts";
import { Queues } from "../adapter/queues.ts";
import { forEach, ifFound } from "../adapter/reading.ts";
import { Client } from "../client.ts";
import { refuseUnknown } from "../keys.ts";
import type { Context, Turn } from "../model.ts";
import { isEntry, linkPast, narrowBigints, snapshotOf } from "./entries.ts";
import {
  BATCH,
  type Batch,
  entryType,
  isBatchOf,
  MAIN,
  parentsOf,
  subpathOf,
  SUMMARY_DEPTHS,
} from "./layout.ts";
import { readSummary } from "./summary.ts";
import { Writer } from "./writer.ts";

const REMEMBERED_SESSIONS = 256;

export interface CxstoreSessionStoreOptions extends AdapterOptions {
  /** To find its sessions by, such as `{ user: "u7" }`. */
  attributes?: Record<string, unknown> | undefined;
}

/**
 * Keeps each session, with its subagents, in the context `prefix + projectKey/sessionId`.
 * Calls about one session take effect in the order in which they were made.
 */
export class CxstoreSessionStore implements SessionStore {
  readonly #client: Client;
  readonly #placement: Placement;
  readonly #attributes: Record<string, unknown>;
  /** By their contexts' names, the least recently used first. */
  readonly #writers = new Map<string, Writer>();
  readonly #calls = new Queues();

  constructor(url?: Store, options: CxstoreSessionStoreOptions = {}) {
    refuseUnknown(options, "a CxstoreSessionStore", [...ADAPTER_KEYS, "attributes"]);
    this.#client = new Client(url);
    this.#placement = new Placement("claude", options);
    this.#attributes = givenAttributes(options.attributes);
  }

  /** Adds entries, all or none, leaving out those whose `uuid` the transcript has had. */
  async append(key: SessionKey, entries: SessionStoreEntry[]): Promise<void> {
    const [name, subpath, snapshot] = [this.#name(key), subpathOf(key), snapshotOf(entries)];
    if (snapshot.length === 0) return;
    const writer = this.#writer(key, name);
    await this.#inOrder(name, () => untilUncontested(() => writer.append(subpath, snapshot)));
  }

  /** Returns a transcript, or `null` if it has no entries. */
  async load(key: SessionKey): Promise<SessionStoreEntry[] | null> {
    const [name, subpath] = [this.#name(key), subpathOf(key)];
    const entries = await this.#inOrder(name, () => this.#transcript(name, subpath));
    narrowBigints(entries);
    return entries.length > 0 ? entries : null;
  }

  /** Returns a project's sessions, without reading a turn. */
  async listSessions(projectKey: string): Promise<{ sessionId: string; mtime: number }[]> {
    return (await this.#sessions(projectKey)).map(listingOf);
  }

  /** Returns a project's summaries, reading a few entries of each session. */
  async listSessionSummaries(projectKey: string): Promise<SessionSummaryEntry[]> {
    return forEach(await this.#sessions(projectKey), async (context) => {
      const { sessionId, mtime } = listingOf(context);
      const { data } = await readSummary(this.#client, { projectKey, sessionId }, context);
      return { sessionId, mtime, data };
    });
  }

  /** Deletes a session with all its subkeys, or only the subkey that `key` names. */
  async delete(key: SessionKey): Promise<void> {
    const [name, subpath] = [this.#name(key), subpathOf(key)];
    if (subpath === MAIN) await this.#inOrder(name, () => this.#client.delete(name));
    else await this.#inOrder(name, () => this.#deleteSubkey(name, subpath));
  }

  /** Returns the subpaths of a session's other transcripts, oldest first. */
  async listSubkeys(key: Omit<SessionKey, "subpath">): Promise<string[]> {
    const name = this.#name(key);
    const batches = await this.#inOrder(name, () => this.#read<Batch>(name, BATCH));
    const subpaths = new Set(batches.map((batch) => batch.data.subpath));
    return [...subpaths].filter((subpath) => subpath !== MAIN);
  }

  #name({ projectKey, sessionId }: SessionKey): string {
    return this.#placement.name(joined(projectKey, sessionId));
  }

  async #read<T>(name: string, ...types: string[]): Promise<Turn<T>[]> {
    return (await ifFound(this.#client.read<T>(name, { types })))?.turns ?? [];
  }

  async #transcript(name: string, subpath: string): Promise<SessionStoreEntry[]> {
    const turns = await this.#read(name, entryType(subpath));
    const entries = turns.map((turn) => turn.data).filter(isEntry);
    const present = parentsOf(entries);
    if ([...present.values()].some((parent) => parent && !present.has(parent))) {
      const batches = (await this.#read(name, BATCH)).filter((turn) => isBatchOf(subpath, turn));
      const links = batches.flatMap((batch) => Object.entries(batch.data.parents));
      const redacted = new Map(links.filter(([uuid]) => !present.has(uuid)));
      for (const entry of entries) linkPast(redacted, entry);
    }
    return entries;
  }

  /** Its turns lie between those of other transcripts, so they are redacted where they are. */
  async #deleteSubkey(name: string, subpath: string): Promise<void> {
    const turns = await this.#read(name, entryType(subpath), BATCH);
    const entries = turns.filter((turn) => turn.type !== BATCH);
    const batches = turns.filter((turn) => isBatchOf(subpath, turn));
    for (const doomed of [entries, batches]) {
      await forEach(doomed, (turn) => this.#client.redact(turn.id));
    }
    // A redaction leaves the version, and writers must forget these entries' uuids.
    const context = await ifFound(this.#client.get(name));
    if (context) await ifFound(this.#client.set(context.id, this.#placement.fields()));
  }

  async #sessions(projectKey: string): Promise<Context[]> {
    const prefix = this.#name({ projectKey, sessionId: "" });
    const sessions: Context[] = [];
    for await (const context of this.#client.contexts({ prefix, unlisted: true })) {
      // Names under a longer prefix, or of other adapters, can start the same way.
      const name = this.#name({ projectKey, sessionId: listingOf(context).sessionId });
      if (context.name === name && SUMMARY_DEPTHS in context.attributes) sessions.push(context);
    }
    return sessions;
  }

  #writer({ projectKey, sessionId }: SessionKey, name: string): Writer {
    const ids = { project_key: projectKey, session_id: sessionId };
    const fields = this.#placement.fields({ ...this.#attributes, ...ids });
    const writer =
      this.#writers.get(name) ?? new Writer(this.#client, { projectKey, sessionId }, name, fields);
    this.#writers.delete(name);
    this.#writers.set(name, writer);
    if (this.#writers.size > REMEMBERED_SESSIONS) {
      this.#writers.delete(this.#writers.keys().next().value!);
    }
    return writer;
  }

  #inOrder<T>(name: string, call: () => Promise<T>): Promise<T> {
    return this.#calls.run(name, undefined, call);
  }
}

function listingOf(context: Context): { sessionId: string; mtime: number } {
  return { sessionId: String(context.attributes.session_id), mtime: context.updated.getTime() };
}
