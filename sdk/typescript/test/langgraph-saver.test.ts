import { setTimeout } from "node:timers/promises";
import { deserialize, serialize } from "node:v8";
import { Document } from "@langchain/core/documents";
import * as messages from "@langchain/core/messages";
import { Send } from "@langchain/langgraph";
import {
  DeltaSnapshot,
  emptyCheckpoint,
  JsonPlusSerializer,
  MemorySaver,
} from "@langchain/langgraph-checkpoint";
import {
  Client,
  InvalidRequestError,
  NewTurn,
  TooLargeError,
  UnavailableError,
  UnreadableError,
} from "cxstore";
import { CxstoreSaver } from "cxstore/langgraph";
import { expect, test } from "vitest";
import { newName, serve, serveAll } from "./support/frontends.ts";
import {
  all,
  configOf,
  encrypting,
  META,
  oneNode,
  put,
  say,
  stored,
  text,
  texts,
  valuesOf,
} from "./support/langgraph.ts";
import { Random } from "./support/random.ts";

const { AIMessage, HumanMessage } = messages;
const frontend = await serveAll();
const second = await serveAll({ bucket: frontend.bucket });
const { url } = frontend;
const client = new Client(url);

const nested = (depth: number, wrap: (inner: unknown) => unknown): unknown =>
  depth === 0 ? "core" : wrap(nested(depth - 1, wrap));
const wide = (count: number) =>
  Array.from({ length: count }, (_, n): [string, string] => [`$${n}`, text(n)]);

const VALUES = [
  ...[null, undefined, true, 0, -1.5, 2 ** 60, 1e300, "", "é\0\ud800", text(1), [], {}, [[], [[]]]],
  ...[
    new Date(0),
    /a/g,
    new Error("no"),
    new Set([1, "a"]),
    new Map(wide(40)),
    new Uint8Array([0, 255]),
  ],
  { bytes: new Uint8Array([1]), missing: undefined, constructor: 1, toJSON: 2 },
  {
    $ref: 0,
    $items: 1,
    $$class: "x",
    $js: 1,
    $json: "{",
    $pairs: [],
    $each: [],
    $serde: "turn+x",
    $: 1,
  },
  [{ $ref: 0 }, { $items: 0 }, '{"$ref":0}', { lc: 7 }, { __lc_escaped__: 1 }],
  Object.fromEntries(wide(100)),
  { ...Object.fromEntries(wide(40)), lc: 2, type: "unknown" },
  Array.from({ length: 700 }, (_, n) => (n % 3 ? n : [n, "x"])),
  nested(300, (inner) => [inner]),
  nested(300, (inner) => ({ lc: 9, inner })),
  nested(45, (inner) => ({ ...Object.fromEntries(wide(33).map(([key]) => [key, 0])), inner })),
  new Document({ pageContent: "page", metadata: { n: 1 } }),
  new Send("node", { messages: [new HumanMessage("sent")] }),
  new DeltaSnapshot([new AIMessage("kept")]),
  { role: "user", content: "plain", $class: "own", missing: undefined },
  [
    new HumanMessage({ contentBlocks: [{ type: "text", text: "blocks" }] }),
    new HumanMessage({
      content: "odd",
      id: "1",
      additional_kwargs: { $ref: 1, own: { lc: 1 }, none: null },
    }),
    new AIMessage({ content: "", tool_calls: [{ id: "c", name: "f", args: { $class: 2 ** 60 } }] }),
    new messages.ToolMessage({
      content: "out",
      tool_call_id: "c",
      artifact: null,
      status: "error",
    }),
    new messages.AIMessageChunk("part"),
    new messages.SystemMessage("same"),
    new messages.SystemMessage("same"),
    new messages.ChatMessage("other", "critic"),
    new messages.FunctionMessage({ content: "old", name: "f" }),
    new messages.RemoveMessage({ id: "1" }),
  ],
];

