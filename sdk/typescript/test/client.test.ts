import { Client } from "cxstore";
import { expect, test } from "vitest";
import { newName, serveAll } from "./support/frontends.ts";
import { lose, relay } from "./support/relays.ts";

const frontend = await serveAll();

test("a write whose reply is lost is stored once, with its integers whole", async () => {
  const [name, between] = [newName(), await relay(frontend.url)];
  const store = new Client(between.url);
  const value = { id: 2n ** 64n + 1n, large: 2 ** 60, text: ' 12345678901234567890 \\" \ud800' };
  between.faults.push(lose);

  await store.append(name, [value], { attributes: { user: "u7" } });

  expect(between.requests).toEqual(["POST /v1/commit", "POST /v1/commit"]);
  expect((await store.read(name)).turns.map((turn) => turn.data)).toEqual([value]);
  expect((await store.read(name, { depths: [0, 5], raw: true })).turns[0].data).toEqual(value);
  expect((await store.contexts({ attributes: { user: "u7" } }).next()).value?.name).toBe(name);
});
