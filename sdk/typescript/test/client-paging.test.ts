// Reads that take several requests, and following a context while it changes.

import { Client, HeadMovedError, NewTurn, NotFoundError, TooLargeError, type Turn } from "cxstore";
import { expect, test, vi } from "vitest";
import { failure, names, PATIENT, range, take, until, values } from "./support/clients.ts";
import { newName, serve, serveAll } from "./support/frontends.ts";
import { Random } from "./support/random.ts";
import { relay } from "./support/relays.ts";

const frontend = await serveAll();
const store = new Client(frontend.url, PATIENT);

/** Returns a client that does something between its first reply and its second request. */
function interrupted(act: () => Promise<unknown>) {
  let requests = 0;
  return new Client(store, {
    fetch: async (url, init) => (++requests === 2 && (await act()), fetch(url, init)),
  });
}

/** Starts some work, and returns its promise once it waits for turns. */
async function held<T>(work: (store: Client) => Promise<T>, [first, ...others] = [frontend.url]) {
  const between = await relay(first);
  const result = work(new Client([between.url, ...others], PATIENT));
  await until(() => between.requests.some((request) => request.includes("wait=25")));
  return { result };
}

test.each([1000, 2001])("%i turns are read in pages, of one context", async (count) => {
  const name = newName();
  await store.append(name, range(count));
  const reader = interrupted(() =>
    store.commit([
      { context: name, set: { name: newName() } },
      { context: name, turns: ["another's"] },
    ]),
  );
  expect(await values(reader.turns(name, { types: new Set(["message"]).values() }))).toEqual(
    range(count),
  );
});

test("an iteration never mixes two branches", async () => {
  const name = newName();
  const { turnIds } = await store.append(name, range(1001));
  const reader = interrupted(() => store.commit([{ context: name, head: turnIds[0], turns: [1] }]));
  await expect(take(reader.turns(name))).rejects.toThrow(HeadMovedError);
});

test("contexts are listed in pages", async () => {
  const of = newName();
  const all = range(7).map((n) => `${of}/${n}&`);
  await store.commit(all.map((context) => ({ context, set: { attributes: { of } } })));
  expect(await names(store.contexts({ prefix: of, pageSize: 3 }))).toEqual(all);
  expect(await names(store.contexts({ attributes: { of }, pageSize: 3 }))).toEqual(
    all.toReversed(),
  );
});

test("a reply that no string can hold is refused, and iterators then ask for less", async () => {
  const name = newName();
  await store.append(name, range(250));
  // Real bytes would take 500 MiB, and one string that is repeated takes next to nothing.
  const decode = vi.spyOn(TextDecoder.prototype, "decode").mockReturnValue(" ".repeat(501 << 20));
  const error = await failure(store.read(name)).finally(() => decode.mockRestore());
  expect(error).toBeInstanceOf(TooLargeError);

  const limited = (most: number) =>
    new Client(store, {
      fetch: (url, init) =>
        +/limit=(\d+)/.exec(url)![1] > most ? Promise.reject(error) : fetch(url, init),
    });
  expect(await values(limited(100).turns(name))).toEqual(range(250));
  expect(await values(limited(100).follow(name), 250)).toEqual(range(250));
  await expect(limited(0).turns(name).next()).rejects.toBe(error);
});

test("a long list of depths", async () => {
  const name = newName();
  await store.append(name, range(10_000));
  await store.append(name, range(50));
  const evens = range(2050).map((n) => 2 * n);
  for (const depths of [evens, range(30_000), [9, 10_049, ...evens.map((n) => n + 20_000)], []]) {
    const { turns, length } = await store.read(name, { depths: depths.toReversed() });
    expect(turns.map((turn) => turn.depth)).toEqual(depths.filter((depth) => depth < 10_050));
    expect(length).toBe(10_050);
  }
});

test("depths from several requests are of one branch", async () => {
  const name = newName();
  await store.append(name, Array(4100).fill("old"));
  const turns = Array(4100).fill("new");
  const reader = interrupted(() => store.commit([{ context: name, head: 0, turns }]));
  const page = await reader.read(name, { depths: range(2050).map((n) => 2 * n) });
  expect(page.turns.map((turn) => turn.data)).toEqual(turns.slice(2050));
});

test("follow gives what is there, and then waits", async () => {
  const name = newName();
  const [after] = (await store.append(name, [0, 1])).turnIds;
  const { result } = await held((store) =>
    values(store.follow(name, { after, types: "message" }), 2),
  );
  await store.append(name, ["other"], { type: "note" });
  await store.append(name, [2]);
  expect(await result).toEqual([1, 2]);
});

test("follow waits for a name, for longer than one poll", async () => {
  const name = newName();
  let polls = 0;
  const follower = new Client(store, {
    async fetch(url, init) {
      if (++polls === 3) await store.append(name, []);
      if (polls === 5) await store.append(name, ["late"]);
      return fetch(url.replace("wait=25", "wait=0"), init);
    },
  });
  expect(await values(follower.follow(name, { raw: true }), 1)).toEqual(["late"]);
});

test("follow does not wait for what cannot come", async () => {
  await expect(store.follow(2 ** 50).next()).rejects.toThrow(NotFoundError);
  await expect(store.follow(newName(), { after: 1 }).next()).rejects.toThrow(NotFoundError);
});

test.for([0, 1])("a deletion ends follow, after %i turns", async (count) => {
  const name = newName();
  await store.append(name, range(count));
  const { result } = await held((store) => values(store.follow(name)));
  await store.commit([
    { context: name, delete: true },
    { context: name, turns: ["another's"] },
  ]);
  expect(await result).toEqual(range(count));
});

test.each([false, true])("follow goes on after a rewind, with discard %s", async (discard) => {
  const context = newName();
  const { turnIds, head } = await store.append(context, ["a", "b", "c"]);
  const followers = [store.follow(context), store.follow(context, { after: head })];
  await take(followers[0], 3);

  await store.commit([{ context, head: turnIds[0], discard, turns: range(250) }]);
  for (const turns of followers) expect(await values(turns, 250)).toEqual(range(250));
  await store.commit([{ context, head: 0, discard, turns: ["anew"] }]);
  for (const turns of followers)
    expect(await take(turns, 1)).toMatchObject([{ depth: 0, data: "anew" }]);
});

test.for([undefined, "message"])("follow gives all that differs, of type %s", async (types) => {
  const [context, dice, everyTurn] = [newName(), new Random(18), [0]];
  const follower = store.follow(context, { types });
  let before: Turn[] = [];
  for (const step of range(25)) {
    const notes = range(dice.below(3)).map(() => new NewTurn({ data: step, type: "note" }));
    const [result] = await store.commit([
      { context, head: dice.pick(everyTurn), turns: [...notes, step] },
    ]);
    everyTurn.push(...result.turnIds);
    const { turns } = await store.read(context, { types });
    const differing = turns.filter((turn) => !before.some(({ id }) => id === turn.id));
    expect(await take(follower, differing.length)).toEqual(differing);
    before = turns;
  }
});

test("follow outlives its frontend", async () => {
  const [name, doomed] = [newName(), await serve({ bucket: frontend.bucket })];
  await store.append(name, [1]);
  const { result } = await held(
    (store) => values(store.follow(name), 2),
    [doomed.url, frontend.url],
  );
  await doomed.kill();
  await store.append(name, [2]);
  expect(await result).toEqual([1, 2]);
});
