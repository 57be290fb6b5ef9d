// LangGraph's checkpointer interface. From here down:
//
//   threads, thread   a thread's turn-taking and retries; `batcher` joins its writes into commits
//   changes, writing  what LangGraph saves, as a step; `history` and `reading` are the way back
//   draft, log        turns on their way into the context, and those read from it by the `cursor`
//   sharing           a document's parts as turns, each stored once by way of the `catalogue`
//   codec             values as `documents`, by way of the serializer and the `converter`

import type { RunnableConfig } from "@langchain/core/runnables";
import { BaseCheckpointSaver, getCheckpointId } from "@langchain/langgraph-checkpoint";
import type {
  ChannelVersions,
  Checkpoint,
  CheckpointListOptions,
  CheckpointMetadata,
  CheckpointTuple,
  DeltaChannelHistory,
  PendingWrite,
  SerializerProtocol,
} from "@langchain/langgraph-checkpoint";
import {
  ADAPTER_KEYS,
  type AdapterOptions,
  Placement,
  type Store,
} from "../../adapter/placement.ts";
import { asList } from "../../arguments.ts";
import { Client } from "../../client.ts";
import { InvalidRequestError, shown } from "../../errors.ts";
import { refuseUnknown } from "../../keys.ts";
import { Codec } from "./codec.ts";
import { newCheckpoint, newWrites, SPECIAL_INDEXES } from "./changes.ts";
import { configOf, namespaceOf, requiredThread, threadOf } from "./configs.ts";
import { Cursor } from "./cursor.ts";
import { deltaHistory, toTuples } from "./history.ts";
import type { Log } from "./log.ts";
import { find, read } from "./reading.ts";
import type { Key } from "./records.ts";
import { Thread } from "./thread.ts";
import { Threads } from "./threads.ts";

const PAGE = 50; // checkpoints

export interface CxstoreSaverOptions extends AdapterOptions {
  /** In place of LangGraph's own serializer. */
  serde?: SerializerProtocol | undefined;
  /** Keys of a run's `configurable` or `metadata`, such as `user_id`, that become attributes. */
  attributeKeys?: readonly string[] | undefined;
}

/**
 * Keeps each thread in the context of that name, and each message in it once.
 *
 * ```ts
 * const graph = builder.compile({ checkpointer: new CxstoreSaver(url) });
 * ```
 */
export class CxstoreSaver extends BaseCheckpointSaver {
  readonly #client: Client;
  readonly #placement: Placement;
  readonly #attributeKeys: readonly string[];
  readonly #threads = new Threads(
    (name) =>
      new Thread(() => new Cursor(this.#client, name), new Codec(this.serde), this.#placement),
  );

  /** @param url A server's URL, several, or a client. By default `CXSTORE_URL`. */
  constructor(url?: Store, options: CxstoreSaverOptions = {}) {
    refuseUnknown(options, "a CxstoreSaver", ["serde", "attributeKeys", ...ADAPTER_KEYS]);
    super(options.serde);
    this.#client = new Client(url);
    this.#placement = new Placement("langgraph", options);
    this.#attributeKeys = asList(options.attributeKeys);
  }

  async put(
    config: RunnableConfig,
    checkpoint: Checkpoint,
    metadata: CheckpointMetadata,
    newVersions: ChannelVersions = checkpoint.channel_versions,
  ): Promise<RunnableConfig> {
    const threadId = requiredThread(config);
    const details = Object.entries({ ...config.configurable, ...config.metadata });
    const attributes = Object.fromEntries(
      details.filter(([key]) => this.#attributeKeys.includes(key)),
    );
    await this.#open(threadId, (thread) => {
      thread.noteDeltaChannels(checkpoint, metadata);
      const given = { config, checkpoint, metadata, newVersions, attributes };
      return thread.save(newCheckpoint(thread.codec, given), { urgent: true });
    });
    return configOf(threadId, { ns: namespaceOf(config), id: checkpoint.id });
  }

