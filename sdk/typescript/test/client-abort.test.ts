// Ending a call, and leaving nothing behind.

import { getEventListeners } from "node:events";
import { Client } from "cxstore";
import { expect, test } from "vitest";
import { failure, PATIENT, range, runScript, until } from "./support/clients.ts";
import { newName, serveAll } from "./support/frontends.ts";
import { nowhere, stranger } from "./support/strangers.ts";

const frontend = await serveAll();
const store = new Client(frontend.url, PATIENT);

function everyCall(store: Client, signal: AbortSignal) {
  return [
    store.append("a", [1], { signal }),
    store.append("a", ["x".repeat(300_000)], { signal }),
    store.commit([{ context: "a" }], { signal }),
    store.fork(1, { signal }),
    store.set("a", { signal }),
    store.delete("a", { signal }),
    store.redact(1, { signal }),
    store.get("a", { signal }),
    store.contexts({ signal }).next(),
    store.turn(1, { signal }),
    store.read("a", { signal }),
    store.read("a", { depths: [1], signal }),
    store.turns("a", { signal }).next(),
    store.follow("a", { signal }).next(),
  ].map(failure);
}

test.each(["before", "within"])("every call ends on an abort %s its reply", async (when) => {
  let [opened, closed] = [0, 0];
  const url = await stranger((request, response) => {
    opened++;
    request.resume().socket.on("close", () => closed++);
    if (when === "within") response.write("{");
  });
  const [stop, reason] = [new AbortController(), new Error("enough")];
  const calls = everyCall(new Client(url, PATIENT), stop.signal);
  await until(() => opened >= calls.length);
  stop.abort(reason);

  for (const error of await Promise.all(calls)) expect(error).toBe(reason);
  expect(getEventListeners(stop.signal, "abort")).toEqual([]);
  await until(() => closed === opened);
});

test("no call starts after an abort", async () => {
  let requests = 0;
  const counted = new Client(store, { fetch: (url, init) => (requests++, fetch(url, init)) });
  for (const error of await Promise.all(everyCall(counted, AbortSignal.abort("stop")))) {
    expect(error).toBe("stop");
  }
  expect(requests).toBe(0);
});

test("an iterator gives nothing more of its page after an abort", async () => {
  const [prefix, stop] = [newName(), new AbortController()];
  const { signal } = stop;
  await store.commit([
    { context: prefix, turns: [1, 2] },
    { context: `${prefix}/other`, turns: [1] },
  ]);
  const iterators = [
    store.contexts({ prefix, signal }),
    store.turns(prefix, { signal }),
    store.follow(prefix, { signal }),
  ];
  for (const items of iterators) await items.next();
  stop.abort();
  for (const items of iterators) await expect(items.next()).rejects.toBe(signal.reason);
});

test("calls that end leave a shared signal as they found it, and working", async () => {
  const [name, stop] = [newName(), new AbortController()];
  const { signal } = stop;
  const appendSome = () => Promise.all(range(5).map((n) => store.append(name, [n], { signal })));
  await appendSome();
  expect(getEventListeners(signal, "abort")).toEqual([]);

  const waiting = failure(store.follow(newName(), { signal }).next());
  await appendSome();
  stop.abort();
  expect(await waiting).toBe(signal.reason);
});

test("a script is left with no timer, no open request and no warning", async () => {
  const script = `
    import { Client } from "cxstore";
    const store = new Client(undefined, { timeoutMs: 1e6 });
    const stop = new AbortController();
    const { signal } = stop;
    const waiting = Array.from({ length: 20 }, () => store.follow("never", { signal }).next());

    let tries = 0;
    const down = new Client(process.env.NOWHERE, {
      fetch: (url, init) => fetch(url, init).finally(() => ++tries === 3 && setImmediate(() => stop.abort())),
    });
    await store.append("script", [1, 2]);
    for await (const turn of store.follow("script")) break;
    await Promise.allSettled([...waiting, down.get("a", { signal })]);
    console.log(process.getActiveResourcesInfo().includes("Timeout"));
  `;
  const env = { CXSTORE_URL: frontend.url, NOWHERE: await nowhere() };
  expect(await runScript(script, env)).toMatchObject({ stdout: "false\n", stderr: "" });
});
