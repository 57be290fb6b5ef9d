// What LangGraph saves. What has changed is serialized before any waiting, since the graph runs on.

import type { RunnableConfig } from "@langchain/core/runnables";
import { getCheckpointId, WRITES_IDX_MAP } from "@langchain/langgraph-checkpoint";
import type {
  ChannelVersions,
  Checkpoint,
  CheckpointMetadata,
  PendingWrite,
} from "@langchain/langgraph-checkpoint";
import type { Codec } from "./codec.ts";
import { namespaceOf } from "./configs.ts";
import type { Document } from "./documents.ts";
import type { Key, TaskRecord } from "./records.ts";

/** By channel, such as that of interrupts. */
export const SPECIAL_INDEXES = new Map<string, number>(Object.entries(WRITES_IDX_MAP));

export interface NewCheckpoint extends Key {
  parent: string | null;
  checkpoint: Document;
  metadata: Document;
  attributes: Record<string, unknown>;
  versions: ChannelVersions;
  /** The names of the channels that have a new version. */
  changed: ReadonlySet<string>;
  values: ReadonlyMap<string, unknown>;
  /** Of the changed values. The others are serialized only if the parent lacks them. */
  documents: ReadonlyMap<string, Document>;
}

/** A task whose values are still documents. */
export type NewWrites = TaskRecord;

export type Change = NewCheckpoint | NewWrites;

export function isCheckpoint(change: Change): change is NewCheckpoint {
  return "parent" in change;
}

export async function newCheckpoint(
  codec: Codec,
  given: {
    config: RunnableConfig;
    checkpoint: Checkpoint;
    metadata: CheckpointMetadata;
    newVersions: ChannelVersions;
    attributes: Record<string, unknown>;
  },
): Promise<NewCheckpoint> {
  const { config, attributes } = given;
  const { channel_values, ...rest } = given.checkpoint;
  const place = { ns: namespaceOf(config), id: rest.id, parent: getCheckpointId(config) || null };
  const versions = { ...rest.channel_versions };
  const changed = new Set(Object.keys(given.newVersions));
  const values = new Map(Object.entries(channel_values));
  if (place.parent === null && given.metadata.source === "input") {
    // A version that is not new is one that was saved before, and nothing comes before this.
    for (const name of Object.keys(versions)) if (!changed.has(name)) values.delete(name);
  }

  const described = [...values]
    .filter(([name]) => changed.has(name))
    .map(async ([name, value]) => [name, await codec.describe(value, name)] as const);
  const [checkpoint, metadata, entries] = await Promise.all([
    codec.describe(rest, "checkpoint"),
    codec.describe(given.metadata, "metadata"),
    Promise.all(described),
  ]);
  const documents = new Map(entries);
  return { ...place, checkpoint, metadata, attributes, versions, changed, values, documents };
}

export async function newWrites(
  codec: Codec,
  task: Omit<TaskRecord, "writes">,
  writes: readonly PendingWrite[],
): Promise<NewWrites> {
  const described = writes.map(async ([channel, value], index) => ({
    index: SPECIAL_INDEXES.get(channel) ?? index,
    channel,
    value: await codec.describe(value, channel),
  }));
  return { ...task, writes: await Promise.all(described) };
}
