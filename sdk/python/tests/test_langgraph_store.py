import asyncio
import dataclasses
import enum
import os
import random
import re
import threading
import time
import uuid
from concurrent.futures import ThreadPoolExecutor
from datetime import date
from pathlib import Path
from typing import TypedDict

import pytest

import cxstore
from cxstore._io import BlockingIO

if not os.environ.get("CI"):
    pytest.importorskip("langgraph")

from langgraph.graph import START, StateGraph
from langgraph.runtime import Runtime
from langgraph.store.base import GetOp, PutOp, SearchOp
from langgraph.store.memory import InMemoryStore
from langgraph.store.sqlite import SqliteStore

from cxstore.langgraph import CxstoreSaver, CxstoreStore

LABELS = ["a", "a-b", "a/b", "a%2Fb", 'é "日本" \\']
KEYS = ["k", "a", "a/b", "", "..", "?#&+ %"]
NUMBERS = [0, 1, 1.0, True, False, -2.5, 1e-7, 7, 2**53, 2**53 + 1, 1e300]
TEXTS = ["", "1", "*", "x", 'é"\\', "\ud800"]
FIELDS = ["p", "q", "p.q", ""]
ORDERS = ["$gt", "$gte", "$lt", "$lte"]
ALL = 10_000
NS = ("users", "u7")


@pytest.fixture
def store(url, name):
    return CxstoreStore(url, prefix=f"{name}/")


@pytest.fixture
def item_name(name):
    """Of the item "k" in NS."""
    return f"{name}/langgraph-store/users/u7/k"


@pytest.fixture
def requests(monkeypatch):
    """Gains the path of each request."""
    paths, send = [], BlockingIO.send

    async def note_and_send(self, request, tls):
        paths.append(request.url.path)
        return await send(self, request, tls)

    monkeypatch.setattr(BlockingIO, "send", note_and_send)
    return paths


def contents(items):
    return {(item.namespace, item.key): item.value for item in items}


def keys(items):
    return [item.key for item in items]


def some(rng, choices, least, most):
    return tuple(rng.choices(choices, k=rng.randint(least, most)))


def random_member(rng, depth):
    if depth and rng.random() < 0.3:
        return {field: random_member(rng, depth - 1) for field in some(rng, FIELDS, 0, 3)}
    return rng.choice([rng.choice(NUMBERS), rng.choice(TEXTS), rng.choice([None, [], [1, "x"]])])


def random_value(rng):
    """Always with numbers at `n` and `in.n`, since InMemoryStore can order nothing else."""
    value = {field: random_member(rng, 2) for field in some(rng, FIELDS, 0, 4)}
    value |= {"n": rng.choice(NUMBERS[:-2]), "in": {"n": rng.randint(0, 3)}}
    if rng.random() < 0.2:
        rng.choice([value, value["in"]]).update({f"wide {n}": n for n in range(300)})
    return value


def random_filter(rng):
    def condition(depth):
        if depth and rng.random() < 0.3:
            return {rng.choice(FIELDS): condition(depth - 1)}
        operand = random_member(rng, 1)
        return rng.choice([operand, {"$eq": operand}, {"$ne": operand}])

    choices = [
        (rng.choice(FIELDS), condition(2)),
        ("n", {order: rng.choice(NUMBERS[:-2]) for order in some(rng, ORDERS, 1, 2)}),
        ("in", {"n": {rng.choice([*ORDERS, "$ne"]): rng.randint(0, 3)}}),
    ]
    return dict(some(rng, choices, 0, 2))


def random_listing(rng):
    return {
        "prefix": some(rng, [*LABELS, "*"], 0, 2),
        "suffix": some(rng, [*LABELS, "*"], 0, 1),
        "max_depth": rng.choice([None, 1, 2]),
        "limit": rng.choice([3, 100]),
        "offset": rng.choice([0, 0, 2]),
    }


