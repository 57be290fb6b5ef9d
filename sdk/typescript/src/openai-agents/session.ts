import type {
  AgentInputItem,
  SessionHistoryRewriteArgs,
  SessionHistoryRewriteAwareSession,
  SessionHistoryTransactionArgs,
  SessionHistoryTransactionAwareSession,
} from "@openai/agents-core";
import { canonical } from "../adapter/canonical.ts";
import { untilUncontested } from "../adapter/contention.ts";
import {
  ADAPTER_KEYS,
  type AdapterOptions,
  givenAttributes,
  Placement,
  type Store,
} from "../adapter/placement.ts";
import { Queues } from "../adapter/queues.ts";
import { Client } from "../client.ts";
import { ConflictError, KeyReusedError, shown } from "../errors.ts";
import { refuseUnknown } from "../keys.ts";
import { History } from "./history.ts";
import { ITEM, itemOf, snapshot, turnOf } from "./items.ts";
import { editsFor, replacementsOf } from "./mutations.ts";
import { type Operation, operationOf, recordOf } from "./operation.ts";

export interface CxstoreSessionOptions extends AdapterOptions {
  /** To find it by, such as `{ user: "u7" }`. */
  attributes?: Record<string, unknown> | undefined;
}

/** One conversation, kept in the context named `prefix + sessionId`. */
export class CxstoreSession
  implements SessionHistoryTransactionAwareSession, SessionHistoryRewriteAwareSession
{
  readonly #sessionId: string;
  readonly #history: History;
  readonly #calls = new Queues();

  /** @param url A server's URL or several, by default `CXSTORE_URL`. Or a client. */
  constructor(sessionId: string, url?: Store, options: CxstoreSessionOptions = {}) {
    refuseUnknown(options, "CxstoreSession", [...ADAPTER_KEYS, "attributes"]);
    const placement = new Placement("openai-agents", options);
    const attributes = givenAttributes(options.attributes);
    const fields = placement.fields({ ...attributes, session_id: sessionId });
    this.#sessionId = sessionId;
    this.#history = new History(new Client(url), placement.name(sessionId), fields);
  }

  getSessionId(): Promise<string> {
    return Promise.resolve(this.#sessionId);
  }

  /** Returns the items, or only the latest `limit`, oldest first. */
  async getItems(limit = Infinity): Promise<AgentInputItem[]> {
    if (limit <= 0) return [];
    const count = Math.min(Math.ceil(limit), Number.MAX_SAFE_INTEGER);
    const { turns } = await this.#inOrder(() => this.#history.latest(ITEM, count));
    return turns.map(itemOf);
  }

  /** Adds items, all or none. */
  async addItems(items: AgentInputItem[]): Promise<void> {
    const added = snapshot(items);
    if (added.length > 0) await this.#inOrder(() => this.#history.append(added));
  }

  /** Deletes the latest item and returns it, if there is one. */
  popItem(): Promise<AgentInputItem | undefined> {
    return this.#inOrder(async () => {
      const latest = await this.#history.latest(ITEM, 1);
      const [item] = latest.turns.map(itemOf);
      if (latest.turns.length > 0) await this.#history.replace(latest, []);
      return item;
    });
  }

  /** Deletes the session, with its records of transactions. */
  clearSession(): Promise<void> {
    return this.#inOrder(() => this.#history.delete());
  }

  /** The runner would otherwise clear and then add, and a crash between would lose all. */
  async replaceHistoryWithCompaction(items: AgentInputItem[]): Promise<void> {
    const added = snapshot(items);
    await this.#inOrder(() => this.#history.replaceAll(added));
  }

  /**
   * Applies a transaction, unless this session has had it under the same operation id.
   * It throws KeyReusedError if that id had other content, and ConflictError if the latest items
   * are not the expected ones.
   */
  async applyHistoryTransaction(args: SessionHistoryTransactionArgs): Promise<void> {
    const operation = operationOf(args);
    await this.#inOrder(() => this.#apply(operation));
  }

  /** Replaces function calls where they stand, all or none. */
  async applyHistoryMutations({ mutations }: SessionHistoryRewriteArgs): Promise<void> {
    const replacements = replacementsOf(mutations);
    if (replacements.length === 0) return;
    await this.#inOrder(async () => {
      const all = await this.#history.latest(ITEM);
      await this.#history.edit(all, editsFor(all.turns, replacements));
    });
  }

  /** Python lets an assistant's content be a bare string, on which this SDK's models fail. */
  prepareHistoryItemForModelInput(item: AgentInputItem): AgentInputItem {
    if (!("role" in item) || item.role !== "assistant") return item;
    const text: unknown = item.content;
    return typeof text === "string" ? { ...item, content: [{ type: "output_text", text }] } : item;
  }

  async #apply(operation: Operation): Promise<void> {
    const { id, expected, added } = operation;
    const record = await recordOf(operation);
    // The items come first. If a rival has changed them by this very operation, its record shows.
    const suffix = expected[0] && (await this.#history.latest(ITEM, expected.length));
    const records = await this.#history.latest(record.type, 1);
    if (records.turns[0]) {
      if (canonical(records.turns[0].data) === canonical(record.data)) return;
      throw new KeyReusedError(
        `operation ${shown(id)} was already applied with a different transaction`,
      );
    }
    if (suffix && canonical(suffix.turns.map(itemOf)) !== canonical(expected)) {
      throw new ConflictError(
        `the session's suffix no longer matches what operation ${shown(id)} expects`,
      );
    }
    // With the record before them, these items can be taken back without moving it.
    await this.#history.replace(suffix ?? records, [record, ...added.map(turnOf)]);
  }

  /** Runs a call after this object's earlier ones, and again if another writer got in between. */
  #inOrder<T>(call: () => Promise<T>): Promise<T> {
    return this.#calls.run(this.#sessionId, undefined, () => untilUncontested(call));
  }
}
