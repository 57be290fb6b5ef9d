"""Each method, of both clients."""

from datetime import datetime, timedelta, timezone

import pytest
from clients import names, values

from cxstore import (
    ConflictError,
    HeadMovedError,
    InvalidRequestError,
    KeyReusedError,
    NameTakenError,
    NewTurn,
    NotFoundError,
    Step,
    WrongVersionError,
)


def test_what_is_appended_is_read(store, name):
    first = store.append(name, {"role": "user", "content": "Hi"})
    second = store.append(first.context_id, "a", NewTurn("b", type="x", type_version=3), type="n")
    assert (first.name, first.length, second.length) == (name, 1, 3)
    assert second.version > first.version

    page = store.read(name)
    assert values(page.turns) == [{"role": "user", "content": "Hi"}, "a", "b"]
    assert [turn.id for turn in page.turns] == first.turn_ids + second.turn_ids
    assert [turn.parent_id for turn in page.turns] == [0, first.head, second.turn_ids[0]]
    assert [(turn.depth, turn.type, turn.type_version) for turn in page.turns] == [
        (0, "message", 1),
        (1, "n", 1),
        (2, "x", 3),
    ]
    assert (page.context_id, page.version) == (first.context_id, second.version)
    assert (page.head, page.length) == (second.head, 3)
    assert list(store.turns(name)) == page.turns
    assert store.turn(second.head) == page.turns[-1]


def test_an_imported_turn_keeps_its_time(store, name):
    time = datetime(2020, 5, 6, 7, 8, 9, 123000, timezone(timedelta(hours=5, minutes=30)))
    assert store.turn(store.append(name, NewTurn("old", time=time)).head).time == time


def test_fields_are_set_merged_and_removed(store, name):
    store.set(name, title="T", labels=("a", "b"), attributes={"x": {"y": 1}, "z": 2})
    result = store.set(name, attributes={"x": {"w": 3}, "z": None}, unlisted=True, ttl_seconds=3600)
    context = store.get(name)
    assert (context.id, context.name, context.version) == (result.context_id, name, result.version)
    assert (context.title, context.labels) == ("T", ["a", "b"])
    assert context.attributes == {"x": {"y": 1, "w": 3}}
    assert (context.unlisted, context.ttl_seconds) == (True, 3600)
    assert (context.head, context.length) == (0, 0)
    assert datetime(2020, 1, 1, tzinfo=timezone.utc) < context.created <= context.updated

    fields = ("name", "title", "labels", "attributes", "unlisted", "ttl_seconds")
    store.set(name, **dict.fromkeys(fields))
    bare = store.get(context.id)
    assert [getattr(bare, field) for field in fields] == [None, None, [], {}, False, None]


def test_a_fork_shares_the_turns_before_it(store, name):
    base = store.append(name, 1, 2, 3)
    fork = store.fork(base.turn_ids[1], name=name + "/fork")
    store.append(name + "/fork", "other")
    assert [(turn.data, turn.context_id) for turn in store.turns(fork.context_id)] == [
        (1, base.context_id),
        (2, base.context_id),
        ("other", fork.context_id),
    ]
    assert values(store.turns(name)) == [1, 2, 3]
    assert store.fork(base.head).name is None
    with pytest.raises(NotFoundError):
        store.fork(2**60)


def test_a_commit_rewinds_and_discards(store, name):
    one, two = store.append(name, 1, 2).turn_ids
    [rewound, nameless] = store.commit(Step(name, head=one, turns=["b"]), Step(turns=[[3]]))
    assert values(store.turns(name)) == [1, "b"]
    assert (nameless.name, values(store.turns(nameless.context_id))) == (None, [[3]])

    store.commit(Step(name, head=0, discard=True))
    assert store.read(name).turns == []
    with pytest.raises(NotFoundError):
        store.turn(rewound.head)
    assert store.turn(two).data == 2  # a branch, which that discard did not cut off


def test_a_commit_is_all_or_none(store, name):
    version = store.append(name, 1).version
    with pytest.raises(WrongVersionError) as refused:
        store.commit(Step(name + "/new", turns=[1]), Step(name, if_version=0, turns=[2]))
    assert (refused.value.status, refused.value.step, refused.value.version) == (409, 1, version)
    assert names(store.contexts(prefix=name)) == [name]


def test_every_write_to_a_context_takes_a_version(store, name):
    stale = store.append(name, 1, if_version=0).version
    version = store.set(name, title="T", if_version=stale).version
    for write in (store.append, store.set, store.delete):
        with pytest.raises(WrongVersionError):
            write(name, if_version=stale)
    assert store.delete(name, if_version=version)


