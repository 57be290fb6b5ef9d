// Odd values, bad input and sizes at the limits.

import { runInNewContext } from "node:vm";
import {
  Client,
  InvalidRequestError,
  NewTurn,
  quote,
  TooLargeError,
  UnreadableError,
} from "cxstore";
import { expect, test } from "vitest";
import { failure, names, PATIENT, take, values } from "./support/clients.ts";
import { newName, serveAll } from "./support/frontends.ts";
import { relay } from "./support/relays.ts";

const frontend = await serveAll();
const store = new Client(frontend.url, PATIENT);

const utf8 = (text: string) => new TextEncoder().encode(text);
const nested = (levels: number) => JSON.parse("[".repeat(levels) + "]".repeat(levels));

test("numbers keep their value and type in turns, attributes and queries", async () => {
  const prefix = newName();
  const bigints = [2n ** 53n + 1n, 2n ** 53n + 2n, -(2n ** 53n) - 1n, 2n ** 64n, 10n ** 400n + 1n];
  const numbers = [2 ** 53 - 1, 1 - 2 ** 53, 2 ** 53, 2 ** 60, 1e21, 0.1, 1e-7, 5e-324, 1.7e308];
  const all = [...bigints, ...numbers];
  await store.commit(
    all.map((n) => ({ context: prefix + n, turns: [n, { n }], set: { attributes: { n } } })),
  );
  for (const n of all) {
    for (const raw of [false, true]) {
      expect(await values(store.turns(prefix + n, { raw }))).toEqual([n, { n }]);
    }
    const found = await take(store.contexts({ prefix, attributes: { n } }));
    expect(found).toMatchObject([{ name: prefix + n, attributes: { n } }]);
  }
  const above = store.contexts({ prefix, where: `attributes.n > ${quote(10n ** 400n)}` });
  expect(await names(above)).toEqual([prefix + bigints.at(-1)]);
});

test("values come back as they were", async () => {
  const name = newName();
  const surrogates = ["\ud800", "\\\udfff", { "\udc00": "🙂\ud83d" }];
  const sent = [null, true, "", [], { b: 1, a: 2 }, 7n ** 6000n, ...surrogates, nested(200)];
  await store.append(name, sent);
  for (const raw of [false, true]) expect(await values(store.turns(name, { raw }))).toEqual(sent);
});

test.each(["1", "18446744073709551617"])("__proto__ is an ordinary key beside %s", async (n) => {
  const json = `{"__proto__":{"n":${n}},"constructor":{"prototype":${n}},"toJSON":1}`;
  const name = newName();
  const read = await store.turn<any>((await store.append(name, [new NewTurn({ json })])).head);
  const { head } = await store.append(name, [read.data], { attributes: read.data });

  expect(Object.getPrototypeOf(read.data)).toBe(Object.prototype);
  expect((await store.turn(head, { raw: true })).payload).toEqual(utf8(json));
  expect(Object.entries((await store.get(name)).attributes)).toEqual(Object.entries(read.data));
});

test("what JSON.stringify converts is converted, also from another realm", async () => {
  const name = newName();
  const turns = `[{ at: new Date(0), gone: undefined, list: [undefined, -0], own: { toJSON: () => 1 } }]`;
  await store.append(name, runInNewContext(turns), runInNewContext("({ title: 'T' })"));
  expect(await values(store.turns(name))).toStrictEqual([
    { at: "1970-01-01T00:00:00.000Z", list: [null, 0], own: 1 },
  ]);
});

test("JSON text is kept byte for byte", async () => {
  const name = newName();
  const text = '{ "b":1.10, "a":"\\u00e9é\\/",\n\t"b":1E400 }';
  const forms = [text, `\ufeff${text}\r\n`, Buffer.from(`\ufeff${text}\n`)];
  await store.append(
    name,
    forms.map((json) => new NewTurn({ json })),
  );
  const { turns } = await store.read(name, { raw: true });
  expect(turns.map((turn) => turn.payload)).toEqual(forms.map(() => utf8(text)));
});