test.each([
  ["LangGraph's", new JsonPlusSerializer()],
  ["an encrypting", encrypting()],
])("values come back as from %s serializer alone", async (_, serde) => {
  const config = configOf(newName());
  const saver = new CxstoreSaver(url, { serde });
  const place = await put(saver, config, { ...VALUES } as any);
  await saver.putWrites(
    place,
    VALUES.map((value) => ["__interrupt__ or not", value]),
    "task",
  );

  const expected = [];
  for (const value of VALUES)
    expected.push(await serde.loadsTyped(...(await serde.dumpsTyped(value))));
  for (const reader of [saver, new CxstoreSaver(second.url, { serde })]) {
    const { checkpoint, pendingWrites } = (await reader.getTuple(config))!;
    expect(Object.values(checkpoint.channel_values)).toStrictEqual(expected);
    expect(pendingWrites!.map(([, , value]) => value)).toStrictEqual(expected);
  }
});

test.each([1, 2, 3, 4])("random calls match the saver in memory, seed %i", async (seed) => {
  const random = new Random(seed);
  const options = { prefix: newName(), serde: seed === 4 ? encrypting() : undefined };
  const open = () => new CxstoreSaver(random.pick([url, second.url]), options);
  const [model, savers] = [new MemorySaver(), [open(), open()]];
  const both = async (call: (saver: any) => unknown) =>
    expect(await call(random.pick(savers))).toEqual(await call(model));
  const ids = Array.from({ length: 70 }, (_, n) => `id-${n}`);
  let version = 0;

  for (let round = 0; round < 160; round++) {
    const checkpoint_ns = random.pick(["", "", "sub:1"]);
    const thread = configOf(random.pick(["a", "a", "a", "b/%"]), { checkpoint_ns });
    const known = await all(model.list(thread));
    const parent = known.length > 0 ? random.pick(known.slice(0, 4)) : undefined;
    const somewhere = { configurable: { ...thread.configurable, checkpoint_id: random.pick(ids) } };
    const place = random.below(4) && parent ? parent.config : somewhere;
    const roll = random.below(100);

    if (roll < 45) {
      const list = [...((parent?.checkpoint.channel_values.list as unknown[]) ?? [])];
      const added = Array.from(
        { length: random.below(12) },
        () => new AIMessage(`${random.below(30)}`),
      );
      list.splice(random.below(list.length + 1), random.below(3), ...added);
      const changes = random.pick([
        { list },
        { list },
        { other: random.pick(VALUES.slice(2, 13)) },
      ]);
      const versions = Object.fromEntries(Object.keys(changes).map((name) => [name, ++version]));
      const checkpoint = {
        ...emptyCheckpoint(),
        id: random.pick(ids),
        channel_values: { ...parent?.checkpoint.channel_values, ...changes },
        channel_versions: { ...parent?.checkpoint.channel_versions, ...versions },
      };
      await both((saver) =>
        saver.put(parent?.config ?? thread, checkpoint, { ...META, step: round % 3 }, versions),
      );
    } else if (roll < 70) {
      const channels = random.pick([
        ["list"],
        ["list", "other"],
        ["__error__"],
        ["__interrupt__", "list"],
      ]);
      const writes = channels.map((channel) => [channel, [new HumanMessage(`${round}`)]]);
      const [task, path] = random.pick([
        ["t1", "~b"],
        ["t2", "~a"],
        ["t3", undefined],
      ]);
      await both((saver) => saver.putWrites(place, writes, task, path));
    } else if (roll < 85) {
      const config = random.pick([thread, place]);
      await both((saver) => saver.getTuple(config));
    } else if (roll < 94) {
      const choice = {
        limit: random.pick([undefined, 0, 3]),
        before: random.pick([undefined, somewhere]),
        filter: random.pick([undefined, { step: 1 }]),
      };
      await both((saver) => all(saver.list(thread, choice)));
    } else if (roll < 99) {
      savers[random.below(2)] = open();
    } else {
      await both((saver) => saver.deleteThread(thread.configurable.thread_id));
    }
  }
  const config = configOf("a", { checkpoint_ns: "" });
  expect(await all(open().list(config))).toEqual(await all(model.list(config)));
});

