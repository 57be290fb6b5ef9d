import { setTimeout as sleep } from "node:timers/promises";
import { InMemoryStore } from "@langchain/langgraph-checkpoint";
import { AccessError, Client, InvalidRequestError, NewTurn, NotFoundError } from "cxstore";
import { UnavailableError, UnreadableError } from "cxstore";
import { CxstoreStore } from "cxstore/langgraph";
import { describe, expect, test } from "vitest";
import { newName, serve, serveAll } from "./support/frontends.ts";
import { python, startAgent } from "./support/processes.ts";
import { Random } from "./support/random.ts";

const LABELS = ["a", "a-b", "B", "a/b", "a%2Fb", 'é "日本" \\'];
const KEYS = ["k", "a", "a/b", "", "..", "?#&+ %", "__proto__"];
const NUMBERS = [0, 1, true, false, -2.5, 1e-7, 7, "7", "-3", 2 ** 53, 1e300];
const TEXTS = ["", "1", "*", "x", 'é"\\', "\ud800", "😀\udfffé\ud801"];
const FIELDS = ["p", "q", "p.q", ""];
const ORDERS = ["$gt", "$gte", "$lt", "$lte"];
const ALL = { limit: Infinity };
const NS = ["users", "u7"];

const frontend = await serveAll();
const client = new Client(frontend.url);

/** Makes a store of its own, and notes the path of each request. `before` may hold one up. */
function newStore(options = {}, before?) {
  const prefix = `${newName()}/`;
  const requests: string[] = [];
  const noting = async (url: string, init: RequestInit) => {
    requests.push(new URL(url).pathname);
    await before?.(init);
    return fetch(url, init);
  };
  const store = new CxstoreStore(new Client(client, { fetch: noting }), { prefix, ...options });
  return { store, prefix, requests, nameOf: (key) => `${prefix}langgraph-store/users/u7/${key}` };
}

const put = (key, value, namespace = NS) => ({ namespace, key, value });
const keys = (items) => items.map((item) => item.key);
const contents = (items) =>
  items.map((item) => JSON.stringify([item.namespace, item.key, item.value])).sort();
const wide = Object.fromEntries(Array.from({ length: 300 }, (_, n) => [`wide ${n}`, n]));

class Choices extends Random {
  some(choices, least, most) {
    return Array.from({ length: least + this.below(most - least + 1) }, () => this.pick(choices));
  }

  scalar() {
    return this.pick(this.pick([NUMBERS, TEXTS, [null]]));
  }

  member(depth) {
    if (depth === 0 || this.below(3)) return this.below(8) ? this.scalar() : [1, "x"];
    return Object.fromEntries(this.some(FIELDS, 1, 3).map((key) => [key, this.member(depth - 1)]));
  }

  /** Only `n` gets ordered: InMemoryStore takes null and "" for 0, and cannot order words. */
  value() {
    const members = this.some(FIELDS, 0, 4).map((key) => [key, this.member(2)]);
    const n = this.below(6) ? { n: this.pick([...NUMBERS, "word"]) } : {};
    return { ...Object.fromEntries(members), ...n, ...(this.below(6) ? {} : wide) };
  }

  filter() {
    const [operand, list] = [this.below(9) ? this.scalar() : undefined, this.some(NUMBERS, 0, 3)];
    const conditions = [operand, {}, { $eq: operand }, { $ne: operand }];
    conditions.push({ $in: [...list, operand] }, { $in: list }, { $nin: list });
    const bound = () => this.pick(NUMBERS.filter((each) => typeof each !== "string"));
    const choices = [
      [this.pick([...FIELDS, "n", "n"]), this.pick(conditions)],
      ["n", Object.fromEntries(this.some(ORDERS, 1, 2).map((order) => [order, bound()]))],
    ];
    return Object.fromEntries(this.some(choices, 0, 2));
  }

  listing() {
    return {
      prefix: this.some([...LABELS, "*"], 0, 2),
      suffix: this.some([...LABELS, "*"], 0, 1),
      maxDepth: this.pick([undefined, 1, 2]),
      limit: this.pick([3, 100]),
      offset: this.pick([0, 0, 2]),
    };
  }
}

