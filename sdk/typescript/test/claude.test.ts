import * as sdk from "@anthropic-ai/claude-agent-sdk";
import { runSessionStoreConformance } from "@anthropic-ai/claude-agent-sdk/testing";
import { AccessError, Client, InvalidRequestError, NewTurn, UnavailableError } from "cxstore";
import { CxstoreSessionStore } from "cxstore/claude";
import { beforeEach, describe, expect, test, vi } from "vitest";
import { newName, serve, serveAll } from "./support/frontends.ts";
import { python } from "./support/processes.ts";
import { Random } from "./support/random.ts";
import { relay } from "./support/relays.ts";

const SESSION = "0b5c1a52-6f0e-4a3c-9d7e-2f4b8c6a1e90";
const PROJECT = "-a-project";
const KEY = { projectKey: PROJECT, sessionId: SESSION };
const SUBKEY = { ...KEY, subpath: "subagents/agent-1" };

const ODD_IDS = ["a", "a/b", "a%2Fb", "", "/", "..", "__proto__", 'naïve 日本 ?#&+, "q"'];
const ODD_TEXTS = ["", "main", "Fix it", "\0\n\ud800😀", "<command-name>/init</command-name>"];

const frontend = await serveAll();
const follower = await serveAll({ bucket: frontend.bucket });
const client = new Client(frontend.url);

let prefix, store, context;
const newStore = (url = frontend.url) => new CxstoreSessionStore(url, { prefix });
const viaStore = () => ({ sessionStore: store, dir: "/a-project" });

beforeEach(() => {
  prefix = newName();
  store = newStore();
  context = `${prefix}${PROJECT}/${SESSION}`;
});

/** Entries that each follow the one before, and have their text as their uuid. */
function chat(...texts) {
  return texts.map((text, at) => ({
    type: "user",
    uuid: text,
    parentUuid: texts[at - 1] ?? null,
    message: { content: text },
  }));
}

const numbered = (length, text = "") => Array.from({ length }, (_, n) => `${text}${n}`);
const bulk = (text) =>
  numbered(200, text).map((uuid) => ({ type: "assistant", uuid, text: "x".repeat(10_000) }));

async function summaryOf(store) {
  const summaries = await store.listSessionSummaries(PROJECT);
  expect(summaries).toHaveLength(1);
  return summaries[0].data;
}

async function everythingStored() {
  const { turns } = await client.read(context);
  return JSON.stringify([await client.get(context), turns]);
}

describe("the SDK's suite", () => {
  test("has every optional method to test, since it passes in silence without them", () => {
    for (const method of ["listSessions", "listSessionSummaries", "delete", "listSubkeys"]) {
      expect(store[method]).toBeTypeOf("function");
    }
  });

  runSessionStoreConformance(newStore, { test });
});

function randomEntry(random) {
  const fields = {
    uuid: random.pick([...numbered(30), "", "__proto__", "constructor"]),
    timestamp: `2026-01-${10 + random.below(30)}T00:00:00Z`,
    isSidechain: random.below(5) === 0,
    message: { content: random.pick(ODD_TEXTS), numbers: [2 ** 70, 0.1], ["__proto__"]: 1 },
  };
  for (const field of ["cwd", "relocatedCwd", "gitBranch", "customTitle", "tag"]) {
    fields[field] = random.pick(ODD_TEXTS);
  }
  const some = Object.entries(fields).filter(() => random.below(2));
  return {
    type: random.pick(["user", "assistant", "tag", "relocated"]),
    ...Object.fromEntries(some),
  };
}

