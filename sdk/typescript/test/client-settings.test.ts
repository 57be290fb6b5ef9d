// What a client is made with. No test here makes a connection.

import { inspect } from "node:util";
import { Client, InvalidRequestError } from "cxstore";
import { afterEach, expect, test, vi } from "vitest";
import { usualSettings, withOptions } from "../src/settings.ts";

afterEach(() => void vi.unstubAllEnvs());

function refusal(...settings: any[]): Error {
  try {
    new Client(...settings);
  } catch (error) {
    expect(error).toBeInstanceOf(InvalidRequestError);
    return error as Error;
  }
  throw new Error("the settings were taken");
}

test.each([
  "http://a:1,https://b/under",
  " HTTP://A:1/ , https://b/under/\r\n",
  "http://a:1\nhttps://b:443/under",
  "http://a:1;https://b/under;",
  '"http://a:1 https://b/under"',
  '\ufeff"http://a:1", "https://b/under"',
])("several servers: %j", (text) => {
  vi.stubEnv("CXSTORE_URL", text);
  for (const given of [undefined, text, ["http://a:1/\n", new URL("https://b/under")]]) {
    expect(usualSettings(given).servers).toEqual(["http://a:1", "https://b/under"]);
  }
});

test.each([undefined, "", " \n", '""'])("a blank variable counts as none: %j", (text) => {
  vi.stubEnv("CXSTORE_URL", text).stubEnv("CXSTORE_TOKEN", text);
  expect(usualSettings(undefined)).toMatchObject({ servers: ["http://127.0.0.1:9010"], token: "" });
});

test.each(["X\n", " X\r\n", '"X"', "'X'\n", "\ufeffX", "“X”"])("a token as in %j", (text) => {
  vi.stubEnv("CXSTORE_TOKEN", text);
  const usual = usualSettings("http://a");
  expect(withOptions(usual, {}).token).toBe("X");
  expect(withOptions(usual, { token: text.replace("X", "Y") }).token).toBe("Y");
  expect(withOptions(usual, { token: "" }).token).toBe("");
});

test.for([
  ...["", "localhost", "localhost:9010", "10.0.0.5:9010", "[::1]:9010", ":9010", "http:/a"],
  ...["http//a", "http://", "http://a:b", "http://a:0", "http://a:99999", "http://a/#/contexts"],
  ...["http://a,s3://b", "http://a # ours", '"http://a', '["http://a"]', "<http://a>", "${STORE}"],
  ...["CXSTORE_URL=http://a", "./data", "s3://bucket"],
])("%j is no server's URL", (mistake) => {
  expect(refusal(mistake).message).toMatch(/is not a server's URL.*cxstore serve/);
});

test.each([
  ["URL", [[]]],
  ["URL", [[undefined]]],
  ["URL", [9010]],
  ["before any options", [{ url: "http://a" }]],
  ['no "timeout"', ["http://a", { timeout: 30 }]],
  ["timeoutMs", ["http://a", { timeoutMs: 0 }]],
  ["timeoutMs", ["http://a", { timeoutMs: NaN }]],
  ["timeoutMs", ["http://a", { timeoutMs: "30" }]],
  ["fetch is a function", ["http://a", { fetch: {} }]],
  ["token", ["http://a", { token: 7 }]],
])("a bad setting is named: %s in %j", (cause, settings) => {
  expect(refusal(...settings).message).toContain(cause);
});

test.each([
  ["http://me:hunter2@a"],
  ["http://a/?token=hunter2"],
  ["me:hunter2@a:9010"],
  [new URL("http://me:hunter2@a")],
  [{ token: "hunter2" }],
  ["http://a", "hunter2"],
  ["http://a", { token: "Bearer hunter2" }],
  ["http://a", { token: "hunter2\nX-Header: 1" }],
  ["http://a", { token: "hunter2é" }],
])("a misplaced secret is refused and not quoted: %j %j", (...settings) => {
  expect(inspect(refusal(...settings))).not.toContain("hunter2");
});

test("a refused setting cannot command a terminal", () => {
  expect(refusal("\x1b[2J\x9b2J\u202e\u2028").message).toMatch(/^[ -~]+$/);
});

test("printing a client does not show its token", () => {
  const store = new Client("http://a", { token: "hunter2" });
  const printed = inspect(store, { showHidden: true, depth: null }) + JSON.stringify(store);
  expect(printed).not.toContain("hunter2");
});
