// A LangGraph agent in a subgraph, with a tool that asks for approval.
// Usage: langgraph.js URL THREAD ACT. It reports the thread's state, and waits to be killed.

import { once } from "node:events";
import { fileURLToPath } from "node:url";
import { BaseChatModel } from "@langchain/core/language_models/chat_models";
import { AIMessage, HumanMessage, RemoveMessage } from "@langchain/core/messages";
import { Command, interrupt, MessagesAnnotation, START, StateGraph } from "@langchain/langgraph";
import { CxstoreSaver } from "cxstore/langgraph";
import { createAgent, tool } from "langchain";
import { z } from "zod";

/** Calls the tool when asked to pay, and otherwise says all that it was shown. */
class ScriptedModel extends BaseChatModel {
  _llmType() {
    return "scripted";
  }

  bindTools = () => this;

  async _generate(messages) {
    const call = { name: "pay", args: { amount: 7 }, id: `call-${messages.length}` };
    const message = messages.at(-1).text.startsWith("Pay")
      ? new AIMessage({ content: "", tool_calls: [call] })
      : new AIMessage(`I saw ${messages.map(({ text }) => text.slice(0, 12)).join("|")}`);
    return { generations: [{ text: message.text, message }] };
  }
}

export function build(checkpointer, inTool = () => {}) {
  const pay = async ({ amount }) => {
    await inTool();
    return `paid ${amount}, ${interrupt("May I?")}`;
  };
  const tools = [tool(pay, { name: "pay", schema: z.object({ amount: z.number() }) })];
  const agent = createAgent({ model: new ScriptedModel({}), tools });
  return new StateGraph(MessagesAnnotation)
    .addNode("agent", agent.graph)
    .addEdge(START, "agent")
    .compile({ checkpointer });
}

const say = (content) => ({ messages: [{ role: "user", content }] });

export const acts = {
  async start(graph, config) {
    await graph.invoke({ messages: [new HumanMessage({ content: "Hello", id: "first" })] }, config);
    await graph.invoke(say("Pay the bill"), { ...config, durability: "sync" });
  },
  resume: (graph, config) => graph.invoke(null, config),
  async approve(graph, config) {
    const { messages } = await graph.invoke(new Command({ resume: "yes" }), config);
    const edited = new HumanMessage({ content: "Edited", id: "first" });
    await graph.updateState(config, {
      messages: [edited, new RemoveMessage({ id: messages[1].id })],
    });
  },
  thank: (graph, config) => graph.invoke(say("Thanks"), config),
  async travel(graph, config) {
    for await (const past of graph.getStateHistory(config)) {
      if (past.metadata.step === 1) return graph.invoke(say("Never mind"), past.config);
    }
  },
};

export async function report(graph, config) {
  const said = (state) => (state?.values.messages ?? []).map(({ type, text }) => [type, text]);
  const state = await graph.getState(config, { subgraphs: true });
  const history = [];
  for await (const past of graph.getStateHistory(config))
    history.push([past.metadata.step, said(past)]);
  return {
    said: said(state),
    subgraphs: state.tasks.map((task) => said(task.state)),
    asks: state.tasks.flatMap((task) => task.interrupts.map(({ value }) => value)),
    history,
  };
}

function tellAndWait(value) {
  console.log(JSON.stringify(value));
  return once(process.stdin, "data");
}

if (process.argv[1] === fileURLToPath(import.meta.url)) {
  const [url, thread_id, act] = process.argv.slice(2);
  const config = { configurable: { thread_id } };
  const graph = build(new CxstoreSaver(url), () => act === "start" && tellAndWait("in the tool"));
  await acts[act](graph, config);
  await tellAndWait(await report(graph, config));
}
