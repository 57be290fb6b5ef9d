// The session by itself. openai-agents-runs.test.ts has it under the runner.

import { MemorySession } from "@openai/agents-core";
import {
  AccessError,
  Client,
  ConflictError,
  InvalidRequestError,
  KeyReusedError,
  NewTurn,
  NotFoundError,
  UnavailableError,
  UnreadableError,
} from "cxstore";
import { CxstoreSession } from "cxstore/openai-agents";
import { expect, test } from "vitest";
import { newName, serve, serveAll } from "./support/frontends.ts";
import { Random } from "./support/random.ts";
import { relay } from "./support/relays.ts";

const ODD_IDS = ["plain", "a/b", "a%2Fb", "42", "@x", "..", "naïve 日本 ?#&+", "__proto__"];
const ODD_TEXTS = ["", "\0\n\u2028", "\ud800", "\ud801", "😀<b>", "plain"];
const ODD_VALUES = [2 ** 70, -0.5, null, true, { z: 1, a: [] }, JSON.parse('{"__proto__": [1]}')];
const SUMMARY = { type: "compaction", encrypted_content: "all that was said" };

const frontend = await serveAll();
const other = await serveAll({ bucket: frontend.bucket });
const client = new Client(frontend.url);

const said = (...texts) => texts.map((content) => ({ role: "user", content }));
const call = (callId, args = "{}") => ({
  type: "function_call",
  callId,
  name: "f",
  arguments: args,
});
const appending = (operationId, items) => ({
  operationId,
  transaction: { type: "append_items", items },
});
const replacing = (operationId, expectedSuffix, replacement) => ({
  operationId,
  transaction: { type: "replace_suffix", expectedSuffix, replacement },
});
const mutation = (callId, replacement) => ({ type: "replace_function_call", callId, replacement });

function open() {
  const name = newName();
  return {
    name,
    session: new CxstoreSession(name, client),
    rival: new CxstoreSession(name, other.url),
  };
}

/** Returns the name of a method and its argument. `sent` has the transactions so far. */
async function randomCall(random, reference, sent) {
  const some = (limit, make) => Array.from({ length: random.below(limit) }, make);
  const someCall = () => call(random.pick(["a", "b"]), String(random.below(9)));
  const providerData = () => ({ value: random.pick(ODD_VALUES) });
  const message = () => ({ ...said(random.pick(ODD_TEXTS))[0], providerData: providerData() });
  const items = some(4, () => random.pick([message, someCall])());
  const id = random.pick([...ODD_IDS, "\ud800", "\ud801", "x".repeat(2000)]);
  const suffix = random.pick([items, await reference.getItems(random.below(4))]);
  const transaction = random.pick([appending(id, items), replacing(id, suffix, some(3, message))]);
  const mutations = some(3, () => mutation(random.pick(["a", "b"]), someCall()));
  if (random.below(25) === 0) return ["clearSession"];
  return random.pick([
    ["addItems", items],
    ["getItems", random.pick([undefined, -1, 0, 1, 1.5, 7, 2 ** 40, Infinity])],
    ["popItem"],
    ["applyHistoryMutations", { mutations }],
    ["applyHistoryTransaction", transaction],
    ["applyHistoryTransaction", random.pick([...sent.slice(-3), transaction])],
  ]);
}

test.for([0, 1, 2])("matches MemorySession under random operations, seed %i", async (seed) => {
  const random = new Random(seed);
  const prefix = newName();
  const references = ODD_IDS.filter((_, at) => at % 3 === seed).map((sessionId) => ({
    reference: new MemorySession({ sessionId }),
    sent: [],
  }));
  const outcome = (promise) =>
    promise.then(
      (value) => ({ value }),
      (error) => /different transaction|suffix no longer matches/.exec(error.message)?.[0] ?? error,
    );
  for (let step = 0; step < 120; step++) {
    const { reference, sent } = random.pick(references);
    const { url } = random.pick([frontend, other]);
    const ours = new CxstoreSession(await reference.getSessionId(), url, { prefix });
    const [method, argument] = await randomCall(random, reference, sent);
    if (method === "applyHistoryTransaction") sent.push(argument);
    const where = `step ${step}: ${method}`;
    const want = await outcome(reference[method](argument));
    expect(await outcome(ours[method](argument)), where).toEqual(want);
    expect(JSON.stringify(await ours.getItems()), where).toBe(
      JSON.stringify(await reference.getItems()),
    );
  }
});

