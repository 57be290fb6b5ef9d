// Which namespaces a listing gives, and in what order.

import type { MatchCondition } from "@langchain/langgraph-checkpoint";
import { joined } from "../../adapter/placement.ts";
import { InvalidRequestError, shown } from "../../errors.ts";

const ANY = "*";

/** Returns a checked copy. */
export function conditionOf({ matchType, path }: MatchCondition): MatchCondition {
  if (matchType === "prefix" || matchType === "suffix") return { matchType, path: [...path] };
  throw new InvalidRequestError(`a match is by prefix or suffix, not ${shown(matchType)}`);
}

/** Returns the labels that all the namespaces which fit start with. */
export function commonStart(conditions: MatchCondition[]): string[] {
  const path = conditions.find((each) => each.matchType === "prefix")?.path ?? [];
  return path.includes(ANY) ? path.slice(0, path.indexOf(ANY)) : path;
}

export function fitsAll(namespace: string[], conditions: MatchCondition[]): boolean {
  return conditions.every(({ matchType, path }) => {
    if (namespace.length < path.length) return false;
    const start = matchType === "prefix" ? 0 : namespace.length - path.length;
    return path.every((label, at) => label === ANY || label === namespace[start + at]);
  });
}

/** Gives each once, in InMemoryStore's order, but the same in every locale. */
export function inOrder(namespaces: string[][]): string[][] {
  const distinct = new Map(namespaces.map((labels) => [joined(...labels), labels]));
  const collator = new Intl.Collator("en");
  return [...distinct.values()].sort((a, b) => collator.compare(a.join(":"), b.join(":")));
}
