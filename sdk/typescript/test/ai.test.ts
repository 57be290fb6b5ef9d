import { execFileSync } from "node:child_process";
import { join } from "node:path";
import { Client, ConflictError, InvalidRequestError, NewTurn, NotFoundError } from "cxstore";
import { CxstoreChatStore } from "cxstore/ai";
import { beforeEach, describe, expect, test } from "vitest";
import { newFolder, newName, serve, serveAll } from "./support/frontends.ts";
import { Random } from "./support/random.ts";
import { relay } from "./support/relays.ts";

const frontend = await serveAll();
const client = new Client(frontend.url);
const fresh = () => new CxstoreChatStore(frontend.url);
const chats = fresh();
let id = "";
beforeEach(() => void (id = newName()));

/** "a2" is an answer with that id and text, and "u1!" an edit of the question "u1". */
function message(text: string, id = text.replace("!", "")) {
  return { id, role: text[0] === "a" ? "assistant" : "user", parts: [{ type: "text", text }] };
}
const list = (texts: string) => texts.split(" ").flatMap((text) => (text ? message(text) : []));
const said = (messages) => messages.map(({ parts }) => parts[0].text).join(" ");
const long = (length: number) => Array.from({ length }, (_, n) => message("ua"[n % 2] + n));

const save = (texts: string, options = {}) => fresh().save(id, list(texts), options);
const load = async (options = {}) => said(await fresh().load(id, options));
const version = async () => (await client.get(id)).version;

async function branches(store = fresh()) {
  const found = await store.branches(id);
  return Promise.all(found.map(async (one) => said(await store.load(id, { branch: one.id }))));
}

async function turnOf(text: string) {
  const { turns } = await client.read(id, { types: "ai.Message" });
  return turns.find((turn) => said([turn.data]) === text)!.id;
}

