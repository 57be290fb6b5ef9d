"""What both clients can do beyond the cases that they share with Go's."""

from datetime import datetime, timezone

import pytest
from clients import names, values

from cxstore import (
    HeadMovedError,
    InvalidRequestError,
    NewTurn,
    NotFoundError,
    Step,
    WrongVersionError,
)


def test_a_page_tells_of_its_context(store, name):
    result = store.append(name, "a", NewTurn("b", type="x"), type="n", labels=("a", "b"))
    page, context = store.read(name), store.get(name)
    assert [turn.type for turn in page.turns] == ["n", "x"]
    assert (page.context_id, page.version) == (result.context_id, result.version)
    assert (page.head, page.length) == (result.head, 2)
    assert context.labels == ["a", "b"]
    assert datetime(2020, 1, 1, tzinfo=timezone.utc) < context.created <= context.updated


def test_a_turn_is_read_by_its_id_until_it_is_discarded(store, name):
    store.append(name, 1, 2)
    one, two = store.turns(name)
    [rewound] = store.commit(Step(name, head=one.id, turns=["b"]))
    store.commit(Step(name, head=0, discard=True))
    with pytest.raises(NotFoundError):
        store.turn(rewound.head)
    assert store.turn(two.id) == two  # a branch, which that discard did not cut off


def test_delete_takes_a_version(store, name):
    version = store.append(name, 1).version
    with pytest.raises(WrongVersionError):
        store.delete(name, if_version=0)
    assert store.delete(name, if_version=version)


def test_delete_and_redact_take_a_key(store, name):
    store.append(name, "old")
    assert store.delete(name, idempotency_key=name)
    head = store.append(name, "new").head
    assert store.delete(name, idempotency_key=name)
    store.redact(head, NewTurn("first"), idempotency_key=name + "/redact")
    store.redact(head, NewTurn("second"))
    store.redact(head, NewTurn("first"), idempotency_key=name + "/redact")
    assert values(store.turns(name)) == ["second"]


def test_a_page_shows_that_a_turn_was_redacted(store, name):
    head = store.append(name, "a").head
    before = store.read(name)
    store.redact(head)
    after = store.read(name)
    assert values(after.turns) == [{"redacted": True}]
    assert after.version == before.version
    assert after.redactions != before.redactions


def test_read_selects_by_type_and_depth(store, name):
    typed = [NewTurn(n, type="abc"[n % 3]) for n in range(9)]
    ids = store.append(name, *typed).turn_ids

    def read(**selection):
        page = store.read(name, **selection)
        assert page.length == 9
        return values(page.turns)

    assert read(limit=0) == read(depths=[]) == read(after=ids[-1]) == read(before=ids[0]) == []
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
