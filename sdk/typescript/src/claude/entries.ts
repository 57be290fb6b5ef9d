// Entries on their way from the SDK, and back to it.

import type { SessionStoreEntry } from "@anthropic-ai/claude-agent-sdk";
import { InvalidRequestError } from "../errors.ts";
import { isObject, parse, stringify } from "../json.ts";
import { type Parents, uuidIn } from "./layout.ts";

/** A redaction's replacement can be any JSON. */
export function isEntry(value: unknown): value is SessionStoreEntry {
  return isObject(value);
}

/** Returns the entries as they will be stored, whatever their owner does to them later. */
export function snapshotOf(entries: unknown): SessionStoreEntry[] {
  const copy = parse(stringify(entries));
  if (Array.isArray(copy) && copy.every(isEntry)) return copy;
  throw new InvalidRequestError("a transcript's entries are an array of objects");
}

/**
 * Turns each `bigint` into the number that Claude Code would read from those digits.
 * The SDK passes entries to `JSON.stringify`, so it could not resume a session that had one.
 */
export function narrowBigints(container: object): void {
  const members = container as Record<string, unknown>;
  for (const [key, value] of Object.entries(members)) {
    if (typeof value === "bigint") members[key] = Number(value);
    else if (typeof value === "object" && value !== null) narrowBigints(value);
  }
}

/** The SDK follows parents back from the last entry, and would lose all before a gap. */
export function linkPast(redacted: Parents, entry: SessionStoreEntry): void {
  // The count ends a cycle.
  for (let steps = 0; steps < redacted.size; steps++) {
    const parent = uuidIn(entry, "parentUuid");
    if (!parent || !redacted.has(parent)) return;
    entry.parentUuid = redacted.get(parent);
  }
}
