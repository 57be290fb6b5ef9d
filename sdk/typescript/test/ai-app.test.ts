// The store under the AI SDK's own route helpers and chat state.

import { Client } from "cxstore";
import { CxstoreChatStore } from "cxstore/ai";
import { expect, test } from "vitest";
import { Tab } from "./agents/ai-app.js";
import { newName, serve, serveAll } from "./support/frontends.ts";
import { startAgent } from "./support/processes.ts";
import { Random } from "./support/random.ts";
import { lose, relay } from "./support/relays.ts";

const first = await serveAll();
const second = await serveAll({ bucket: first.bucket });
const chats = new CxstoreChatStore(first.url);

const asSent = (value) => JSON.parse(JSON.stringify(value));
const texts = ["Hi", "Hi", "weather now", "book it", "locate me", "\ud800 \0 <b>", "1".repeat(30)];
const file = { type: "file", mediaType: "image/png", url: "data:image/png;base64,AAAA" };
const oddMetadata = JSON.parse('{"__proto__": {"b": 1e21}, "constructor": 9007199254740993}');

/** Does one thing that a user might, and returns whether that was to replace messages. */
async function act(tab, random: Random) {
  const waiting = tab.lastMessage?.parts.find((part) => /-requested|input-av/.test(part.state));
  const choice = random.below(6);
  const text = random.pick(texts);
  const others = tab.messages.filter((message) => message.role !== "system");
  if (waiting?.approval) {
    await tab.addToolApprovalResponse({ id: waiting.approval.id, approved: choice > 1 });
    await tab.sendMessage();
  } else if (waiting) {
    await tab.addToolOutput({ tool: "locate", toolCallId: waiting.toolCallId, output: [1, 2] });
    await tab.sendMessage();
  } else if (choice === 0 && others.length > 0) {
    const { id } = random.pick(others.filter((message) => message.role === "user"));
    await tab.sendMessage({ text, messageId: id });
  } else if (choice === 1 && others.length > 0) {
    await tab.regenerate({ messageId: random.pick(others.slice(-4)).id });
  } else {
    const parts = [file, { type: "data-mood", data: { choice } }, { type: "text", text }];
    await tab.sendMessage({ parts: parts.slice(random.below(3)), metadata: oddMetadata });
    return false;
  }
  return true;
}

test.for([
  { seed: 1, name: "all messages" },
  { seed: 2, name: "only the last message", lastOnly: true },
  { seed: 3, name: "all messages, and the server makes no ids", serverIds: false },
])("what loads is what the page has, when it sends $name", async ({ seed, ...app }) => {
  const [id, random] = [newName(), new Random(seed)];
  const store = () => new CxstoreChatStore(random.pick([first, second]).url);
  const comparable = (messages) =>
    asSent(messages).map((one) => (app.serverIds === false ? { ...one, id: "" } : one));
  const system = { id: "s", role: "system", parts: [{ type: "text", text: "Be brief" }] };
  await chats.save(id, [system]);
  const tab = new Tab(id, [system], { ...app, store });

  const replaced = [];
  for (let step = 0; step < 24; step++) {
    const before = comparable(tab.messages);
    if (await act(tab, random)) replaced.push(before);
    expect(comparable(await store().load(id))).toEqual(comparable(tab.messages));
  }
  const branches = await chats.branches(id);
  const kept = await Promise.all(branches.map((branch) => chats.load(id, { branch: branch.id })));
  expect(replaced.length).toBeGreaterThan(6);
  expect(kept.map(comparable)).toEqual(replaced);
});

test("a route that loads only the last few messages keeps them all", async () => {
  const id = newName();
  const tab = new Tab(id, [], { store: () => chats, lastOnly: true, limit: 3 });
  for (const text of ["One", "weather now", "Three", "Four"]) await tab.sendMessage({ text });
  await tab.regenerate();
  expect(await chats.load(id)).toEqual(asSent(tab.messages));
  expect(tab.messages).toHaveLength(8);
});

test.for([true, false])(
  "an open page brings back nothing redacted (ids: %s)",
  async (serverIds) => {
    const id = newName();
    const client = new Client(first.url);
    const tab = new Tab(id, [], { store: () => chats, serverIds });
    await tab.sendMessage({ text: "My secret" });
    await tab.sendMessage({ text: "book it" });
    const { turns } = await client.read(id, { types: "ai.Message" });
    for (const at of [0, 3]) await client.redact(turns[at].id);

    await act(tab, new Random(1)); // the redacted answer grows
    await tab.sendMessage({ text: "Thanks" });
    const living = tab.messages.filter((_, at) => at !== 0 && at !== 3);
    expect((await chats.load(id)).map((one) => one.parts)).toEqual(
      asSent(living.map((one) => one.parts)),
    );
    expect(await chats.branches(id)).toEqual([]);
  },
);

test("a killed application resumes in another process, with the whole history", async () => {
  const id = newName();
  const killed = startAgent("ai.js", [first.url, id, "weather now", "Lost in the crash"]);
  for (let prompt = 0; prompt < 2; prompt++) {
    await killed.next();
    killed.proceed();
  }
  await killed.next();
  await killed.kill();

  const resumed = startAgent("ai.js", [second.url, id, "And tomorrow?"]);
  expect(await resumed.next()).toMatchObject([
    ["user", { text: "weather now" }],
    ["assistant", { type: "tool-call", input: { city: "Oslo" } }],
    ["tool", { output: { value: { sky: "grey" } } }],
    ["assistant", { type: "text" }],
    ["user", { text: "And tomorrow?" }],
  ]);
  resumed.proceed();
  expect(await resumed.next()).toEqual(await chats.load(id));
  expect(await resumed.exitCode()).toBe(0);
  expect(await chats.branches(id)).toEqual([]);
  const log = first.cli("log", `@${id}`);
  expect(log).toMatch(/user.*weather now.*weather.*grey.*Answer /s);
  expect(log).not.toMatch(/"parts"|gist/);
});

test("a sequencer killed between a commit and its reply doubles nothing", async () => {
  const sequencer = await serve();
  await new Client(sequencer.url).append("first", ["It has the log now"]);
  const other = await serve({ bucket: sequencer.bucket });
  const wire = await relay(sequencer.url);
  const store = () => new CxstoreChatStore([wire.url, other.url]);
  const tab = new Tab("chat", [], { store });
  await tab.sendMessage({ text: "weather now" });

  const killAtCommit = (reply: Buffer) => {
    if (!reply.includes('"results"')) {
      wire.faults.push(killAtCommit);
      return reply;
    }
    sequencer.process.kill("SIGKILL");
    return lose(reply);
  };
  wire.faults.push(killAtCommit);
  await tab.regenerate();
  await tab.sendMessage({ text: "Thanks" });
  expect(sequencer.process.killed).toBe(true);
  expect(await store().load("chat")).toEqual(asSent(tab.messages));
  expect(await store().branches("chat")).toHaveLength(1);
});