test("is a named context that its attributes find", async () => {
  const prefix = newName();
  const options = { prefix, ttlSeconds: 600, attributes: { user: prefix } };
  const session = new CxstoreSession("7", client, options);
  await session.addItems([]);
  expect(await session.popItem()).toBeUndefined();
  await expect(client.get(`${prefix}7`)).rejects.toThrow(NotFoundError);

  await session.applyHistoryTransaction(appending("op", said("Hi")));
  expect(await session.getSessionId()).toBe("7");
  expect((await client.contexts({ attributes: { user: prefix } }).next()).value).toMatchObject({
    name: `${prefix}7`,
    ttlSeconds: 600,
    attributes: { framework: "openai-agents", session_id: "7", user: prefix },
  });
});

test("traffic grows neither with the items nor with the transactions", async () => {
  const { name, session } = open();
  await session.addItems(said(...Array(1500).fill("x".repeat(1000))));
  for (let n = 0; n < 30; n++) await session.applyHistoryTransaction(appending(`${n}`, said("y")));
  const meter = await relay(frontend.url);
  const metered = new CxstoreSession(name, meter.url);
  await metered.addItems(said("a"));
  await metered.applyHistoryTransaction(appending("new", said("b", "c")));
  await metered.applyHistoryTransaction(replacing("newer", said("c"), said("d")));
  expect(await metered.getItems(2)).toEqual(said("b", "d"));
  expect(await metered.popItem()).toEqual(said("d")[0]);
  expect(meter.requests).toHaveLength(9);
  expect(meter.bytes).toBeLessThan(15_000);
  expect(await session.getItems()).toHaveLength(1532);
});

test("a record outlives its items without their text, and moves to another store", async () => {
  const [from, to] = [await serve(), await serve()];
  const session = new CxstoreSession("s", from.url);
  await session.addItems(said("first"));
  await session.applyHistoryTransaction(appending("secret id", said("secret")));
  const replacement = replacing("op", said("first", "secret"), said("kept", "secret too"));
  await session.applyHistoryTransaction(replacement);
  await session.popItem();
  const { turns } = await new Client(from.url).read("s");
  expect(turns).toHaveLength(3);
  expect(JSON.stringify(turns)).not.toContain("secret");
  expect(from.cli("log", "@s")).toContain("kept");
  expect(from.cli("log", "@s")).not.toContain("digest");

  from.copyTo(to); // which has none of the first store's idempotency keys
  const moved = new CxstoreSession("s", to.url);
  await moved.applyHistoryTransaction(appending("secret id", said("secret")));
  await moved.applyHistoryTransaction(replacement);
  await expect(moved.applyHistoryTransaction(appending("op", []))).rejects.toThrow(KeyReusedError);
  expect(await moved.getItems()).toEqual(said("kept"));
});

test("a transaction's content is its values, not the order of its keys", async () => {
  const { session } = open();
  await session.applyHistoryTransaction(appending("op", said("a")));
  const same = [{ content: "a", id: undefined, role: "user" }];
  await session.applyHistoryTransaction(appending("op", same));
  await session.applyHistoryTransaction(replacing("next", same, said("b")));
  const late = session.applyHistoryTransaction(replacing("late", same, said("c")));
  await expect(late).rejects.toThrow(ConflictError);
  expect(await session.getItems()).toEqual(said("b"));
});

test("a repeat does nothing when the first lands between any two of its requests", async () => {
  for (const before of [1, 2, 3]) {
    const { name, session, rival } = open();
    await session.addItems(said("a", "b"));
    await client.append(name, ["a note"]);
    const transaction = replacing("op", said("b"), said("c"));
    let requests = 0;
    const overtaken = new Client(frontend.url, {
      async fetch(url, init) {
        if (requests++ === before) await rival.applyHistoryTransaction(transaction);
        return fetch(url, init);
      },
    });
    await new CxstoreSession(name, overtaken).applyHistoryTransaction(transaction);
    expect(requests).toBeGreaterThan(before);
    expect(await session.getItems()).toEqual(said("a", "c"));
  }
});