describe("saving", () => {
  test.for([
    // The chat, the list, what then loads, and whether the chat as it was is a branch.
    ["u1 a1", "u1 a1 u2 a2", "u1 a1 u2 a2", false],
    ["u1 a1 u2 a2", "u1 a1 u2 a3", "u1 a1 u2 a3", true],
    ["u1 a1 u2 a2", "u1! a3", "u1! a3", true],
    ["u1 a1 u2 a2", "u1 a1! u2 a2", "u1 a1! u2 a2", true],
    ["u1 a1 u2 a2", "u1 a1", "u1 a1", true],
    ["u1 a1 u2 a2", "u1 u2 a2", "u1 u2 a2", true],
    ["u1 a1", "u0 u1 a1", "u0 u1 a1", true],
    ["u1 a1", "u2 a2", "u2 a2", true],
    ["u1 a1", "", "", true],
    ["u1 a1 u2 a2", "u2 a2", "u1 a1 u2 a2", false],
    ["u1 a1 u2 a2", "a2 u3 a3", "u1 a1 u2 a2 u3 a3", false],
    ["u1 a1 u2 a2", "u2 a3", "u1 a1 u2 a3", true],
    ["u1 a1 u2 a2", "u2! a3", "u1 a1 u2! a3", true],
  ] as const)("on %j, %j gives %j", async ([chat, saved, loaded, isCut]) => {
    await save(chat);
    await save(saved);
    expect([await load(), await branches()]).toEqual([loaded, isCut ? [chat] : []]);
    const once = await version();
    await save(saved);
    expect(await version()).toBe(once);
  });

  test("keeps the turns that have not changed", async () => {
    await save("u1 a1 u2 a2");
    const kept = await turnOf("u2");
    await save("u1 a1 u2 a3");
    expect(await turnOf("u2")).toBe(kept);
  });

  test("keeps the order of keys, and takes no other order for an edit", async () => {
    const metadata = { z: 1e21, a: [NaN, new Date(0), new URL("http://a.test/")], no: undefined };
    const sent = [{ ...message("u1"), metadata }];
    await chats.save(id, sent);
    const loaded = await chats.load(id);
    expect(JSON.stringify(loaded)).toBe(JSON.stringify(sent));

    const once = await version();
    const { z, a } = loaded[0].metadata;
    await chats.save(id, [{ metadata: { a, z }, also: undefined, ...message("u1") }]);
    expect(await version()).toBe(once);
  });

  test("sets fields only when they change, and chats are found by them", async () => {
    const store = new CxstoreChatStore(client, { prefix: "app/", ttlSeconds: 600 });
    const fields = { title: "Trip", attributes: { user: id, seen: { b: [1], gone: null } } };
    await store.save(id, [], fields);
    const created = await client.get(`app/${id}`);
    expect(created).toMatchObject({ title: "Trip", ttlSeconds: 600, attributes: { chat_id: id } });
    await store.save(id, [], fields);
    expect(await client.get(`app/${id}`)).toEqual(created);

    await store.save(id, [], { title: null });
    await store.save(id, [], { attributes: { seen: { b: [2] } } });
    const { value } = await client.contexts({ attributes: { user: id } }).next();
    expect(value).toMatchObject({ title: null, attributes: { framework: "ai", seen: { b: [2] } } });
  });

  test("costs as much in a long chat as in a short one, from a store with no memory", async () => {
    const wire = await relay((await serve()).url);
    const traffic = async (chatId: string, length: number) => {
      const all = long(length);
      const saveAnew = (messages) => new CxstoreChatStore(wire.url).save(chatId, messages);
      for (let less = 12; less > 0; less -= 2) await saveAnew(all.slice(0, -less));
      wire.bytes = 0;
      await saveAnew(all);
      await saveAnew(all.with(-1, message("a-again")));
      await saveAnew([...all.slice(-4, -1), ...list("a-again u-next a-next")]);
      const { bytes } = wire;
      expect(await new CxstoreChatStore(wire.url).load(chatId)).toHaveLength(length + 2);
      return bytes;
    };
    expect(await traffic("long", 200)).toBeLessThan(1.1 * (await traffic("few", 20)));
  });

  test.for([
    ["empty", () => ""],
    ["all the same", () => "same"],
    ["odd", (random) => random.pick(["", "same", "__proto__", "\ud800", `m${random.below(99)}`])],
  ] as const)("random changes with ids that are %s load as saved", async ([, newId]) => {
    const random = new Random(7);
    const next = (n: number) => message(random.pick(["u", "a"]) + n, newId(random));
    let messages = [message("u", newId(random))];
    for (let step = 0; step < 25; step++) {
      const at = 1 + random.below(messages.length);
      if (random.below(3) === 0) messages = messages.toSpliced(at, random.below(3));
      else messages = messages.toSpliced(random.pick([at, Infinity]), 0, next(step), next(-step));
      await fresh().save(id, messages);
      expect(await chats.load(id)).toEqual(messages);
    }
  });

  test("equal messages without ids are each kept, and a tail of them cuts nothing", async () => {
    const pair = [message("u", ""), message("a", "")];
    for (const length of [1, 2, 3]) await chats.save(id, Array(length).fill(pair).flat());
    await chats.save(id, [...(await chats.load(id, { limit: 3 })), message("u2", "")]);
    expect([await load(), await branches()]).toEqual(["u a u a u a u2", []]);
  });

  test("a tail that the chat no longer has is refused, unless it is to replace the chat", async () => {
    await save("u1 a1 u2 a2");
    await expect(save("u0 u2 a2 u3")).rejects.toThrow(/neither starts as the chat/);
    await save("u1 a3");
    await expect(save("u2 a2 u3")).rejects.toThrow(ConflictError);
    expect(await load()).toBe("u1 a3");
    await save("a3 u3", { replace: true });
    expect(await load()).toBe("a3 u3");
  });

  test.for([4, 40])("a chat of %i in another order is not taken for a tail", async (length) => {
    const all = long(length);
    await chats.save(id, all);
    for (const moved of [all.toReversed(), [all.at(-1), ...all.slice(0, -1)]]) {
      await expect(chats.save(id, moved)).rejects.toThrow(/`replace`/);
    }
    await chats.save(id, all.toReversed(), { replace: true });
    expect(await chats.load(id)).toEqual(all.toReversed());
  });

  test("calls keep their order and their values, and an aborted one stores nothing", async () => {
    const [messages, abort] = [list("u1"), new AbortController()];
    const saves = [chats.save(id, messages)];
    const aborted = chats.save(id, list("u9"), { signal: abort.signal });
    for (const text of ["a1", "u2", "a2"]) {
      messages.push(message(text));
      saves.push(chats.save(id, messages));
    }
    messages[0].parts.length = 0;
    abort.abort(new Error("no need"));
    await expect(aborted).rejects.toThrow("no need");
    await Promise.all(saves);
    expect([await load(), await branches()]).toEqual(["u1 a1 u2 a2", []]);
  });

  test("ignores other turns, and follows a rewind and messages added from outside", async () => {
    await save("u1 a1");
    await client.append(id, ["A note"], { type: "note" });
    await save("u1 a1 u2 a2");
    frontend.cli("rewind", `@${id}`);
    await client.append(id, list("a3"), { type: "ai.Message" });
    await save("u1 a1 u2 a3 u4");
    expect([await load(), await branches()]).toEqual(["u1 a1 u2 a3 u4", []]);
    await save("u1 a1 u2!");
    expect((await client.read(id, { types: "note" })).turns).toHaveLength(1);
  });

  test("needs only the role write, also to branch and to restore", async () => {
    const store = new CxstoreChatStore((await serve({ flags: ["--append-only"] })).url);
    await store.save(id, list("u1 a1"));
    await store.save(id, list("u1! a2"));
    await store.restore(id, (await store.branches(id))[0].id);
    expect(await branches(store)).toEqual(["u1! a2"]);
    await expect(store.delete(id)).rejects.toMatchObject({ name: "AccessError" });
  });
});

