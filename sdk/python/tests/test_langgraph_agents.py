"""Real graphs on CxstoreSaver, beside the same graphs on LangGraph's saver in memory."""

import os
from concurrent.futures import ThreadPoolExecutor
from typing import Annotated, TypedDict

import pytest

if not os.environ.get("CI"):
    pytest.importorskip("langgraph")

from agent_scripts.langgraph_agent import act, build, report
from langchain_core.messages import AIMessage, HumanMessage, RemoveMessage
from langgraph.channels import DeltaChannel
from langgraph.channels.transcript import TranscriptChannel
from langgraph.checkpoint.memory import InMemorySaver
from langgraph.func import entrypoint, task
from langgraph.graph import START, StateGraph, add_messages
from processes import AgentProcess

from cxstore import UnreadableError
from cxstore.langgraph import CxstoreSaver

THREAD = {"configurable": {"thread_id": "thread-42"}}


class Killed(BaseException):
    pass


def die():
    raise Killed


def test_an_agent_is_killed_after_each_act_and_goes_on_elsewhere(serve):
    memory, here = InMemorySaver(), serve()
    with AgentProcess("langgraph_agent.py", here.url, "thread-42", "start") as agent:
        assert agent.report() == "in the tool"
    with pytest.raises(Killed):
        act("start", build(memory, die), THREAD)

    reports = {}
    for name in "resume", "approve", "go on", "travel":
        gone, here = here, serve()
        gone.kill() if name == "resume" else gone.stop()
        with AgentProcess("langgraph_agent.py", here.url, "thread-42", name) as agent:
            reports[name] = agent.report()
        act(name, build(memory), THREAD)
        assert reports[name] == report(build(memory), THREAD)

    assert reports["resume"]["asks"] == ["May I?"]
    assert reports["resume"]["subgraphs"][0][-2:] == [["human", "Pay the bill"], ["ai", ""]]
    assert (
        reports["go on"]["said"][-1][1]
        == "I saw Edited|Pay the bill||paid 7, yes|I saw Hello||Thanks"
    )
    assert reports["travel"]["said"][-1][1] == "I saw Hello|I saw Hello|Never mind"

    log = here.cli("log", "@thread-42")
    order = [log.index(text) for text in ("Pay the bill", "paid 7", "Edited", "Never mind")]
    assert order == sorted(order)


def test_two_workers_on_one_thread_lose_no_checkpoint(serve):
    first, second = serve(), serve()
    with (
        AgentProcess("langgraph_agent.py", first.url, "thread-42", "worker a") as a,
        AgentProcess("langgraph_agent.py", second.url, "thread-42", "worker b") as b,
    ):
        assert [a.report(), b.report()] == ["ready", "ready"]
        for worker in a, b:
            print(file=worker.process.stdin, flush=True)
        a.report(), b.report()

    history = list(build(CxstoreSaver(first.url)).get_state_history(THREAD))
    assert len(history) == 2 * 8 * 3
    by_id = {state.config["configurable"]["checkpoint_id"]: state for state in history}
    for state in history:
        if state.parent_config:
            parent = by_id[state.parent_config["configurable"]["checkpoint_id"]]
            before = parent.values["messages"]
            assert state.values["messages"][: len(before)] == before
    asked = {m.content for state in history for m in state.values["messages"] if m.type == "human"}
    assert asked == {f"worker {who} {turn}" for who in "ab" for turn in range(8)}


def test_a_frontend_that_dies_under_a_run_does_not_show(serve):
    first, second = serve(), serve()
    graph = build(CxstoreSaver([first.url, second.url]), first.kill)
    expected = build(InMemorySaver())
    for name in "start", "approve", "go on":
        act(name, graph, THREAD)
        act(name, expected, THREAD)
    assert report(graph, THREAD) == report(expected, THREAD)


def add_all(messages, writes):
    for write in writes:
        messages = add_messages(messages, write)
    return messages


CHANNELS = {
    "plain": add_messages,
    "delta": DeltaChannel(add_all, snapshot_frequency=7),
    "transcript": TranscriptChannel(list),
}


def chat(channel, saver):
    def answer(state):
        return {"messages": [AIMessage(f"answer {len(state['messages'])}")]}

    state = TypedDict("state", {"messages": Annotated[list, CHANNELS[channel]]})  # noqa: UP013
    graph = StateGraph(state).add_node("answer", answer).add_edge(START, "answer")
    return graph.compile(checkpointer=saver)


def texts(state):
    return [message.content for message in state.values["messages"]]