test.each([0, 1])("random operations match InMemoryStore, seed %i", async (seed) => {
  const [random, theirs, first] = [new Choices(seed), new InMemoryStore(), await serve()];
  const second = await serve({ bucket: first.bucket });
  const stores = [first, second].map(({ url }) => new CxstoreStore(url));
  for (let round = 0; round < 60; round++) {
    const places = [0, 1].map(() => ({
      namespace: random.some(LABELS.slice(0, 1 + random.below(6)), 1, 3),
      key: random.pick(KEYS),
    }));
    const operations = random.some(places, 1, 4).map((place) => {
      const written = { ...place, value: random.value() };
      return random.pick([place, { ...place, value: null }, written, written]);
    });
    // InMemoryStore hands out its very items, which its puts then change.
    const reads = operations.map(({ namespace, key }) => ({ namespace, key }));
    const before = (await theirs.batch(reads)).map((item) => item && contents([item]));
    const got = await random.pick(stores).batch(operations);
    await theirs.batch(operations);
    expect(got.map((item) => item && contents([item]))).toEqual(
      operations.map((operation, at) => ("value" in operation ? null : before[at])),
    );

    const [ours, prefix] = [random.pick(stores), random.some(LABELS, 0, random.below(2))];
    const filter = random.filter();
    const [found, why] = [await ours.search(prefix, { filter, ...ALL }), JSON.stringify(filter)];
    expect(contents(found), why).toEqual(contents(await theirs.search(prefix, { filter, ...ALL })));
    const [offset, limit] = [random.below(6), random.below(5)];
    const page = await ours.search(prefix, { filter, offset, limit });
    expect(page, why).toEqual(found.slice(offset, offset + limit));

    // InMemoryStore goes on listing a namespace that was emptied.
    const [living, listing] = [new InMemoryStore(), random.listing()];
    await living.batch(await theirs.search([], ALL));
    expect(await ours.listNamespaces(listing)).toEqual(await living.listNamespaces(listing));
  }
});

describe("filters", () => {
  const values = {
    a: {
      on: 1,
      at: new Date("2026-01-01"),
      tags: ["x"],
      in: { n: 1, s: "x" },
      big: 2n ** 53n + 1n,
      n: 2,
    },
    b: { on: 1, at: new Date("2026-02-01"), tags: [], in: { n: true }, big: 2 ** 53, n: "10" },
    c: { on: true, in: 5, n: null, ...JSON.parse('{"__proto__": "own"}') },
    d: { in: { n: 3, ...wide }, n: true },
  };

  test.each([
    [{ at: { $gt: new Date("2026-01-15") } }, "b"],
    [{ at: { $lt: "2026-02" } }, "a"],
    [{ tags: ["x"] }, "a"],
    [{ tags: [] }, "b"],
    [{ tags: { $in: [["x"], []] } }, "ba"],
    [{ in: { n: 1 } }, "a"],
    [{ in: { n: { $ne: 2 } } }, "dba"],
    [{ in: { n: { $gte: 1 } } }, "dba"],
    [{ in: { s: {} } }, "dba"],
    [{ in: { $eq: { n: 1 } } }, ""],
    [{ in: { $eq: { s: "x", n: 1 } } }, "a"],
    [{ big: 2n ** 53n + 1n }, "a"],
    [{ big: { $lte: 2 ** 53 } }, "b"],
    [{ on: 1 }, "ba"],
    [{ n: 2n }, "a"],
    [{ n: { $lt: Infinity } }, "dba"],
    [{ n: { $lt: "9" } }, "da"],
    [{ n: { $lt: NaN } }, ""],
    [{ n: { $ne: 1 } }, "dcba"],
    [{ n: undefined }, ""],
    [{ constructor: undefined }, "dcba"],
    [JSON.parse('{"__proto__": "own"}'), "c"],
  ])("%o finds %j", async (filter, expected) => {
    const { store } = newStore();
    await store.batch(Object.entries(values).map(([key, value]) => put(key, value)));
    for (const offset of [0, 1, 2]) {
      const found = await store.search(NS, { filter, offset });
      expect(keys(found).join("")).toBe(expected.slice(offset));
    }
  });

  test("beyond a query's limits are judged by the values", async () => {
    const { store } = newStore();
    const nest = (inner, depth) => (depth ? nest({ a: inner }, depth - 1) : inner);
    const value = (leaf) => ({ many: nest(wide, 4), deep: nest(leaf, 6), last: leaf });
    await store.batch(["x", "y"].map((leaf) => put(leaf, value(leaf))));
    const others = Object.keys(wide);
    const lists = others.slice(0, 11).map((key) => [key, { $nin: others.slice(0, 200) }]);
    for (const filter of [
      { many: nest(wide, 4), last: "x" },
      { deep: nest("x", 6) },
      { last: { $in: [...others, "x"] } },
      { ...Object.fromEntries(lists), last: { $in: [...others.slice(0, 199), "x"] } },
    ]) {
      expect(keys(await store.search(NS, { filter }))).toEqual(["x"]);
      expect(await store.search(NS, { filter, offset: 1 })).toEqual([]);
    }
  });
});

