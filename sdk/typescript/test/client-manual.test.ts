// docs/typescript.md says what the client does.

import { readFileSync } from "node:fs";
import * as cxstore from "cxstore";
import ts from "typescript";
import { expect, test } from "vitest";
import { runScript } from "./support/clients.ts";
import { serve } from "./support/frontends.ts";

const manual = readFileSync(new URL("../../../docs/typescript.md", import.meta.url), "utf8");
const all = (text: string, pattern: RegExp) => [...text.matchAll(pattern)].map((found) => found[1]);

test("the examples print what their comments show", async () => {
  const program = all(manual, /^```ts\n(.*?)^```/gms).join("");
  const shown = all(program, /^\/\/ (.*)/gm);
  const script = ts.transpile(program, { target: ts.ScriptTarget.ES2022 });

  const { stdout } = await runScript(script, { CXSTORE_URL: (await serve()).url });

  expect(stdout.trimEnd().split("\n")).toEqual(shown);
});

test("it names every method and export", () => {
  const methods = Object.getOwnPropertyNames(cxstore.Client.prototype)
    .filter((name) => name !== "constructor")
    .map((name) => `\`${name}(`);
  expect([...methods, ...Object.keys(cxstore)].filter((name) => !manual.includes(name))).toEqual(
    [],
  );
});