@pytest.mark.parametrize("durability", ["async", "exit"])
@pytest.mark.parametrize("channel", CHANNELS)
async def test_each_kind_of_channel_through_edits_forks_and_pruning(url, name, channel, durability):
    config = {"configurable": {"thread_id": name}}

    async def converse(new_graph):
        async def say(text, where=config):
            message = HumanMessage(text, id=text)
            await new_graph().ainvoke({"messages": [message]}, where, durability=durability)

        for turn in range(5):
            await say(f"q{turn}")
        past = (await new_graph().aget_state(config)).config
        edits = [HumanMessage("edited", id="q1"), RemoveMessage("q2")]
        await new_graph().aupdate_state(config, {"messages": edits})
        await say("later")
        await say("instead", past)
        return [texts(state) async for state in new_graph().aget_state_history(config)]

    memory = InMemorySaver()
    expected = await converse(lambda: chat(channel, memory))
    assert await converse(lambda: chat(channel, CxstoreSaver(url))) == expected

    graph = chat(channel, CxstoreSaver(url))
    await graph.checkpointer.aprune([name])
    assert texts(graph.get_state(config)) == expected[0]
    assert len(list(graph.get_state_history(config))) < len(expected)


@pytest.mark.parametrize("channel", CHANNELS)
def test_the_context_holds_the_conversation_once_and_in_order(url, client, name, channel):
    for turn in range(6):
        graph = chat(channel, CxstoreSaver(url))
        question = {"role": "user", "content": "again"}
        graph.invoke({"messages": [question]}, {"configurable": {"thread_id": name}})
        said = [t.data["content"] for t in client.turns(name, types="langchain.Message")]
        assert said == [text for n in range(turn + 1) for text in ("again", f"answer {2 * n + 1}")]


def test_pruning_forgets_a_removed_message_in_subgraphs_too(url, client, name):
    config = {"configurable": {"thread_id": name}}
    graph = build(CxstoreSaver(url))
    graph.invoke({"messages": [HumanMessage("a long-kept secret", id="leak")]}, config)
    graph.update_state(config, {"messages": [RemoveMessage("leak")]})
    graph.invoke({"messages": [("user", "Pay the bill")]}, config)
    graph.checkpointer.prune([name])
    assert not any(b"secret" in turn.payload for turn in client.turns(name, raw=True))
    act("approve", graph, config)
    assert any("paid 7, yes" in text for text in texts(graph.get_state(config)))


def test_a_delta_channel_that_was_never_written_holds_nothing_back(url, name):
    class State(TypedDict):
        n: int
        unused: Annotated[list, DeltaChannel(add_all)]

    config = {"configurable": {"thread_id": name}}
    graph = StateGraph(State).add_node("node", lambda _: {"n": 1}).add_edge(START, "node")
    graph = graph.compile(checkpointer=CxstoreSaver(url))
    graph.invoke({"n": 0}, config)
    graph.checkpointer.prune([name])
    assert len(list(graph.get_state_history(config))) == 1


def test_a_redacted_checkpoint_does_not_pass_for_a_delta_channels_start(url, client, name):
    config = {"configurable": {"thread_id": name}}
    graph = chat("delta", CxstoreSaver(url))
    for _ in range(16):
        graph.invoke({"messages": [("user", "again")]}, config)
    indexed = client.read(name, types="langgraph.Index", limit=1).turns[0]
    steps = client.read(name, types="langgraph.Step", before=indexed.id).turns
    earlier, later = [step for step in steps if step.data["checkpoints"]][1:3]
    client.redact(earlier.id)
    config["configurable"]["checkpoint_id"] = later.data["checkpoints"][0]["id"]
    with pytest.raises(UnreadableError, match="redacted checkpoint"):
        graph.get_state(config)


def test_a_delta_channel_goes_on_without_a_redacted_message(url, client, name):
    config = {"configurable": {"thread_id": name}}
    graph = chat("delta", CxstoreSaver(url))
    graph.invoke({"messages": HumanMessage("not in a list")}, config)
    client.redact(client.read(name, types="langchain.Message").turns[0].id)
    assert texts(graph.get_state(config)) == ["answer 1"]


def test_two_runs_from_one_transcript_keep_their_own_messages(url, name):
    config = {"configurable": {"thread_id": name}}
    graph = chat("transcript", CxstoreSaver(url))
    graph.invoke({"messages": [("user", "start")]}, config)
    start = graph.get_state(config).config
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(lambda text: graph.invoke({"messages": [("user", text)]}, start), "ab"))
    ends = [texts(s) for s in chat("transcript", CxstoreSaver(url)).get_state_history(config)]
    for text in "ab":
        assert ["start", "answer 1", text, "answer 3"] in ends


def test_the_functional_api(url, name):
    @task
    def double(n):
        return 2 * n

    @entrypoint(checkpointer=CxstoreSaver(url))
    def total(n, *, previous=None):
        return (previous or 0) + double(n).result()

    config = {"configurable": {"thread_id": name}}
    assert [total.invoke(n, config) for n in (1, 2, 3)] == [2, 6, 12]