test("many writers on one thread lose nothing", async () => {
  const config = configOf(newName());
  const writer = async (n: number) => {
    const saver = new CxstoreSaver(n % 2 ? url : second.url);
    const mine = [0, 1, 2, 3, 4].map((turn) => new AIMessage(`${n}.${turn}`));
    await Promise.all(mine.map((message) => put(saver, config, { messages: [message] })));
    return texts(mine);
  };
  const written = await Promise.all([0, 1, 2, 3, 4, 5].map(writer));

  const found = await all(new CxstoreSaver(url).list(config));
  const said = found.flatMap(({ checkpoint }) => texts(checkpoint.channel_values.messages as any));
  expect(said.sort()).toEqual(written.flat());
});

test("writes keep their order under a serializer that takes its time", async () => {
  const plain = new JsonPlusSerializer();
  const dumpsTyped = async (value: unknown) => {
    if (value === "first") await setTimeout(50);
    return plain.dumpsTyped(value);
  };
  const saver = new CxstoreSaver(url, {
    serde: { dumpsTyped, loadsTyped: plain.loadsTyped.bind(plain) },
  });
  const place = await put(saver, configOf(newName()), {});

  const saving = ["first", "last"].map((value) =>
    saver.putWrites(place, [["__resume__", value]], "t"),
  );
  await Promise.all(saving);

  expect((await saver.getTuple(place))?.pendingWrites).toEqual([["t", "__resume__", "last"]]);
});

test("a value that cannot be stored fails alone, and by name", async () => {
  const saver = new CxstoreSaver(url);
  const place = await put(saver, configOf(newName()), {});
  const values = { large: "€".repeat(22 << 20), count: { n: 1n }, callback: () => {}, fine: 1 };

  const outcomes = await Promise.allSettled(
    Object.entries(values).map((write) => saver.putWrites(place, [write], write[0])),
  );

  const [large, count, callback, fine] = outcomes.map((outcome: any) => outcome.reason);
  expect(large).toBeInstanceOf(TooLargeError);
  expect(count.message).toMatch(/"count".*bigint/);
  expect(callback.message).toMatch(/"callback".*function/);
  expect(fine).toBeUndefined();
  expect((await saver.getTuple(place))?.pendingWrites).toEqual([["fine", "fine", 1]]);
});

test("a checkpoint of several commits is stored once, though another writer gets between", async () => {
  const name = newName();
  const many = Array.from({ length: 10_001 }, (_, n) => ({ role: "user", content: `${n}` }));
  let commits = 0;
  const interrupted = async (url: string, init: RequestInit) => {
    if (init.body && ++commits === 2) await client.append(name, ["a note"]);
    return fetch(url, init);
  };

  await put(new CxstoreSaver(new Client(url, { fetch: interrupted })), configOf(name), { many });

  expect(await valuesOf(new CxstoreSaver(url), configOf(name))).toEqual({ many });
  const { turns } = await client.read(name, { types: "langchain.Message", payloads: false });
  expect(turns).toHaveLength(many.length);
});

test("a channel without a new version keeps its parent's value", async () => {
  const saver = new CxstoreSaver(url);
  const first = await put(saver, configOf(newName()), { kept: "saved" });
  const checkpoint = {
    ...emptyCheckpoint(),
    channel_values: { kept: "changed in place" },
    channel_versions: { kept: 1 },
  };
  expect(await valuesOf(saver, await saver.put(first, checkpoint, META, {}))).toEqual({
    kept: "saved",
  });
});

