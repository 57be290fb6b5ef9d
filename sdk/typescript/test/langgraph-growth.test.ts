// Twice the steps cost about twice the bytes, however a graph handles its messages.

import { AIMessage, HumanMessage, SystemMessage } from "@langchain/core/messages";
import { Annotation, END, MessagesAnnotation, Send, START, StateGraph } from "@langchain/langgraph";
import { CxstoreSaver } from "cxstore/langgraph";
import { expect, test } from "vitest";
import { newName, serveAll } from "./support/frontends.ts";
import { configOf, encrypting, oneNode, put, say, stored, text } from "./support/langgraph.ts";
import { relay } from "./support/relays.ts";

const { url } = await serveAll();
const STEPS = 30;

const answer = ({ messages }: any) => ({ messages: [new AIMessage(text(messages.length))] });
const Plain = Annotation.Root({
  messages: Annotation<any[]>({ reducer: (a, b) => [...a, ...b], default: () => [] }),
  files: Annotation<object>({ reducer: (a, b) => ({ ...a, ...b }), default: () => ({}) }),
});
// With these keys, a subgraph's input looks like one message.
const Draft = Annotation.Root({
  ...MessagesAnnotation.spec,
  role: Annotation<string>({ reducer: (_, role) => role, default: () => "editor" }),
  content: Annotation<string>({ reducer: (_, content) => content, default: () => "draft" }),
});

function edit({ messages }: any) {
  const { content, id } = messages.at(-1);
  const summary = new SystemMessage({ content: `${messages.length} so far`, id: "summary" });
  return { messages: [summary, new HumanMessage({ content: content.toUpperCase(), id })] };
}

function writeFiles({ messages }: any) {
  const files = [0, 1, 2, 3].map((n) => [`${messages.length}-${n}.txt`, text(n).slice(0, 300)]);
  return { files: Object.fromEntries(files) };
}

const GRAPHS: Record<string, () => any> = {
  chat: () => oneNode(answer),
  encrypted: () => oneNode(answer),
  subgraph: () => oneNode(oneNode(answer, Draft).compile(), Draft),
  send: () =>
    new StateGraph(MessagesAnnotation)
      .addNode("node", answer)
      .addConditionalEdges(START, (state) => [new Send("node", state)]),
  edits: () => oneNode(edit),
  objects: () => oneNode(() => say("ok"), Plain),
  files: () => oneNode(writeFiles, Plain),
};

test.each(Object.keys(GRAPHS))("storage and traffic grow linearly: %s", async (kind) => {
  const [name, between] = [newName(), await relay(url)];
  const serde = kind === "encrypted" ? encrypting() : undefined;
  const graph = GRAPHS[kind]().compile({ checkpointer: new CxstoreSaver(between.url, { serde }) });
  const costs = [];
  for (let step = 1; step <= 2 * STEPS; step++) {
    await graph.invoke(say(text(-step)), configOf(name));
    if (step % STEPS === 0) costs.push([(await stored(url, name)).length, between.bytes]);
  }
  expect(costs[1][0]).toBeLessThan(2.3 * costs[0][0]);
  expect(costs[1][1]).toBeLessThan(2.3 * costs[0][1]);
});

test.each(["subgraph", "send", "whole history as input"])(
  "a new process for each turn stores no more: %s",
  async (kind) => {
    const [name, history, costs] = [newName(), [] as object[], [] as number[]];
    for (let step = 1; step <= 40; step++) {
      history.push({ role: "user", content: text(-step), id: `${step}` });
      const graph = (GRAPHS[kind] ?? GRAPHS.chat)().compile({
        checkpointer: new CxstoreSaver(url),
      });
      await graph.invoke({ messages: history.slice(kind in GRAPHS ? -1 : 0) }, configOf(name));
      if (step % 20 === 0) costs.push((await stored(url, name)).length);
    }
    expect(costs[1]).toBeLessThan(2.3 * costs[0]);
  },
);

test("a step is one commit, and resuming reads the state and not its history", async () => {
  const Notes = Annotation.Root({ step: Annotation<number>, note: Annotation<string> });
  const builder = oneNode(
    ({ step }: any) => ({ step: step + 1, note: text(step).repeat(50) }),
    Notes,
  );
  builder.addConditionalEdges("node", ({ step }: any) => (step === 150 ? END : "node"));
  const name = newName();
  const config = { ...configOf(name), recursionLimit: 1000, durability: "sync" };
  const [writing, reading] = [await relay(url), await relay(url)];

  await builder
    .compile({ checkpointer: new CxstoreSaver(writing.url) })
    .invoke({ step: 0 }, config);
  const state = await builder
    .compile({ checkpointer: new CxstoreSaver(reading.url) })
    .getState(config);

  expect(writing.requests.length).toBeLessThan(1.1 * 150);
  expect(state.values).toEqual({ step: 150, note: text(149).repeat(50) });
  expect(reading.requests.length).toBeLessThanOrEqual(4);
  expect(reading.bytes).toBeLessThan((await stored(url, name)).length / 30);
});

test("a saver forgets old values and old threads, and reads them again", async () => {
  const between = await relay(url);
  const saver = new CxstoreSaver(between.url, { prefix: newName() });
  const megabytes = (count: number, seed: number) => ({ note: text(seed).repeat(count << 10) });
  const megabytesToRead = async (config: object) => {
    const before = between.bytes;
    await saver.getTuple(config);
    return (between.bytes - before) >> 20;
  };

  const oldest = await put(saver, configOf("long"), megabytes(3, 0));
  const latest = await put(saver, await put(saver, oldest, megabytes(2, 1)), megabytes(1, 2));
  expect([await megabytesToRead(latest), await megabytesToRead(oldest)]).toEqual([0, 3]);

  await put(saver, configOf("large"), megabytes(21, 3));
  expect(await megabytesToRead(oldest)).toBe(3);
});