@pytest.mark.parametrize("seed", range(3))
def test_random_operations_match_the_memory_store(serve, seed):
    rng, theirs = random.Random(seed), InMemoryStore()
    stores = [CxstoreStore(serve().url), CxstoreStore(serve().url)]
    for _ in range(60):
        places = [(some(rng, LABELS[: rng.randint(1, 5)], 1, 3), rng.choice(KEYS)) for _ in "ab"]
        ops = [
            rng.choice(
                [GetOp(*place), PutOp(*place, None), *[PutOp(*place, random_value(rng))] * 2]
            )
            for place in some(rng, places, 1, 4)
        ]
        got, expected = rng.choice(stores).batch(ops), theirs.batch(ops)
        assert [item and contents([item]) for item in got] == [
            item and contents([item]) for item in expected
        ]

        ours, prefix, wanted = rng.choice(stores), some(rng, LABELS, 0, 1), random_filter(rng)
        found = ours.search(prefix, filter=wanted, limit=ALL)
        expected = theirs.search(prefix, filter=wanted, limit=ALL)
        assert (contents(found), len(found)) == (contents(expected), len(expected)), wanted
        offset, limit = rng.randint(0, 6), rng.randint(0, 4)
        page = ours.search(prefix, filter=wanted, offset=offset, limit=limit)
        assert page == found[offset : offset + limit], wanted

        # InMemoryStore goes on listing a namespace that was emptied, or only read.
        living, listing = InMemoryStore(), random_listing(rng)
        living.batch(PutOp(i.namespace, i.key, {}) for i in theirs.search((), limit=ALL))
        assert ours.list_namespaces(**listing) == living.list_namespaces(**listing), listing


def test_random_filters_match_the_sqlite_store(store):
    """It can order texts, and takes a missing field for no match."""
    rng, days = random.Random(0), [f"2026-01-{day:02}" for day in range(1, 6)]
    choices = {"day": days, "n": [-1, 0, 0.5, 3]}
    puts = [
        PutOp(
            NS, str(n), {field: rng.choice(choices[field]) for field in some(rng, [*choices], 0, 3)}
        )
        for n in range(20)
    ]
    with SqliteStore.from_conn_string(":memory:") as theirs:
        theirs.setup()
        theirs.batch(puts)
        store.batch(puts)
        for _ in range(30):
            wanted = {
                field: {rng.choice([*ORDERS, "$eq"]): rng.choice(choices[field])}
                for field in some(rng, [*choices], 1, 2)
            }
            found, expected = (
                each.search(NS, filter=wanted, limit=ALL) for each in (store, theirs)
            )
            assert contents(found) == contents(expected), wanted


def test_filters_beyond_a_querys_limits_are_judged_by_the_values(store):
    def value(leaf):
        deep = {"a": {"b": {"c": {"d": {"e": {f"f{n}": n for n in range(200)}}}}}}
        return deep | {"z": {"a": {"b": {"c": {"d": {"e": {"f": leaf}}}}}}, "last": leaf}

    store.batch(PutOp(NS, leaf, value(leaf)) for leaf in "xy")
    for field in "z", "last":
        wanted = {"a": value("x")["a"], field: value("x")[field]}
        assert keys(store.search(NS, filter=wanted)) == ["x"]
        assert store.search(NS, filter=wanted, offset=1) == []


def test_a_search_of_many_reads_only_what_it_returns(store, requests):
    values = [{"n": n, "kind": "common" if n % 100 else "rare"} for n in range(1200)]
    store.batch(PutOp(NS, str(value["n"]), value) for value in values)
    assert requests == ["/v1/commit"] * 3

    for options, expected in [
        ({}, range(1199, 1189, -1)),
        ({"offset": 900}, range(299, 289, -1)),
        ({"filter": {"kind": "rare"}}, range(1100, 100, -100)),
        ({"filter": {"kind": {"$ne": "common"}}, "offset": 2}, range(900, -1, -100)),
        ({"filter": {"n": {"$lt": 500}}, "offset": 400}, range(99, 89, -1)),
    ]:
        requests.clear()
        assert [item.value["n"] for item in store.search(("users",), **options)] == [*expected]
        assert len(requests) == 1 + len(expected)

    requests.clear()
    assert store.list_namespaces() == [NS]
    assert len(requests) == 2