test("concurrent writers lose and repeat nothing", async () => {
  const { name, session } = open();
  const numbers = (length) => Array.from({ length }, (_, n) => n);
  await session.addItems(said(...numbers(12)));
  const popped = await Promise.all(
    numbers(6).map(async (n) => {
      const own = new CxstoreSession(name, [frontend, other][n % 2].url);
      await own.applyHistoryTransaction(appending("shared", said(12)));
      const first = await own.popItem();
      await own.applyHistoryTransaction(appending(`${n}`, said(13 + n)));
      await own.addItems(said(19 + n));
      return [first, await own.popItem()];
    }),
  );
  const all = [...popped.flat(), ...(await session.getItems())].map((item) => item.content);
  expect(all.sort((a, b) => a - b)).toEqual(numbers(25));
});

test("calls made at once keep their order and their values, past one that fails", async () => {
  const { session } = open();
  const items = said("a");
  const calls = [
    session.applyHistoryTransaction(appending("op", items)),
    session.applyHistoryTransaction(replacing("fails", said("z"), [])).catch(() => "failed"),
    session.addItems(items),
    session.addItems(said("b")),
    session.popItem(),
    session.getItems(),
  ];
  items[0].content = "changed";
  expect((await Promise.all(calls)).filter(Boolean)).toEqual([
    "failed",
    ...said("b"),
    said("a", "a"),
  ]);
});

test.for([
  ["popItem"],
  ["clearSession"],
  ["replaceHistoryWithCompaction", [SUMMARY]],
  ["applyHistoryTransaction", replacing("op", [call("c")], [])],
  ["applyHistoryMutations", { mutations: [mutation("c", call("c", "1"))] }],
])("%s really deletes, and so an append-only server refuses it", async ([method, argument]) => {
  const { name, session } = open();
  await session.addItems([call("c")]);
  const { head } = await client.get(name);
  await session[method](argument);
  await expect(client.turn(head)).rejects.toThrow(NotFoundError);

  const kept = new CxstoreSession(name, (await serve({ flags: ["--append-only"] })).url);
  await kept.addItems(said("a"));
  await kept.applyHistoryTransaction(appending("first", [call("c")]));
  await expect(kept[method](argument)).rejects.toThrow(AccessError);
  expect(await kept.getItems()).toEqual([...said("a"), call("c")]);
});

test("turns of other types are ignored, and survive what is taken back", async () => {
  const { name, session } = open();
  await session.addItems([call("c"), ...said("a")]);
  await client.append(name, [
    new NewTurn({ json: '{"n": 1.0}', type: "note", typeVersion: 3 }),
    new NewTurn({ payload: Uint8Array.of(0xa2, 104, 105), type: "packed" }),
  ]);
  const others = async () =>
    (await client.read(name, { types: ["note", "packed"], raw: true })).turns.map(
      ({ type, typeVersion, time, payload }) => ({ type, typeVersion, time, payload }),
    );
  const before = await others();
  await session.applyHistoryMutations({ mutations: [mutation("c", call("c", "1"))] });
  await session.applyHistoryTransaction(replacing("op", said("a"), said("b")));
  expect(await session.getItems()).toEqual([call("c", "1"), ...said("b")]);
  await Promise.all([session.popItem(), session.popItem()]);
  expect(await session.getItems()).toEqual([]);
  expect(await others()).toEqual(before);
});

test("a redacted item is left out or replaced", async () => {
  const { name, session } = open();
  await session.addItems([call("c", "secret"), ...said("b", "secret")]);
  const { turns } = await client.read(name);
  const replacement = new NewTurn({ data: call("c", "***"), type: "openai.Item" });
  await client.redact(turns[0].id, { replacement });
  await client.redact(turns[2].id);
  expect(await session.getItems(2)).toEqual([call("c", "***"), ...said("b")]);
  expect(await session.popItem()).toEqual(said("b")[0]);
  expect((await client.get(name)).length).toBe(1);
});