test("a search of many reads only what it returns", async () => {
  const { store, requests } = newStore();
  const numbers = Array.from({ length: 1200 }, (_, n) => n);
  await store.batch(numbers.map((n) => put(`${n}`, { n, kind: n % 100 ? "common" : "rare" })));
  expect(requests).toEqual(Array(3).fill("/v1/commit"));

  for (const [options, expected] of [
    [{}, [1199, 1198, 1197]],
    [{ offset: 900 }, [299, 298, 297]],
    [{ filter: { kind: "rare" } }, [1100, 1000, 900]],
    [{ filter: { kind: { $nin: ["common"] } }, offset: 10 }, [100, 0]],
    [{ filter: { n: { $in: [5, 50, 500] } }, offset: 1 }, [50, 5]],
    [{ filter: { n: { $lt: 500 } }, offset: 400 }, [99, 98, 97]],
  ]) {
    requests.length = 0;
    const found = await store.search(["users"], { limit: 3, ...options });
    expect(found.map((item) => item.value.n)).toEqual(expected);
    expect(requests).toHaveLength(1 + expected.length);
  }
  requests.length = 0;
  expect(await store.listNamespaces()).toEqual([NS]);
  expect(requests).toHaveLength(2);
});

test("Python has the same items and outlines, and finds the same", async () => {
  const random = new Choices(0);
  const values = Array.from({ length: 30 }, () => ({
    ...random.value(),
    in: { n: random.below(4) },
  }));
  const keysOf = (count) => Object.fromEntries(Object.entries(wide).slice(0, count));
  values.push({ fits: keysOf(64), tooWide: keysOf(65), in: { n: 2 } });
  const filters = [...TEXTS.map((p) => ({ p })), { q: { $ne: "x" } }, { in: { n: { $gt: 1 } } }];
  const namespace = ["a/b", "é%"];
  const { store, prefix } = newStore({ ttlSeconds: 600 });
  await store.batch(values.map((value, n) => put(`${n}/`, value, namespace)));

  const code = `
import json, sys
from cxstore.langgraph import CxstoreStore
url, prefix, filters = sys.argv[1:]
ours = CxstoreStore(url, prefix=prefix)
copy = CxstoreStore(url, prefix=prefix + "py/", ttl_seconds=600)
for item in reversed(ours.search((), limit=100)):
    copy.put(item.namespace, item.key, item.value)
print(json.dumps([[item.key for item in ours.search((), filter=each, limit=100)] for each in json.loads(filters)]))`;
  const foundThere = await python(code, frontend.url, prefix, JSON.stringify(filters));

  const copy = new CxstoreStore(client, { prefix: `${prefix}py/` });
  expect(contents(await copy.search([], ALL))).toEqual(contents(await store.search([], ALL)));
  const foundHere = await Promise.all(filters.map((filter) => copy.search([], { filter, ...ALL })));
  expect(foundHere.map(keys)).toEqual(foundThere);
  expect(foundThere.flat().length).toBeGreaterThan(values.length);

  for (const n of values.keys()) {
    const name = `langgraph-store/a%2Fb/é%25/${n}%2F`;
    const [ours, theirs] = await Promise.all(
      [prefix, `${prefix}py/`].map((p) => client.get(p + name)),
    );
    const within = theirs.attributes.within.map((folder) => folder.replace("/py/", "/"));
    expect(ours.attributes).toEqual({ ...theirs.attributes, within });
    expect([ours.unlisted, ours.ttlSeconds]).toEqual([theirs.unlisted, theirs.ttlSeconds]);
  }
});