describe("two writers", () => {
  const answers = ["a1", "a2", "a3", "a4", "a5"];

  test("lose nothing", async () => {
    await Promise.all(answers.map((answer) => save(`u1 ${answer}`)));
    const all = [await load(), ...(await branches())];
    expect(all.sort()).toEqual(answers.map((answer) => `u1 ${answer}`));
  });

  test.for(["", "u0 a0"])("with ifUnchanged on %j, only one is accepted", async (start) => {
    if (start) await save(start);
    const ifUnchanged = await chats.load(id, { limit: 1 });
    const saves = answers.map((answer) => save(`${start} u1 ${answer}`, { ifUnchanged }));
    const refusals = (await Promise.allSettled(saves)).flatMap((one) => one.reason ?? []);
    expect(refusals.map((error) => error.name)).toEqual(Array(4).fill("ConflictError"));
    expect(await branches()).toEqual([]);
    await save(await load(), { ifUnchanged }); // a repeat is no conflict
  });

  test("a save outlives a deletion between its reads", async () => {
    await save("u1 a1");
    const fetch = async (url: string, init) => {
      if (url.includes("depths=")) await client.delete(id);
      return globalThis.fetch(url, init);
    };
    await new CxstoreChatStore(new Client(client, { fetch })).save(id, list("u1 a1 u2"));
    expect(await load()).toBe("u1 a1 u2");
  });
});

describe("branches", () => {
  beforeEach(async () => {
    for (const texts of ["u1 a1 u2 a2", "u1 a1 u2 a3", "u1! a4"]) await save(texts);
  });

  test("are loaded and restored without storing a turn", async () => {
    const [oldest] = await chats.branches(id);
    expect(await load({ branch: oldest.id, limit: 3 })).toBe("a1 u2 a2");
    for (let repeat = 0; repeat < 2; repeat++) await fresh().restore(id, oldest.id);
    expect(await turnOf("a2")).toBe(oldest.id);
    await save("u1 a1 u2 a2 u5");
    expect(await load()).toBe("u1 a1 u2 a2 u5");
    expect(await branches()).toEqual(["u1 a1 u2 a3", "u1! a4"]);
  });

  test("of one chat are not given for another", async () => {
    const [{ id: branch }] = await chats.branches(id);
    await client.fork(await turnOf("a4"), { name: `${id}/fork` });
    for (const other of [`${id}/fork`, "unknown"]) {
      expect(await chats.branches(other)).toEqual([]);
      await expect(chats.load(other, { branch })).rejects.toThrow(NotFoundError);
      await expect(chats.restore(other, branch)).rejects.toThrow(/has no branch/);
    }
  });

  test("of a fork keep what it took from its base, also when that is deleted", async () => {
    const base = id;
    await client.fork(await turnOf("a4"), { name: `${base}/fork` });
    id = `${base}/fork`;
    await save("u1! a5");
    await chats.delete(base);
    expect(await branches()).toEqual(["u1! a4"]);
    await chats.restore(id, (await chats.branches(id))[0].id);
    await save("u1! a4 u6");
    expect([await load(), await branches()]).toEqual(["u1! a4 u6", ["u1! a5"]]);
  });

  test("are deleted with their chat", async () => {
    const [{ id: branch }] = await chats.branches(id);
    expect([await chats.delete(id), await chats.delete(id)]).toEqual([true, false]);
    await expect(client.turn(branch)).rejects.toThrow(NotFoundError);
    await save("u6");
    expect([await load(), await branches()]).toEqual(["u6", []]);
    frontend.cli("rm", `@${id}`);
    expect(await load()).toBe("");
  });

  test("are listed up to the last 1,000", async () => {
    const { turnIds } = await client.append(id, Array(1000).fill("A note"));
    await client.set(id, { attributes: { ai_memo: { branches: turnIds.join(" ") } } });
    await save("u1! a4 u5");
    await save("u1! a4 u6");
    const { ai_memo } = (await client.get(id)).attributes;
    expect(ai_memo.branches.split(" ").map(Number).slice(0, -1)).toEqual(turnIds.slice(1));
  });
});

