// One thread, in LangGraph for JavaScript and in LangGraph for Python.

import { AIMessage, ToolMessage } from "@langchain/core/messages";
import { Annotation, interrupt, MessagesAnnotation } from "@langchain/langgraph";
import { Client } from "cxstore";
import { CxstoreSaver } from "cxstore/langgraph";
import { expect, test } from "vitest";
import { serveAll } from "./support/frontends.ts";
import { configOf, oneNode, put, say, texts } from "./support/langgraph.ts";
import { python } from "./support/processes.ts";

const { url } = await serveAll();

const PYTHON = `
import datetime, json, sys
from langchain_core.messages import AIMessage
from langgraph.checkpoint.serde.encrypted import EncryptedSerializer
from langgraph.graph import START, MessagesState, StateGraph
from langgraph.types import interrupt
from cxstore import UnreadableError
from cxstore.langgraph import CxstoreSaver

class State(MessagesState):
    notes: object

def answer(state):
    if state["messages"][-1].content == "Wait":
        interrupt("?")
    call = {"name": "look", "args": {"$at": 1}, "id": "py"}
    return {"messages": AIMessage("From Python", tool_calls=[call])}

saver = CxstoreSaver(sys.argv[1])
builder = StateGraph(State).add_node("node", answer).add_edge(START, "node")
def run(thread, said="Hei", saver=saver, **more):
    given = {"messages": [("user", said)], **more}
    return builder.compile(saver).invoke(given, {"configurable": {"thread_id": thread}})

def refusal(thread):
    try:
        run(thread)
    except UnreadableError as error:
        return str(error)

state = run("shared")
saver.prune(["shared"])
run("born in Python", notes={str(n): n for n in range(40)})
run("with a date", notes=datetime.date.today())
run("with a large integer", notes=2**60)
run("with a class as data", notes={"lc": 2, "type": "undefined"})
run("paused in Python", "Wait")
run("encrypted", saver=CxstoreSaver(sys.argv[1], serde=EncryptedSerializer.from_pycryptodome_aes(key=b"k" * 16)))
print(json.dumps({
    "messages": [[type(m).__name__, m.content, getattr(m, "tool_calls", None)] for m in state["messages"]],
    "notes": state["notes"],
    "refusals": [refusal(thread) for thread in sys.argv[2:]],
}))
`;

test("messages and plain data open in both, and anything else is refused by name", async () => {
  const State = Annotation.Root({ ...MessagesAnnotation.spec, notes: Annotation<unknown> });
  const call = { name: "look", args: { $at: 1 }, id: "js" };
  const answer = ({ messages }: any) => {
    if (messages.at(-1).content === "Wait") interrupt("?");
    const result = new ToolMessage({ content: "Seen", tool_call_id: call.id });
    return {
      messages: [new AIMessage({ content: "From JavaScript", tool_calls: [call] }), result],
    };
  };
  const saver = new CxstoreSaver(url);
  const graph = oneNode(answer, State).compile({ checkpointer: saver });
  const notes = { $ref: [1.5, null], text: "é".repeat(600), lc: "en" };
  await graph.invoke({ ...say("Hi"), notes: { ...notes, missing: undefined } }, configOf("shared"));
  await graph.invoke({ ...say("Hi"), notes: new Set([1]) }, configOf("with a set"));
  await put(saver, configOf("deep"), { notes: JSON.parse("[".repeat(50) + "]".repeat(50)) });
  await graph.invoke(say("Wait"), configOf("paused in JavaScript"));

  await put(saver, configOf("joined"), { "join:a+b:c": [] });
  await put(saver, configOf("deferred"), { "branch:to:node": undefined });
  await put(saver, configOf("half a letter"), { notes: "\ud800" });
  const refused = [
    "with a set",
    "deep",
    "paused in JavaScript",
    "joined",
    "deferred",
    "half a letter",
  ];

  const seen = await python(PYTHON, url, ...refused);

  expect(seen.messages.slice(0, 4)).toEqual([
    ["HumanMessage", "Hi", null],
    ["AIMessage", "From JavaScript", [{ ...call, type: "tool_call" }]],
    ["ToolMessage", "Seen", null],
    ["HumanMessage", "Hei", null],
  ]);
  expect(seen.notes).toEqual({ ...notes, missing: null });
  expect(seen.refusals).toEqual(
    Array(refused.length).fill(expect.stringMatching(/only LangGraph for JavaScript/)),
  );

  const { messages } = await graph.invoke(say("Bye"), configOf("shared"));
  const said = [
    "Hi",
    "From JavaScript",
    "Seen",
    "Hei",
    "From Python",
    "Bye",
    "From JavaScript",
    "Seen",
  ];
  expect(texts(messages)).toEqual(said);
  expect(messages[4]).toBeInstanceOf(AIMessage);
  expect(messages[4]).toMatchObject({ name: undefined, tool_calls: [{ ...call, id: "py" }] });
  const { turns } = await new Client(url).read("shared", { types: "langchain.Message" });
  expect(texts(turns.map(({ data }) => data))).toEqual(said);

  const born = await graph.invoke(say("Hi"), configOf("born in Python"));
  expect([texts(born.messages).length, born.notes[39]]).toEqual([5, 39]);
  for (const thread of [
    "with a date",
    "with a large integer",
    "with a class as data",
    "paused in Python",
    "encrypted",
  ]) {
    await expect(graph.getState(configOf(thread))).rejects.toThrow(/only LangGraph for Python/);
  }
});