def test_a_search_reads_its_items_at_the_same_time(store, monkeypatch):
    store.batch(PutOp(NS, str(n), {}) for n in range(10))
    all_ten, send = threading.Barrier(10, timeout=60), BlockingIO.send

    async def meet_and_send(self, request, tls):
        if request.url.path.endswith("/turns"):
            all_ten.wait()
        return await send(self, request, tls)

    monkeypatch.setattr(BlockingIO, "send", meet_and_send)
    assert len(store.search(NS)) == 10


def test_a_query_is_ignored_as_in_a_store_without_an_index(store):
    store.put(NS, "k", {"text": "ramen"}, index=["text"])
    assert [(hit.key, hit.score) for hit in store.search(NS, query="trains")] == [("k", None)]


def test_overwriting_keeps_created_at_and_leaves_no_old_value(store, client, item_name):
    store.put(NS, "k", {"old": 1})
    first, old_turn = store.get(NS, "k"), client.get(item_name).head
    time.sleep(0.002)  # times are kept to the millisecond
    store.put(NS, "k", {"new": 2})

    second = store.get(NS, "k")
    assert second.created_at == first.created_at
    assert second.updated_at > first.updated_at
    assert store.search(NS, filter={"old": {"$ne": 1}}) == [second]
    with pytest.raises(cxstore.NotFoundError):
        client.turn(old_turn)


def test_an_item_is_an_unlisted_context_that_the_commands_reach(store, frontend, client, name):
    store.put(("users", "a/b"), "food", {"likes": "ramen"})
    assert list(client.contexts(prefix=name)) == []
    context = f"@{name}/langgraph-store/users/a%2Fb/food"
    assert "ramen" in frontend.cli("log", context)
    frontend.cli("rm", context)
    assert store.get(("users", "a/b"), "food") is None
    assert store.list_namespaces() == []


def test_stores_with_other_prefixes_forks_and_notes_do_not_show(store, client, item_name, name):
    store.put(NS, "k", {"v": 1})
    CxstoreStore(client, prefix=f"{name}/other/").put(NS, "k", {"v": 2})
    client.fork(client.get(item_name).head, name=f"{item_name}2")
    client.append(item_name, "A note", type="note")
    assert [item.value for item in store.search(())] == [{"v": 1}]
    assert store.get(NS, "k2") is None


def test_a_redacted_value_is_missing_and_brings_back_no_older_one(store, client, item_name):
    store.put(NS, "k", {"password": "old"})
    assert "old" not in str(client.get(item_name).attributes)
    client.redact(client.append(item_name, {"password": "new"}, type="langgraph.Item").head)
    assert store.get(NS, "k") is None
    assert store.search(NS) == []

    store.put(NS, "k", {"password": "newer"})
    client.redact(client.get(item_name).head, cxstore.NewTurn({"ok": 1}, type="langgraph.Item"))
    assert store.get(NS, "k").value == {"ok": 1}

    client.append(item_name, "text", type="langgraph.Item")
    with pytest.raises(cxstore.UnreadableError, match="users/u7/k' is not a JSON object"):
        store.get(NS, "k")