test("an own serializer tells apart what LangGraph's would not", async () => {
  const serde = {
    dumpsTyped: async (value: unknown): Promise<[string, Uint8Array]> => ["v8", serialize(value)],
    loadsTyped: async (_: string, data: any) => deserialize(data),
  };
  const [saver, config] = [new CxstoreSaver(url, { serde }), configOf(newName())];
  for (const content of [NaN, Infinity, 1n, 2n]) {
    const values = { messages: [{ role: "tool", content }] };
    expect(await valuesOf(saver, await put(saver, config, values))).toEqual(values);
  }
});

test("a thread that is written anew during a read is read anew", async () => {
  const config = configOf(newName());
  const [other, name] = [new CxstoreSaver(url), config.configurable.thread_id as string];
  await put(other, config, { note: text(1) });
  let isRewritten = false;
  const rewriting = async (url: string, init: RequestInit) => {
    if (url.includes("depths=") && !isRewritten) {
      isRewritten = true;
      await client.commit([{ context: name, head: 0, discard: true }]);
      await put(other, config, { first: text(2), note: text(3) });
    }
    return fetch(url, init);
  };

  const reader = new CxstoreSaver(new Client(url, { fetch: rewriting }));
  expect(await valuesOf(reader, config)).toEqual({ first: text(2), note: text(3) });
});

test.each([
  ["langgraph.Step", {}],
  ["langgraph.Index", { entries: 7 }],
  ["langgraph.Index", { entries: [[9, "checkpoint", "", "id", null]] }],
  ["langgraph.Step", { checkpoints: [], tasks: [], loop: { $ref: 0 } }],
])("a %s that no saver wrote is refused: %j", async (type, data) => {
  const name = newName();
  await client.append(name, [data], { type });
  await expect(new CxstoreSaver(url).getTuple(configOf(name))).rejects.toThrow(UnreadableError);
});

test("what is changed in place after a call is not saved by it, but by the next", async () => {
  const [saver, config] = [new CxstoreSaver(url), configOf(newName())];
  const message = new AIMessage("draft");

  const saving = put(saver, config, { messages: [message] });
  message.content = "final";
  const first = await saving;
  await put(saver, first, { messages: [message] });

  expect(texts((await valuesOf(saver, first)).messages)).toEqual(["draft"]);
  expect(texts((await valuesOf(saver, config)).messages)).toEqual(["final"]);
});

test("a message that loads otherwise than it was saved is not stored again", async () => {
  const name = newName();
  const plain = new JsonPlusSerializer();
  const serde = Object.assign(new JsonPlusSerializer(), {
    async loadsTyped(type: string, data: Uint8Array) {
      const value = await plain.loadsTyped(type, data);
      for (const item of [value].flat())
        if (item?.content) item.response_metadata = { newer: true };
      return value;
    },
  });
  const warm = new CxstoreSaver(url, { serde });
  await put(warm, configOf(name), { messages: [new AIMessage("once")] });

  for (const saver of [warm, new CxstoreSaver(url, { serde })]) {
    const { config, checkpoint } = (await saver.getTuple(configOf(name)))!;
    await put(saver, config, checkpoint.channel_values);
  }

  expect((await client.read(name, { types: "langchain.Message" })).turns).toHaveLength(1);
});

test("an encrypted thread shows nothing, and needs its key", async () => {
  const name = newName();
  const graph = oneNode(() => say("secret answer"));
  await graph
    .compile({ checkpointer: new CxstoreSaver(url, { serde: encrypting() }) })
    .invoke(say("secret"), configOf(name));

  expect((await stored(url, name)).toString()).not.toContain("secret");
  for (const serde of [undefined, encrypting(Buffer.alloc(16, 1))]) {
    await expect(new CxstoreSaver(url, { serde }).getTuple(configOf(name))).rejects.toThrow(
      UnreadableError,
    );
  }
});