def test_delete_says_whether_it_existed(store, name):
    context = store.append(name, 1).context_id
    assert [store.delete(target) for target in (name, name, context)] == [True, False, False]
    for read in (store.get, store.read, lambda target: list(store.turns(target))):
        for target in (name, context):
            with pytest.raises(NotFoundError):
                read(target)


def test_a_name_is_taken_once(store, name):
    store.set(name)
    with pytest.raises(NameTakenError):
        store.set(name + "/other", name=name)


def test_a_key_makes_a_repeat_harmless(store, name):
    first = store.append(name, 1, idempotency_key=name)
    assert store.append(name, 1, idempotency_key=name) == first
    with pytest.raises(KeyReusedError):
        store.append(name, 2, idempotency_key=name)
    store.append(name, 1)
    assert values(store.turns(name)) == [1, 1]


def test_redaction(store, name):
    secret = name + " is secret"
    ids = store.append(name, "a", "b", secret, secret, "kept").turn_ids
    before = store.read(name)
    store.redact(ids[0])
    store.redact(ids[1], NewTurn("clean", type="note"))
    store.redact(ids[2], NewTurn("x"), everywhere=True)
    after = store.read(name)
    assert values(after.turns) == [{"redacted": True}, "clean", "x", "x", "kept"]
    assert [turn.type for turn in after.turns[:2]] == ["cxstore.Redacted", "note"]
    assert [turn.redacted for turn in after.turns] == [True] * 4 + [False]
    assert after.version == before.version
    assert after.redactions != before.redactions
    with pytest.raises(ConflictError, match="redacted"):
        store.redact(ids[0], everywhere=True)
    with pytest.raises(NotFoundError):
        store.redact(2**60)


def test_read_selects(store, name):
    typed = [NewTurn(n, type="abc"[n % 3]) for n in range(9)]
    ids = store.append(name, *typed).turn_ids

    def read(**selection):
        page = store.read(name, **selection)
        assert page.length == 9
        return values(page.turns)

    assert read(limit=2) == [7, 8]
    assert read(limit=0) == read(depths=[]) == read(after=ids[-1]) == read(before=ids[0]) == []
    assert read(before=ids[4], limit=2) == [2, 3]
    assert read(after=ids[4], limit=2) == [5, 6]
    assert read(after=0, limit=1) == [0]
    assert read(types="b") == [1, 4, 7]
    assert read(types=iter(["a", "c"]), limit=3) == [5, 6, 8]
    assert read(depths=iter([8, 0, 1, 1, 5, 99])) == [0, 1, 5, 8]
    assert values(store.turns(name, after=ids[1], types=iter("b"))) == [4, 7]


@pytest.mark.parametrize("other", [{"limit": 1}, {"before": 1}, {"after": 0}, {"types": "a"}])
def test_depths_stand_alone(client, name, other):
    with pytest.raises(InvalidRequestError, match="depths cannot go with"):
        client.read(name, depths=[], **other)


def test_iterators_page(store, name, monkeypatch):
    monkeypatch.setattr("cxstore._async_client._PAGE", 3)
    every = [f"{name}/{n}" for n in range(7)]
    store.commit(*(Step(each, turns=range(6), set={"attributes": {"of": name}}) for each in every))
    assert values(store.turns(every[0])) == list(range(6))
    assert names(store.contexts(prefix=name, page_size=3)) == every
    assert names(store.contexts(attributes={"of": name}, page_size=3)) == every[::-1]


def test_an_iteration_never_mixes_two_branches(store, name, monkeypatch):
    monkeypatch.setattr("cxstore._async_client._PAGE", 2)
    ids = store.append(name, 0, 1, 2).turn_ids
    turns = store.turns(name)
    next(turns)
    store.commit(Step(name, head=ids[0], turns=["b", "c"]))
    with pytest.raises(HeadMovedError):
        list(turns)


def test_contexts_filters(store, name):
    a, b, hidden = name + "/a", name + "/b", name + "/hidden"
    store.set(a, title="A", attributes={"of": name, "n": 7, "a b": {'"c"': True}})
    store.set(b, title="B", attributes={"of": name, "n": "7"})
    store.set(hidden, unlisted=True, attributes={"of": name})

    def found(**filters):
        return names(store.contexts(**filters))

    assert found(prefix=name) == [a, b]
    assert found(prefix=name, unlisted=True) == [a, b, hidden]
    assert found(prefix="", attributes={"of": name}, unlisted=True) == [hidden, b, a]
    assert found(prefix=name, attributes={"n": 7}) == [a]
    assert found(prefix=name, attributes={"n": "7"}) == [b]
    assert found(prefix=name, attributes={"a b": {'"c"': True}}) == [a]
    assert found(attributes={"of": name, "n": 7}, where='title = "A" OR title = "B"') == [a]
    assert next(store.contexts(page_size=1)).name == b
    with pytest.raises(InvalidRequestError, match="the query is faulty"):
        found(where="title =")
