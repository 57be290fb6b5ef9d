// The session under the framework's runner and wrapper, and beside Python's.

import {
  Agent,
  MemorySession,
  OpenAIResponsesCompactionSession,
  OpenAIResponsesModel,
  run,
  RunState,
  tool,
} from "@openai/agents";
import { assistantMessage, functionCall, ScriptedModel } from "@openai/agents/testing";
import { Client, NotFoundError } from "cxstore";
import { CxstoreSession } from "cxstore/openai-agents";
import { expect, test, vi } from "vitest";
import { z } from "zod";
import { newName, serve, serveAll } from "./support/frontends.ts";
import { python, startAgent } from "./support/processes.ts";
import { lose, relay } from "./support/relays.ts";

const SUMMARY = { type: "compaction", id: "c1", encrypted_content: "all that was said" };
const ABOUT_OSLO = ["How is Oslo?", "weather", "Rain in Oslo", "Take an umbrella"];

const frontend = await serveAll();
const client = new Client(frontend.url);

const say = (text) => [assistantMessage(text, { id: text })];
const lookUp = (city) => [functionCall("weather", { city }, { callId: city })];

function gist({ content, output, name, type }) {
  return content?.[0].text ?? content ?? output?.text ?? name ?? type;
}

function guide(script, { needsApproval = false, meanwhile = () => {}, ...options } = {}) {
  const weather = tool({
    name: "weather",
    description: "Tells the weather",
    parameters: z.object({ city: z.string() }),
    needsApproval,
    execute: ({ city }) => (meanwhile(), `Rain in ${city}`),
  });
  const model = new ScriptedModel(script);
  return new Agent({ name: "Guide", model, tools: [weather], ...options });
}

function compacting(underlyingSession) {
  return new OpenAIResponsesCompactionSession({
    underlyingSession,
    client: { responses: { compact: async () => ({ output: [SUMMARY] }) } },
    compactionMode: "input",
    shouldTriggerCompaction: ({ sessionItems }) => sessionItems.length > 4,
  });
}

/** Checks that a scenario leaves what it does in a MemorySession, and returns the gist of that. */
async function likeMemory(scenario) {
  const [ours, theirs] = [new CxstoreSession(newName(), client), new MemorySession()];
  await scenario(theirs);
  await scenario(ours);
  expect(await ours.getItems()).toEqual(await theirs.getItems());
  return (await ours.getItems()).map(gist);
}

test("a killed agent resumes elsewhere, and so does a run that waits for approval", async () => {
  const first = await serve();
  const second = await serve({ bucket: first.bucket });
  const started = startAgent("openai-agents.js", ["start", first.url, "trip"]);
  expect(await started.next()).toBe("waiting");
  await started.kill();
  await first.kill();

  const { shown, state } = await startAgent("openai-agents.js", ["ask", second.url, "trip"]).next();
  expect(shown.map(gist)).toEqual([...ABOUT_OSLO, "And Bergen?"]);

  const approved = startAgent("openai-agents.js", ["approve", second.url, "trip", state]);
  const history = [...ABOUT_OSLO, "And Bergen?", "weather", "Rain in Bergen"];
  expect((await approved.next()).map(gist)).toEqual(history);
  const items = await new CxstoreSession("trip", second.url).getItems();
  expect(items.map(gist)).toEqual([...history, "Take two"]);

  const log = second.cli("log", "@trip");
  for (const text of [...history, "Take two"]) expect(log).toContain(text);
  expect(log).not.toContain("callId");
});

test("a frontend that dies between a commit and its reply doubles nothing", async () => {
  const first = await serve();
  const second = await serve({ bucket: first.bucket });
  const path = await relay(first.url);
  const die = vi.fn((reply) => (first.process.kill("SIGKILL"), lose(reply)));
  const session = new CxstoreSession("trip", [path.url, second.url]);
  const agent = guide([lookUp("Oslo"), say("Take an umbrella"), say("Bye")], {
    meanwhile: () => path.faults.push(die),
  });
  await run(agent, "How is Oslo?", { session });
  await run(agent, "Thanks", { session });
  expect(String(die.mock.calls[0][0])).toContain('"results"');
  expect((await session.getItems()).map(gist)).toEqual([...ABOUT_OSLO, "Thanks", "Bye"]);
});

test.for([false, true])("a run is approved or rejected (streamed: %s)", async (stream) => {
  const history = await likeMemory(async (session) => {
    const script = [lookUp("Oslo"), lookUp("Bergen"), say("Take an umbrella")];
    const agent = guide(script, { needsApproval: true });
    let input = "How is Oslo?";
    for (const verdict of ["approve", "reject", undefined]) {
      const result = await run(agent, input, { session, stream });
      await result.completed;
      input = await RunState.fromString(agent, result.state.toString());
      if (verdict) input[verdict](input.getInterruptions()[0]);
    }
  });
  const refusal = expect.stringContaining("not approved");
  expect(history).toEqual(ABOUT_OSLO.toSpliced(3, 0, "weather", refusal));
});