test("a redaction's replacement still opens after a mutation has moved it", async () => {
  const { name, session } = open();
  await session.addItems([call("a", "old"), call("b", "secret")]);
  const replacement = new NewTurn({ data: call("b", "***"), type: "openai.Item" });
  await client.redact((await client.get(name)).head, { replacement });
  await session.applyHistoryMutations({ mutations: [mutation("a", call("a", "new"))] });
  expect(await session.getItems()).toEqual([call("a", "new"), call("b", "***")]);
});

test("attributes that are not an object are refused", () => {
  expect(() => new CxstoreSession("s", client, { attributes: "u7" })).toThrow(/are an object/);
});

test("`cxstore rm` forgets the items and the operations", async () => {
  const { name, session } = open();
  await session.applyHistoryTransaction(appending("op", said("old")));
  frontend.cli("rm", `@${name}`);
  expect(await session.getItems()).toEqual([]);
  await session.applyHistoryTransaction(appending("op", said("new")));
  expect(await session.getItems()).toEqual(said("new"));
});

test("bytes come back as base64, and dates and URLs as text", async () => {
  const { session } = open();
  const item = (data, at, url) => ({
    type: "function_call_result",
    output: { type: "image", image: { data } },
    providerData: { at, url, large: 2n ** 70n },
  });
  const given = (bytes) => item(bytes, new Date(0), new URL("https://h.test/"));
  await session.addItems([given(Uint8Array.of(1, 2, 255)), given(Buffer.from([1, 2, 255]))]);
  const stored = item("AQL/", "1970-01-01T00:00:00.000Z", "https://h.test/");
  expect(await session.getItems()).toEqual([stored, stored]);
  await session.applyHistoryTransaction(replacing("op", [given(Uint8Array.of(1, 2, 255))], []));
  expect(await session.getItems()).toEqual([stored]);
});

const cycle = { role: "user" };
Object.assign(cycle, { content: [cycle] });

test.for([
  ["addItems", said("fine", new Map()), /Map at "content" has no JSON form/],
  ["addItems", [cycle], /circular/],
  ["addItems", ["Hi"], /an item is an object/],
  ["addItems", said("Hi")[0], /are an array/],
  ["getItems", NaN, /limit is a whole number/],
  ["applyHistoryTransaction", appending(" ", []), /operationId/],
  ["applyHistoryTransaction", appending("op", said(NaN)), /NaN/],
  ["applyHistoryTransaction", replacing("op", undefined, []), /are an array/],
  ["applyHistoryTransaction", { operationId: "op" }, /append_items or replace_suffix/],
  [
    "applyHistoryTransaction",
    { operationId: "op", transaction: { type: "append_items", items: [], expectedSuffix: [] } },
    /has no "expectedSuffix"/,
  ],
  ["applyHistoryMutations", { mutations: [{ type: "drop" }] }, /not "drop"/],
])("%s refuses bad input by name, and stores nothing (%#)", async ([method, argument, cause]) => {
  const { name, session } = open();
  const refused = session[method](argument);
  await expect(refused).rejects.toThrow(InvalidRequestError);
  await expect(refused).rejects.toThrow(cause);
  await expect(client.get(name)).rejects.toThrow(NotFoundError);
});

test("a missing id and an unknown option are refused", () => {
  expect(() => new CxstoreSession(undefined, client)).toThrow(/id is a string/);
  expect(() => new CxstoreSession("s", client, { ttl: 60 })).toThrow(/has no "ttl"/);
});

test("an outage is no empty history", async () => {
  const gone = await serve();
  await gone.kill();
  const session = new CxstoreSession("s", new Client(gone.url, { timeoutMs: 100 }));
  await expect(session.getItems()).rejects.toThrow(UnavailableError);
});

test.for([
  { type: "function_call", call_id: "c", name: "f", arguments: "{}" },
  { type: "reasoning", summary: [], content: [] },
  { role: "user", content: [{ type: "input_image", image_url: "data:x" }] },
  { role: "developer", content: "Be brief" },
  { __enc__: 1, payload: "gAAA" },
  7,
])("Python's %j is refused, and stays", async (item) => {
  const { name, session } = open();
  await client.append(name, [item], { type: "openai.Item" });
  await expect(session.getItems()).rejects.toThrow(/go on with this session in Python/);
  await expect(session.popItem()).rejects.toThrow(UnreadableError);
  expect((await client.get(name)).length).toBe(1);
});
