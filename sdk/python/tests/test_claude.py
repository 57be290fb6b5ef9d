import asyncio
import itertools
import json
import os
import random
import subprocess
import uuid
from concurrent.futures import ThreadPoolExecutor

import pytest
from relays import Relay

import cxstore

if not os.environ.get("CI"):
    pytest.importorskip("claude_agent_sdk")

import claude_agent_sdk as sdk
from claude_agent_sdk.testing import run_session_store_conformance

from cxstore.claude import CxstoreSessionStore

SESSION = "0b5c1a52-6f0e-4a3c-9d7e-2f4b8c6a1e90"
FOLDER = "/a-project"
PROJECT = sdk.project_key_for_directory(FOLDER)
KEY = {"project_key": PROJECT, "session_id": SESSION}
SUBKEY = {**KEY, "subpath": "subagents/agent-1"}

ODD_IDS = ["a", "a/b", "b", "a%2Fb", "", "/", "..", 'naïve 日本 ?#&+, "q"']
ODD_TEXTS = ["", "main", "Fix it", "\x00\n\ud800😀", "<command-name>/init</command-name>"]


def chat(*texts):
    """Entries that each follow the one before, and have their text as their uuid."""
    return [
        {"type": "user", "uuid": text, "parentUuid": parent, "message": {"content": text}}
        for parent, text in itertools.pairwise([None, *texts])
    ]


@pytest.fixture
def new_store(url, name):
    return lambda: CxstoreSessionStore(url, prefix=name)


@pytest.fixture
def store(new_store):
    return new_store()


@pytest.fixture
def context(name):
    return f"{name}{PROJECT}/{SESSION}"


async def summary_of(store):
    (summary,) = await store.list_session_summaries(PROJECT)
    return summary["data"]


async def test_the_sdks_suite_passes_with_nothing_skipped(url, name):
    # The suite skips a contract in silence if its method is inherited.
    optional = {"list_sessions", "list_session_summaries", "delete", "list_subkeys"}
    assert optional <= vars(CxstoreSessionStore).keys()
    stores = []

    def new_store():
        stores.append(CxstoreSessionStore(url, prefix=f"{name}/{len(stores)}/"))
        return stores[-1]

    await run_session_store_conformance(new_store)
    assert len(stores) == 1 + 14  # one to look for the methods, and one for each contract


def random_entry(rng):
    fields = {
        "uuid": str(rng.randrange(40)),
        "timestamp": f"2026-01-{rng.randrange(40):02}T00:00:00Z",
        "isSidechain": rng.random() < 0.2,
        "message": {"content": rng.choice(ODD_TEXTS), "numbers": [2**70, 1.0]},
        **{field: rng.choice(ODD_TEXTS) for field in ("cwd", "gitBranch", "customTitle", "tag")},
    }
    some = {field: value for field, value in fields.items() if rng.random() < 0.5}
    return {"type": rng.choice(["user", "assistant", "tag"]), **some}


@pytest.mark.parametrize("seed", range(2))
async def test_matches_the_store_in_memory_under_random_operations(seed, serve):
    rng, reference = random.Random(seed), sdk.InMemorySessionStore()
    stores = [CxstoreSessionStore(serve().url) for _ in range(2)]
    ids = [("a/b", "a"), ("a", "b/a"), ("a%2Fb", "a"), tuple(rng.sample(ODD_IDS, 2))]

    def plain(text):  # the reference confuses ids that have a slash
        return text.encode().hex()

    for _ in range(150):
        store, (project, session) = rng.choice(stores), rng.choice(ids)
        ours = {"project_key": project, "session_id": session}
        theirs = {field: plain(value) for field, value in ours.items()}
        subkey = rng.choice([{}, {}, {}, {"subpath": "sub/1"}, {"subpath": ODD_IDS[-1]}])
        if rng.random() < 0.1:
            await store.delete(ours | subkey)
            await reference.delete(theirs | subkey)
        else:
            entries = [random_entry(rng) for _ in range(rng.randrange(5))]
            await store.append(ours | subkey, entries)
            for entry in entries:  # the reference keeps repeats
                had = {old.get("uuid") for old in reference.get_entries(theirs | subkey)}
                if entry.get("uuid", "none") not in had:
                    await reference.append(theirs | subkey, [entry])

        store = rng.choice(stores)
        loaded = await store.load(ours | subkey)
        assert json.dumps(loaded) == json.dumps(await reference.load(theirs | subkey))
        assert await store.list_subkeys(ours) == await reference.list_subkeys(theirs)
        summaries = await store.list_session_summaries(project)
        assert {plain(each["session_id"]): each["data"] for each in summaries} == {
            each["session_id"]: each["data"]
            for each in await reference.list_session_summaries(plain(project))
        }