def test_values_come_back_in_their_json_form(store):
    point = dataclasses.make_dataclass("Point", ["x"])(date(2026, 1, 31))
    size = enum.Enum("Size", {"BIG": "big"}).BIG
    store.put(NS, "k", {"at": point, "id": uuid.UUID(int=0), "size": size, 7: (1, 10**30)})
    assert store.search(NS, filter={"at": {"x": "2026-01-31"}})[0].value == {
        "at": {"x": "2026-01-31"},
        "id": str(uuid.UUID(int=0)),
        "size": "big",
        "7": [1, 10**30],
    }


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        (PutOp(NS, "b", {"v": {1}}), "type set has no JSON form"),
        (PutOp(NS, "b", {"v": float("nan")}), "cannot be stored as JSON"),
        (PutOp(NS, "b", ["v"]), "a dict, not a list"),
        (PutOp(NS, "b" * 1024, {}), "over 1024 bytes"),
        (PutOp(NS, "\ud800", {}), "lone surrogate"),
        (PutOp(NS, "b", {}, ttl=-1), "minutes from 0"),
        (PutOp(NS, "b", {}, ttl=1e9), "ttl_seconds must be"),
        (SearchOp(NS, {"v": {"$in": [1]}}), r"not '\$in'"),
        (SearchOp(NS, offset=-1), "start at 0"),
        ("put", "a str is no operation"),
    ],
)
def test_a_bad_operation_names_its_cause_and_stops_its_batch(store, bad, cause):
    store.put(NS, "k", {"v": 1})
    with pytest.raises(cxstore.InvalidRequestError, match=cause):
        store.batch([PutOp(NS, "k", {"v": 2}), bad])
    assert contents(store.search(NS)) == {(NS, "k"): {"v": 1}}


def test_a_failed_read_is_not_an_empty_store(serve):
    frontend = serve()
    store = CxstoreStore(cxstore.Client(frontend.url, timeout=0.1))
    frontend.kill()
    for read in lambda: store.get(NS, "k"), lambda: store.search(NS), store.list_namespaces:
        with pytest.raises(cxstore.UnavailableError):
            read()


def test_an_item_expires(store):
    store.put(NS, "stays", {})
    store.put(NS, "goes", {}, ttl=0.001)
    deadline = time.monotonic() + 60
    while store.get(NS, "goes", refresh_ttl=False) and time.monotonic() < deadline:
        time.sleep(0.05)
    assert keys(store.search(NS)) == ["stays"]


def test_a_put_sets_the_ttl_anew(client, name, item_name):
    store = CxstoreStore(client, prefix=f"{name}/", ttl={"default_ttl": 10})
    for options, seconds in ({}, 600), ({"ttl": 4.15}, 249), ({"ttl": None}, None):
        store.put(NS, "k", {}, **options)
        assert client.get(item_name).ttl_seconds == seconds

    CxstoreStore(client, prefix=f"{name}/", ttl_seconds=1001).put(NS, "k", {})
    assert client.get(item_name).ttl_seconds == 1001
    with pytest.raises(cxstore.InvalidRequestError, match="only one of"):
        CxstoreStore(client, ttl={"default_ttl": 1}, ttl_seconds=1)


@pytest.mark.parametrize("refresh", [True, False])
def test_a_read_restarts_the_ttl_and_leaves_the_item_as_it_is(client, name, item_name, refresh):
    store = CxstoreStore(client, prefix=f"{name}/", ttl={"refresh_on_read": refresh})
    store.put(NS, "k", {}, ttl=10)
    item = store.get(NS, "k", refresh_ttl=False)
    for read in lambda: store.get(NS, "k"), lambda: store.search(NS)[0]:
        before = client.get(item_name)
        time.sleep(0.002)
        assert read() == item
        after = client.get(item_name)
        assert (after.updated > before.updated, after.ttl_seconds) == (refresh, 600)
    assert store.get(NS, "k") == item


def test_a_refresh_brings_back_no_item_that_was_just_deleted(store, client, name, monkeypatch):
    store.batch(PutOp(NS, key, {}, ttl=10) for key in "abc")
    send, other = BlockingIO.send, f"{name}/langgraph-store/users/u7/"
    versions = {key: client.get(other + key).version for key in "ac"}

    async def delete_first(self, request, tls):
        if request.method == "POST":
            monkeypatch.setattr(BlockingIO, "send", send)
            assert client.delete(other + "b")
        return await send(self, request, tls)

    monkeypatch.setattr(BlockingIO, "send", delete_first)
    assert keys(store.search(NS)) == ["c", "b", "a"]
    left = {each.attributes["key"]: each for each in client.contexts(prefix=name, unlisted=True)}
    assert list(left) == ["a", "c"]
    assert all(left[key].version > versions[key] for key in left)


