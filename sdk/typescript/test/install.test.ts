// Installs the package as its users do, far from the checkout. Nothing here needs a registry.

import { execFile } from "node:child_process";
import { cpSync, mkdirSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { dirname, join, relative } from "node:path";
import { fileURLToPath } from "node:url";
import { beforeAll, describe, expect, test } from "vitest";
import manifest from "../package.json" with { type: "json" };
import { newFolder, serve } from "./support/frontends.ts";

const PROJECT = fileURLToPath(new URL("..", import.meta.url));
const ENTRIES = Object.keys(manifest.exports)
  .filter((path) => !path.endsWith(".json"))
  .map((path) => join("cxstore", path));
const FRAMEWORKS = [
  ...Object.keys(manifest.peerDependencies),
  ...["@langchain/langgraph", "langchain", "@openai/agents", "zod", "@types/node"],
];

const read = (...path: string[]) => readFileSync(join(...path), "utf8");

function run(cwd: string, program: string, args: string[], settings = {}) {
  // Under `npm test`, these would tell npm that it is still in the checkout.
  const inherited = Object.entries(process.env).filter(([name]) => !/^npm_/i.test(name));
  const env = { ...Object.fromEntries(inherited), ...settings };
  return new Promise<string>((resolve, reject) =>
    execFile(program, args, { cwd, env }, (error, stdout) =>
      error ? reject(new Error(error.message + stdout)) : resolve(stdout.trim()),
    ),
  );
}

const npm = (cwd: string, ...args: string[]) =>
  run(cwd, "npm", [...args, "--offline", "--no-audit", "--cache", newFolder()]);

const node = (cwd: string, file: string, settings = {}) =>
  run(cwd, process.execPath, [file], settings);

/** Compiles an application's files strictly. */
function tsc(cwd: string, files: string[], options: object) {
  const compilerOptions = { strict: true, target: "ES2022", module: "NodeNext", ...options };
  writeFileSync(join(cwd, "tsconfig.json"), JSON.stringify({ compilerOptions, files }));
  return node(cwd, join(PROJECT, "node_modules/typescript/bin/tsc"));
}

function link(cwd: string, packages: string[]) {
  for (const name of packages) {
    const place = join(cwd, "node_modules", name);
    mkdirSync(dirname(place), { recursive: true });
    symlinkSync(join(PROJECT, "node_modules", name), place);
  }
}

/** Writes each example of a page to a file, and returns their names. */
function writeExamples(cwd: string, page: string) {
  return Array.from(read(PROJECT, page).matchAll(/^```ts\n(.*?)^```/gms), ([, code], at) => {
    const file = `${page.replace(/\W+/g, "_")}_${at + 1}.ts`;
    writeFileSync(join(cwd, file), code);
    return file;
  });
}

function filesIn(folder: string) {
  return readdirSync(folder, { recursive: true, withFileTypes: true })
    .filter((entry) => entry.isFile())
    .map((entry) => relative(folder, join(entry.parentPath, entry.name)))
    .sort();
}

let tarball: string;

// From a copy that has no frameworks, as a fresh clone has none, and a leftover of an older build.
beforeAll(async () => {
  const [clone, out] = [newFolder(), newFolder()];
  cpSync(PROJECT, clone, {
    recursive: true,
    filter: (path) => !["node_modules", "dist"].includes(relative(PROJECT, path)),
  });
  link(clone, ["typescript"]);
  mkdirSync(join(clone, "dist"));
  writeFileSync(join(clone, "dist/stale.js"), "");
  tarball = join(out, await npm(out, "pack", "--silent", clone));
});

async function newApplication() {
  const app = newFolder();
  writeFileSync(join(app, "package.json"), JSON.stringify({ type: "module" }));
  await npm(app, "install", tarball);
  return app;
}

describe("alone", () => {
  let app: string;
  beforeAll(async () => {
    app = await newApplication();
  });

  test("it brings no other package, and only its built source and notices", () => {
    const sources = filesIn(join(PROJECT, "src")).map((file) => file.slice(0, -".ts".length));
    const modules = sources.flatMap((source) => [`dist/${source}`, `dist/cjs/${source}`]);
    const built = modules.flatMap((module) => [`${module}.js`, `${module}.d.ts`]);
    const files = [...built, "dist/cjs/package.json", "LICENSE", "README.md", "package.json"];
    expect(filesIn(join(app, "node_modules"))).toEqual(
      [".package-lock.json", ...files.map((file) => `cxstore/${file}`)].sort(),
    );
    expect(read(app, "node_modules/cxstore/LICENSE")).toBe(read(PROJECT, "../../LICENSE"));
  });

  test("its types are those that a build with the frameworks gives", () => {
    const installed = join(app, "node_modules/cxstore/dist");
    for (const file of filesIn(installed).filter((name) => name.endsWith(".d.ts"))) {
      expect(read(installed, file), `${file} infers a type from a framework: annotate it`).toBe(
        read(PROJECT, "dist", file.replace(/^cjs./, "")),
      );
    }
  });

  test("the first examples type-check and run", async () => {
    const pages = ["../../docs/typescript.md", "README.md"];
    const examples = pages.map((page) => writeExamples(app, page)[0]);
    await tsc(app, examples, { types: [], skipDefaultLibCheck: true });
    for (const example of examples) {
      const settings = { CXSTORE_URL: (await serve()).url };
      const printed = await node(app, example.replace(/ts$/, "js"), settings);
      expect(printed).toBe("{ role: 'user', content: 'Hi' }");
    }
  });

  test("an adapter names the framework that it lacks", async () => {
    writeFileSync(join(app, "lacking.js"), 'import "cxstore/langgraph";');
    await expect(node(app, "lacking.js")).rejects.toThrow(/Cannot find package '@langchain\//);
  });
});

describe("with the frameworks", () => {
  let app: string;
  beforeAll(async () => {
    app = await newApplication();
    link(app, FRAMEWORKS);
  });

  test("their examples type-check", async () => {
    const pages = ["../../docs/frameworks.md", "../../README.md"];
    const examples = pages.flatMap((page) => writeExamples(app, page));
    const code = examples.map((file) => read(app, file)).join("");
    for (const entry of ENTRIES.slice(1)) expect(code).toContain(`from "${entry}"`);
    const options = { types: ["node"], moduleDetection: "force", skipLibCheck: true, noEmit: true };
    await tsc(app, examples, options);
  });

  test("each entry point gives the same names to import and to require", async () => {
    const script = `
      import { deepStrictEqual } from "node:assert";
      import { createRequire } from "node:module";
      const require = createRequire(import.meta.url);
      for (const entry of ${JSON.stringify(ENTRIES)}) {
        const [imported, required] = [await import(entry), require(entry)].map(Object.keys);
        deepStrictEqual(required.sort(), imported);
        if (imported.length > 0) console.log(entry);
      }`;
    writeFileSync(join(app, "entries.js"), script);
    expect((await node(app, "entries.js")).split("\n")).toEqual(ENTRIES);
  });

  test("a graph in a CommonJS program type-checks and remembers", async () => {
    const program = `
      import { AIMessage, HumanMessage } from "@langchain/core/messages";
      import { MessagesAnnotation, START, StateGraph } from "@langchain/langgraph";
      import { CxstoreSaver, CxstoreStore } from "cxstore/langgraph";

      const say = (text: string) =>
        new StateGraph(MessagesAnnotation)
          .addNode("reply", ({ messages }) => ({ messages: [new AIMessage(\`\${messages.length}\`)] }))
          .addEdge(START, "reply")
          .compile({ checkpointer: new CxstoreSaver(), store: new CxstoreStore() })
          .invoke({ messages: [new HumanMessage(text)] }, { configurable: { thread_id: "t" } });

      say("Hi")
        .then(() => say("Again"))
        .then(({ messages }) => messages.map((each) => [each instanceof AIMessage, each.text]))
        .then((shown) => console.log(shown.join(" ")));`;
    writeFileSync(join(app, "graph.cts"), program);
    await tsc(app, ["graph.cts"], { types: ["node"], skipLibCheck: true });
    const printed = await node(app, "graph.cjs", { CXSTORE_URL: (await serve()).url });
    expect(printed).toBe("false,Hi true,1 false,Again true,3");
  });
});
