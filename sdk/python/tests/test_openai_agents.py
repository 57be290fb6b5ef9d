import asyncio
import json
import os
import random
import sys
from types import SimpleNamespace

import pytest
from processes import AgentProcess
from relays import Relay

import cxstore

if not os.environ.get("CI"):
    pytest.importorskip("agents")

from agents import Agent, Runner, SQLiteSession
from agents.extensions.memory import EncryptedSession
from agents.items import ModelResponse
from agents.memory import OpenAIResponsesCompactionSession, Session, SessionSettings
from agents.testing import ScriptedModel, assistant_message
from agents.usage import Usage

from cxstore.openai_agents import CxstoreSession

ODD_IDS = ["plain", "a/b", "a%2Fb", "42", "@x", "..", "naïve 日本 ?#&+", ' "q" \\']
ODD_VALUES = [
    "",
    "\x00\n\u2028",
    "\ud800",
    "😀<b>",
    2**70,
    1.0,
    -0.5,
    None,
    True,
    {"z": 1, "a": []},
]
KEY = "a key that is only for tests"
SUMMARY = {"type": "compaction", "id": "c1", "encrypted_content": "all that was said"}


def said(*texts):
    return [{"role": "user", "content": text} for text in texts]


def gist(item):
    content = item.get("content") or item.get("output") or item.get("name") or item["type"]
    return content if isinstance(content, str) else content[0]["text"]


@pytest.fixture
def session(name, url):
    return CxstoreSession(name, url)


@pytest.mark.parametrize("seed", range(3))
async def test_matches_sqlite_under_random_operations(seed, serve, tmp_path):
    rng, urls = random.Random(seed), [serve().url, serve().url]
    theirs = {
        session_id: SQLiteSession(session_id, session_settings={"limit": rng.choice([None, 3])})
        for session_id in rng.sample(ODD_IDS, 4)
    }
    for step in range(150):
        reference = theirs[rng.choice(list(theirs))]
        ours = CxstoreSession(
            reference.session_id, rng.choice(urls), session_settings=reference.session_settings
        )
        items = said(*rng.choices(ODD_VALUES, k=rng.randrange(5)))
        limit = rng.choice([None, None, 0, 1, 2, 7, 2**31 - 1, sys.maxsize])
        calls = [("add_items", items), ("get_items", limit), ("pop_item",), ("clear_session",)]
        ((method, *args),) = rng.choices(calls, weights=[6, 8, 5, 1])
        got, want = await getattr(ours, method)(*args), await getattr(reference, method)(*args)
        assert json.dumps(got) == json.dumps(want), f"step {step}: {method}{args}"
    for reference in theirs.values():
        reference.close()


async def test_is_a_named_context_that_its_attributes_find(name, client):
    session = CxstoreSession("7", client, prefix=name, ttl_seconds=600, attributes={"user": name})
    assert isinstance(session, Session)
    assert session.session_settings == SessionSettings()
    await session.add_items([])
    assert await session.pop_item() is None
    assert list(client.contexts(prefix=name)) == []

    await session.add_items(said("Hi"))
    (context,) = client.contexts(attributes={"user": name})
    assert (context.name, context.ttl_seconds) == (name + "7", 600)
    assert context.attributes == {"framework": "openai-agents", "session_id": "7", "user": name}
    assert await session.get_items(-1) == []


async def test_traffic_does_not_grow_with_the_session(session, name, url):
    await session.add_items(said(*["x" * 1000] * 1500))
    with Relay(url) as relay:
        metered = CxstoreSession(name, relay.url)
        await metered.add_items(said("a", "b"))
        assert await metered.get_items(2) == said("a", "b")
        assert await metered.pop_item() == said("b")[0]
    assert relay.requests == 4
    assert relay.bytes < 6000
    assert len(await session.get_items()) == 1501


async def test_pop_and_clear_really_delete(session, name, client):
    await session.add_items(said("first", "second"))
    first, second = client.read(name).turns
    await session.pop_item()
    with pytest.raises(cxstore.NotFoundError):
        client.turn(second.id)
    assert client.turn(first.id).data == said("first")[0]
    await session.clear_session()
    with pytest.raises(cxstore.NotFoundError):
        client.turn(first.id)


