// What the client can do beyond the cases that it shares with Go's.

import { Client, NewTurn, NotFoundError, type Turn, WrongVersionError } from "cxstore";
import { expect, test } from "vitest";
import { newName, serveAll } from "./support/frontends.ts";

const store = new Client((await serveAll()).url);

const dataOf = (turns: Turn[]) => turns.map((turn) => turn.data);

test("a page tells of its context, and that a turn was redacted", async () => {
  const name = newName();
  const { contextId, version, head } = await store.append(name, ["a", "b"]);
  const before = await store.read(name, { limit: 1 });
  await store.redact(head);
  const after = await store.read(name);
  for (const page of [before, after]) {
    expect(page).toMatchObject({ contextId, version, head, length: 2 });
  }
  expect(dataOf(after.turns)).toEqual(["a", { redacted: true }]);
  expect(after.redactions).not.toBe(before.redactions);
});

test("a turn is read by its id until it is deleted", async () => {
  const name = newName();
  const { head } = await store.append(name, [1, 2]);
  expect(await store.turn(head)).toEqual((await store.read(name)).turns[1]);
  await store.delete(name);
  await expect(store.turn(head)).rejects.toThrow(NotFoundError);
});

test("a read selects by type and depth", async () => {
  const name = newName();
  const typed = [..."abcabcabc"].map((type, data) => new NewTurn({ data, type }));
  const { turnIds } = await store.append(name, typed);
  const read = async (options) => dataOf((await store.read(name, options)).turns);
  expect(await read({ types: "b" })).toEqual([1, 4, 7]);
  expect(await read({ types: ["a", "c"], limit: 3 })).toEqual([5, 6, 8]);
  expect(await read({ depths: [8, 0, 1, 1, 5, 99] })).toEqual([0, 1, 5, 8]);
  expect((await store.turns(name, { after: turnIds[1], types: "b" }).next()).value?.data).toBe(4);
});

test("a listing needs every attribute, at any depth, and its query too", async () => {
  const prefix = newName();
  const wanted = { n: 7, "a b": { '"c"': true } };
  await store.commit([
    { context: `${prefix}/found`, set: { title: "A", attributes: wanted } },
    { context: `${prefix}/other title`, set: { title: "C", attributes: wanted } },
    { context: `${prefix}/text`, set: { title: "B", attributes: { ...wanted, n: "7" } } },
    { context: `${prefix}/shallow`, set: { title: "B", attributes: { n: 7 } } },
  ]);
  const found = store.contexts({ prefix, attributes: wanted, where: 'title = "A" OR title = "B"' });
  expect((await found.next()).value?.name).toBe(`${prefix}/found`);
  expect((await found.next()).done).toBe(true);
});

test("delete takes a version", async () => {
  const name = newName();
  const { version } = await store.append(name, [1]);
  await expect(store.delete(name, { ifVersion: 0 })).rejects.toThrow(WrongVersionError);
  expect(await store.delete(name, { ifVersion: version })).toBe(true);
});

test("delete and redact take a key", async () => {
  const name = newName();
  await store.append(name, ["old"]);
  expect(await store.delete(name, { idempotencyKey: name })).toBe(true);
  const { head } = await store.append(name, ["new"]);
  expect(await store.delete(name, { idempotencyKey: name })).toBe(true);
  const first = { replacement: "first", idempotencyKey: newName() };
  await store.redact(head, first);
  await store.redact(head, { replacement: "second" });
  await store.redact(head, first);
  expect(dataOf((await store.read(name)).turns)).toEqual(["second"]);
});