test("an import under new ids keeps branches and redactions, if the archive has them", async () => {
  const [source, all, selected] = await Promise.all([serve(), serve(), serve()]);
  const [before, after, bare] = [source, all, selected].map(({ url }) => new CxstoreChatStore(url));
  for (const texts of ["u1 a1 u2 a2", "u1 a1 u2 a3", "u1! a4"]) await before.save(id, list(texts));
  await before.redact(id, "a1");
  for (const store of [after, bare]) await store.save("other", list("u7 a7"));

  source.copyTo(all);
  expect(await branches(after)).toEqual(["u1 u2 a2", "u1 u2 a3"]);
  await after.save(id, list("u1 a1 u2 a2 u5"));
  expect(said(await after.load(id))).toBe("u1 u2 a2 u5");
  expect(await branches(after)).toEqual(["u1 u2 a2", "u1 u2 a3", "u1! a4"]);

  const archive = join(newFolder(), "archive");
  const run = (...args) => execFileSync(process.env.CXSTORE_TEST_BINARY, args, { stdio: "pipe" });
  run("export", "--bucket", source.bucket, "--out", archive, `@${id}`);
  run("import", "--bucket", selected.bucket, archive);
  await bare.save(id, list("u1! a4 u5"));
  expect([said(await bare.load(id)), await branches(bare)]).toEqual(["u1! a4 u5", []]);
});

describe("a redacted message", () => {
  const all = "u1 a1 u2 a2";

  test.for(all.split(" "))("%s neither comes back nor causes a branch", async (text) => {
    await save(all);
    await client.redact(await turnOf(text));
    const [without, unchanged] = [await load(), await version()];
    expect(without).toBe(said(list(all.replace(text, ""))));
    for (const texts of [all, without]) await save(texts);
    expect(await version()).toBe(unchanged);

    await save(`${without} u3`);
    await save(`${all} u3 a3`);
    await save(`a2 u3 a3 u4 ${text}`);
    expect([await load(), await branches()]).toEqual([`${without} u3 a3 u4`, []]);
  });

  test("stays out when an earlier one is edited, and when its branch is saved again", async () => {
    await save(all);
    const turn = await turnOf("u2");
    await save("u1");
    await client.redact(turn);
    await save(all);
    await save("u1! a1 u2 a2");
    expect([await load(), await branches()]).toEqual(["u1! a1 a2", ["u1 a1 a2", "u1 a1 a2"]]);
  });

  test("is known far back in a long chat, and can be edited", async () => {
    const messages = long(80);
    await chats.save(id, messages);
    await client.redact(await turnOf("u2"));
    await chats.save(id, [...messages.toSpliced(2, 1), messages[2], message("a80")]);
    expect(await load({ limit: 2 })).toBe("a79 a80");
    await save("u0 a1 u2!");
    expect(await load()).toBe("u0 a1 u2!");
  });

  test("loads as its replacement, whichever of the two a list has", async () => {
    await save(all);
    const replacement = new NewTurn({ type: "ai.Message", data: message("u2!") });
    await client.redact(await turnOf("u2"), { replacement });
    await save(`${all} u3`);
    await save("u1 a1 u2! a2 u3 a3");
    expect([await load(), await branches()]).toEqual(["u1 a1 u2! a2 u3 a3", []]);
  });

  test("leaves a cleaned version of it in the chat when an earlier one changes", async () => {
    const withNote = (note: string) => ({ ...message("a2"), metadata: { note } });
    await chats.save(id, [...list("u1 a1 u2"), withNote("secret")]);
    const replacement = new NewTurn({ type: "ai.Message", data: withNote("***") });
    await client.redact(await turnOf("a2"), { replacement });
    for (const texts of ["u1! a1 u2", "u1! a1"]) {
      await chats.save(id, [...list(texts), withNote("***")]);
      expect(await chats.load(id)).toEqual([...list(texts), withNote("***")]);
    }
  });

  test("without an id does not take later answers that start as it did", async () => {
    const [u1, u2, u3] = list("u1 u2 u3");
    const [sure, pagesCopy] = [message("a-sure", ""), message("a-sure", "made-up")];
    const grown = { ...sure, parts: [...sure.parts, { type: "text", text: "More" }] };
    await chats.save(id, [u1, sure]);
    await client.redact(await turnOf("a-sure"));
    await chats.save(id, [u1, pagesCopy, u2, sure]);
    await expect(chats.save(id, [grown])).rejects.toThrow(ConflictError); // it could be either
    await chats.save(id, [u1, pagesCopy, u2, grown, u3, message("a-sure")]);
    const living = [u2, grown, u3, message("a-sure")];
    expect(await chats.load(id)).toEqual([u1, ...living]);
    await chats.save(id, [message("u1!"), pagesCopy, ...living]);
    expect(await chats.load(id)).toEqual([message("u1!"), ...living]);
  });

  test("is not kept by a save that crosses its redaction", async () => {
    await save(all);
    const rivals = [() => save("u1! a1 u2 a2")];
    const fetch = async (url: string, init) => {
      if (url.endsWith("/redact")) await rivals.pop()?.();
      return globalThis.fetch(url, init);
    };
    expect(await new CxstoreChatStore(new Client(client, { fetch })).redact(id, "u2")).toBe(true);
    expect([await load(), ...(await branches())]).toEqual(["u1! a1 a2", "u1 a1 a2"]);
  });

  test("on a branch stays out after a restore into an empty store", async () => {
    const [source, restored] = await Promise.all([serve(), serve()]);
    const [before, after] = [source, restored].map(({ url }) => new CxstoreChatStore(url));
    for (const texts of [all, "u1 a1"]) await before.save(id, list(texts));
    await before.redact(id, "u2");
    source.copyTo(restored);
    await after.save(id, list(all));
    expect(said(await after.load(id))).toBe("u1 a1 a2");
  });

  test("is gone from every branch and all bookkeeping after redact", async () => {
    for (const texts of ["u1 a-secret", "u1 a-secret! u2", "u1! a-secret! u2"]) await save(texts);
    expect(await chats.redact(id, "a-secret")).toBe(true);
    expect(await chats.redact(id, "a-secret")).toBe(false);
    await save("u1 a-secret u3");
    expect([await load(), ...(await branches())]).toEqual(["u1 u3", "u1", "u1 u2", "u1! u2"]);
    expect(JSON.stringify([await client.get(id), await client.read(id)])).not.toContain("secret");
  });
});

