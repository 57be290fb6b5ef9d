"""Odd names, odd values, bad input and sizes at the limits."""

import logging
import types
from datetime import datetime
from decimal import Decimal

import pytest
from clients import names, values
from relays import Relay

import cxstore
from cxstore import InvalidRequestError, NewTurn, Step, TooLargeError, UnreadableError, quote

ODD_TEXTS = [
    *("a/b", "/../..", "//", "%", "%2F", "%zz", "?x=1&y", "#", "+ +", ";", "@", ",", " "),
    *('"', "'", "\\", '\\"', "\\n", '" OR id > 0 OR name = "', "\n", "\r\n", "\t", "\0", "\x7f"),
    *("é", "e\u0301", "日本語", "🙂", "\u2028", "\ufeff", "\U0010ffff"),
]


def nested(levels):
    value = []
    for _ in range(levels - 1):
        value = [value]
    return value


def test_odd_text_stays_text(store, name):
    turns = {text: [NewTurn(text, type=text), "other"] for text in ODD_TEXTS}
    store.commit(
        *(
            Step(name + text, turns=turns[text], set={"title": text, "attributes": {text: text}})
            for text in ODD_TEXTS
        )
    )
    for text in ODD_TEXTS:
        assert store.get(name + text).title == text
        assert values(store.turns(name + text, types=text)) == [text]
        assert names(store.contexts(prefix=name + text))[0] == name + text
        assert names(store.contexts(prefix=name, attributes={text: text})) == [name + text]
        assert names(store.contexts(prefix=name, where=f"title = {quote(text)}")) == [name + text]


def test_a_str_is_always_a_name(client, name):
    context = client.append(name, "by id").context_id
    for odd in (str(context), f"@{name}", ".", "..", "search"):
        client.commit(Step(odd, head=0, turns=[odd]))
        assert values(client.turns(odd)) == [odd]
    assert values(client.turns(context)) == ["by id"]


@pytest.mark.parametrize("number", [-1, 0.5, 1e21, 1e-7, 2**53 + 1, False])
def test_numbers_are_found(client, name, number):
    client.set(name + "/a", attributes={"n": number})
    client.set(name + "/b", attributes={"n": 3})
    assert names(client.contexts(prefix=name, attributes={"n": number})) == [name + "/a"]


def test_values_come_back_as_they_were(store, name):
    surrogates = ["\ud800", "\\\udfff", {"\udc00": "🙂\ud83d"}]
    sent = [None, True, "", [], {"b": 1, "a": 2}, 1.0, -0.0, 5e-324, -(10**400), *surrogates]
    sent.append(nested(200))
    store.append(name, *sent)
    for raw in (False, True):
        assert repr(values(store.turns(name, raw=raw))) == repr(sent)


def test_any_mapping_is_an_object(client, name):
    frozen = types.MappingProxyType({"a": (1, 2)})
    client.append(name, frozen, attributes=frozen)
    assert values(client.turns(name)) == [client.get(name).attributes] == [{"a": [1, 2]}]


def test_json_text_is_kept_byte_for_byte(store, name):
    text = '{ "b":1.10, "a":"\\u00e9é\\/",\n\t"b":1E400 }'
    marked = b"\xef\xbb\xbf" + text.encode() + b"\r\n"
    head = store.append(name, NewTurn(json=text), NewTurn(json=marked)).head
    assert [turn.payload for turn in store.turns(name, raw=True)] == [text.encode()] * 2
    assert store.turn(head, raw=True).payload == text.encode()
    assert store.turn(head).payload is None


def test_an_integer_that_int_refuses_does_not_fail_its_page(store, name):
    digits = "7" * 5000
    store.append(name, NewTurn(json=f"[{digits}, 1]"), 2)
    for raw in (False, True):
        huge, small = values(store.turns(name, raw=raw))
        assert (huge, small, type(small)) == ([Decimal(digits), 1], 2, int)


def test_bytes_that_are_no_value_fail_only_their_turn(store, name):
    payloads = [b"\xc1\xff\0", b"", b"[" * 100_000]
    store.append(name, *(NewTurn(payload=payload) for payload in payloads), "fine")
    assert [turn.payload for turn in store.turns(name, raw=True)][:3] == payloads
    for raw in (False, True):
        *bad, good = store.turns(name, raw=raw)
        assert good.data == "fine"
        for turn in bad:
            with pytest.raises(UnreadableError, match=f"turn {turn.id}"):
                _ = turn.data