async def test_is_one_named_context_that_its_attributes_find(name, client, context):
    store = CxstoreSessionStore(client, prefix=name, ttl_seconds=600, attributes={"user": name})
    await store.append(SUBKEY, chat("from a subagent"))
    assert await store.list_sessions(PROJECT) == []
    await store.append(KEY, chat("Hi"))
    (found,) = client.contexts(attributes={"user": name})
    assert (found.name, found.ttl_seconds) == (context, 600)
    notes = {"python": {"sources": [2], "length": 4}}
    assert found.attributes == {**KEY, "framework": "claude", "user": name, "summary_depths": notes}


async def test_goes_on_from_a_bare_list_of_summary_depths(store, client, context):
    await store.append(KEY, chat("a"))
    client.set(context, attributes={"summary_depths": [0]})
    assert (await summary_of(store))["first_prompt"] == "a"
    await store.append(KEY, chat("b"))
    notes = client.get(context).attributes["summary_depths"]
    assert notes == {"python": {"sources": [0], "length": 4}}


async def test_lists_only_its_own_sessions(store, name, client):
    await CxstoreSessionStore(client, prefix=f"{name}{PROJECT}/").append(KEY, chat("nested"))
    client.append(f"{name}{PROJECT}/notes", "a note", attributes={"session_id": "notes"})
    assert await store.list_sessions(PROJECT) == []


async def test_concurrent_writers_store_each_uuid_once(serve):
    entries = chat(*map(str, range(12)))
    stores = [CxstoreSessionStore(frontend.url) for frontend in [serve(), serve()] * 2]

    async def write(number, store):
        for end in range(2, len(entries) + 1, 2):
            await store.append(KEY, entries[:end])
        await store.append(KEY, [{"type": "mark", "by": number}])

    await asyncio.gather(*itertools.starmap(write, enumerate(stores)))
    loaded = await stores[0].load(KEY)
    assert loaded[:12] == entries
    assert sorted(entry["by"] for entry in loaded[12:]) == [0, 1, 2, 3]


async def test_overlapping_appends_keep_the_order_of_their_calls(store):
    entries = chat(*map(str, range(20)))
    await asyncio.gather(*(store.append(KEY, [entry]) for entry in entries))
    assert await store.load(KEY) == entries


def test_threads_with_loops_of_their_own_can_share_a_store(store):
    entries = chat(*map(str, range(8)))
    with ThreadPoolExecutor(4) as threads:
        list(threads.map(lambda entry: asyncio.run(store.append(KEY, [entry])), entries * 2))
    assert sorted(asyncio.run(store.load(KEY)), key=lambda entry: entry["uuid"]) == entries


async def test_neither_writing_nor_listing_reads_the_transcript(new_store, url, name):
    bulk = [{"type": "assistant", "uuid": str(n), "text": "x" * 10_000} for n in range(200)]
    await new_store().append(KEY, chat("Hi") + bulk)
    with Relay(url) as relay:
        store = CxstoreSessionStore(relay.url, prefix=name)
        await store.append(KEY, bulk[:1] + chat("A first write"))
        before = relay.requests
        await store.append(KEY, chat("A second"))
        assert relay.requests == before + 1
        await new_store().append(KEY, chat("From elsewhere"))
        await store.append(KEY, chat("Back again"))
        (listed,) = await sdk.list_sessions_from_store(store, FOLDER)
    assert listed.first_prompt == "Hi"
    assert relay.bytes < 30_000


async def test_a_summary_can_be_larger_than_the_attributes(store):
    await store.append(KEY, chat("Hi"))
    await sdk.rename_session_via_store(store, SESSION, "x" * 100_000, FOLDER)
    (listed,) = await sdk.list_sessions_from_store(store, FOLDER)
    assert listed.custom_title == "x" * 100_000


async def test_a_redaction_leaves_no_text_behind(store, new_store, client, context):
    secret, later = chat("first", "second")
    secret["message"]["content"] = "swordfish"
    await store.append(KEY, [secret, later])
    assert (await summary_of(store))["first_prompt"] == "swordfish"
    client.redact(client.read(context).turns[0].id)

    for writer in store, new_store():
        await writer.append(KEY, [secret, {"type": "mark"}])
        assert (await summary_of(store))["first_prompt"] == "second"
    stored = [client.get(context), *(turn.payload for turn in client.read(context, raw=True).turns)]
    assert "swordfish" not in repr(stored)