test("bytes that are no value fail only their turn", async () => {
  const name = newName();
  const payloads = [Uint8Array.of(0xc1, 0xff, 0), utf8(""), utf8("[".repeat(20_000))];
  await store.append(name, [...payloads.map((payload) => new NewTurn({ payload })), "fine"]);
  for (const raw of [false, true]) {
    const { turns } = await store.read(name, { raw });
    expect(turns.pop()!.data).toBe("fine");
    for (const turn of turns) {
      expect(() => turn.data).toThrow(UnreadableError);
      expect(() => turn.data).toThrow(`turn ${turn.id}`);
      expect(structuredClone(turn).id).toBe(turn.id);
    }
    if (raw) expect(turns.map((turn) => turn.payload)).toEqual(payloads);
  }
});

test("what is not JSON cannot command a terminal through a message", async () => {
  const text = "\x1b[2J\n\x9b2J";
  const refused = await failure(store.append(newName(), [new NewTurn({ json: text })]));
  expect(refused.message).toMatch(/^[ -~]+$/);
  const { head } = await store.append(newName(), [new NewTurn({ payload: utf8(text) })]);
  const stored = await store.turn(head, { raw: true });
  expect(() => stored.data).toThrow(/^[ -~]+$/);
});

const circle: unknown[] = [];
circle.push(circle);
const loose = store as any;
const turn = (parts: any) => new NewTurn(parts);

const BAD_TURNS: [string, () => unknown][] = [
  ["NaN has no JSON form", () => NaN],
  ['-Infinity at "a" has no', () => ({ a: -Infinity })],
  ["not undefined", () => undefined],
  ['a function at "f"', () => ({ f() {} })],
  ["a symbol", () => [Symbol()]],
  ["type Map", () => new Map([[1, 2]])],
  ["type Set", () => [new Set([1])]],
  ["type Error", () => ({ error: new Error("lost") })],
  ["type Promise", () => Promise.resolve(1)],
  ["type Uint8Array", () => ({ image: utf8("x") })],
  ["an invalid Date", () => new Date(NaN)],
  ["circular", () => circle],
  ["256", () => nested(300)],
  ["cannot be stored as JSON", () => nested(100_000)],
  ["not one value", () => turn({ json: '1}],"delete":true,"turns":[{"json":1' })],
  ["in UTF-8", () => turn({ json: Uint8Array.of(0x22, 0xff, 0x22) })],
  ["lone surrogate", () => turn({ json: '"\ud800"' })],
  ["json is JSON text", () => turn({ json: { a: 1 } })],
  ["payload is a Uint8Array", () => turn({ payload: "text" })],
  ["one of data, json and payload", () => turn({ data: 0, json: "1" })],
  ['has no "role"', () => turn({ role: "user" })],
  ["time is a Date", () => turn({ data: 1, time: 1769850000 })],
];