test.each([0, 1])("matches the store in memory under random operations, seed %i", async (seed) => {
  const random = new Random(seed);
  const reference = new sdk.InMemorySessionStore();
  const stores = [store, newStore(follower.url)];
  const ids = [
    ["a/b", "a"],
    ["a", "b/a"],
    ["a%2Fb", "a"],
    [random.pick(ODD_IDS), random.pick(ODD_IDS)],
  ];
  const plain = (id) => Buffer.from(id).toString("hex"); // the reference confuses ids with a slash

  for (let step = 0; step < 80; step++) {
    const [projectKey, sessionId] = random.pick(ids);
    const subpath = random.pick([undefined, undefined, undefined, "sub/1", ODD_IDS.at(-1)]);
    const ours = { projectKey, sessionId, subpath };
    const theirs = { projectKey: plain(projectKey), sessionId: plain(sessionId), subpath };
    if (random.below(10) === 0) {
      await random.pick(stores).delete(ours);
      await reference.delete(theirs);
    } else {
      const entries = Array.from({ length: random.below(5) }, () => randomEntry(random));
      await random.pick(stores).append(ours, entries);
      for (const entry of entries) {
        // The reference keeps repeats.
        const had = reference.getEntries(theirs).some(({ uuid }) => uuid && uuid === entry.uuid);
        if (!had) await reference.append(theirs, [entry]);
      }
    }

    const reader = random.pick(stores);
    expect(JSON.stringify(await reader.load(ours))).toBe(
      JSON.stringify(await reference.load(theirs)),
    );
    expect(await reader.listSubkeys(ours)).toEqual(await reference.listSubkeys(theirs));
    const summaries = await reader.listSessionSummaries(projectKey);
    const expected = await reference.listSessionSummaries(plain(projectKey));
    expect(new Map(summaries.map((each) => [plain(each.sessionId), each.data]))).toEqual(
      new Map(expected.map((each) => [each.sessionId, each.data])),
    );
  }
});

test("a session is one named context that its attributes find", async () => {
  const attributes = { user: prefix };
  store = new CxstoreSessionStore(client, { prefix, ttlSeconds: 600, attributes });
  await store.append(SUBKEY, chat("from a subagent"));
  expect(await store.listSessions(PROJECT)).toEqual([]);
  await store.append(KEY, chat("Hi"));
  const { value: found } = await client.contexts({ attributes }).next();
  expect(found).toMatchObject({ name: context, ttlSeconds: 600 });
  expect(found.attributes).toEqual({
    framework: "claude",
    project_key: PROJECT,
    session_id: SESSION,
    summary_depths: { typescript: { sources: [2], length: 4 } },
    user: prefix,
  });
});

test("lists only its own sessions", async () => {
  await new CxstoreSessionStore(client, { prefix: `${prefix}${PROJECT}/` }).append(KEY, chat("a"));
  await client.append(`${prefix}${PROJECT}/notes`, [1], { attributes: { session_id: "notes" } });
  expect(await store.listSessions(PROJECT)).toEqual([]);
});

test("the SDK's functions rename, tag, fork and delete a session", async () => {
  await store.append(KEY, chat("a", "b"));
  await sdk.renameSession(SESSION, "x".repeat(100_000), viaStore()); // more than attributes hold
  await sdk.tagSession(SESSION, "trip", viaStore());
  expect(await sdk.listSessions(viaStore())).toMatchObject([
    { sessionId: SESSION, firstPrompt: "a", customTitle: "x".repeat(100_000), tag: "trip" },
  ]);
  const { sessionId } = await sdk.forkSession(SESSION, viaStore());
  await sdk.deleteSession(SESSION, viaStore());
  expect(await sdk.listSessions(viaStore())).toMatchObject([{ sessionId }]);
  const messages = await sdk.getSessionMessages(sessionId, viaStore());
  expect(messages.map((each) => each.message)).toEqual([{ content: "a" }, { content: "b" }]);
});

test("concurrent writers store each uuid once", async () => {
  const entries = chat(...numbered(12));
  const writers = [frontend, follower, frontend, follower].map(async ({ url }, by) => {
    const writer = newStore(url);
    for (let end = 2; end <= 12; end += 2) await writer.append(KEY, entries.slice(0, end));
    await writer.append(KEY, [{ type: "mark", by }]);
  });
  await Promise.all(writers);
  const loaded = await store.load(KEY);
  expect(loaded.splice(0, 12)).toEqual(entries);
  expect(loaded.map((entry) => entry.by).sort()).toEqual([0, 1, 2, 3]);
});