async def test_a_redaction_does_not_cut_off_what_came_before(store, client, context):
    await store.append(KEY, chat("a", "b", "c", "d", "e"))
    client.append(context, "a turn of another type")
    turns = client.read(context).turns
    replacement = {**turns[0].data, "message": {"content": "***"}}
    client.redact(turns[0].id, cxstore.NewTurn(replacement, type="claude.Entry"))
    client.redact(turns[1].id)
    client.redact(turns[2].id)
    messages = await sdk.get_session_messages_from_store(store, SESSION, FOLDER)
    assert [each.message["content"] for each in messages] == ["***", "d", "e"]
    assert (await summary_of(store))["first_prompt"] == "***"


async def test_deleting_a_subkey_really_deletes(store, client, context):
    await store.append(SUBKEY, chat(*(f"swordfish {n}" for n in range(20))))
    await store.append(KEY, chat("kept"))
    await store.delete(SUBKEY)
    assert not any(b"swordfish" in turn.payload for turn in client.read(context, raw=True).turns)
    assert await store.load(KEY) == chat("kept")


async def test_goes_on_after_the_context_is_removed(store, frontend, context):
    await store.append(SUBKEY, chat("aside"))
    await store.append(KEY, chat("a", "b"))
    frontend.cli("rm", f"@{context}")
    assert (await store.load(KEY), await store.load(SUBKEY)) == (None, None)
    await store.append(KEY, chat("b"))
    assert await store.load(KEY) == chat("b")
    assert (await summary_of(store))["first_prompt"] == "b"


async def test_goes_on_after_a_rewind(store, client, context):
    title = {"type": "custom-title", "uuid": "t", "customTitle": "Trip"}
    await store.append(KEY, chat("a"))
    head = client.get(context).head
    await store.append(KEY, [title])
    client.commit(cxstore.Step(context, head=head))
    assert "custom_title" not in await summary_of(store)
    await store.append(KEY, [*chat("a"), title])
    assert await store.load(KEY) == [*chat("a"), title]
    assert (await summary_of(store))["custom_title"] == "Trip"


async def test_goes_on_in_another_store_after_an_import(
    store, name, context, frontend, serve, binary, tmp_path
):
    await store.append(KEY, chat("a", "b"))
    await store.append(SUBKEY, chat("aside"))
    other, archive = serve(), tmp_path / "session.tar.zst"
    cxstore.Client(other.url).append("shifts the ids", 1, 2, 3)
    other.stop()
    for command in (
        [binary, "export", "--bucket", frontend.bucket, "--out", archive, f"@{context}"],
        [binary, "import", "--bucket", other.bucket, archive],
    ):
        await asyncio.to_thread(subprocess.run, command, check=True)

    moved = CxstoreSessionStore(serve().url, prefix=name)
    await moved.append(KEY, chat("a", "b", "c"))
    assert await moved.load(KEY) == chat("a", "b", "c")
    assert await moved.load(SUBKEY) == chat("aside")
    assert await summary_of(moved) == await summary_of(store)


@pytest.mark.parametrize(
    ("key", "entries", "cause"),
    [
        ({**KEY, "subpath": ""}, chat("b"), "subpath cannot be empty"),
        ({**KEY, "subpath": "x" * 1012}, chat("b"), "type"),
        (KEY, [{"type": "mark"}] * 10_000, "10000 turns"),
        (KEY, [*chat("b"), "text"], "list of dicts"),
        (KEY, [*chat("b"), {"type": "x", "id": uuid.UUID(int=1)}], "UUID has no JSON form"),
    ],
)
async def test_bad_input_stores_nothing(store, key, entries, cause):
    await store.append(KEY, chat("a"))
    with pytest.raises(cxstore.InvalidRequestError, match=cause):
        await store.append(key, entries)
    await store.append(KEY, chat("c", "b"))
    assert await store.load(KEY) == chat("a") + chat("c", "b")


async def test_a_refusal_or_an_outage_is_an_error(serve):
    frontend = serve("--append-only")
    store = CxstoreSessionStore(frontend.url)
    for key in KEY, SUBKEY:
        await store.append(key, chat("kept"))
        with pytest.raises(cxstore.AccessError):
            await store.delete(key)
    frontend.kill()
    store = CxstoreSessionStore(cxstore.Client(frontend.url, timeout=0.1))
    for read in store.load(KEY), store.list_subkeys(KEY), store.list_sessions(PROJECT):
        with pytest.raises(cxstore.UnavailableError):
            await read
