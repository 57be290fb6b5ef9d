// An agent with a tool, which needs approval in the phase `ask`. Each phase is one process.

import { once } from "node:events";
import { Agent, run, RunState, tool } from "@openai/agents-core";
import {
  assistantMessage,
  functionCall,
  modelResponder,
  ScriptedModel,
} from "@openai/agents-core/testing";
import { CxstoreSession } from "cxstore/openai-agents";
import { z } from "zod";

const [phase, url, sessionId, savedState] = process.argv.slice(2);
const report = (value) => console.log(JSON.stringify(value));

const weather = tool({
  name: "weather",
  description: "Tells the weather",
  parameters: z.object({ city: z.string() }),
  needsApproval: phase === "ask",
  execute: ({ city }) => `Rain in ${city}`,
});
const model = new ScriptedModel();
const agent = new Agent({ name: "Guide", model, tools: [weather] });
const session = new CxstoreSession(sessionId, url);

const say = (text) => [assistantMessage(text, { id: text })];
const lookUp = (city) => [functionCall("weather", { city }, { callId: city })];

if (phase === "start") {
  const wait = modelResponder(() => (report("waiting"), once(process.stdin, "data")));
  model.enqueue(lookUp("Oslo"), say("Take an umbrella"), wait);
  await run(agent, "How is Oslo?", { session });
  await run(agent, "Never answered", { session });
} else if (phase === "ask") {
  model.enqueue(lookUp("Bergen"));
  const { state } = await run(agent, "And Bergen?", { session });
  report({ shown: model.lastCall.request.input, state: state.toString() });
} else {
  const state = await RunState.fromString(agent, savedState);
  state.approve(state.getInterruptions()[0]);
  model.enqueue(say("Take two"));
  await run(agent, state, { session });
  report(model.lastCall.request.input);
}
