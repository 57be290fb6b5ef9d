// The Claude Code that the SDK bundles, against a scripted model.

import { randomUUID } from "node:crypto";
import { mkdirSync, readFileSync, realpathSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { Client } from "cxstore";
import { expect, test, vi } from "vitest";
import { newFolder, serve } from "./support/frontends.ts";
import { messagesApi } from "./support/messages-api.ts";
import { python, startAgent } from "./support/processes.ts";
import { lose, relay } from "./support/relays.ts";

const say = (text) => ({ type: "text", text });
const call = (id, name, input) => ({ type: "tool_use", id, name, input });
const TASK = { description: "Choose", prompt: "Name a city", run_in_background: false };

/** What the model does when its last message has each text. */
const SCRIPT = {
  "Where to?": () => call("toolu_1", "Agent", TASK),
  "Name a city": () => say("Oslo is nice"),
  "Oslo is nice": () => say("Go north"),
  "How is it there?": () => call("toolu_2", "mcp__guide__weather", { city: "Oslo" }),
  "Carry on, please": () => say("Take an umbrella"),
  "Rain in Oslo": () => say("It is wet"),
};
const HISTORY = [
  "Where to?",
  "Name a city",
  "Oslo is nice",
  "Go north",
  "How is it there?",
  "Rain in Oslo",
];

function model(script) {
  return messagesApi(async (messages) => {
    const last = JSON.stringify(messages.findLast((message) => message.role === "user"));
    return script[Object.keys(script).find((cue) => last.includes(cue))!]();
  });
}

/** Nothing of the user's, and nothing of an earlier process. */
function environment(api) {
  const home = newFolder();
  mkdirSync(join(home, "config"));
  return {
    ...Object.fromEntries(Object.keys(process.env).map((name) => [name, undefined])),
    ...api.environment,
    PATH: process.env.PATH,
    HOME: home,
    TMPDIR: home,
    CLAUDE_CONFIG_DIR: join(home, "config"),
    CLAUDE_CODE_DISABLE_NONESSENTIAL_TRAFFIC: "1",
    DISABLE_AUTOUPDATER: "1",
    DISABLE_ERROR_REPORTING: "1",
    DISABLE_TELEMETRY: "1",
    AWS_EC2_METADATA_DISABLED: "true",
  };
}

const start = (env, ...args) => startAgent("claude.js", args, env, { detached: true });

async function finish(env, ...args) {
  const agent = start(env, ...args);
  const result = await agent.next();
  expect(await agent.exitCode()).toBe(0);
  return result;
}

function finishInPython(env, ...args) {
  const script = new URL("../../python/tests/agent_scripts/claude_agent.py", import.meta.url);
  const code = `
import json, os, runpy, sys
os.environ.clear()
os.environ.update(json.loads(sys.argv.pop()))
runpy.run_path(sys.argv.pop())`;
  return python(code, ...args, fileURLToPath(script), JSON.stringify(env));
}

function expectShownOnce(messages, texts) {
  const anyOfThem = new RegExp(texts.join("|").replaceAll("?", "\\?"), "g");
  expect(JSON.stringify(messages).match(anyOfThem)).toEqual(texts);
}

test("an agent outlives its sequencer, and when killed resumes in another process", async () => {
  const first = await serve();
  await new Client(first.url).append("makes it the sequencer", []);
  const second = await serve({ bucket: first.bucket });
  const [client, sessionId, cwd] = [
    new Client(second.url),
    randomUUID(),
    realpathSync(newFolder()),
  ];
  const name = `${cwd.replace(/[^a-z0-9]/gi, "-")}/${sessionId}`;
  const untilStored = (text) =>
    vi.waitFor(
      async () => expect(JSON.stringify(await client.read(name))).toContain(text),
      100_000,
    );

  const toFirst = await relay(first.url);
  let lostReply;
  const api = await model({
    ...SCRIPT,
    "Oslo is nice": async () => {
      await untilStored("Where to?"); // after which the agent sends only commits
      toFirst.faults.push((reply) => {
        first.process.kill("SIGKILL");
        lostReply = reply.toString();
        return lose(reply);
      });
      return say("Go north");
    },
    "Rain in Oslo": () => new Promise(() => {}),
  });

  const env = environment(api);
  const urls = `${toFirst.url},${second.url}`;
  const agent = start(env, "start", urls, sessionId, cwd, "Where to?", "How is it there?");
  expect(await agent.next()).toBe("Go north");
  await untilStored("Rain in Oslo");
  await agent.kill();
  expect(lostReply).toMatch(/^HTTP\/1.1 200 /);
  expect(toFirst.requests.at(-1)).toBe("POST /v1/commit");

  // Claude Code's own copy, which has some more types, shows any entry that was lost or doubled.
  const file = join(env.CLAUDE_CONFIG_DIR, "projects", `${name}.jsonl`);
  const main = await client.read<any>(name, { types: "claude.Entry" });
  const entries = main.turns.map((turn) => turn.data);
  const mirrored = readFileSync(file, "utf8")
    .split("\n")
    .slice(0, -1)
    .map((line) => JSON.parse(line))
    .filter((line) => entries.some((entry) => entry.type === line.type));
  expect(entries).toEqual(mirrored.slice(0, entries.length));

  const resumed = ["resume", second.url, sessionId, cwd, "Carry on, please"];
  expect(await finish(environment(api), ...resumed)).toBe("Take an umbrella");
  expectShownOnce(api.shown.at(-1), [...HISTORY, "Carry on, please"]);
  const { turns } = await client.read(name);
  expect(turns.some((turn) => turn.type.startsWith("claude.Entry/subagents/"))).toBe(true);
  const log = second.cli("log", `@${name}`);
  for (const text of [...HISTORY, "Take an umbrella"]) expect(log).toContain(text);
  expect(log).not.toContain("claude.Batch");
});

test("a session goes from TypeScript to Python and back", async () => {
  const api = await model(SCRIPT);
  const session = [(await serve()).url, randomUUID(), newFolder()];
  const asking = (phase, prompt) => [environment(api), phase, ...session, prompt] as const;
  expect(await finish(...asking("start", "Where to?"))).toBe("Go north");
  expect(await finishInPython(...asking("resume", "How is it there?"))).toBe("It is wet");
  expect(await finish(...asking("resume", "Carry on, please"))).toBe("Take an umbrella");
  expectShownOnce(api.shown.at(-1), [...HISTORY, "It is wet", "Carry on, please"]);
});