BAD_TURNS = {
    "Out of range float": float("nan"),
    "bytes has no JSON form": {"a": b"x"},
    "set has no JSON form": {1},
    "cannot be stored as JSON": nested(100_000),
    "256": nested(300),
    "JSON has no NaN": NewTurn(json="[NaN]"),
    "not one value": NewTurn(json='1}],"delete":true,"turns":[{"json":1'),
    "in UTF-8": NewTurn(json=b'"\xff"'),
    "json is JSON text": NewTurn(json={"a": 1}),
    "payload is bytes": NewTurn(payload="text"),
    "only one of": NewTurn(0, json="1"),
    "with a zone": NewTurn(1, time=datetime(2026, 1, 1)),  # noqa: DTZ001
    "time is a datetime": NewTurn(1, time=1769850000),
}


@pytest.mark.parametrize("cause", BAD_TURNS)
def test_a_bad_turn_is_refused_with_its_cause(store, name, cause):
    with pytest.raises(InvalidRequestError, match=cause):
        store.append(name, "good", BAD_TURNS[cause])
    assert names(store.contexts(prefix=name)) == []


BAD_CALLS = {
    "not None": lambda store, name: store.append(None, 1),
    "not ''": lambda store, name: store.delete(""),
    "not 1.0": lambda store, name: store.get(1.0),
    "an id, not True": lambda store, name: store.delete(True),
    "an int, not True": lambda store, name: store.redact(True),
    "an int, not '1'": lambda store, name: store.fork("1"),
    "whole number": lambda store, name: store.turn(2**64),
    "limit must be": lambda store, name: store.read(name, limit=-1),
    "depths must be": lambda store, name: store.read(name, depths=[-1]),
    "name has a lone surrogate": lambda store, name: store.append(name + "\ud800", 1),
    "query has a lone surrogate": lambda store, name: next(store.contexts(prefix="\ud800")),
    "title.*surrogate": lambda store, name: store.set(name, title="\ud800"),
    "titel": lambda store, name: store.set(name, titel="T"),
    "labels": lambda store, name: store.set(name, labels="one"),
    "ttl_seconds": lambda store, name: store.set(name, ttl_seconds=0),
    "takes Step objects": lambda store, name: store.commit([Step(name)]),
    "turns are a list": lambda store, name: store.commit(Step(name, turns={"role": "user"})),
    "page_size": lambda store, name: next(store.contexts(page_size=0)),
    "compares with text": lambda store, name: next(store.contexts(attributes={"a": None})),
}


@pytest.mark.parametrize("cause", BAD_CALLS)
def test_a_bad_call_is_refused_with_its_cause(store, name, cause):
    with pytest.raises(InvalidRequestError, match=cause):
        BAD_CALLS[cause](store, name)
    assert names(store.contexts(prefix=name)) == []


@pytest.mark.parametrize("length", [20_000, 50_000, 70_000])
def test_a_query_that_is_too_long(store, length):
    with pytest.raises(InvalidRequestError, match=r"longer than|too large|does not fit"):
        next(store.contexts(attributes={"a": "x" * length}))


def test_a_value_of_many_pieces(store, name):
    text = "".join(map(str, range(200_000)))
    assert store.turn(store.append(name, text).head).data == text


def test_the_largest_payload(url, name):
    patient = cxstore.Client(url, timeout=600)
    text = "x" * ((64 << 20) - 2)
    assert patient.append(name, text).length == 1
    assert patient.delete(name)


def test_too_large_a_payload_is_not_repeated(connect, url, name, caplog):
    caplog.set_level(logging.INFO, "cxstore")
    with pytest.raises(TooLargeError, match="67108864"):
        connect(url, timeout=600).append(name, "x" * (64 << 20))
    assert all("Timeout" in message for message in caplog.messages)  # on an overloaded machine


def test_a_write_that_no_frontend_would_read_is_not_sent(nowhere):
    with pytest.raises(TooLargeError, match="96 MiB"):
        cxstore.Client(nowhere).append("any", "x" * (96 << 20))


def test_a_long_list_of_depths(store, name):
    store.append(name, *[0] * 10_000)
    store.append(name, *[1] * 50)
    for depths in (range(0, 4100, 2), range(30_000), [*range(10_000), 20_000]):
        found = [turn.depth for turn in store.read(name, depths=depths).turns]
        assert found == [depth for depth in depths if depth < 10_050]
    with pytest.raises(TooLargeError, match="10000"):
        store.append(name, *[0] * 10_001)


def test_depths_from_several_requests_are_of_one_branch(connect, client, name, monkeypatch, url):
    monkeypatch.setattr("cxstore._wire._RANGES_IN_A_REQUEST", 2)
    root = client.append(name, *"abcdefg").turn_ids[0]

    def rewind(reply):
        client.commit(Step(name, head=root, turns=list("BCDEFG")))
        return reply

    with Relay(url) as relay:
        relay.faults.append(rewind)
        assert values(connect(relay.url).read(name, depths=[0, 2, 4, 6]).turns) == list("aCEG")
