// The turns of a session, as docs/layouts.md describes them.

import type { SessionKey, SessionStoreEntry } from "@anthropic-ai/claude-agent-sdk";
import { InvalidRequestError, shown } from "../errors.ts";
import type { Turn } from "../model.ts";

/** Stands for the subpath of the main transcript, which has none. */
export const MAIN = "";

export const ENTRY = "claude.Entry";
export const BATCH = "claude.Batch";
export const SUMMARY_DEPTHS = "summary_depths";

/** Each entry's parentUuid, by its uuid. */
export type Parents = Map<string, string | null>;

/** The record of one append. It holds no text, and outlives a redaction of its entries. */
export interface Batch {
  subpath: string;
  parents: Record<string, string | null>;
}

export function subpathOf({ subpath }: SessionKey): string {
  if (subpath === undefined) return MAIN;
  if (typeof subpath === "string" && subpath !== MAIN) return subpath;
  throw new InvalidRequestError(
    `a subpath cannot be ${shown(subpath)}: leave it out for the main transcript`,
  );
}

/** Each transcript has a type of its own, so that the server can pick out its turns. */
export function entryType(subpath: string): string {
  return subpath === MAIN ? ENTRY : `${ENTRY}/${subpath}`;
}

export function isBatchOf(subpath: string, turn: Turn): turn is Turn<Batch> {
  return turn.type === BATCH && (turn.data as Batch).subpath === subpath;
}

export function uuidIn(entry: SessionStoreEntry, field = "uuid"): string | null {
  const value = entry[field];
  return typeof value === "string" && value !== "" ? value : null;
}

export function parentsOf(entries: readonly SessionStoreEntry[]): Parents {
  const parents: Parents = new Map();
  for (const entry of entries) {
    const uuid = uuidIn(entry);
    if (uuid) parents.set(uuid, uuidIn(entry, "parentUuid"));
  }
  return parents;
}
