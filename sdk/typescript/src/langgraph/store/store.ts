// LangGraph's long-term memory.

import {
  BaseStore,
  type GetOperation,
  type ListNamespacesOperation,
  type Operation,
  type OperationResults,
  type PutOperation,
  type SearchItem,
  type SearchOperation,
} from "@langchain/langgraph-checkpoint";
import { inGroups } from "../../adapter/groups.ts";
import { ADAPTER_KEYS, type AdapterOptions, type Store } from "../../adapter/placement.ts";
import { whole } from "../../arguments.ts";
import { Client } from "../../client.ts";
import { InvalidRequestError, shown, typeOf } from "../../errors.ts";
import { refuseUnknown } from "../../keys.ts";
import { filterOf } from "./filters.ts";
import { type Found, Items, type Paging, READS_AT_ONCE } from "./items.ts";
import { Layout, type Write } from "./layout.ts";
import { commonStart, conditionOf, fitsAll, inOrder } from "./namespaces.ts";
import { Precedence } from "./precedence.ts";

export interface CxstoreStoreOptions extends AdapterOptions {
  /** As LangGraph's PostgresStore takes it. */
  ttl?: TtlOptions | undefined;
}

interface TtlOptions {
  /** In minutes, for an item that is put without its own. It stands in for `ttlSeconds`. */
  defaultTtl?: number | undefined;
  /** Whether reading an item restarts its TTL. By default it does. */
  refreshOnRead?: boolean | undefined;
}

interface PutOptions {
  /** In minutes. 0 keeps the item for good. */
  ttl?: number | undefined;
}

interface SearchOptions extends Omit<SearchOperation, "namespacePrefix"> {
  /** In place of the store's `refreshOnRead`. */
  refreshTtl?: boolean | undefined;
}

/** An operation, checked, and safe from what its caller changes afterwards. */
interface Plan {
  /** The name that it reads. */
  read?: string;
  /** The folder that it reads. */
  scan?: string;
  write?: Write;
  answer(): Promise<{ result: unknown; toRefresh?: Found[] }>;
}

/** A `BaseStore` that keeps each item in an unlisted context. */
export class CxstoreStore extends BaseStore {
  readonly #layout: Layout;
  readonly #items: Items;
  readonly #precedence = new Precedence();
  readonly #ttlSeconds: number | null;
  readonly #refreshOnRead: boolean;

  /** @param url A server's URL or several, or a client. By default `CXSTORE_URL`. */
  constructor(url?: Store, options: CxstoreStoreOptions = {}) {
    super();
    refuseUnknown(options, "a CxstoreStore", [...ADAPTER_KEYS, "ttl"]);
    const { prefix, ttlSeconds, ttl = {} } = options;
    refuseUnknown(ttl, "ttl", ["defaultTtl", "refreshOnRead"]);
    if (ttlSeconds !== undefined && ttl.defaultTtl !== undefined) {
      throw new InvalidRequestError("give only one of ttlSeconds and ttl's defaultTtl");
    }
    this.#layout = new Layout(prefix);
    this.#items = new Items(new Client(url), this.#layout);
    this.#ttlSeconds = ttlSeconds ?? inSeconds(ttl.defaultTtl ?? 0);
    this.#refreshOnRead = ttl.refreshOnRead ?? true;
  }