  async putWrites(
    config: RunnableConfig,
    writes: PendingWrite[],
    taskId: string,
    taskPath = "",
  ): Promise<void> {
    const [ns, checkpoint] = [namespaceOf(config), getCheckpointId(config)];
    if (!checkpoint) throw new InvalidRequestError("writes need configurable.checkpoint_id");
    await this.#open(requiredThread(config), (thread) => {
      // No checkpoint follows an interrupt or an error, and none comes before a delta is saved.
      const urgent = writes.some(
        ([channel]) => SPECIAL_INDEXES.has(channel) || thread.deltaChannels.has(channel),
      );
      const task = { ns, checkpoint, task: taskId, path: taskPath };
      return thread.save(newWrites(thread.codec, task, writes), { urgent });
    });
  }

  async getTuple(config: RunnableConfig): Promise<CheckpointTuple | undefined> {
    const threadId = threadOf(config);
    if (threadId === undefined) return undefined;
    const ns = namespaceOf(config);
    return this.#open(threadId, async (thread) => {
      if (ns === "") await thread.settle(); // a subgraph starts while the graph around it saves
      const tuple = await thread.use(async (log) => {
        const saved = await find(log, ns, getCheckpointId(config));
        return saved && (await toTuples(log, threadId, [saved]))[0];
      });
      if (tuple) thread.noteDeltaChannels(tuple.checkpoint, tuple.metadata);
      return tuple;
    });
  }

  /** Yields checkpoints, newest first. With no thread given, one thread after another. */
  async *list(
    config: RunnableConfig,
    { filter, before, limit = Infinity }: CheckpointListOptions = {},
  ): AsyncGenerator<CheckpointTuple> {
    if (limit <= 0) return;
    const [only, below] = [getCheckpointId(config), before && getCheckpointId(before)];
    const isWanted = ({ id }: Key): boolean => (!only || id === only) && (!below || id < below);
    const ns = (config.configurable?.checkpoint_ns ?? undefined) as string | undefined;
    const size = filter ? PAGE : Math.min(Math.ceil(limit), PAGE);

    for await (const threadId of this.#threadIds(config)) {
      await this.#open(threadId, (thread) => thread.settle());
      const keys = await this.#use(threadId, (log) =>
        log.directory.newestFirst(ns).filter(isWanted),
      );
      for (let start = 0; start < keys.length; start += size) {
        const load = async (log: Log): Promise<CheckpointTuple[]> =>
          toTuples(log, threadId, await read(log, keys.slice(start, start + size)), filter);
        for (const tuple of await this.#use(threadId, load, { catchUp: false })) {
          yield tuple;
          if (--limit <= 0) return;
        }
      }
    }
  }

  async deleteThread(threadId: string): Promise<void> {
    const name = this.#nameOf(threadId);
    await this.#open(threadId, (thread) => thread.settle()); // or a late save would bring it back
    await this.#client.delete(name);
    this.#threads.forget(name);
  }

  override async getDeltaChannelHistory(options: {
    config: RunnableConfig;
    channels: string[];
  }): Promise<Record<string, DeltaChannelHistory>> {
    const { config, channels } = options;
    return this.#open(requiredThread(config), (thread) => {
      for (const channel of channels) thread.deltaChannels.add(channel);
      return thread.use(async (log) =>
        deltaHistory(log, await find(log, namespaceOf(config), getCheckpointId(config)), channels),
      );
    });
  }

  async *#threadIds(config: RunnableConfig): AsyncGenerator<string> {
    const given = threadOf(config);
    if (given !== undefined) {
      yield given;
      return;
    }
    const { framework, prefix } = this.#placement;
    const ours = { attributes: { framework }, prefix: prefix || undefined, unlisted: true };
    for await (const { name } of this.#client.contexts(ours)) {
      if (name !== null) yield name.slice(prefix.length);
    }
  }

  #use<T>(
    threadId: string,
    work: (log: Log) => T | Promise<T>,
    how?: { catchUp: boolean },
  ): Promise<T> {
    return this.#open(threadId, (thread) => thread.use(work, how));
  }

  #open<T>(threadId: string, work: (thread: Thread) => Promise<T>): Promise<T> {
    return this.#threads.open(this.#nameOf(threadId), work);
  }

  /** LangGraph does not check a thread's id, and its savers for SQL take numbers. */
  #nameOf(threadId: unknown): string {
    if (
      typeof threadId === "string" ||
      typeof threadId === "bigint" ||
      Number.isSafeInteger(threadId)
    ) {
      return this.#placement.name(String(threadId));
    }
    throw new InvalidRequestError(
      `thread_id is a string or a whole number, not ${shown(threadId)}`,
    );
  }
}