test("a graph remembers across processes and frontends", async () => {
  const first = await serve();
  expect(await startAgent("remembering.js", [first.url, "ramen"]).next()).toEqual(["ramen"]);
  const second = await serve({ bucket: first.bucket });
  await first.kill();
  const known = await startAgent("remembering.js", [second.url, "trains"]).next();
  expect(known).toEqual(["trains", "ramen"]);
});

describe("calls made at once", () => {
  test("keep their order on an item, with the values that they were given", async () => {
    let delay = 40; // so that later requests would overtake
    const { store } = newStore({}, () => sleep(Math.max(0, (delay -= 5))));
    const [value, filter, namespace] = [{ v: 1 }, { v: 2 }, [...NS]];
    const calls = [store.put(namespace, "k", value), store.get(NS, "k")];
    value.v = 2;
    calls.push(store.put(namespace, "k", value), store.search(["users"], { filter }));
    [value.v, filter.v, namespace[0]] = [3, 3, "others"];
    calls.push(store.listNamespaces(), store.delete(NS, "k"), store.get(NS, "k"));
    const [, first, , second, listed, , last] = await Promise.all(calls);
    expect([first.value, second[0].value, listed, last]).toEqual([{ v: 1 }, { v: 2 }, [NS], null]);
  });

  test("do not wait on other items, nor fail with an earlier call", async () => {
    let release;
    const held = new Promise((resolve) => (release = resolve));
    const { store } = newStore(
      {},
      async ({ body }) => void (`${body}`.includes("slow") && (await held)),
    );
    const refused = store.put(NS, "slow", {}, false, { ttl: 1e9 }).catch((error) => error);
    const later = store.get(NS, "slow");
    await store.put(NS, "quick", {});
    expect(await store.search(["others"])).toEqual([]);
    release();
    expect([await refused, await later]).toEqual([expect.any(InvalidRequestError), null]);
  });

  test("through two frontends do not mix their batches", async () => {
    const first = await serve();
    const urls = [first.url, (await serve({ bucket: first.bucket })).url];
    const write = (n) =>
      new CxstoreStore(urls[n % 2]).batch(["a", "b"].map((key) => put(key, { [`only ${n}`]: 1 })));
    await Promise.all(Array.from({ length: 20 }, (_, n) => write(n)));
    const store = new CxstoreStore(urls);
    const [{ value }] = await store.search(NS);
    expect(keys(await store.search(NS, { filter: value }))).toEqual(["b", "a"]);
  });
});

