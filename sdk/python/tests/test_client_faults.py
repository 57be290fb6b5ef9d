"""Lost replies, lost frontends, and servers that are something else."""

import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from clients import PATIENCE, DrivenAsyncClient, LoopThread, values, wait_until
from relays import Relay, bad_gateway, cut_short, lose, other_server

import cxstore
from cxstore import NewTurn, Step, TooLargeError, UnavailableError


@pytest.fixture
def relay(url):
    with Relay(url) as running:
        yield running


WRITES = {
    "append": lambda store, name, old: store.append(name, "new"),
    "guarded append": lambda store, name, old: store.append(name, 2, if_version=old.version),
    "commit": lambda store, name, old: store.commit(Step(name, head=0, discard=True, turns=[2])),
    "nameless context": lambda store, name, old: store.commit(Step(turns=[1])),
    "fork": lambda store, name, old: store.fork(old.head),
    "rename": lambda store, name, old: store.set(name, name=name + "/renamed"),
    "delete": lambda store, name, old: store.delete(name),
    "delete by id": lambda store, name, old: store.delete(old.context_id),
    "redact": lambda store, name, old: store.redact(old.head, NewTurn("x")),
    "redact everywhere": lambda store, name, old: store.redact(old.head, everywhere=True),
}


@pytest.mark.parametrize("kind", WRITES)
def test_a_write_whose_reply_is_lost_is_stored_once(connect, client, relay, name, kind):
    old = client.append(name, f"only in {name}")
    witness = client.append(name + "/witness", 0).context_id
    seen = []

    def look():
        seen.append((list(client.contexts(prefix=name)), next(client.contexts(page_size=1))))
        seen.append(client.read(witness).redactions)

    def lose_once_stored(reply):
        look()
        return lose(reply)

    look()
    relay.faults += [lose_once_stored, cut_short, bad_gateway]
    assert WRITES[kind](connect(relay.url), name, old) is not False
    look()
    assert relay.faults == []
    assert seen[0:2] != seen[2:4] == seen[4:6]


def test_a_repeated_delete_spares_the_next_context_of_that_name(connect, client, relay, name):
    def reuse_the_name(reply):
        client.append(name, "new")
        return lose(reply)

    client.append(name, "old")
    relay.faults.append(reuse_the_name)
    assert connect(relay.url).delete(name)
    assert values(client.turns(name)) == ["new"]


def test_a_repeated_redaction_spares_a_later_one(connect, client, relay, name):
    def redact_again(reply):
        client.redact(turn, NewTurn("later"))
        return lose(reply)

    turn = client.append(name, "secret").head
    relay.faults.append(redact_again)
    connect(relay.url).redact(turn, NewTurn("earlier"))
    assert client.turn(turn).data == "later"


def test_a_long_write_and_a_read_are_repeated_too(connect, relay, name):
    store, text = connect(relay.url), "x" * 300_000
    relay.faults.append(lose)
    store.append(name, text)
    relay.faults += [cut_short, lose, bad_gateway]
    assert values(store.turns(name)) == [text]


def test_a_write_that_was_given_up_is_settled_by_its_key(connect, client, relay, name):
    relay.faults += [lose] * 100
    with pytest.raises(UnavailableError) as failure:
        connect(relay.url, timeout=0.2).append(name, 1)
    result = client.append(name, 1, idempotency_key=failure.value.idempotency_key)
    assert (result.length, values(client.turns(name))) == (1, [1])
    assert failure.value.idempotency_key


def test_nobody_answers(connect, nowhere):
    with pytest.raises(UnavailableError, match=nowhere) as failure:
        connect(nowhere, timeout=0.05).get("any")
    assert failure.value.idempotency_key is None


def test_a_frontend_that_failed_is_tried_last(connect, relay, url, name, monkeypatch):
    monkeypatch.setattr("cxstore._connection._failed_at", {})
    relay.faults += [lose] * 3
    for n in range(3):
        connect([relay.url, url]).append(name, n)
    assert relay.sent.count(b"POST") == 1


@pytest.mark.parametrize("fault", [signal.SIGKILL, signal.SIGSTOP, signal.SIGTERM], ids=repr)
def test_losing_a_frontend_loses_and_doubles_nothing(serve, monkeypatch, fault):
    monkeypatch.setattr("cxstore._connection._failed_at", {})
    monkeypatch.setattr("cxstore._connection._PATIENCE_SECONDS", 1)
    sequencer, follower = serve(), serve()
    urls, written, struck = [sequencer.url, follower.url], [0] * 8, threading.Event()

    def write(writer, store):
        afterwards = 0
        while afterwards < 5:
            afterwards += struck.is_set()
            store.append("shared", [writer, written[writer]])
            written[writer] += 1

    with LoopThread() as loop, ThreadPoolExecutor(len(written)) as threads:
        blocking = cxstore.Client(urls, timeout=PATIENCE)
        stores = [blocking, DrivenAsyncClient(loop, blocking)] * 4
        writers = threads.map(write, range(len(written)), stores)
        try:
            wait_until(lambda: min(written) >= 3)
            sequencer.process.send_signal(fault)
        finally:
            struck.set()
        list(writers)
    sequencer.process.send_signal(signal.SIGCONT)  # it now finds requests that were repeated

    for url in urls if fault == signal.SIGSTOP else urls[1:]:
        stored = values(cxstore.Client(url, timeout=PATIENCE).turns("shared"))
        for writer, count in enumerate(written):
            assert [n for who, n in stored if who == writer] == list(range(count))


@pytest.mark.parametrize(
    ("status", "body"),
    [
        (200, b"<html>Welcome</html>"),
        (200, b"\x89PNG\xff"),
        (200, b'{"status": "ok"}'),
        (200, b"[]"),
        (302, b""),
        (404, b"404 page not found"),
        (404, b'{"error": "Not Found"}'),
        (404, b'{"error": {"message": "Invalid URL", "code": null}}'),
        (500, b"\x1b[2J"),
    ],
)
def test_another_server_does_not_pass_for_an_empty_store(connect, status, body):
    with other_server(status, body) as url:
        store = connect(url)
        for call in (store.read, store.delete, store.redact, lambda _: next(store.contexts())):
            with pytest.raises(cxstore.CxstoreError, match="not cxstore's HTTP API") as failure:
                call(1)
            assert type(failure.value) is cxstore.CxstoreError
            assert str(failure.value).isprintable()


@pytest.mark.parametrize("path", ["/v1", "/contexts/1"])
def test_a_wrong_path_does_not_pass_for_an_empty_store(connect, url, name, path):
    store = connect(url + path)
    for call in (store.read, store.delete, lambda name: next(store.follow(name))):
        with pytest.raises(cxstore.CxstoreError, match="Check the URL"):
            call(name)


def test_a_proxys_limit_on_size(connect):
    with other_server(413, b"<h1>Too Large</h1>") as url, pytest.raises(TooLargeError):
        connect(url).append("any", 1)