test("overlapping calls keep their order, also past one that fails", async () => {
  const entries = chat(...numbered(20));
  const [loaded] = await Promise.all(
    [
      store.append(KEY, chat("deleted")),
      store.delete(KEY),
      expect(store.append({ ...KEY, subpath: "x".repeat(1012) }, chat("a"))).rejects.toThrow(),
      ...entries.map((entry) => store.append(KEY, [entry])),
      store.load(KEY),
    ].reverse(),
  );
  expect(loaded).toEqual(entries);
});

test("stores what it was given, whatever the caller does next", async () => {
  const [key, entries] = [{ ...KEY }, chat("a")];
  const appended = store.append(key, entries);
  key.sessionId = "another";
  entries[0].message.content = "changed";
  entries.push(...chat("b"));
  await appended;
  expect(await store.load(KEY)).toEqual(chat("a"));
  expect(await store.listSessions(PROJECT)).toMatchObject([{ sessionId: SESSION }]);
});

test("neither writing nor listing reads the transcript", async () => {
  await store.append(KEY, [...chat("Hi"), ...bulk("old")]);
  const seen = await relay(frontend.url);
  store = newStore(seen.url);
  await store.append(KEY, [bulk("old")[0], ...chat("A first write")]);
  seen.requests.length = 0;
  await store.append(KEY, chat("A second"));
  expect(seen.requests).toEqual(["POST /v1/commit"]);
  await newStore().append(KEY, chat("From elsewhere"));
  await store.append(KEY, chat("Back again"));
  expect(await sdk.listSessions(viaStore())).toMatchObject([{ firstPrompt: "Hi" }]);
  expect(seen.bytes).toBeLessThan(30_000);
});

test("remembers the 256 sessions that it last wrote to", async () => {
  const seen = await relay(frontend.url);
  store = newStore(seen.url);
  const write = (sessionId) => store.append({ ...KEY, sessionId }, [{ type: "mark" }]);
  await Promise.all([...numbered(256), "0", "one more"].map(write));
  seen.requests.length = 0;
  await write("0");
  expect(seen.requests).toHaveLength(1);
  await write("1");
  expect(seen.requests.length).toBeGreaterThan(2);
});

test("a redaction leaves no text behind", async () => {
  const [secret, later] = chat("first", "second");
  secret.message.content = "swordfish";
  await store.append(KEY, [secret, later]);
  expect((await summaryOf(store)).firstPrompt).toBe("swordfish");
  await client.redact((await client.read(context)).turns[0].id);
  for (const writer of [store, newStore()]) {
    await writer.append(KEY, [secret, { type: "mark" }]);
    expect((await summaryOf(store)).firstPrompt).toBe("second");
  }
  expect(await everythingStored()).not.toContain("swordfish");
});

test("a redaction does not cut off what came before", async () => {
  await store.append(KEY, chat("a", "b", "c", "d", "e"));
  await client.append(context, ["a turn of another type"]);
  const [a, b, c] = (await client.read(context)).turns;
  const asEntry = (data) => ({ replacement: new NewTurn({ data, type: "claude.Entry" }) });
  await client.redact(a.id, asEntry({ ...chat("a")[0], message: { content: "***" } }));
  await client.redact(b.id);
  await client.redact(c.id, asEntry(null));
  const messages = await sdk.getSessionMessages(SESSION, viaStore());
  expect(messages.map(({ message }: any) => message.content)).toEqual(["***", "d", "e"]);
  expect((await summaryOf(store)).firstPrompt).toBe("***");
});

test("deleting a subkey really deletes", async () => {
  await store.append(SUBKEY, chat(...numbered(20, "swordfish ")));
  await store.append(KEY, chat("kept"));
  await store.delete(SUBKEY);
  expect(await everythingStored()).not.toContain("swordfish");
  expect(await store.load(KEY)).toEqual(chat("kept"));
});

test("takes a subkey's uuids again after another process has deleted it", async () => {
  await store.append(SUBKEY, chat("a"));
  await newStore().delete(SUBKEY);
  await store.append(SUBKEY, chat("a", "b"));
  expect(await store.load(SUBKEY)).toEqual(chat("a", "b"));
});