test("output is blocked and then accepted, and the runner repeats a transaction", async () => {
  const history = await likeMemory(async (session) => {
    const apply = session.applyHistoryTransaction.bind(session);
    const spy = vi.spyOn(session, "applyHistoryTransaction");
    spy.mockImplementationOnce((args) => apply(args).then(() => Promise.reject(new Error("lost"))));
    const verdicts = [true, false];
    const execute = async () => ({ tripwireTriggered: verdicts.shift() });
    const agent = guide([lookUp("Oslo"), say("Take an umbrella")], {
      outputGuardrails: [{ name: "once", execute }],
    });
    const blocked = await run(agent, "How is Oslo?", { session }).catch((error) => error);
    expect((await session.getItems()).map(gist)).toEqual(ABOUT_OSLO.slice(0, 3));
    await run(agent, blocked.state, { session });
    const types = spy.mock.calls.map(([{ transaction }]) => transaction.type);
    expect(types).toEqual(["append_items", "append_items", "replace_suffix"]);
  });
  expect(history).toEqual(ABOUT_OSLO);
});

test("works under the compaction session", async () => {
  const history = await likeMemory(async (underlying) => {
    const session = compacting(underlying);
    const agent = guide([lookUp("Oslo"), say("Take an umbrella"), say("Welcome"), say("Bye")]);
    for (const text of ["How is Oslo?", "Thanks", "Go on"]) await run(agent, text, { session });
  });
  expect(history).toEqual(["compaction", "Go on", "Bye"]);
});

test("a model's own compaction replaces the history in one commit", async () => {
  const name = newName();
  const session = new CxstoreSession(name, client);
  const agent = guide([say("Hello"), [SUMMARY, ...say("Bye")]]);
  await run(agent, "Hi", { session });
  const before = await client.get(name);
  await run(agent, "Go on", { session });
  expect((await session.getItems()).map(gist)).toEqual(["compaction", "Bye"]);
  expect((await client.get(name)).id).toBe(before.id);
  await expect(client.turn(before.head)).rejects.toThrow(NotFoundError);
});

const IN_PYTHON = `
import asyncio, json, sys
from agents import Agent, Runner
from agents.testing import ScriptedModel, assistant_message
from cxstore import UnreadableError
from cxstore.openai_agents import CxstoreSession

async def main(url, chat, with_tool):
    session = CxstoreSession(chat, url)
    await session.pop_item(), await session.pop_item()
    model = ScriptedModel([[assistant_message("Hello from Python")]])
    agent = Agent(name="Guide", model=model)
    await Runner.run(agent, "Go on", session=session)
    await session.add_items([{"role": "assistant", "content": "A bare string"}])
    try:
        await Runner.run(agent, "Go on", session=CxstoreSession(with_tool, url))
    except UnreadableError as error:
        print(json.dumps({"shown": model.last_call.input, "refusal": str(error)}))

asyncio.run(main(*sys.argv[1:]))
`;

test("text goes to Python and back, records survive its pops, and it refuses a call", async () => {
  const [chat, withTool] = [newName(), newName()];
  const session = new CxstoreSession(chat, client);
  const sent = [];
  const create = async ({ input }) => {
    sent.push(input);
    const content = [{ type: "output_text", text: "Hello", annotations: [] }];
    const output = [{ type: "message", id: `m${sent.length}`, role: "assistant", content }];
    return { id: "r", usage: {}, output };
  };
  const model = new OpenAIResponsesModel({ responses: { create } }, "gpt-4.1");
  const agent = new Agent({ name: "Guide", model });
  const transaction = {
    operationId: "op",
    transaction: { type: "append_items", items: say("Popped") },
  };
  await run(agent, "Hi", { session });
  await session.addItems(say("Popped too"));
  await session.applyHistoryTransaction(transaction);
  await new CxstoreSession(withTool, client).addItems(lookUp("Oslo"));

  const { shown, refusal } = await python(IN_PYTHON, frontend.url, chat, withTool);
  expect(shown.map(gist)).toEqual(["Hi", "Hello", "Go on"]);
  expect(JSON.stringify(shown)).not.toContain("providerData");
  expect(refusal).toContain("go on with this session in JavaScript");

  await session.applyHistoryTransaction(transaction);
  await run(agent, "Bye", { session });
  const fromPython = ["Go on", "Hello from Python", "A bare string"];
  expect(sent[1].map(gist)).toEqual(["Hi", "Hello", ...fromPython, "Bye"]);
});