describe("an item", () => {
  test("keeps createdAt when it is overwritten, and no old value", async () => {
    const { store, nameOf } = newStore();
    await store.put(NS, "k", { old: 1 });
    const [first, { head }] = [await store.get(NS, "k"), await client.get(nameOf("k"))];
    await sleep(2); // times are kept to the millisecond
    await store.put(NS, "k", { new: 2 }, ["new"]);

    const second = await store.get(NS, "k");
    expect(second.createdAt).toEqual(first.createdAt);
    expect(+second.updatedAt).toBeGreaterThan(+first.updatedAt);
    expect(await store.search(NS, { filter: { old: { $ne: 1 } }, query: "x" })).toEqual([second]);
    await expect(client.turn(head)).rejects.toThrow(NotFoundError);
  });

  test("is an unlisted context that the commands reach", async () => {
    const { store, prefix, nameOf } = newStore();
    await store.put(NS, "food", { likes: "ramen" });
    expect((await client.contexts({ prefix }).next()).done).toBe(true);
    expect(frontend.cli("log", `@${nameOf("food")}`)).toContain("ramen");
    frontend.cli("rm", `@${nameOf("food")}`);
    expect([await store.get(NS, "food"), await store.listNamespaces()]).toEqual([null, []]);
  });

  test("is not confused with another prefix's, a fork or a note", async () => {
    const { store, prefix, nameOf } = newStore();
    await store.put(NS, "k", { v: 1 });
    await new CxstoreStore(client, { prefix: `${prefix}other/` }).put(NS, "k", { v: 2 });
    await client.fork((await client.get(nameOf("k"))).head, { name: nameOf("k2") });
    await client.append(nameOf("k"), ["A note"], { type: "note" });
    expect((await store.search([])).map((item) => item.value)).toEqual([{ v: 1 }]);
    expect(await store.get(NS, "k2")).toBeNull();
  });

  test("that was redacted is missing, or is its replacement", async () => {
    const [{ store, nameOf }, type] = [newStore(), "langgraph.Item"];
    await store.put(NS, "k", { password: "old" });
    await client.redact((await client.append(nameOf("k"), [{ password: "new" }], { type })).head);
    expect([await store.get(NS, "k"), await store.search(NS)]).toEqual([null, []]);

    await store.put(NS, "k", { password: "newer" });
    const replacement = new NewTurn({ data: { ok: 1 }, type });
    await client.redact((await client.get(nameOf("k"))).head, { replacement });
    expect((await store.get(NS, "k")).value).toEqual({ ok: 1 });

    await client.append(nameOf("k"), ["text"], { type });
    await expect(store.get(NS, "k")).rejects.toThrow(UnreadableError);
  });
});

describe("a TTL", () => {
  test("ends an item", async () => {
    const { store } = newStore({ ttl: { refreshOnRead: false } });
    await store.put(NS, "stays", {});
    await store.put(NS, "goes", {}, undefined, { ttl: 0.001 });
    await expect.poll(() => store.search(NS).then(keys), { timeout: 60_000 }).toEqual(["stays"]);
  });

  test("is set anew by each put", async () => {
    const { store, nameOf } = newStore({ ttl: { defaultTtl: 10 } });
    for (const [ttl, seconds] of [
      [undefined, 600],
      [4.15, 249],
      [0, null],
    ]) {
      await store.put(NS, "k", {}, undefined, { ttl });
      expect((await client.get(nameOf("k"))).ttlSeconds).toBe(seconds);
    }
  });

  test.each([true, false])("restarts at a read if refreshOnRead is %s", async (refreshOnRead) => {
    const { store, nameOf } = newStore({ ttl: { defaultTtl: 10, refreshOnRead } });
    await store.put(NS, "k", {});
    const item = await store.get(NS, "k");
    for (const [read, refreshes] of [
      [async () => [await store.get(NS, "k")], refreshOnRead],
      [() => store.search(NS), refreshOnRead],
      [() => store.search(NS, { refreshTtl: !refreshOnRead }), !refreshOnRead],
    ]) {
      const before = await client.get(nameOf("k"));
      await sleep(2);
      expect(await read()).toEqual([item]);
      const after = await client.get(nameOf("k"));
      expect([after.updated > before.updated, after.ttlSeconds]).toEqual([refreshes, 600]);
    }
  });

  test("that restarts brings back no item that was just deleted", async () => {
    let isStored = false;
    const { store, nameOf } = newStore({ ttlSeconds: 600 }, async ({ method }) => {
      if (isStored && method === "POST") await client.delete(nameOf("b"));
    });
    await store.batch(["a", "b", "c"].map((key) => put(key, {})));
    const { version } = await client.get(nameOf("a"));
    isStored = true;
    expect(keys(await store.search(NS))).toEqual(["c", "b", "a"]);
    expect((await client.get(nameOf("a"))).version).toBeGreaterThan(version);
    await expect(client.get(nameOf("b"))).rejects.toThrow(NotFoundError);
  });
});

