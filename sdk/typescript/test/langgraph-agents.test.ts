// Real graphs. What LangGraph's saver in memory makes of them is the right result.

import { AIMessage, HumanMessage, RemoveMessage } from "@langchain/core/messages";
import {
  Annotation,
  DeltaChannel,
  entrypoint,
  MemorySaver,
  MessagesAnnotation,
  messagesDeltaReducer,
  task,
} from "@langchain/langgraph";
import { Client, UnreadableError } from "cxstore";
import { CxstoreSaver } from "cxstore/langgraph";
import { expect, test } from "vitest";
import { acts, build, report } from "./agents/langgraph.js";
import { newName, serve, serveAll } from "./support/frontends.ts";
import { all, configOf, oneNode, say, texts } from "./support/langgraph.ts";
import { startAgent } from "./support/processes.ts";
import { lose, relay } from "./support/relays.ts";

const frontend = await serveAll();
const { url } = frontend;

const echo = ({ messages }: any) => ({ messages: [new AIMessage(`Heard ${messages.length}`)] });
const STATES = {
  list: MessagesAnnotation,
  delta: Annotation.Root({
    messages: new DeltaChannel(messagesDeltaReducer, { snapshotFrequency: 5 }),
  }),
};

test("an agent is killed after each act, and goes on elsewhere", async () => {
  const [name, second] = [newName(), await serve({ bucket: frontend.bucket })];
  const config = configOf(name);
  const model = build(new MemorySaver());
  await acts.start(model, config);

  const first = startAgent("langgraph.js", [url, name, "start"]);
  expect(await first.next()).toBe("in the tool");
  await first.kill();

  for (const [n, act] of (["resume", "approve", "travel"] as const).entries()) {
    const agent = startAgent("langgraph.js", [n % 2 ? url : second.url, name, act]);
    if (act !== "resume") await acts[act](model, config);
    const state = await agent.next();
    expect(state).toEqual(await report(model, config));
    expect(state.asks).toEqual(act === "resume" ? ["May I?"] : []);
    await agent.kill();
  }
  expect(frontend.cli("log", `@${name}`)).toMatch(
    /Hello.*Pay the bill.*pay.*paid 7, yes.*Edited.*Never mind/s,
  );
});

test("a frontend that dies under a run does not show", async () => {
  const sequencer = await serve();
  const [other, between] = [await serve({ bucket: sequencer.bucket }), await relay(sequencer.url)];
  const dieAfterTheCommit = (reply: Buffer) => {
    sequencer.process.kill("SIGKILL");
    return lose(reply);
  };
  const inTool = () => void (sequencer.process.killed || between.faults.push(dieAfterTheCommit));
  const [graph, model] = [
    build(new CxstoreSaver([between.url, other.url]), inTool),
    build(new MemorySaver()),
  ];
  const config = configOf("chat");

  for (const act of [acts.start, acts.approve, acts.thank]) {
    for (const each of [graph, model]) await act(each, config);
  }

  expect(sequencer.process.killed).toBe(true);
  const expected = await report(model, config);
  expect(await report(build(new CxstoreSaver(other.url)), config)).toEqual(expected);
  const { turns } = await new Client(other.url).read("chat", { types: "langchain.Message" });
  const removed = ["Hello", "I saw Hello"];
  const said = [...removed, ...expected.said.map(([, content]: string[]) => content)];
  expect(texts(turns.map(({ data }) => data)).sort()).toEqual(said.sort());
});

test.each(
  Object.keys(STATES).flatMap((kind) => ["sync", "async", "exit"].map((mode) => [kind, mode])),
)("a %s channel through edits and forks, with durability %s", async (kind, durability) => {
  const config = { ...configOf(newName()), durability };
  const builder = oneNode(echo, STATES[kind as "list"]);

  async function live(saver: () => any) {
    const graph = () => builder.compile({ checkpointer: saver() });
    const history = () => all<any>(graph().getStateHistory(config));
    for (let n = 0; n < 6; n++) {
      await graph().invoke(
        { messages: [new HumanMessage({ content: `Turn ${n}`, id: `${n}` })] },
        config,
      );
    }
    const changes = [
      new HumanMessage({ content: "Edited", id: "0" }),
      new RemoveMessage({ id: "1" }),
    ];
    await graph().updateState(config, { messages: changes });
    for (const past of [(await history())[3], (await history()).at(-1)]) {
      const copy = await graph().updateState(past.config, null, "__copy__");
      await graph().invoke(past.next.length > 0 ? null : say("Again"), { ...copy, durability });
    }
    await graph().invoke(say("Last"), config);
    return (await history()).map(({ values, next }) => [texts(values.messages ?? []), next]);
  }

  const memory = new MemorySaver();
  expect(await live(() => new CxstoreSaver(url))).toEqual(await live(() => memory));
});

