// The built client in a browser and on an edge runtime.

import { existsSync, readFileSync } from "node:fs";
import { delimiter, join } from "node:path";
import { EdgeVM } from "@edge-runtime/vm";
import { type Browser, chromium } from "playwright-core";
import ts from "typescript";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { until } from "./support/clients.ts";
import { newName, serve } from "./support/frontends.ts";
import { relay } from "./support/relays.ts";
import { nowhere, stranger } from "./support/strangers.ts";
import { SIGHTS, tour } from "./support/tour.js";

const token = "secret-to-write";
const env = { CXSTORE_TOKEN_LIST: `write ${token}` };
const guarded = (flags: string[] = [], bucket?: string) =>
  serve({ flags: ["--log-level=error", ...flags], env, bucket });
const built = (path: string) => readFileSync(new URL(`../dist/${path}`, import.meta.url), "utf8");

const executablePath =
  process.env.CXSTORE_TEST_CHROMIUM ||
  process.env
    .PATH!.split(delimiter)
    .map((folder) => join(folder, "chromium"))
    .find(existsSync);

describe.skipIf(!executablePath && process.env.CI !== "true")("in Chromium", () => {
  let browser: Browser;
  beforeAll(async () => {
    if (!executablePath)
      throw new Error("put chromium on PATH, or name it in CXSTORE_TEST_CHROMIUM");
    const args = [
      ...["--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"],
      ...["--disable-component-update", "--disable-sync", "--no-proxy-server"],
      "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    ];
    browser = await chromium.launch({ executablePath, args, timeout: 0 });
  });
  afterAll(() => browser?.close());

  /** Opens a page on an origin of its own. `run` calls a function there, with the package. */
  async function openPage() {
    const origin = await stranger(({ url }, reply) => {
      if (!url!.endsWith(".js")) return reply.setHeader("Content-Type", "text/html").end();
      reply.setHeader("Content-Type", "text/javascript").end(built(url!.slice(1)));
    });
    const page = await browser.newPage();
    await page.goto(origin, { timeout: 0 });
    const run = <T>(work: (cxstore: any, given: T) => unknown, given: T) =>
      page.evaluate(`import("/index.js").then((all) => (${work})(all, ${JSON.stringify(given)}))`);
    return { origin, run };
  }

  test("it works from an allowed origin", async () => {
    const { origin, run } = await openPage();
    const { url } = await guarded(["--allow-origin", origin]);
    expect(await run(tour, { urls: [await nowhere(), url], token, name: newName() })).toEqual(
      SIGHTS,
    );
  });

  test("a page that follows and writes outlives its frontend", async () => {
    const { origin, run } = await openPage();
    const survivor = await guarded(["--allow-origin", origin]);
    const doomed = await guarded(["--allow-origin", origin], survivor.bucket);
    const between = await relay(doomed.url);
    const given = { urls: [between.url, survivor.url], token, timeoutMs: 100_000 };

    const followed = run(async ({ Client }, { urls, ...options }) => {
      const turns = new Client(urls, options).follow("chat");
      return [(await turns.next()).value.data, (await turns.next()).value.data];
    }, given);
    await until(() => between.requests.some((request) => request.includes("wait=25")));
    await doomed.kill();
    await run(
      ({ Client }, { urls, ...options }) => new Client(urls, options).append("chat", [1, 2]),
      given,
    );

    expect(await followed).toEqual([1, 2]);
  });

  test("without the flag, the error names it", async () => {
    const { origin, run } = await openPage();
    const { url } = await guarded();
    // On an overloaded machine, so short a call can end before the browser has refused it.
    const call = () =>
      run(
        ({ Client }, url) => new Client(url, { timeoutMs: 200 }).append("a", [1]).catch(String),
        url,
      );
    await expect
      .poll(call, { timeout: 100_000 })
      .toMatch(new RegExp(`^UnavailableError.* --allow-origin ${origin}$`));
  });
});

test("it works on Vercel's edge runtime", async () => {
  const edge = new EdgeVM();
  // It has no loader of modules.
  const loaded = new Map<string, object>();
  function load(path: string) {
    if (!loaded.has(path)) {
      const options = { module: ts.ModuleKind.CommonJS, target: ts.ScriptTarget.ES2022 };
      loaded.set(path, {});
      edge.evaluate(`(exports, require) => {${ts.transpile(built(path), options)}}`)(
        loaded.get(path),
        load,
      );
    }
    return loaded.get(path);
  }
  const urls = [await nowhere(), (await guarded()).url];
  const sights = await edge.evaluate(`(${tour})`)(load("./index.js"), {
    urls,
    token,
    name: newName(),
  });
  expect(sights).toEqual(SIGHTS);
});
