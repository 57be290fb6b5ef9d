// How LangGraph's configs name a thread and a checkpoint.

import type { RunnableConfig } from "@langchain/core/runnables";
import { InvalidRequestError } from "../../errors.ts";
import type { Key } from "./records.ts";

export function configOf(threadId: string, { ns, id }: Key): RunnableConfig {
  return { configurable: { thread_id: threadId, checkpoint_ns: ns, checkpoint_id: id } };
}

export function threadOf(config: RunnableConfig): string | undefined {
  return (config.configurable?.thread_id ?? undefined) as string | undefined;
}

export function requiredThread(config: RunnableConfig): string {
  const threadId = threadOf(config);
  if (threadId !== undefined) return threadId;
  throw new InvalidRequestError("the config needs { configurable: { thread_id } }");
}

export function namespaceOf(config: RunnableConfig): string {
  return (config.configurable?.checkpoint_ns ?? "") as string;
}