  /** Answers the reads, which do not see the batch's writes, and then commits those. */
  override async batch<Op extends Operation[]>(operations: Op): Promise<OperationResults<Op>> {
    const plans = operations.map((operation) => this.#plan(operation));
    const lastWrites = new Map(plans.flatMap(({ write }) => (write ? [[write.name, write]] : [])));
    const reach = {
      reads: new Set(plans.flatMap(({ read }) => read ?? [])),
      scans: plans.flatMap(({ scan }) => scan ?? []),
      writes: [...lastWrites.keys()],
    };
    return this.#precedence.run(reach, async () => {
      const answers = [];
      for (const group of inGroups(plans, READS_AT_ONCE)) {
        answers.push(...(await Promise.all(group.map((plan) => plan.answer()))));
      }
      await this.#items.refresh(answers.flatMap(({ toRefresh }) => toRefresh ?? []));
      await this.#items.write([...lastWrites.values()]);
      return answers.map(({ result }) => result) as OperationResults<Op>;
    });
  }

  override async put(
    namespace: string[],
    key: string,
    value: object,
    index?: false | string[],
    options: PutOptions = {},
  ): Promise<void> {
    return super.put.call(this.#adding({ options }), namespace, key, value, index);
  }

  override async search(prefix: string[], options: SearchOptions = {}): Promise<SearchItem[]> {
    return super.search.call(this.#adding({ refreshTtl: options.refreshTtl }), prefix, options);
  }

  /** BaseStore's methods check their arguments, but pass on nothing that concerns a TTL. */
  #adding(extras: object): { batch(operations: Operation[]): Promise<unknown> } {
    return { batch: (operations) => this.batch(operations.map((op) => ({ ...op, ...extras }))) };
  }

  #plan(operation: Operation): Plan {
    if (typeOf(operation) === "Object") {
      if ("value" in operation) return this.#put(operation);
      if ("key" in operation) return this.#get(operation);
      if ("namespacePrefix" in operation) return this.#search(operation);
      if ("matchConditions" in operation || "limit" in operation) return this.#list(operation);
    }
    throw new InvalidRequestError(`${shown(operation)} is no operation of a store`);
  }

  #put({ value, options = {}, ...place }: PutOperation & { options?: PutOptions }): Plan {
    refuseUnknown(options, "put", ["ttl"]);
    const ttlSeconds = options.ttl === undefined ? this.#ttlSeconds : inSeconds(options.ttl);
    const write = this.#layout.write(place, value, ttlSeconds);
    return { write, answer: () => Promise.resolve({ result: null }) };
  }

  #get(place: GetOperation): Plan {
    const name = this.#layout.name(place);
    return {
      read: name,
      answer: async () => {
        const found = await this.#items.get(name);
        const toRefresh = found && this.#refreshOnRead ? [found] : [];
        return { result: found?.item ?? null, toRefresh };
      },
    };
  }

  #search(operation: SearchOperation & SearchOptions): Plan {
    const folder = this.#layout.folder(operation.namespacePrefix);
    const filter = filterOf(operation.filter ?? {});
    const paging = pagingOf(operation.offset ?? 0, operation.limit ?? 10);
    const { refreshTtl = this.#refreshOnRead } = operation;
    return {
      scan: folder,
      answer: async () => {
        const found = await this.#items.search(folder, filter, paging);
        return { result: found.map(({ item }) => item), toRefresh: refreshTtl ? found : [] };
      },
    };
  }

  #list(operation: Partial<ListNamespacesOperation>): Plan {
    const conditions = (operation.matchConditions ?? []).map(conditionOf);
    const folder = this.#layout.folder(commonStart(conditions));
    const { offset, limit } = pagingOf(operation.offset ?? 0, operation.limit ?? Infinity);
    const maxDepth = countOf(operation.maxDepth ?? Infinity, "maxDepth");
    return {
      scan: folder,
      answer: async () => {
        const fitting = [];
        for await (const namespace of this.#items.namespaces(folder)) {
          if (fitsAll(namespace, conditions)) fitting.push(namespace.slice(0, maxDepth));
        }
        return { result: inOrder(fitting).slice(offset, offset + limit) };
      },
    };
  }
}

function pagingOf(offset: number, limit: number): Paging {
  return { offset: whole(offset, "offset"), limit: countOf(limit, "limit") };
}

function countOf(given: number, what: string): number {
  return given === Infinity ? given : whole(given, what);
}

function inSeconds(minutes: number): number | null {
  if (!Number.isFinite(minutes) || minutes < 0) {
    throw new InvalidRequestError(`a ttl is a number of minutes from 0, not ${shown(minutes)}`);
  }
  // Rounded first, since 4.15 * 60 is a little over 249.
  return minutes === 0 ? null : Math.max(1, Math.ceil(Math.round(minutes * 60_000) / 1000));
}
