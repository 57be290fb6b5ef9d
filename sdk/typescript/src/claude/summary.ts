// A session's summary, which is kept as the depths of the few entries that it comes from.
//
// It quotes the user, so a stored copy would outlive a redaction, and could outgrow the attributes.
// The SDKs for TypeScript and Python take it from different entries, so each has a note of its own.

import { foldSessionSummary, type SessionKey } from "@anthropic-ai/claude-agent-sdk";
import type { Client } from "../client.ts";
import { isObject } from "../json.ts";
import type { Context, Turn } from "../model.ts";
import { isEntry } from "./entries.ts";
import { ENTRY, SUMMARY_DEPTHS } from "./layout.ts";

const LANGUAGE = "typescript";

export interface Summary {
  data: Record<string, unknown>;
  /** For each key that `data` has had, the depth of the entry that last changed it. */
  sources: ReadonlyMap<string, number>;
}

/** Says that of a session's first `length` turns, only those at `sources` count. */
interface Note {
  sources: number[];
  length: number;
}

type Placed = Pick<Turn, "depth" | "data">;

export const NO_SUMMARY: Summary = { data: {}, sources: new Map() };

export function summaryAfter(summary: Summary, key: SessionKey, entries: Placed[]): Summary {
  let folded = { sessionId: key.sessionId, mtime: 0, data: { ...summary.data } };
  const sources = new Map(summary.sources);
  for (const { depth, data: entry } of entries) {
    if (!isEntry(entry)) continue;
    const old = folded.data;
    folded = foldSessionSummary(folded, key, [entry]);
    for (const field of Object.keys({ ...old, ...folded.data })) {
      if (old[field] !== folded.data[field]) sources.set(field, depth);
    }
  }
  return { data: folded.data, sources };
}

export async function readSummary(
  client: Client,
  key: SessionKey,
  context: Context,
): Promise<Summary> {
  if (!(SUMMARY_DEPTHS in context.attributes)) return NO_SUMMARY;
  return summaryAfter(NO_SUMMARY, key, await readSources(client, context));
}

/** Returns what to merge into the attribute, for a summary of the first `length` turns. */
export function noteOf(summary: Summary, length: number): Record<string, Note> {
  const sources = [...new Set(summary.sources.values())].sort((a, b) => a - b);
  return { [LANGUAGE]: { sources, length } };
}

/** Returns what removes the notes that a rewind has passed, before their depths are reused. */
export function outdatedNotes(context: Context): Record<string, null> {
  const passed = Object.entries(notesOf(context)).filter(
    ([, { length }]) => length > context.length,
  );
  return Object.fromEntries(passed.map(([language]) => [language, null]));
}

/** Reads the whole transcript only without a note, or if a source is redacted or taken back. */
async function readSources(client: Client, context: Context): Promise<Turn[]> {
  const note = notesOf(context)[LANGUAGE];
  if (note) {
    const depths = [...note.sources];
    for (let depth = note.length; depth < context.length; depth++) depths.push(depth);
    const { turns } = await client.read(context.id, { depths });
    const entries = turns.filter((turn) => turn.type === ENTRY);
    if (note.sources.every((depth, at) => entries[at]?.depth === depth)) return entries;
  }
  return (await client.read(context.id, { types: ENTRY })).turns;
}

function notesOf(context: Context): Record<string, Note> {
  const notes = context.attributes[SUMMARY_DEPTHS];
  return isObject(notes) ? (notes as Record<string, Note>) : {}; // older writers left a bare list
}
