// Turning changes into a step.

import { isDeltaSnapshot, TASKS } from "@langchain/langgraph-checkpoint";
import { type Change, isCheckpoint, type NewCheckpoint, type NewWrites } from "./changes.ts";
import type { Message } from "./documents.ts";
import { Draft } from "./draft.ts";
import type { Log } from "./log.ts";
import { read, readRecord } from "./reading.ts";
import type { ChannelRecord, CheckpointRecord, TaskRecord } from "./records.ts";

// They carry messages on their way into the state, not yet in their final form or order.
const UNSPOKEN_CHANNELS: readonly string[] = ["__start__", TASKS];
const MANY_VALUES = 8;
const RECENT_CHECKPOINTS = 64;

export async function draftStep(
  log: Log,
  changes: readonly Change[],
  deltaChannels: ReadonlySet<string>,
): Promise<Draft> {
  const checkpoints = changes.filter(isCheckpoint);
  const tasks = changes.filter((change): change is NewWrites => !isCheckpoint(change));
  if (checkpoints.some(({ ns, parent }) => parent && !log.directory.has({ ns, id: parent }))) {
    await log.catchUp();
  }

  // Checkpoints go first, since it is they that put messages in the conversation's order.
  async function attempt(): Promise<Draft> {
    const draft = new Draft(log);
    const records: CheckpointRecord[] = [];
    for (const each of checkpoints) records.push(await checkpointRecord(log, draft, each));
    draft.step({
      checkpoints: records,
      tasks: tasks.map((task) => taskRecord(draft, task, deltaChannels)),
    });
    return draft;
  }

  const draft = await attempt();
  return draft.newValues > MANY_VALUES && (await learnRecentInputs(log)) ? attempt() : draft;
}

async function checkpointRecord(
  log: Log,
  draft: Draft,
  given: NewCheckpoint,
): Promise<CheckpointRecord> {
  const { ns, id, parent, checkpoint, metadata, changed, documents } = given;
  const versions = new Map(Object.entries(given.versions));
  const before = parent === null ? undefined : await readRecord(log, { ns, id: parent });
  // A subgraph starts with no parent, but with the messages of the graph around it.
  const predecessor = before ?? (await readRecord(log, log.directory.latest("")));
  if (predecessor) {
    await log.learn(predecessor.channels);
    await log.makeRoom(predecessor.channels);
  }

  const unchanged = (before?.channels ?? []).filter(
    ({ name, version }) => !changed.has(name) && version === versions.get(name),
  );
  const inherited = new Map(unchanged.map((channel) => [channel.name, channel]));
  const channels: ChannelRecord[] = [];
  for (const [name, value] of given.values) {
    const known = inherited.get(name);
    if (known) {
      channels.push(known);
      continue;
    }
    const document = documents.has(name)
      ? documents.get(name)
      : await log.codec.describe(value, name);
    // A snapshot repeats what its channel's writes have said, but with objects made into classes.
    const isSpoken = (message: Message): boolean =>
      isDeltaSnapshot(value) ? !log.catalogue.hasSeen(message) : !UNSPOKEN_CHANNELS.includes(name);
    const stored = draft.share(document, isSpoken);
    channels.push({ name, version: versions.get(name) ?? null, value: stored });
  }
  return { ns, id, parent, run: null, checkpoint, metadata, channels };
}

/** A delta channel's messages are only ever in writes, so there they are spoken. */
function taskRecord(draft: Draft, task: NewWrites, deltaChannels: ReadonlySet<string>): TaskRecord {
  const writes = task.writes.map((write) => ({
    ...write,
    value: draft.share(write.value, () => deltaChannels.has(write.channel)),
  }));
  return { ...task, writes };
}

/**
 * Catalogues the last input and the last Sends, and returns whether that was news.
 * They may repeat a whole history, and no parent checkpoint has them.
 */
async function learnRecentInputs(log: Log): Promise<boolean> {
  const known = log.catalogue.depths.size;
  const recent = await read(log, log.directory.newestFirst().slice(0, RECENT_CHECKPOINTS));
  const channels = recent.flatMap((saved) => saved.channels).filter(({ value }) => !isEmpty(value));
  await log.learn(UNSPOKEN_CHANNELS.map((wanted) => channels.find(({ name }) => name === wanted)));
  return log.catalogue.depths.size > known;
}

function isEmpty(value: unknown): boolean {
  return Object.keys(value ?? {}).length === 0;
}
