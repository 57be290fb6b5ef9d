"""Following a context while it changes."""

import contextlib
import itertools
import random
import threading
from concurrent.futures import Future

import pytest
from clients import PATIENCE, values, wait_until
from relays import Relay

from cxstore import NewTurn, NotFoundError, Step


def take(turns, count):
    return values(itertools.islice(turns, count))


@pytest.fixture
def held(connect, url):
    """Runs `work(store)` in the background, and returns its future once the server holds it."""

    def start(work, *other_urls, target=url):
        relay, outcome = relays.enter_context(Relay(target)), Future()
        store = connect([relay.url, *other_urls], timeout=PATIENCE)

        def run():
            try:
                outcome.set_result(work(store))
            except Exception as error:  # noqa: BLE001
                outcome.set_exception(error)

        threading.Thread(target=run, daemon=True).start()
        wait_until(lambda: b"wait=25" in relay.sent)
        return lambda: outcome.result(PATIENCE)

    with contextlib.ExitStack() as relays:
        yield start


def test_it_gives_what_is_there_and_then_waits(held, client, name):
    skipped = client.append(name, 0, 1).turn_ids[0]
    result = held(lambda store: take(store.follow(name, after=skipped, types="message"), 2))
    client.append(name, NewTurn("other", type="note"))
    client.append(name, 2)
    assert result() == [1, 2]


def test_it_waits_for_a_name(held, client, name):
    result = held(lambda store: next(store.follow(name, raw=True)).payload)
    client.append(name, "first")
    assert result() == b'"first"'


def test_it_waits_longer_than_one_poll(connect, client, url, name, monkeypatch):
    monkeypatch.setattr("cxstore._async_client._WAIT_SECONDS", 1)

    def append_after_it(reply):
        client.append(name, "late")
        return reply

    with Relay(url) as relay:
        relay.faults += [bytes, append_after_it]
        assert take(connect(relay.url).follow(name), 1) == ["late"]
        assert relay.sent.count(b"wait=1") == 2


def test_it_does_not_wait_for_what_cannot_come(store, name):
    for context, after in [(2**60, 0), (name, 1)]:
        with pytest.raises(NotFoundError):
            next(store.follow(context, after=after))


@pytest.mark.parametrize("turns", [[], [1]])
def test_a_deletion_ends_it_even_before_its_first_turn(held, client, name, turns):
    head = client.append(name, *turns).head
    result = held(lambda store: list(store.follow(name, after=head)))
    client.commit(Step(name, delete=True), Step(name, turns=["another's"]))
    assert result() == []


@pytest.mark.parametrize("discard", [False, True])
def test_it_goes_on_after_a_rewind(store, name, discard):
    ids = store.append(name, 0, 1, 2).turn_ids
    turns, late = store.follow(name), store.follow(name, after=ids[2])
    assert take(turns, 3) == [0, 1, 2]
    store.commit(Step(name, head=ids[0], discard=discard, turns=range(100, 350)))
    assert take(turns, 250) == take(late, 250) == list(range(100, 350))
    store.commit(Step(name, head=0, discard=discard, turns=["anew"]))
    assert [(turn.depth, turn.data) for turn in (next(turns), next(late))] == [(0, "anew")] * 2


@pytest.mark.parametrize("types", [(), "message"])
def test_it_gives_all_that_differs_wherever_the_head_moves(store, name, types):
    dice, every_turn, before = random.Random(18), [0], []
    turns = store.follow(name, types=types)
    for step in range(25):
        added = [NewTurn(step, type="note")] * dice.randrange(3) + [step]
        [result] = store.commit(Step(name, head=dice.choice(every_turn), turns=added))
        every_turn += result.turn_ids
        now = store.read(name, types=types).turns
        for turn in now:
            assert turn in before or next(turns) == turn
        before = now


def test_it_outlives_its_frontend(held, connect, serve):
    survivor, doomed = serve(), serve()
    store = connect(survivor.url, timeout=PATIENCE)
    store.append("chat", 1)
    result = held(lambda store: take(store.follow("chat"), 2), survivor.url, target=doomed.url)
    doomed.kill()
    store.append("chat", 2)
    assert result() == [1, 2]