test("a warm saver sees what is done from outside", async () => {
  const [saver, name] = [new CxstoreSaver(url), newName()];
  const said = async () => texts((await valuesOf(saver, configOf(name))).messages);
  const ask = (...contents: string[]) =>
    put(saver, configOf(name), { messages: contents.map((content) => new HumanMessage(content)) });
  await ask("older");
  await ask("a", "b", "c");
  const [, a, b] = (await client.read(name, { types: "langchain.Message" })).turns;

  await client.append(name, ["a note"]);
  await client.redact(a.id);
  const data = { role: "user", content: "[gone]" };
  await client.redact(b.id, { replacement: new NewTurn({ data, type: b.type }) });
  expect(await said()).toEqual(["[gone]", "c"]);

  await client.redact((await client.read(name, { types: "langgraph.Step" })).turns[1].id);
  expect(await said()).toEqual(["older"]);

  await client.delete(name);
  await ask("c");
  expect(await said()).toEqual(["c"]);
  expect(await all(saver.list(configOf(name)))).toHaveLength(1);

  await client.append(name, [new NewTurn({ data: {}, type: "langgraph.Step", typeVersion: 2 })]);
  await expect(said()).rejects.toThrow(/newer cxstore client/);
});

test("a thread opens after an export and an import", async () => {
  const [source, target] = [await serve(), await serve()];
  await new Client(target.url).append("other", [1, 2, 3]);
  const values = {
    messages: Array.from({ length: 60 }, (_, n) => ({ role: "user", content: `${n}` })),
  };
  await put(new CxstoreSaver(source.url), configOf("chat"), values);

  source.copyTo(target);

  expect(await valuesOf(new CxstoreSaver(target.url), configOf("chat"))).toEqual(values);
});

test("threads are found by attribute, expire, and keep to their prefix", async () => {
  const [prefix, user_id] = [newName(), newName()];
  const saver = new CxstoreSaver(url, {
    prefix,
    ttlSeconds: 600,
    attributeKeys: ["user_id", "plan"],
  });
  const graph = oneNode(() => ({})).compile({ checkpointer: saver });
  await graph.invoke(say("Hi"), { ...configOf(7, { user_id }), metadata: { plan: "free" } });
  await graph.invoke(say("Hi"), { ...configOf("7", { user_id }), metadata: { plan: "paid" } });

  expect(await all(client.contexts({ attributes: { user_id } }))).toMatchObject([
    { name: `${prefix}7`, ttlSeconds: 600, attributes: { framework: "langgraph", plan: "paid" } },
  ]);
  const listed = await all(saver.list({}));
  expect(listed.map(({ config }) => config.configurable!.thread_id)).toEqual(Array(6).fill("7"));
});

test("saving needs only the role write", async () => {
  const { url } = await serve({ env: { CXSTORE_TOKEN_LIST: "write secret-to-write" } });
  const checkpointer = new CxstoreSaver(new Client(url, { token: "secret-to-write" }));
  const graph = oneNode(() => say("Yo")).compile({ checkpointer });
  await graph.invoke(say("Hi"), configOf("chat"));
  expect(texts((await graph.getState(configOf("chat"))).values.messages)).toEqual(["Hi", "Yo"]);
});

test("a failed read is no empty thread, and bad input is named", async () => {
  const gone = await serve();
  await gone.kill();
  const unreachable = new CxstoreSaver(new Client(gone.url, { timeoutMs: 50 }));
  await expect(unreachable.getTuple(configOf("chat"))).rejects.toThrow(UnavailableError);

  const saver = new CxstoreSaver(url);
  await expect(put(saver, {}, {})).rejects.toThrow(/thread_id/);
  await expect(put(saver, configOf({ id: 1 }), {})).rejects.toThrow(/thread_id is a string/);
  await expect(put(saver, configOf("x".repeat(1025)), {})).rejects.toThrow(InvalidRequestError);
  await expect(saver.deleteThread(undefined as any)).rejects.toThrow(/thread_id/);
  expect(() => new CxstoreSaver(url, { ttl: 5 } as any)).toThrow(/no "ttl"/);
});
