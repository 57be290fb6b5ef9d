// History mutations, each of which replaces a function call.

import type { AgentInputItem, SessionHistoryMutation } from "@openai/agents-core";
import { asArray } from "../arguments.ts";
import { InvalidRequestError, shown } from "../errors.ts";
import type { Turn } from "../model.ts";
import { itemOf, snapshot } from "./items.ts";

type Replacement = [callId: string, items: AgentInputItem[]];

/** Checks mutations, and copies them. */
export function replacementsOf(mutations: SessionHistoryMutation[]): Replacement[] {
  return asArray(mutations, "the mutations").map(({ type, callId, replacement }) => {
    if (type === "replace_function_call") return [callId, snapshot([replacement])];
    throw new InvalidRequestError(`a mutation's type is replace_function_call, not ${shown(type)}`);
  });
}

/** Returns what takes each changed turn's place. Of several calls with one id, the first stays. */
export function editsFor(
  turns: Turn[],
  replacements: Replacement[],
): Map<number, AgentInputItem[]> {
  const edits = new Map<number, AgentInputItem[]>();
  for (const [callId, replacement] of replacements) {
    const isCall = (item: AgentInputItem): boolean =>
      item.type === "function_call" && item.callId === callId;
    const calls = turns.filter((turn) => (edits.get(turn.id) ?? [itemOf(turn)]).some(isCall));
    calls.forEach((turn, at) => edits.set(turn.id, at === 0 ? replacement : []));
  }
  return edits;
}