describe("errors", () => {
  test.for([
    [() => chats.save(undefined, []), /id is a string, not undefined/],
    [() => chats.save(id, message("u1")), /messages are an array/],
    [() => chats.save(id, [message("u1"), { role: "user", content: "Hi" }]), /1 is .* UIMessage/],
    [() => chats.save(id, [{ ...message("u1"), metadata: 1n }]), /message 0 .*BigInt/],
    [() => chats.save(id, [], { attributes: "u7" }), /attributes are an object/],
    [() => chats.save(id, [], { ifUnchaged: [] }), /has no "ifUnchaged"/],
    [() => chats.load(id, { limit: 0 }), /at least 1/],
    [() => chats.load(id, { limit: -1 }), /limit is a whole number/],
    [() => chats.load(id, { branch: "7" }), /branch's id is a whole number/],
    [() => chats.restore(id, undefined), /branch's id is a whole number/],
    [() => chats.redact(id, ""), /not empty/],
  ] as const)("bad input is refused, and stores nothing: %$", async ([call, cause]) => {
    await expect(call()).rejects.toThrow(InvalidRequestError);
    await expect(call()).rejects.toThrow(cause);
    await expect(client.get(id)).rejects.toThrow(NotFoundError);
  });

  test("a failed read is not an empty chat", async () => {
    const fetch = () => Promise.reject(new TypeError("fetch failed"));
    const cutOff = new CxstoreChatStore(new Client(client, { fetch, timeoutMs: 1 }));
    await expect(cutOff.load(id)).rejects.toMatchObject({ name: "UnavailableError" });
    await client.append(id, ["Hi"], { type: "ai.Message" });
    await expect(load()).rejects.toThrow(/turn \d+ is not a UIMessage/);
  });

  test("an index of a later version is refused", async () => {
    const index = new NewTurn({ type: "ai.Index", typeVersion: 2, data: { messages: [] } });
    await client.append(id, [index]);
    await expect(save("u1")).rejects.toMatchObject({ name: "UnreadableError" });
  });
});