const BAD_CALLS: [string, (name: string) => Promise<unknown>][] = [
  ['append has no "ifversion"', (name) => loose.append(name, [1], { ifversion: 7 })],
  ['set has no "ttl_seconds"', (name) => loose.set(name, { ttl_seconds: 7 })],
  ['fork has no "ifVersion"', (name) => loose.fork(1, { name, ifVersion: 7 })],
  ['commit has no "ifVersion"', (name) => loose.commit([{ context: name }], { ifVersion: 7 })],
  ['a step has no "turn"', (name) => loose.commit([{ context: name, turn: [1] }])],
  ['set has no "titel"', (name) => loose.commit([{ context: name, set: { titel: "T" } }])],
  ['delete has no "version"', (name) => loose.delete(name, { version: 7 })],
  ['redact has no "data"', () => loose.redact(1, turn({ data: 1 }))],
  ['get has no "raw"', (name) => loose.get(name, { raw: true })],
  ['contexts has no "name"', (name) => loose.contexts({ name }).next()],
  ['turn has no "payloads"', () => loose.turn(1, { payloads: false })],
  ['read has no "last"', (name) => loose.read(name, { last: 1 })],
  ['turns has no "limit"', (name) => loose.turns(name, { limit: 1 }).next()],
  ['follow has no "type"', (name) => loose.follow(name, { type: "a" }).next()],
  ["read takes an object, not 10", (name) => loose.read(name, 10)],
  ["turns are an array", (name) => loose.append(name, { role: "user" })],
  ["steps are an array", (name) => loose.commit({ context: name })],
  ["or an id, not undefined", () => loose.append(undefined, [1])],
  ["or an id, not null", () => loose.commit([{ context: null, turns: [1] }])],
  ['or an id, not ""', () => loose.delete("")],
  ["2^53 - 1, not 1.5", () => loose.get(1.5)],
  ["2^53 - 1, not 9007199254740992", () => loose.delete(2 ** 53)],
  ['2^53 - 1, not "1"', () => loose.fork("1")],
  ["not the bigint 1", () => loose.turn(1n)],
  ["ifVersion is a whole number", (name) => loose.append(name, [1], { ifVersion: null })],
  ["limit is a whole number", (name) => loose.read(name, { limit: -1 })],
  ["after is a whole number", (name) => loose.follow(name, { after: NaN }).next()],
  ["depths are an array", (name) => loose.read(name, { depths: 3 })],
  ["a depth is a whole number", (name) => loose.read(name, { depths: [-1] })],
  ["types are an array", (name) => loose.read(name, { types: 3 })],
  ["each of types is a string", (name) => loose.read(name, { types: [undefined] })],
  ["raw is true or false", (name) => loose.read(name, { raw: "false" })],
  ["payloads is true or false", (name) => loose.read(name, { payloads: "false" })],
  ["unlisted is true or false", () => loose.contexts({ unlisted: "false" }).next()],
  ["prefix is a string", () => loose.contexts({ prefix: null }).next()],
  ["where is a string", () => loose.contexts({ where: { title: "T" } }).next()],
  ["pageSize", () => loose.contexts({ pageSize: Infinity }).next()],
  ["a boolean, not undefined", () => loose.contexts({ attributes: { user: undefined } }).next()],
  ["attributes are an object", () => loose.contexts({ attributes: new Map([[1, 2]]) }).next()],
  ["signal is an AbortSignal", (name) => loose.set(name, { signal: new AbortController() })],
  ["labels", (name) => loose.set(name, { labels: "one" })],
  ["name has a lone surrogate", (name) => loose.append(`${name}\ud800`, [1])],
  ["query has a lone surrogate", () => loose.contexts({ prefix: "\ud800" }).next()],
  ["surrogate", (name) => loose.set(name, { title: "\ud800" })],
  ["does not fit in a URL", () => loose.contexts({ prefix: "x".repeat(70_000) }).next()],
  ...BAD_TURNS.map(([cause, make]): (typeof BAD_CALLS)[0] => [
    cause,
    async (name) => store.append(name, ["good", make()]),
  ]),
];

test.each(BAD_CALLS)("bad input is refused with its cause: %s", async (cause, call) => {
  const name = newName();
  const error = await failure(call(name));
  expect(error).toBeInstanceOf(InvalidRequestError);
  expect(error.message).toContain(cause);
  expect(await names(store.contexts({ prefix: name }))).toEqual([]);
});

test("characters and bytes survive the pieces that a long value travels in", async () => {
  const name = newName();
  const text = "é日🙂".repeat(100_000);
  const payload = Buffer.from(Uint8Array.from({ length: 300_001 }, (_, n) => n % 251));
  const { turnIds } = await store.append(name, [text, new NewTurn({ payload })]);
  expect((await store.turn(turnIds[0])).data === text).toBe(true);
  expect(payload.equals((await store.turn(turnIds[1], { raw: true })).payload!)).toBe(true);
});

test("a write that no frontend would read is not sent", async () => {
  const between = await relay(frontend.url);
  const error = await failure(new Client(between.url).append("a", ["日".repeat(32 << 20)]));
  expect(error).toBeInstanceOf(TooLargeError);
  expect(error.message).toContain("96 MiB");
  expect(between.requests).toEqual([]);
});
