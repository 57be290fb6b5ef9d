// A history transaction, and the record that it was applied.

import type { AgentInputItem, SessionHistoryTransactionArgs } from "@openai/agents-core";
import { hashOf } from "../adapter/canonical.ts";
import { InvalidRequestError, shown } from "../errors.ts";
import { refuseUnknown } from "../keys.ts";
import { NewTurn } from "../model.ts";
import { snapshot } from "./items.ts";

export interface Operation {
  id: string;
  type: string;
  /** The latest items, which it takes back. An append has none. */
  expected: AgentInputItem[];
  added: AgentInputItem[];
}

/** Checks a transaction, and copies it. */
export function operationOf(args: SessionHistoryTransactionArgs): Operation {
  const { operationId: id, transaction } = args;
  if (typeof id !== "string" || !id.trim()) {
    throw new InvalidRequestError(`operationId is a string that is not blank, not ${shown(id)}`);
  }
  const type: unknown = transaction?.type;
  switch (transaction?.type) {
    case "append_items":
      refuseUnknown(transaction, transaction.type, ["type", "items"]);
      return { id, type: transaction.type, expected: [], added: snapshot(transaction.items) };
    case "replace_suffix": {
      refuseUnknown(transaction, transaction.type, ["type", "expectedSuffix", "replacement"]);
      const { type, expectedSuffix, replacement } = transaction;
      return { id, type, expected: snapshot(expectedSuffix), added: snapshot(replacement) };
    }
    default:
      throw new InvalidRequestError(
        `a transaction's type is append_items or replace_suffix, not ${shown(type)}`,
      );
  }
}

/**
 * The id is in the record's type, so the server finds it without sending the others.
 * The record outlives the items, so it has only their hash, which the id salts.
 */
export async function recordOf({ id, type, expected, added }: Operation): Promise<NewTurn> {
  return new NewTurn({
    type: `openai.Operation/${await hashOf(id)}`,
    data: { digest: await hashOf([id, type, expected, added]) },
  });
}
