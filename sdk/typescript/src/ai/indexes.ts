// The bookkeeping turn that goes before messages, and has their prints.

import { inGroups } from "../adapter/groups.ts";
import { UnreadableError } from "../errors.ts";
import { isObject } from "../json.ts";
import { NewTurn, type Turn } from "../model.ts";
import { MESSAGE } from "./messages.ts";
import { digestOfList, type Offer, type Print } from "./prints.ts";

export const INDEX = "ai.Index";
export const MESSAGES_IN_AN_INDEX = 32;

export interface Index {
  /** What the saved list had before these messages, if it started where the chat does. */
  after?: { count: number; digest: string } | undefined;
  messages: Print[];
}

/** Returns the turns that store `fresh`, which are some of the messages of `wholeList`. */
export async function turnsFor(fresh: readonly Offer[], wholeList?: Offer[]): Promise<NewTurn[]> {
  const turns: NewTurn[] = [];
  for (const run of inGroups(fresh, MESSAGES_IN_AN_INDEX)) {
    const earlier = wholeList?.slice(0, wholeList.indexOf(run[0]!));
    const index: Index = {
      after: earlier && { count: earlier.length, digest: await digestOfList(earlier) },
      messages: run.map(({ print }) => print),
    };
    turns.push(new NewTurn({ type: INDEX, data: index }));
    turns.push(...run.map(({ message }) => new NewTurn({ type: MESSAGE, data: message })));
  }
  return turns;
}

export function emptyIndex(): NewTurn {
  return new NewTurn({ type: INDEX, data: { messages: [] } satisfies Index });
}

export function indexIn({ id, typeVersion, data }: Turn): Index {
  if (typeVersion === 1 && isObject(data) && Array.isArray(data.messages)) {
    return data as unknown as Index;
  }
  throw new UnreadableError(`turn ${id} is not an ${INDEX} that this version of cxstore can read`);
}
