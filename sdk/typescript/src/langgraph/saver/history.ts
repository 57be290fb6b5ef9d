// Checkpoints in the forms that LangGraph asks for.

import { maxChannelVersion, TASKS } from "@langchain/langgraph-checkpoint";
import type {
  Checkpoint,
  CheckpointMetadata,
  CheckpointPendingWrite,
  CheckpointTuple,
  DeltaChannelHistory,
} from "@langchain/langgraph-checkpoint";
import { isEqual } from "../values.ts";
import { configOf } from "./configs.ts";
import type { Log } from "./log.ts";
import { ancestors, read, type Saved, type Write } from "./reading.ts";
import type { Key, Stored } from "./records.ts";

/** Before this version of a checkpoint, its Sends were only among its parent's writes. */
const HAS_OWN_SENDS = 4;

/** Loads those whose metadata has the wanted values. */
export async function toTuples(
  log: Log,
  threadId: string,
  found: readonly Saved[],
  wanted: Record<string, unknown> = {},
): Promise<CheckpointTuple[]> {
  const chosen: Saved[] = [];
  for (const saved of found) if (await hasMetadata(log, saved, wanted)) chosen.push(saved);
  const tuples: CheckpointTuple[] = [];
  for (const saved of await log.expand(chosen)) tuples.push(await toTuple(log, threadId, saved));
  return tuples;
}

/** Returns each channel's last value among the ancestors of `start`, and its writes since. */
export async function deltaHistory(
  log: Log,
  start: Saved | undefined,
  channels: readonly string[],
): Promise<Record<string, DeltaChannelHistory>> {
  const stored = channels.map((name): { name: string; writes: Write[]; seed?: Stored } => ({
    name,
    writes: [],
  }));
  let open = stored;
  for await (const saved of start && open.length > 0 ? ancestors(log, start) : []) {
    for (const history of open) {
      const own = saved.writes.filter(({ channel }) => channel === history.name);
      for (const write of own.reverse()) history.writes.push(write);
      const seed = saved.channels.find(({ name }) => name === history.name);
      if (seed) history.seed = seed.value;
    }
    open = open.filter((history) => !("seed" in history));
    if (open.length === 0) break;
  }

  const histories = (await log.expand(stored)).map(async ({ name, writes, ...rest }, at) => {
    // A reducer cannot take the null that stands for a redacted message.
    const kept = writes.filter(
      ({ value }, n) => value !== null || stored[at]!.writes[n]!.value === null,
    );
    const seed = "seed" in rest && { seed: await log.codec.load(rest.seed) };
    return [name, { writes: await loadWrites(log, kept.reverse()), ...seed }] as const;
  });
  return Object.fromEntries(await Promise.all(histories));
}

async function hasMetadata(
  log: Log,
  saved: Saved,
  wanted: Record<string, unknown>,
): Promise<boolean> {
  const conditions = Object.entries(wanted);
  if (conditions.length === 0) return true;
  const metadata = Object(await log.codec.load(saved.metadata)) as Record<string, unknown>;
  return conditions.every(([key, value]) => isEqual(metadata[key], value));
}

async function toTuple(log: Log, threadId: string, saved: Saved): Promise<CheckpointTuple> {
  const { codec } = log;
  const checkpoint = (await codec.load(saved.checkpoint)) as Checkpoint;
  const values = saved.channels.map(
    async ({ name, value }) => [name, await codec.load(value)] as const,
  );
  checkpoint.channel_values = Object.fromEntries(await Promise.all(values));
  const parent = saved.parent === null ? undefined : { ns: saved.ns, id: saved.parent };
  if (parent && checkpoint.v < HAS_OWN_SENDS) await takeSends(log, checkpoint, parent);
  return {
    config: configOf(threadId, saved),
    checkpoint,
    metadata: (await codec.load(saved.metadata)) as CheckpointMetadata,
    pendingWrites: await loadWrites(log, saved.writes),
    ...(parent && { parentConfig: configOf(threadId, parent) }),
  };
}

async function takeSends(log: Log, checkpoint: Checkpoint, parent: Key): Promise<void> {
  const [saved] = await read(log, [parent]);
  const stored = saved?.writes.filter(({ channel }) => channel === TASKS) ?? [];
  const sends = await loadWrites(log, await log.expand(stored));
  const versions = Object.values(checkpoint.channel_versions);
  checkpoint.channel_values[TASKS] = sends.map(([, , send]) => send);
  checkpoint.channel_versions[TASKS] = versions.length > 0 ? maxChannelVersion(...versions) : 1;
}

function loadWrites(log: Log, writes: readonly Write[]): Promise<CheckpointPendingWrite[]> {
  return Promise.all(
    writes.map(async ({ task, channel, value }): Promise<CheckpointPendingWrite> => [
      task,
      channel,
      await log.codec.load(value),
    ]),
  );
}
