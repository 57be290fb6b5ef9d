// Appending to a session: each uuid once, with the summary kept up to date.

import type { SessionKey, SessionStoreEntry } from "@anthropic-ai/claude-agent-sdk";
import { ifFound } from "../adapter/reading.ts";
import type { Client } from "../client.ts";
import { HeadMovedError } from "../errors.ts";
import { type Fields, NewTurn, type Page } from "../model.ts";
import { BATCH, type Batch, entryType, MAIN, parentsOf, SUMMARY_DEPTHS, uuidIn } from "./layout.ts";
import { NO_SUMMARY, noteOf, outdatedNotes, readSummary, summaryAfter } from "./summary.ts";

/** What a writer knows of one version of a session. When new, that there is no such session. */
class Known {
  contextId = 0;
  version = 0;
  length = 0;
  redactions = 0;
  summary = NO_SUMMARY;
  outdatedNotes: Record<string, null> = {};
  /** The turn up to which `uuids` has every batch. */
  head = 0;
  readonly #uuids = new Map<string, Set<string>>();

  uuids(subpath: string): Set<string> {
    if (!this.#uuids.has(subpath)) this.#uuids.set(subpath, new Set());
    return this.#uuids.get(subpath)!;
  }

  add({ subpath, parents }: Batch): void {
    const uuids = this.uuids(subpath);
    for (const uuid of Object.keys(parents)) uuids.add(uuid);
  }
}

/** Remembers one version of a session, so that an append to that version is one request. */
export class Writer {
  readonly #client: Client;
  readonly #key: SessionKey;
  readonly #name: string;
  readonly #fields: Fields;
  #known = new Known();
  #isCurrent = false;

  constructor(client: Client, key: SessionKey, name: string, fields: Fields) {
    this.#client = client;
    this.#key = key;
    this.#name = name;
    this.#fields = fields;
  }

  /** Throws WrongVersionError if the session has changed. The next call catches up. */
  async append(subpath: string, entries: SessionStoreEntry[]): Promise<void> {
    if (!this.#isCurrent) this.#known = (await ifFound(this.#caughtUp())) ?? new Known();
    this.#isCurrent = false; // and so it stays, if the commit fails
    const unseen = withoutRepeats(entries, this.#known.uuids(subpath));
    if (unseen.length > 0) {
      await this.#commit(subpath, unseen);
    } else {
      // They are repeats only if the session is still as remembered.
      await this.#client.commit([{ context: this.#name, ifVersion: this.#known.version }]);
    }
    this.#isCurrent = true;
  }

  async #commit(subpath: string, entries: SessionStoreEntry[]): Promise<void> {
    const known = this.#known;
    const batch: Batch = { subpath, parents: Object.fromEntries(parentsOf(entries)) };
    const turns = entries.map((data) => new NewTurn({ data, type: entryType(subpath) }));
    turns.push(new NewTurn({ data: batch, type: BATCH }));

    const placed = entries.map((data, at) => ({ data, depth: known.length + at }));
    const summary = summaryAfter(known.summary, this.#key, subpath === MAIN ? placed : []);
    const notes = { ...known.outdatedNotes, ...noteOf(summary, known.length + turns.length) };
    const attributes = {
      ...this.#fields.attributes,
      [SUMMARY_DEPTHS]: summary.sources.size > 0 ? notes : null,
    };

    const options = { ...this.#fields, attributes, ifVersion: known.version };
    const result = await this.#client.append(this.#name, turns, options);
    known.contextId = result.contextId;
    known.version = result.version;
    known.length = result.length;
    known.head = result.head;
    known.summary = summary;
    known.add(batch);
  }

  async #caughtUp(): Promise<Known> {
    // The version is read first, so a change during the other reads fails the commit.
    const context = await this.#client.get(this.#name);
    let page = context.id === this.#known.contextId ? await this.#newBatches() : undefined;
    const known = page ? this.#known : new Known();
    page ??= await this.#client.read<Batch>(context.id, { types: BATCH });
    known.summary = await readSummary(this.#client, this.#key, context);

    for (const turn of page.turns) known.add(turn.data);
    known.contextId = context.id;
    known.version = context.version;
    known.length = context.length;
    known.head = page.head;
    known.redactions = page.redactions;
    known.outdatedNotes = outdatedNotes(context);
    return known;
  }

  /** Returns `undefined` if some that are known may be gone. */
  async #newBatches(): Promise<Page<Batch> | undefined> {
    const { contextId, head, redactions } = this.#known;
    try {
      const page = await this.#client.read<Batch>(contextId, { after: head, types: BATCH });
      return page.redactions === redactions ? page : undefined;
    } catch (error) {
      if (error instanceof HeadMovedError) return undefined;
      throw error;
    }
  }
}

function withoutRepeats(entries: SessionStoreEntry[], stored: Set<string>): SessionStoreEntry[] {
  const taken = new Set<string>();
  return entries.filter((entry) => {
    const uuid = uuidIn(entry);
    if (!uuid) return true;
    const isNew = !stored.has(uuid) && !taken.has(uuid);
    taken.add(uuid);
    return isNew;
  });
}
