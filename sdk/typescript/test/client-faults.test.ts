// Lost replies, lost frontends, servers that are something else, and a fetch that is.

import { Readable } from "node:stream";
import { Client, CxstoreError, type Result, TooLargeError, UnavailableError } from "cxstore";
import { expect, onTestFinished, test, vi } from "vitest";
import { failure, PATIENT, range, take, until, values } from "./support/clients.ts";
import { newName, serve, serveAll } from "./support/frontends.ts";
import { type Fault, lose, relay } from "./support/relays.ts";
import { nowhere, stranger } from "./support/strangers.ts";

const frontend = await serveAll();
const store = new Client(frontend.url, PATIENT);

const closing =
  (status: string, rest: string): Fault =>
  () =>
    Buffer.from(`HTTP/1.1 ${status}\r\nConnection: close\r\n${rest}`);
const FAULTS: Fault[] = [
  lose,
  (reply) => reply.subarray(0, -10),
  closing("502 Bad Gateway", "Content-Length: 0\r\n\r\n"),
  closing(
    "200 OK",
    'Content-Type: application/json\r\nTransfer-Encoding: chunked\r\n\r\n2\r\n{"\r\n',
  ),
];

const WRITES: Record<string, (store: Client, old: Result) => Promise<unknown>> = {
  append: (store, old) => store.append(old.name!, [2n ** 64n]),
  "guarded append": (store, old) => store.append(old.name!, [2], { ifVersion: old.version }),
  "nameless context": (store) => store.commit([{ turns: [1] }]),
  fork: (store, old) => store.fork(old.head),
  rename: (store, old) => store.set(old.name!, { name: `${old.name}/renamed` }),
  delete: async (store, old) => expect(await store.delete(old.name!)).toBe(true),
  redact: (store, old) => store.redact(old.head, { everywhere: true }),
};

test.each(Object.keys(WRITES))(
  "a write whose replies are lost is stored once: %s",
  async (kind) => {
    const [name, between] = [newName(), await relay(frontend.url)];
    const old = await store.append(name, [`only in ${name}`]);
    const witness = await store.append(newName(), [0]);
    const look = async () => [await take(store.contexts()), await store.read(witness.contextId)];
    const seen: unknown[] = [];
    const writer = new Client(between.url, {
      ...PATIENT,
      fetch: async (url, init) => (seen.push(await look()), fetch(url, init)),
    });
    between.faults.push(...FAULTS);

    await WRITES[kind](writer, old);

    expect(between.requests).toHaveLength(FAULTS.length + 1);
    expect(seen[1]).not.toEqual(seen[0]);
    expect(await look()).toEqual(seen[1]);
  },
);

test("a long write and a read are repeated too", async () => {
  const [name, between, text] = [newName(), await relay(frontend.url), "x".repeat(300_000)];
  const relayed = new Client(between.url, PATIENT);
  between.faults.push(lose);
  await relayed.append(name, [text]);
  between.faults.push(...FAULTS);
  expect(await values(relayed.turns(name))).toEqual([text]);
  expect(between.faults).toEqual([]);
});

test("a frontend that failed is tried last, by any client", async () => {
  const [name, bad, good] = [newName(), await relay(frontend.url), await relay(frontend.url)];
  bad.faults.push(lose, lose, lose);
  for (const n of range(3)) await new Client([bad.url, good.url], PATIENT).append(name, [n]);
  expect(good.requests).toHaveLength(3);
  expect(bad.requests.length).toBeLessThan(2);
});

test.each(["SIGKILL", "SIGTERM", "SIGSTOP"] as const)(
  "%s to the sequencer loses and doubles nothing",
  async (signal) => {
    const sequencer = await serve();
    const follower = await serve({ bucket: sequencer.bucket });
    // So as not to wait 10 s for a frozen frontend, this gives up on it after one.
    const hasty = (url: string, init: RequestInit) =>
      fetch(
        url,
        url.startsWith(sequencer.url) ? { ...init, signal: AbortSignal.timeout(1000) } : init,
      );
    const shared = new Client([sequencer.url, follower.url], { ...PATIENT, fetch: hasty });
    const written = range(8).map(() => 0);
    let isStruck = false;
    const writers = written.map(async (_, writer) => {
      for (let afterwards = 0; afterwards < 5; afterwards += +isStruck) {
        await shared.append("shared", [[writer, written[writer]]]);
        written[writer]++;
      }
    });
    await until(() => Math.min(...written) >= 3);
    isStruck = sequencer.process.kill(signal);
    await Promise.all(writers);
    sequencer.process.kill("SIGCONT"); // it now finds requests that were repeated

    for (const { url } of signal === "SIGSTOP" ? [sequencer, follower] : [follower]) {
      const stored = (await values(new Client(url, PATIENT).turns("shared"))) as number[][];
      const of = (writer: number) => stored.filter(([who]) => who === writer).map(([, n]) => n);
      expect(range(written.length).map(of)).toEqual(written.map(range));
    }
  },
);

