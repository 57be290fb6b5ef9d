// Reading checkpoints from a log.

import { compareWritesSortKeys, type WritesSortKey } from "@langchain/langgraph-checkpoint";
import { shown, UnreadableError } from "../../errors.ts";
import type { Log } from "./log.ts";
import type { CheckpointRecord, Key, Stored } from "./records.ts";

const READ_AHEAD = 200; // ancestors

export interface Write {
  task: string;
  channel: string;
  value: Stored;
}

/** A checkpoint with its writes. Its values still have references. */
export interface Saved extends CheckpointRecord {
  writes: Write[];
}

/** Returns a checkpoint, or without an id the latest. */
export async function find(log: Log, ns: string, id: string): Promise<Saved | undefined> {
  const [found] = await read(log, [id ? { ns, id } : log.directory.latest(ns)]);
  if (found || id) return found;
  // The latest may have been redacted.
  for (const key of log.directory.newestFirst(ns)) {
    const [older] = await read(log, [key]);
    if (older) return older;
  }
  return undefined;
}

/** Returns those of these checkpoints that exist. */
export async function read(log: Log, keys: readonly Key[]): Promise<Saved[]> {
  await log.fetch(keys.flatMap((key) => log.directory.steps(key)));
  return keys.flatMap((key) => {
    const record = recordOf(log, key);
    return record ? { ...record, writes: writesOf(log, key) } : [];
  });
}

/** Returns a checkpoint without its writes. */
export async function readRecord(log: Log, key: Key): Promise<CheckpointRecord | undefined> {
  await log.fetch(log.directory.steps(key).slice(0, 1));
  return recordOf(log, key);
}

/** Yields its parent, and so on. Ids rise along a line, so the next ones can be read ahead. */
export async function* ancestors(log: Log, { ns, parent }: Saved): AsyncGenerator<Saved, void> {
  for (const seen = new Set<string>(); parent !== null && !seen.has(parent);) {
    const key = { ns, id: parent };
    seen.add(parent);
    if (!log.directory.steps(key).every((depth) => log.has(depth))) {
      const older = log.directory.newestFirst(ns).filter(({ id }) => id <= key.id);
      await read(log, older.slice(0, READ_AHEAD));
    }
    const [found] = await read(log, [key]);
    if (log.directory.steps(key).some((depth) => !log.step(depth))) {
      // Going on without it would lose messages, unnoticed.
      const problem = `needs a redacted step of the checkpoint ${key.id}`;
      throw new UnreadableError(`thread ${shown(log.cursor.name)} ${problem}`);
    }
    if (!found) return;
    yield found;
    parent = found.parent;
  }
}

function recordOf(log: Log, key: Key): CheckpointRecord | undefined {
  const [depth] = log.directory.steps(key);
  const step = depth === undefined ? undefined : log.step(depth);
  return step?.checkpoints.findLast(({ ns, id }) => ns === key.ns && id === key.id);
}

/** The first write at an index wins, except at the negative ones of special channels. */
function writesOf(log: Log, key: Key): Write[] {
  const chosen = new Map<string, { order: WritesSortKey; write: Write }>();
  const tasks = log.directory
    .steps(key)
    .slice(1)
    .flatMap((depth) => log.step(depth)?.tasks ?? []);
  for (const { ns, checkpoint, task, path, writes } of tasks) {
    if (ns !== key.ns || checkpoint !== key.id) continue;
    for (const { index, channel, value } of writes) {
      const slot = `${index} ${task}`;
      if (index >= 0 && chosen.has(slot)) continue;
      chosen.set(slot, { order: [path, task, index], write: { task, channel, value } });
    }
  }
  const sorted = [...chosen.values()].sort((a, b) => compareWritesSortKeys(a.order, b.order));
  return sorted.map(({ write }) => write);
}
