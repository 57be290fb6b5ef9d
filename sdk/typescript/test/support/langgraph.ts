// Graphs, serializers and checkpoints for the checkpointer's tests.

import { createCipheriv, createDecipheriv, createHash, randomBytes } from "node:crypto";
import { MessagesAnnotation, START, StateGraph } from "@langchain/langgraph";
import { emptyCheckpoint, JsonPlusSerializer } from "@langchain/langgraph-checkpoint";
import { Client } from "cxstore";

export const META = { source: "loop", step: 0, parents: {} } as const;

export const configOf = (thread_id: unknown, more = {}) => ({
  configurable: { thread_id, ...more },
});

export const say = (content: string) => ({ messages: [{ role: "user", content }] });

export const texts = (messages: any[]) => messages.map(({ content }) => content);

/** Returns 1 KiB of text that is different for each seed. */
export const text = (seed: number) =>
  createHash("shake256", { outputLength: 512 }).update(`${seed}`).digest("hex");

export const oneNode = (node: any, state: any = MessagesAnnotation): any =>
  new StateGraph(state).addNode("node", node).addEdge(START, "node");

/** Saves a checkpoint in which every value is new. */
export function put(saver: any, config: any, channel_values: Record<string, unknown>) {
  const channel_versions = Object.fromEntries(Object.keys(channel_values).map((name) => [name, 1]));
  const checkpoint = { ...emptyCheckpoint(), channel_values, channel_versions };
  return saver.put(config, checkpoint, META, channel_versions);
}

export async function valuesOf(saver: any, config: any) {
  return (await saver.getTuple(config))?.checkpoint.channel_values;
}

export async function all<T>(items: AsyncIterable<T>) {
  const found = [];
  for await (const item of items) found.push(item);
  return found;
}

/** Returns all of a context's payloads. */
export async function stored(url: string, name: string) {
  const { turns } = await new Client(url).read(name, { raw: true });
  return Buffer.concat(turns.map(({ payload }) => payload!));
}

/** A serializer as applications write them, whose output differs each time. */
export function encrypting(key = Buffer.alloc(16)) {
  const plain = new JsonPlusSerializer();
  return {
    async dumpsTyped(value: unknown): Promise<[string, Uint8Array]> {
      const [type, data] = await plain.dumpsTyped(value);
      const nonce = randomBytes(12);
      const cipher = createCipheriv("aes-128-gcm", key, nonce);
      const sealed = [cipher.update(data), cipher.final()];
      return [`${type}+aes`, Buffer.concat([nonce, cipher.getAuthTag(), ...sealed])];
    },
    async loadsTyped(type: string, data: any) {
      const cipher = createDecipheriv("aes-128-gcm", key, data.subarray(0, 12));
      cipher.setAuthTag(data.subarray(12, 28));
      const opened = Buffer.concat([cipher.update(data.subarray(28)), cipher.final()]);
      return plain.loadsTyped(type.replace("+aes", ""), new Uint8Array(opened));
    },
  };
}