def test_each_role_does_what_it_may(serve):
    roles = ["read", "write", "delete"]
    tokens = "\n".join(f"{role} token-of-the-role-{role}" for role in roles)
    url = serve(env={"CXSTORE_TOKEN_LIST": tokens}).url
    clients = [cxstore.Client(url, token=f"token-of-the-role-{role}") for role in roles]
    reader, writer, deleter = map(CxstoreStore, clients)

    writer.put(NS, "k", {"old": 1})
    writer.put(NS, "k", {"new": 2})
    deleter.put(NS, "brief", {"old": 1}, ttl=10)
    assert keys(reader.search(NS, filter={"old": {"$ne": 1}})) == ["k"]
    assert reader.get(NS, "brief").value == {"old": 1}
    for refused in PutOp(NS, "k", None), PutOp(NS, "k", {}, ttl=10):
        with pytest.raises(cxstore.AccessError):
            writer.batch([refused])
    with pytest.raises(cxstore.AccessError):
        reader.put(NS, "k", {})
    assert reader.get(NS, "k").value == {"new": 2}

    assert clients[0].get("langgraph-store/users/u7/k").length == 2
    deleter.put(NS, "k", {})
    assert clients[0].get("langgraph-store/users/u7/k").length == 1


def test_an_append_only_server_takes_puts(serve):
    store = CxstoreStore(serve("--append-only").url)
    store.put(NS, "k", {"v": 1})
    store.put(NS, "k", {"v": 2})
    assert store.get(NS, "k").value == {"v": 2}


def test_concurrent_batches_do_not_mix(serve):
    stores = [CxstoreStore(serve().url), CxstoreStore(serve().url)]

    def write(n):
        stores[n % 2].batch(PutOp(NS, key, {"by": n, f"only {n}": 1}) for key in "ab")
        assert stores[n % 2].get(NS, "a") is not None

    with ThreadPoolExecutor(8) as pool:
        list(pool.map(write, range(40)))
    first, second = stores[0].search(NS)
    assert first.value == second.value
    assert stores[1].search(NS, filter=first.value) == [first, second]


class Chat(TypedDict):
    said: str
    known: list[str]


def remembering_graph(url):
    async def remember(state: Chat, runtime: Runtime):
        known = [item.value["said"] for item in await runtime.store.asearch(NS)]
        await runtime.store.aput(NS, state["said"], {"said": state["said"]})
        return {"known": known}

    builder = StateGraph(Chat).add_node(remember).add_edge(START, "remember")
    return builder.compile(checkpointer=CxstoreSaver(url), store=CxstoreStore(url))


def test_a_graph_remembers_across_threads_and_frontends(serve):
    for thread, known in ("ramen", []), ("trains", ["ramen"]), ("go", ["trains", "ramen"]):
        frontend = serve()
        config = {"configurable": {"thread_id": thread}}
        reply = asyncio.run(remembering_graph(frontend.url).ainvoke({"said": thread}, config))
        assert reply["known"] == known
        frontend.stop()
    assert len(list(cxstore.Client(serve().url).contexts())) == 3


def test_the_manuals_example_runs(tmp_path, monkeypatch, capsys):
    manual = (Path(__file__).parents[3] / "docs" / "frameworks.md").read_text()
    example = re.search(r"## LangGraph's store\n```python\n(.*?)```", manual, re.DOTALL)[1]
    monkeypatch.chdir(tmp_path)
    exec(example, {})
    assert "ramen" in capsys.readouterr().out