test("goes on after the context is removed", async () => {
  await store.append(SUBKEY, chat("aside"));
  await store.append(KEY, chat("a", "b"));
  frontend.cli("rm", `@${context}`);
  expect([await store.load(KEY), await store.load(SUBKEY)]).toEqual([null, null]);
  await store.append(KEY, chat("b"));
  expect(await store.load(KEY)).toEqual(chat("b"));
  expect((await summaryOf(store)).firstPrompt).toBe("b");
});

test("goes on after a rewind", async () => {
  const title = { type: "custom-title", uuid: "t", customTitle: "Trip" };
  await store.append(KEY, chat("a"));
  const { head } = await client.get(context);
  await store.append(KEY, [title]);
  await client.commit([{ context, head }]);
  expect(await summaryOf(store)).not.toHaveProperty("customTitle");
  await store.append(KEY, [...chat("a"), title]);
  expect(await store.load(KEY)).toEqual([...chat("a"), title]);
  expect((await summaryOf(store)).customTitle).toBe("Trip");
});

test("goes on in another store after an import", async () => {
  const [source, target] = await Promise.all([serve(), serve()]);
  await new Client(target.url).append("shifts the ids", [1, 2, 3]);
  store = newStore(source.url);
  await store.append(KEY, chat("a", "b"));
  await store.append(SUBKEY, chat("aside"));
  source.copyTo(target);

  const moved = newStore(target.url);
  await vi.waitUntil(() => moved.load(KEY), 100_000);
  await moved.append(KEY, chat("a", "b", "c"));
  expect(await moved.load(KEY)).toEqual(chat("a", "b", "c"));
  expect(await moved.load(SUBKEY)).toEqual(chat("aside"));
  expect(await summaryOf(moved)).toEqual(await summaryOf(store));
});

test.each([
  ['a subpath cannot be ""', { ...KEY, subpath: "" }, chat("b")],
  ["a subpath cannot be 7", { ...KEY, subpath: 7 }, chat("b")],
  ["an id is a string", { projectKey: PROJECT }, chat("b")],
  ["type", { ...KEY, subpath: "x".repeat(1012) }, chat("b")],
  ["10000 turns", KEY, Array(10_000).fill({ type: "mark" })],
  ["array of objects", KEY, [...chat("b"), "text"]],
  ["array of objects", KEY, chat("b")[0]],
  ['Map at "seen"', KEY, [...chat("b"), { type: "x", seen: new Map() }]],
])("bad input stores nothing: %s", async (cause, key, entries) => {
  await store.append(KEY, chat("a"));
  const refused = store.append(key, entries);
  await expect(refused).rejects.toThrow(InvalidRequestError);
  await expect(refused).rejects.toThrow(cause);
  await store.append(KEY, chat("c", "b"));
  expect(await store.load(KEY)).toEqual([...chat("a"), ...chat("c", "b")]);
});

test.each([
  ['no "ttl"', { ttl: 60 }],
  ["attributes are an object", { attributes: "u7" }],
])("bad options are refused: %s", (cause, options: any) => {
  expect(() => new CxstoreSessionStore(client, options)).toThrow(cause);
});

test("a refusal or an outage is an error", async () => {
  const strict = await serve({ flags: ["--append-only"] });
  store = newStore(strict.url);
  for (const key of [KEY, SUBKEY]) {
    await store.append(key, chat("kept"));
    await expect(store.delete(key)).rejects.toThrow(AccessError);
  }
  await strict.kill();
  store = new CxstoreSessionStore(new Client(strict.url, { timeoutMs: 50 }));
  await expect(store.load(KEY)).rejects.toThrow(UnavailableError);
  await expect(store.listSubkeys(KEY)).rejects.toThrow(UnavailableError);
  await expect(store.listSessionSummaries(PROJECT)).rejects.toThrow(UnavailableError);
});