async def test_concurrent_pops_and_adds_lose_and_repeat_nothing(serve):
    sessions = [CxstoreSession("s", frontend.url) for frontend in (serve(), serve())] * 3
    await sessions[0].add_items(said(*range(24)))

    async def work(number, session):
        popped = [await session.pop_item() for _ in range(2)]
        await session.add_items(said(24 + number))
        return popped + [await session.pop_item() for _ in range(2)]

    popped = await asyncio.gather(*(work(*each) for each in enumerate(sessions)))
    everything = [item for items in [*popped, await sessions[0].get_items()] for item in items]
    assert sorted(item["content"] for item in everything) == list(range(30))


async def test_turns_of_other_types_are_ignored_and_survive_a_pop(session, name, client):
    await session.add_items(said("a", "b"))
    note = cxstore.NewTurn(json='{"n": 1.0}', type="note", type_version=3)
    client.append(name, note, cxstore.NewTurn(payload=b"\xa2hi", type="packed"))

    def others():
        turns = client.read(name, types=["note", "packed"], raw=True).turns
        return [(turn.type, turn.type_version, turn.time, turn.payload) for turn in turns]

    before = others()
    assert await session.get_items(1) == said("b")
    assert [await session.pop_item() for _ in range(3)] == [*said("b", "a"), None]
    assert others() == before
    assert client.read(name, types="note").turns[0].data == {"n": 1.0}


async def test_a_redacted_item_is_left_out_or_replaced(session, name, client):
    await session.add_items(said("a", "secret", "b", "secret too"))
    turns = client.read(name).turns
    client.redact(turns[1].id, cxstore.NewTurn(said("***")[0], type="openai.Item"))
    client.redact(turns[3].id)
    assert await session.get_items(2) == said("***", "b")
    assert await session.pop_item() == said("b")[0]
    assert await session.get_items() == said("a", "***")


async def test_of_javascripts_items_only_text_messages_open(session, name, client):
    def add(item):
        client.append(name, cxstore.NewTurn(item, type="openai.Item", type_version=2))

    text = {"type": "output_text", "text": "Hello"}
    add({"role": "user", "content": "Hi"})
    add({"role": "assistant", "content": [{**text, "providerData": {}}], "providerData": {}})
    assert await session.get_items() == [*said("Hi"), {"role": "assistant", "content": [text]}]
    for item in [
        {"type": "function_call", "callId": "c", "name": "weather", "arguments": "{}"},
        {"type": "reasoning", "content": [{"type": "input_text", "text": "Hm."}]},
        {"role": "user", "content": [{"type": "input_image", "image": "data:x"}]},
    ]:
        add(item)
        for read in session.get_items(1), session.pop_item():
            with pytest.raises(cxstore.UnreadableError, match="in JavaScript"):
                await read
    assert client.get(name).length == 5


async def test_goes_on_after_the_context_is_removed(session, name, frontend):
    await session.add_items(said("old"))
    frontend.cli("rm", f"@{name}")
    assert await session.get_items() == []
    await session.add_items(said("new"))
    assert await session.get_items() == said("new")


async def test_what_cannot_be_stored_stores_nothing(session):
    with pytest.raises(cxstore.InvalidRequestError, match="bytes has no JSON form"):
        await session.add_items(said("fine", b"not JSON"))
    assert await session.get_items() == []


async def test_a_refusal_or_an_outage_is_an_error(serve):
    frontend = serve("--append-only")
    session = CxstoreSession("s", frontend.url)
    await session.add_items(said("kept"))
    for delete in session.pop_item, session.clear_session:
        with pytest.raises(cxstore.AccessError):
            await delete()
    assert await session.get_items() == said("kept")
    frontend.kill()
    with pytest.raises(cxstore.UnavailableError):
        await CxstoreSession("s", cxstore.Client(frontend.url, timeout=0.1)).get_items()


async def test_a_cancelled_write_has_settled(session, name, client):
    adding = asyncio.create_task(session.add_items(said("a")))
    await asyncio.sleep(0)
    adding.cancel()
    with pytest.raises(asyncio.CancelledError):
        await adding
    assert client.get(name).length == 1