test.each(Object.keys(STATES))(
  "the context holds a %s channel's conversation once, in order",
  async (kind) => {
    const name = newName();
    const builder = oneNode(echo, STATES[kind as "list"]);
    const said = [];
    for (let n = 0; n < 7; n++) {
      await builder
        .compile({ checkpointer: new CxstoreSaver(url) })
        .invoke(say("Yes"), configOf(name));
      said.push("Yes", `Heard ${2 * n + 1}`);
    }
    const { turns } = await new Client(url).read(name, { types: "langchain.Message" });
    expect(texts(turns.map(({ data }) => data))).toEqual(said);
  },
);

test("a delta channel goes on without a redacted message, but not without an indexed step", async () => {
  const [name, client] = [newName(), new Client(url)];
  const State = Annotation.Root({ messages: new DeltaChannel(messagesDeltaReducer) });
  const alone = (state: any) => ({ messages: echo(state).messages[0] });
  const graph = oneNode(alone, State).compile({ checkpointer: new CxstoreSaver(url) });
  for (let n = 0; n < 12; n++) await graph.invoke(say("Hi"), configOf(name));

  await client.redact((await client.read(name, { types: "langchain.Message" })).turns[1].id);
  const { values } = await graph.getState(configOf(name));
  expect(texts(values.messages.slice(0, 3))).toEqual(["Hi", "Hi", "Heard 3"]);

  const { turns } = await client.read<any>(name, { types: "langgraph.Step" });
  await client.redact(turns.find(({ data }) => data.checkpoints.length === 0)!.id);
  await expect(graph.getState(configOf(name))).rejects.toThrow(UnreadableError);
});

test("a delta channel's answers show when it is saved only on exit", async () => {
  const name = newName();
  const State = Annotation.Root({
    messages: new DeltaChannel(messagesDeltaReducer, { snapshotFrequency: 4 }),
  });
  for (let n = 0; n < 6; n++) {
    const graph = oneNode(echo, State).compile({ checkpointer: new CxstoreSaver(url) });
    await graph.invoke(say("Yes"), { ...configOf(name), durability: "exit" });
  }
  const { turns } = await new Client(url).read(name, { types: "langchain.Message" });
  const afterTheFirst = [3, 5, 7, 9, 11].map((count) => `Heard ${count}`);
  expect(texts(turns.map(({ data }) => data)).filter((said) => said !== "Yes")).toEqual(
    afterTheFirst,
  );
});

test.each(["go on", "delete"])(
  "what an aborted run is still saving comes before we %s",
  async (next) => {
    const [config, saver, abort] = [
      configOf(newName()),
      new CxstoreSaver(url),
      new AbortController(),
    ];
    const graph = oneNode(echo)
      .addNode("abort", () => void abort.abort())
      .addEdge("node", "abort")
      .compile({ checkpointer: saver });
    await expect(graph.invoke(say("One"), { ...config, signal: abort.signal })).rejects.toThrow();

    if (next === "delete") await saver.deleteThread(config.configurable.thread_id as string);
    const { messages } = await graph.invoke(say("Two"), config);

    const expected = next === "delete" ? ["Two", "Heard 1"] : ["One", "Heard 1", "Two", "Heard 3"];
    expect(texts(messages)).toEqual(expected);
  },
);

test("the functional API keeps its tasks' results and its previous value", async () => {
  const config = configOf(newName());
  let [calls, fails] = [0, true];
  const double = task("double", (n: number) => (calls++, 2 * n));
  const workflow = () =>
    entrypoint({ name: "workflow", checkpointer: new CxstoreSaver(url) }, async (n: number) => {
      const doubled = await double(n);
      if (fails) throw new Error("not yet");
      return doubled;
    });

  await expect(workflow().invoke(21, config)).rejects.toThrow("not yet");
  fails = false;

  expect([await workflow().invoke(null as any, config), calls]).toEqual([42, 1]);
});