describe("with Python", () => {
  /** Runs the body of an async function, which has `store`, `key`, `given` and `summary`. */
  function inPython(given, body) {
    const code = `
import asyncio, json, sys
import claude_agent_sdk as sdk
from cxstore.claude import CxstoreSessionStore

url, prefix, project, session, given = json.loads(sys.argv[1])
store = CxstoreSessionStore(url, prefix=prefix)
key = {"project_key": project, "session_id": session}

async def summary():
    (listed,) = await store.list_session_summaries(project)
    assert listed["data"] == sdk.fold_session_summary(None, key, await store.load(key))["data"]
    return listed["data"]

async def main():${body}

print(json.dumps(asyncio.run(main())))`;
    return python(code, JSON.stringify([follower.url, prefix, PROJECT, SESSION, given]));
  }

  test("each language's summary is its own SDK's, whichever wrote the entries", async () => {
    // Only Python's SDK takes the second for a first prompt, and only this one heeds a move.
    const prompts = chat("<command-name>/init</command-name>", "<task>Plan</task>", "Plain");
    const moved = { type: "relocated", relocatedCwd: "/moved" };
    await store.append(KEY, [...prompts, ...bulk("old")]);
    const [before, after] = await inPython(
      [moved, { type: "tag", tag: "trip" }],
      `
    before = await summary()
    await store.append({**key, "subpath": "sub"}, [{"type": "x", "customTitle": "Not this"}])
    await store.append(key, given)
    return before, await summary()`,
    );
    expect(before.first_prompt).toBe("<task>Plan</task>");
    expect(after).toEqual({ ...before, tag: "trip" });

    const seen = await relay(frontend.url);
    const summary = await summaryOf(newStore(seen.url));
    expect(summary).toMatchObject({ firstPrompt: "Plain", cwd: "/moved", tag: "trip" });
    expect(summary).toEqual(sdk.foldSessionSummary(undefined, KEY, await store.load(KEY)).data);
    expect(seen.bytes).toBeLessThan(10_000);
  });

  test("a rewind leaves neither language with an outdated summary", async () => {
    const titled = (customTitle) => ({ type: "custom-title", customTitle });
    await store.append(KEY, chat("a"));
    const { head } = await client.get(context);
    await store.append(KEY, chat("b", "c"));
    await client.commit([{ context, head }]);
    await inPython([titled("First"), ...chat("d", "e")], "\n    await store.append(key, given)");
    expect((await summaryOf(store)).customTitle).toBe("First");

    await client.commit([{ context, head }]);
    await store.append(KEY, [titled("Second"), { type: "tag", tag: "trip" }, ...chat("f", "g")]);
    const summary = await inPython(null, "\n    return await summary()");
    expect(summary).toMatchObject({ custom_title: "Second", tag: "trip" });
  });

  test("both write one session at once", async () => {
    const entries = chat(...numbered(40));
    const written = inPython(
      entries,
      `
    await store.append({**key, "subpath": "sub"}, [{"type": "x", "n": [2**70, 1.0]}])
    for end in range(1, len(given) + 1):
        await store.append(key, [*given[:end], {"type": "python", "gitBranch": str(end)}])
    await summary()
    return await store.load(key), await store.list_sessions(project)`,
    );
    await vi.waitUntil(() => store.load(KEY), { timeout: 100_000, interval: 10 });
    for (let end = 1; end <= entries.length; end++) {
      await store.append(KEY, [...entries.slice(0, end), { type: "typescript" }]);
    }
    const [theirs, listed] = await written;

    const loaded = await store.load(KEY);
    expect(loaded.filter((entry) => entry.uuid)).toEqual(entries);
    expect(loaded).toHaveLength(3 * entries.length);
    expect(loaded.slice(0, theirs.length)).toEqual(theirs);
    expect(listed).toMatchObject([{ session_id: SESSION }]);
    expect(await summaryOf(store)).toMatchObject({ firstPrompt: "0", gitBranch: "40" });
    expect(await store.listSubkeys(KEY)).toEqual(["sub"]);
    expect(await store.load({ ...KEY, subpath: "sub" })).toEqual([{ type: "x", n: [2 ** 70, 1] }]);
  });
});
