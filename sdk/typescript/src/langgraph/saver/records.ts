// The turns that a thread is made of. docs/layouts.md describes them.

import { isObject } from "../../json.ts";

export const MESSAGE = "langchain.Message";
export const VALUE = "langgraph.Value";
export const STEP = "langgraph.Step";
export const INDEX = "langgraph.Index";
export const VERSION = 1;

/** JSON with references to other turns in it. */
export type Stored = unknown;

/** Names a checkpoint within its thread. */
export interface Key {
  ns: string;
  id: string;
}

export interface ChannelRecord {
  name: string;
  version: number | string | null;
  value: Stored;
}

export interface CheckpointRecord extends Key {
  parent: string | null;
  run: string | null;
  /** All but its channels' values. */
  checkpoint: Stored;
  metadata: Stored;
  channels: ChannelRecord[];
}

export interface WriteRecord {
  index: number;
  channel: string;
  value: Stored;
}

export interface TaskRecord {
  ns: string;
  checkpoint: string;
  task: string;
  path: string;
  writes: WriteRecord[];
}

/** What one commit saves. */
export interface StepRecord {
  checkpoints: CheckpointRecord[];
  tasks: TaskRecord[];
}

/** Says that the step at `depth` has a checkpoint, or writes to one. */
export type Entry = [
  depth: number,
  kind: "checkpoint" | "writes",
  ns: string,
  id: string,
  run: string | null,
];

export function entriesOf({ checkpoints, tasks }: StepRecord, depth: number): Entry[] {
  const written = new Map(tasks.map((task) => [JSON.stringify([task.ns, task.checkpoint]), task]));
  return [
    ...checkpoints.map(({ ns, id, run }): Entry => [depth, "checkpoint", ns, id, run]),
    ...[...written.values()].map((task): Entry => [
      depth,
      "writes",
      task.ns,
      task.checkpoint,
      null,
    ]),
  ];
}

/** Whether a step or an index has its lists. Any value will do for the other types. */
export function hasShape(type: string, content: Stored): boolean {
  const lists = type === STEP ? ["checkpoints", "tasks"] : type === INDEX ? ["entries"] : [];
  return lists.every((name) => isObject(content) && Array.isArray(content[name]));
}