async def test_under_encryption(session, name, client):
    encrypted = EncryptedSession(name, session, KEY)
    await encrypted.add_items(said("a secret", "b", "c"))
    assert await encrypted.pop_item() == said("c")[0]
    assert await encrypted.get_items(1) == said("b")
    assert await encrypted.get_items() == said("a secret", "b")
    assert not any(b"a secret" in turn.payload for turn in client.read(name, raw=True).turns)


def compacting(session, meanwhile=None):
    async def compact(**_):
        if meanwhile:
            await meanwhile()
        return SimpleNamespace(output=[SUMMARY])

    return OpenAIResponsesCompactionSession(
        session.session_id,
        session,
        client=SimpleNamespace(responses=SimpleNamespace(compact=compact)),
        compaction_mode="input",
        should_trigger_compaction=lambda _: True,
    )


async def run_once(session):
    reply = ModelResponse([assistant_message("Hello")], Usage(), response_id="r1")
    await Runner.run(Agent(name="Guide", model=ScriptedModel([reply])), "Hi", session=session)


async def test_a_limit_does_not_show_the_model_an_output_without_its_call(name, url):
    call = {"type": "function_call", "call_id": "c", "name": "weather", "arguments": "{}"}
    output = {"type": "function_call_output", "call_id": "c", "output": "Rain"}
    session = CxstoreSession(name, url, session_settings={"limit": 2})
    await session.add_items([call, output, *said("Thanks")])
    model = ScriptedModel([[assistant_message("Bye")]])
    # This wrapper hides the settings from the runner.
    await Runner.run(Agent(name="Guide", model=model), "Bye", session=compacting(session))
    assert model.last_call.input == said("Thanks", "Bye")


async def test_a_manual_compaction_never_leaves_the_session_empty(session, name, client):
    await session.add_items(said("a", "b"))
    before = client.read(name)
    await compacting(session).run_compaction({"force": True})
    assert await session.get_items() == [SUMMARY]
    assert client.get(name).id == before.context_id
    with pytest.raises(cxstore.NotFoundError):
        client.turn(before.turns[0].id)


@pytest.mark.parametrize("encrypted", [False, True])
@pytest.mark.parametrize(("limit", "kept"), [(None, []), (1, ["a", "b"])])
async def test_an_automatic_compaction_replaces_what_the_model_saw(
    name, url, encrypted, limit, kept
):
    session = compacting(CxstoreSession(name, url, session_settings={"limit": limit}))
    if encrypted:
        session = EncryptedSession(name, session, KEY)
    await session.add_items(said("a", "b", "c"))
    await run_once(session)
    assert await session.get_items(100) == [*said(*kept), SUMMARY]


async def test_an_automatic_compaction_gives_way_to_another_writer(session, name, url):
    await run_once(compacting(session, lambda: CxstoreSession(name, url).add_items(said("Wait"))))
    assert list(map(gist, await session.get_items())) == ["Hi", "Hello", "Wait"]


async def test_a_compaction_goes_through_a_subclass(name, url):
    class Marking(CxstoreSession):
        async def add_items(self, items):
            await super().add_items([{**item, "marked": True} for item in items])

    session = Marking(name, url)
    await session.add_items(said("a"))
    await compacting(session).run_compaction({"force": True})
    assert await session.get_items() == [{**SUMMARY, "marked": True}]


def test_a_killed_agent_resumes_through_another_frontend(serve):
    first, second = serve(), serve()
    with AgentProcess("openai_agent.py", "start", first.url, "trip") as agent:
        assert agent.report() == "waiting"
    first.kill()
    with AgentProcess("openai_agent.py", "resume", second.url, "trip") as agent:
        (shown,) = agent.finish()

    history = ["I am Ada", "Hello, Ada", "How is Oslo?", "weather", "Rain in Oslo", "Go on"]
    assert list(map(gist, shown)) == history
    log = second.cli("log", "@trip")
    assert all(text in log for text in [*history, "Take an umbrella"])
