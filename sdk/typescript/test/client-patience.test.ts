// How long a client waits. The clock is the test's, and a `fetch` that ignores signals is the server.

import { Client, NotFoundError, UnavailableError } from "cxstore";
import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { failure } from "./support/clients.ts";
import { newName } from "./support/frontends.ts";

const NOT_FOUND = '{"error": {"code": 404, "message": "no such context"}}';

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers().unstubAllGlobals());

const pass = (ms: number) => new Promise((resolve) => setTimeout(resolve, ms));
const silence = () => new Promise<never>(() => {});
const notFound = (body: BodyInit = NOT_FOUND) => new Response(body, { status: 404 });

/** Makes a call that fails, and returns how, and at which second it ended and each try began. */
async function timed(
  answer: (server: string) => Promise<Response>,
  call: (store: Client) => Promise<unknown> = (store) => store.get(1),
  servers = ["a"],
) {
  const [start, tries, base] = [Date.now(), [] as number[], `http://127.0.0.1/${newName()}/`];
  const second = () => Math.floor((Date.now() - start) / 1000);
  const fetch = (url: string) => (tries.push(second()), answer(url[base.length]));
  const store = new Client(
    servers.map((server) => base + server),
    { fetch },
  );
  const ended = failure(call(store)).then((error) => ({
    error,
    tries,
    end: second(),
    timersLeft: vi.getTimerCount(),
  }));
  await vi.runAllTimersAsync();
  return ended;
}

test("a silent frontend is asked again, with twice the patience, until time is up", async () => {
  const { error, ...rest } = await timed(silence);
  expect(error).toBeInstanceOf(UnavailableError);
  expect(error.message).toContain("keeps silent");
  expect(rest).toEqual({ tries: [0, 10], end: 30, timersLeft: 0 });
});

test("a frontend that freezes within its reply leaves time for another", async () => {
  const answer = async (server: string) =>
    notFound(server === "a" ? new ReadableStream() : NOT_FOUND);
  const outcome = await timed(answer, undefined, ["a", "b"]);
  expect(outcome).toEqual({
    error: expect.any(NotFoundError),
    tries: [0, 10],
    end: 10,
    timersLeft: 0,
  });
});

test("a reply that trickles is not cut off", async () => {
  const bytes = [...new TextEncoder().encode(NOT_FOUND)];
  const trickle = new ReadableStream({
    async pull(body) {
      await pass(9000);
      body.enqueue(Uint8Array.of(bytes.shift()!));
      if (bytes.length === 0) body.close();
    },
  });
  const outcome = await timed(async () => notFound(trickle));
  expect(outcome).toMatchObject({ error: expect.any(NotFoundError), tries: [0] });
});

test("follow and a long upload may be silent for longer", async () => {
  const follow = await timed(silence, (store) => store.follow(1).next());
  expect(follow.tries).toEqual([0, 10]); // its first request does not wait
  const answers = [async () => notFound()];
  const waiting = await timed(
    () => (answers.shift() ?? silence)(),
    (store) => store.follow("a").next(),
  );
  expect(waiting.tries).toEqual([0, 0, 35]);
  const upload = await timed(silence, (store) => store.append("a", ["x".repeat(2e6)]));
  expect(upload.tries).toEqual([0, 18]);
});

test("a slow upload that is refused is not sent again and again", async () => {
  const answer = () => pass(16_000).then(() => new Response("", { status: 502 }));
  const outcome = await timed(answer, (store) => store.append("a", ["x".repeat(4e6)]));
  expect(outcome).toMatchObject({ error: expect.any(UnavailableError), tries: [0, 16] });
});

test("the last try has time to fail as the others did", async () => {
  const answer = () => pass(900).then(() => Promise.reject(new Error("refused")));
  for (let run = 0; run < 20; run++) {
    const { error, end } = await timed(answer);
    expect(error.message).toMatch(/refused$/);
    expect(end).toBe(30);
  }
});

test.each([
  "TLS handshake failed: invalid peer certificate: UnknownIssuer",
  "client error (Connect): received corrupt message of type InvalidContentType",
  "EPROTO: The TLS handshake failed. Does the server speak TLS on this port?",
])("another runtime's fault of TLS is not waited for: %s", async (words) => {
  vi.stubGlobal("origin", "null");
  const { error, tries } = await timed(() => Promise.reject(new Error(words)));
  expect(tries).toEqual([0]);
  expect(error.message.slice(-words.length)).toBe(words);
});