test("nobody answers", async () => {
  const url = await nowhere();
  const error = await failure(new Client(url, { timeoutMs: 50 }).get("any"));
  expect(error).toBeInstanceOf(UnavailableError);
  expect(error.message).toContain(url);
  expect(error).not.toHaveProperty("idempotencyKey");
});

test.each<[number, string]>([
  [200, "<html>Welcome</html>"],
  [200, '{"status": "ok"}'],
  [200, "[]"],
  [200, "null"],
  [204, ""],
  [404, "404 page not found"],
  [404, '{"error": "Not Found"}'],
  [404, '{"error": {"message": "Invalid URL", "code": null}}'],
  [500, "\x1b[2J\x9b2J"],
])("another server does not pass for an empty store: %i %j", async (status, body) => {
  const other = new Client(
    await stranger((_, reply) => reply.writeHead(status).end(body)),
    PATIENT,
  );
  const calls = [
    other.read(1),
    other.get(1),
    other.delete(1),
    other.redact(1),
    other.contexts().next(),
  ];
  for (const error of await Promise.all(calls.map(failure))) {
    expect(error.constructor).toBe(CxstoreError);
    expect(error.message).toMatch(/^[ -~]+ not cxstore's HTTP API/);
  }
});

test.each(["/v1", "/contexts/1"])("the path %s does not pass for an empty store", async (path) => {
  const astray = new Client(frontend.url + path, PATIENT);
  const calls = [astray.read("a"), astray.delete("a"), astray.follow("a").next()];
  for (const error of await Promise.all(calls.map(failure))) {
    expect(error.message).toContain("Check the URL");
  }
});

test.each([301, 307])("a redirect with %i is reported, and not followed", async (status) => {
  const target = await relay(frontend.url);
  const url = await stranger((request, reply) =>
    reply.writeHead(status, { Location: target.url + request.url }).end(),
  );
  await expect(new Client(url, PATIENT).append("a", [1])).rejects.toThrow("with a redirect");
  expect(target.requests).toEqual([]);
});

test("a proxy's limit on size", async () => {
  const url = await stranger((_, reply) => reply.writeHead(413).end("<h1>Too Large</h1>"));
  await expect(new Client(url, PATIENT).append("a", [1])).rejects.toThrow(TooLargeError);
});

test("the global fetch is the one that a framework put there last, and must not cache", async () => {
  const [name, real] = [newName(), fetch];
  const caching = vi.spyOn(globalThis, "fetch").mockImplementation(async (url, init) => {
    const response = await real(new Request(url, init));
    void response.clone().arrayBuffer();
    return response;
  });
  onTestFinished(() => caching.mockRestore());
  await store.append(name, [1]);
  expect(await values(store.turns(name))).toEqual([1]);
  expect(caching.mock.calls.map(([, init]) => init?.cache)).toEqual(["no-store", "no-store"]);
});

test.each([undefined, Readable.from([])])("a polyfill's response is read: %#", async (body) => {
  const polyfilled = new Client(store, {
    async fetch(url, init) {
      const response = await fetch(url, init);
      const { status, headers } = response;
      return { status, headers, body, text: () => response.text() } as any;
    },
  });
  expect((await polyfilled.append(newName(), [1])).length).toBe(1);
});

test("what Next.js throws through fetch gets back to it", async () => {
  const dynamic = Object.assign(new Error("Dynamic server usage"), {
    digest: "DYNAMIC_SERVER_USAGE",
  });
  const rendering = new Client(store, { timeoutMs: 100, fetch: () => Promise.reject(dynamic) });
  await expect(rendering.get("a")).rejects.toBe(dynamic);
});