test("each role does what it may", async () => {
  const roles = ["read", "write", "delete"];
  const tokens = roles.map((role) => `${role} token-of-the-role-${role}`).join("\n");
  const { url } = await serve({ env: { CXSTORE_TOKEN_LIST: tokens } });
  const clients = roles.map((role) => new Client(url, { token: `token-of-the-role-${role}` }));
  const [reader, writer, deleter] = clients.map((each) => new CxstoreStore(each));
  const length = async () => (await clients[0].get("langgraph-store/users/u7/k")).length;

  await writer.put(NS, "k", { old: 1 });
  await writer.put(NS, "k", { new: 2 });
  await deleter.put(NS, "brief", { old: 1 }, false, { ttl: 10 });
  expect(keys(await reader.search(NS, { filter: { old: { $ne: 1 } } }))).toEqual(["k"]);
  expect((await reader.get(NS, "brief")).value).toEqual({ old: 1 });
  await expect(writer.delete(NS, "k")).rejects.toThrow(AccessError);
  await expect(writer.put(NS, "k", {}, false, { ttl: 10 })).rejects.toThrow(AccessError);
  await expect(reader.put(NS, "k", {})).rejects.toThrow(AccessError);
  expect([(await reader.get(NS, "k")).value, await length()]).toEqual([{ new: 2 }, 2]);

  await deleter.put(NS, "k", {});
  expect(await length()).toBe(1);
});

test("a failed read is not an empty store", async () => {
  const gone = await serve();
  const store = new CxstoreStore(new Client(gone.url, { timeoutMs: 100 }));
  await gone.kill();
  await expect(store.get(NS, "k")).rejects.toThrow(UnavailableError);
  await expect(store.search(NS)).rejects.toThrow(UnavailableError);
  await expect(store.listNamespaces()).rejects.toThrow(UnavailableError);
});

describe("bad input names its cause", () => {
  const search = (filter, rest = {}) => ({ namespacePrefix: NS, filter, ...rest });
  const cycle = {};
  cycle.self = cycle;

  test.each([
    ["type Set", put("b", { v: new Set() })],
    ["NaN", put("b", { v: NaN })],
    ["an object with keys, not an object of type Array", put("b", ["v"])],
    ["an object with keys, not undefined", put("b", undefined)],
    ["an object with keys", put("b", { toJSON: () => "text" })],
    ["over 1024 bytes", put("é".repeat(512), {})],
    ["lone surrogate", put("\ud800", {})],
    ["is a string, not undefined", put(undefined, {})],
    ["an array of strings", put("b", {}, "users")],
    ["minutes from 0", { ...put("b", {}), options: { ttl: -1 } }],
    ['no "ttlSeconds"', { ...put("b", {}), options: { ttlSeconds: 1 } }],
    ['not "$exists"', search({ in: [{ v: { $exists: true } }] })],
    ['not "toString"', search({ v: { $gt: 1, toString: 1 } })],
    ["$in takes an array", search({ v: { $in: "ab" } })],
    ["type RegExp", search({ v: /a/ })],
    ["over 100 levels", search(cycle)],
    ["a filter is an object", search("v = 1")],
    ["offset is a whole number", search({}, { offset: -1 })],
    ["prefix or suffix", { matchConditions: [{ matchType: "infix", path: [] }] }],
    ["no operation", "put"],
  ])("%s, and stops its batch", async (cause, bad) => {
    const { store } = newStore();
    const error = await store.batch([put("k", {}), bad]).catch((error) => error);
    expect(error).toBeInstanceOf(InvalidRequestError);
    expect(error.message).toContain(cause);
    expect(await store.search(NS)).toEqual([]);
  });

  test("in options and namespaces", async () => {
    expect(() => newStore({ index: {} })).toThrow('no "index"');
    expect(() => newStore({ ttl: { default_ttl: 1 } })).toThrow('no "default_ttl"');
    expect(() => newStore({ ttl: { defaultTtl: 1 }, ttlSeconds: 1 })).toThrow("only one of");
    await expect(newStore().store.put(["a.b"], "k", {})).rejects.toThrow("cannot contain periods");
  });
});
