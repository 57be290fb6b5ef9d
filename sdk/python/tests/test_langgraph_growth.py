"""Twice the steps cost about twice the bytes, however a graph handles its messages."""

import operator
import os
import random
from typing import Annotated, TypedDict

import pytest

if not os.environ.get("CI"):
    pytest.importorskip("langgraph")

import pydantic
from langchain_core.messages import AIMessage, HumanMessage, SystemMessage
from langgraph.checkpoint.serde.encrypted import EncryptedSerializer
from langgraph.graph import END, START, MessagesState, StateGraph, add_messages
from langgraph.types import Send
from relays import Relay

import cxstore
from cxstore.langgraph import CxstoreSaver

STEPS = 40


def text(n):
    return random.Random(n).randbytes(512).hex()


def answer(state):
    return {"messages": [AIMessage(text(len(state["messages"])))]}


def one_node(node, state=MessagesState):
    return StateGraph(state).add_node("node", node).add_edge(START, "node")


class Model(pydantic.BaseModel):
    messages: Annotated[list, add_messages]


class Draft(MessagesState):
    """With these keys, a subgraph's input looks like one message."""

    role: Annotated[str, lambda _, role: role]
    content: Annotated[str, lambda _, content: content]


class Dicts(TypedDict):
    messages: Annotated[list, operator.add]


class Files(MessagesState):
    files: Annotated[dict, operator.or_]


def sending_the_state():
    graph = StateGraph(MessagesState).add_node("node", answer)
    return graph.add_conditional_edges(START, lambda state: [Send("node", state)])


def editing(state):
    *_, question = state["messages"]
    summary = SystemMessage(f"{len(state['messages'])} so far", id="summary")
    return {"messages": [summary, HumanMessage(question.content.upper(), id=question.id)]}


def writing_files(state):
    return {"files": {f"{len(state['files'])}-{n}.txt": text(n)[:300] for n in range(4)}}


GRAPHS = {
    "chat": lambda: one_node(answer),
    "encrypted": lambda: one_node(answer),
    "subgraph": lambda: one_node(one_node(answer, Draft).compile(), Draft),
    "model": lambda: one_node(one_node(lambda s: answer(dict(s)), Model).compile(), Model),
    "send": sending_the_state,
    "edits": lambda: one_node(editing),
    "dicts": lambda: one_node(lambda _: {"messages": [{"role": "ai", "content": "ok"}]}, Dicts),
    "files": lambda: one_node(writing_files, Files),
}


def stored_bytes(client, thread):
    return sum(len(turn.payload) for turn in client.turns(thread, raw=True))


@pytest.mark.parametrize("kind", GRAPHS)
def test_storage_and_traffic_grow_linearly(url, client, name, kind):
    serde = (
        EncryptedSerializer.from_pycryptodome_aes(key=b"k" * 16) if kind == "encrypted" else None
    )
    costs = []
    with Relay(url) as relay:
        graph = GRAPHS[kind]().compile(checkpointer=CxstoreSaver(relay.url, serde=serde))
        for step in range(1, 2 * STEPS + 1):
            question = {"role": "user", "content": text(-step)}
            graph.invoke({"messages": [question]}, {"configurable": {"thread_id": name}})
            if step % STEPS == 0:
                costs.append((stored_bytes(client, name), relay.bytes))
    (stored, traffic), (stored_later, traffic_later) = costs
    assert stored_later < 2.3 * stored
    assert traffic_later < 2.3 * traffic


@pytest.mark.parametrize("kind", ["subgraph", "whole history as input"])
def test_a_new_process_for_each_turn_stores_no_more(url, client, name, kind):
    costs, history = [], []
    for step in range(1, STEPS + 1):
        history.append({"role": "user", "content": text(-step), "id": str(step)})
        graph = GRAPHS.get(kind, GRAPHS["chat"])().compile(checkpointer=CxstoreSaver(url))
        messages = history[-1:] if kind == "subgraph" else history
        graph.invoke({"messages": messages}, {"configurable": {"thread_id": name}})
        if step % (STEPS // 2) == 0:
            costs.append(stored_bytes(client, name))
    assert costs[1] < 2.3 * costs[0]


def test_what_has_left_the_cache_is_not_read_just_to_write(url, name, monkeypatch):
    monkeypatch.setattr("cxstore.langgraph._saver.log._LEAST_ROOM", 1)

    def subgraph(seed):
        def write(state):
            count = 1 if state["files"] else 30
            return {
                "files": {
                    f"{seed}/{len(state['files'])}/{n}": text(seed + n) * 8 for n in range(count)
                }
            }

        graph = one_node(write, Files)
        return graph.add_conditional_edges(
            "node", lambda s: END if len(s["files"]) > 40 else "node"
        )

    graph = StateGraph(Files)
    for seed in 100, 200, 300, 400:
        graph.add_node(str(seed), subgraph(seed).compile()).add_edge(START, str(seed))
    with Relay(url) as relay:
        graph = graph.compile(checkpointer=CxstoreSaver(relay.url))
        graph.invoke({"files": {}}, {"configurable": {"thread_id": name}}, durability="sync")
    assert relay.bytes < 2 * stored_bytes(cxstore.Client(url), name)


def test_resuming_reads_the_state_and_not_its_history(url, name):
    class Notes(TypedDict):
        step: int
        note: str

    config = {"configurable": {"thread_id": name}, "recursion_limit": 1000}
    graph = one_node(lambda s: {"step": s["step"] + 1, "note": text(s["step"]) * 10}, Notes)
    graph.add_conditional_edges("node", lambda s: END if s["step"] == 200 else "node")
    graph.compile(checkpointer=CxstoreSaver(url)).invoke({"step": 0}, config)
    with Relay(url) as relay:
        state = graph.compile(checkpointer=CxstoreSaver(relay.url)).get_state(config)
    assert state.values == {"step": 200, "note": text(199) * 10}
    assert relay.requests <= 4
    assert relay.bytes < stored_bytes(cxstore.Client(url), name) / 15
