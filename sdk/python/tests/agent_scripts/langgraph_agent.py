"""A LangGraph agent with a subgraph and a tool that asks for approval.

Usage: langgraph_agent.py URL THREAD ACT. It reports the thread's state, and waits to be killed.
"""

import json
import sys

from langchain_core.language_models import BaseChatModel
from langchain_core.messages import AIMessage, HumanMessage, RemoveMessage
from langchain_core.outputs import ChatGeneration, ChatResult
from langchain_core.tools import tool
from langgraph.graph import START, MessagesState, StateGraph
from langgraph.prebuilt import ToolNode, tools_condition
from langgraph.types import Command, interrupt

from cxstore.langgraph import CxstoreSaver


class ScriptedModel(BaseChatModel):
    """Calls the tool when asked to pay, and otherwise says all that it was shown."""

    _llm_type = "scripted"

    def _generate(self, messages, *_, **__):
        if messages[-1].content.startswith("Pay"):
            call = {"name": "pay", "args": {"amount": 7}, "id": f"call-{len(messages)}"}
            reply = AIMessage("", tool_calls=[call])
        else:
            reply = AIMessage("I saw " + "|".join(message.content[:12] for message in messages))
        return ChatResult(generations=[ChatGeneration(message=reply)])


def build(saver, in_tool=lambda: None):
    @tool
    def pay(amount: int) -> str:
        """Pays, once that is approved."""
        in_tool()
        return f"paid {amount}, {interrupt('May I?')}"

    agent = StateGraph(MessagesState)
    agent.add_node("model", lambda state: {"messages": ScriptedModel().invoke(state["messages"])})
    agent.add_node("tools", ToolNode([pay]))
    agent.add_edge(START, "model").add_edge("tools", "model")
    agent.add_conditional_edges("model", tools_condition)
    outer = StateGraph(MessagesState).add_node("agent", agent.compile()).add_edge(START, "agent")
    return outer.compile(checkpointer=saver)


def act(name, graph, config):
    if name == "start":
        graph.invoke({"messages": [HumanMessage("Hello", id="first")]}, config)
        graph.invoke({"messages": [("user", "Pay the bill")]}, config, durability="sync")
    elif name == "resume":
        graph.invoke(None, config)
    elif name == "approve":
        graph.invoke(Command(resume="yes"), config)
        removed = RemoveMessage(graph.get_state(config).values["messages"][1].id)
        graph.update_state(config, {"messages": [HumanMessage("Edited", id="first"), removed]})
    elif name == "go on":
        graph.invoke({"messages": [("user", "Thanks")]}, config)
    elif name == "travel":
        past = next(s for s in graph.get_state_history(config) if s.metadata["step"] == 1)
        graph.invoke({"messages": [("user", "Never mind")]}, past.config)
    else:
        for turn in range(8):
            graph.invoke({"messages": [("user", f"{name} {turn}")]}, config)


def report(graph, config):
    def said(state):
        return [[message.type, message.content] for message in state.values.get("messages", [])]

    state = graph.get_state(config, subgraphs=True)
    return {
        "said": said(state),
        "subgraphs": [said(task.state) for task in state.tasks],
        "asks": [pause.value for pause in state.interrupts],
        "history": [[s.metadata["step"], said(s)] for s in graph.get_state_history(config)],
    }


def tell_and_wait(value):
    print(json.dumps(value))
    return sys.stdin.readline()


if __name__ == "__main__":
    url, thread, name = sys.argv[1:]
    config = {"configurable": {"thread_id": thread}}
    graph = build(CxstoreSaver(url), lambda: name == "start" and tell_and_wait("in the tool"))
    if name.startswith("worker"):
        tell_and_wait("ready")
    act(name, graph, config)
    tell_and_wait(report(graph, config))
