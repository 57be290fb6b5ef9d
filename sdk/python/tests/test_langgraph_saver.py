"""CxstoreSaver's methods, beside LangGraph's own suite and its own saver."""

import ast
import base64
import dataclasses
import datetime
import decimal
import enum
import json
import os
import random
import uuid
import zlib
from concurrent.futures import ThreadPoolExecutor

import pytest

if not os.environ.get("CI"):
    pytest.importorskip("langgraph")

import pydantic
from langchain_core.messages import AIMessage, HumanMessage, ToolMessage
from langgraph.checkpoint.base import empty_checkpoint
from langgraph.checkpoint.conformance import checkpointer_test, validate
from langgraph.checkpoint.memory import InMemorySaver
from langgraph.checkpoint.serde.encrypted import EncryptedSerializer
from langgraph.checkpoint.serde.jsonplus import JsonPlusSerializer
from langgraph.types import Interrupt, Send

import cxstore
from cxstore.langgraph import CxstoreSaver


class Colour(enum.Enum):
    RED = "red"


class Profile(pydantic.BaseModel):
    name: str
    messages: list


@dataclasses.dataclass
class Point:
    x: float
    y: object


class OwnMessage(HumanMessage):
    mood: str = "calm"


class Scrambler:
    """An application's own serializer, whose output never repeats."""

    def dumps_typed(self, value):
        kind, data = JsonPlusSerializer().dumps_typed(value)
        return f"scrambled:{kind}", os.urandom(8) + zlib.compress(data)

    def loads_typed(self, stored):
        kind = stored[0].removeprefix("scrambled:")
        return JsonPlusSerializer().loads_typed((kind, zlib.decompress(stored[1][8:])))


def encrypting(key=b"k" * 32):
    return EncryptedSerializer.from_pycryptodome_aes(key=key)


SERIALIZERS = {"stock": JsonPlusSerializer, "encrypted": encrypting, "own": Scrambler}


def place(thread, ns="", checkpoint_id=None):
    config = {"thread_id": thread, "checkpoint_ns": ns}
    return {"configurable": config | ({"checkpoint_id": checkpoint_id} if checkpoint_id else {})}


def put(saver, config, run_id=None, **values):
    versions = dict.fromkeys(values, uuid.uuid4().int >> 96)
    checkpoint = empty_checkpoint() | {"channel_values": values, "channel_versions": versions}
    return saver.put(config, checkpoint, {"run_id": run_id} if run_id else {}, versions)


def latest(saver, thread):
    return saver.get_tuple(place(thread)).checkpoint["channel_values"]


def stored_text(client, thread):
    return b"".join(turn.payload for turn in client.turns(thread, raw=True)).decode()


@pytest.mark.parametrize("serde", ["stock", "encrypted"])
async def test_langgraphs_own_suite(url, name, serde):
    @checkpointer_test(name="CxstoreSaver")
    async def saver():
        yield CxstoreSaver(url, prefix=f"{name}/{uuid.uuid4().hex}/", serde=SERIALIZERS[serde]())

    results = (await validate(saver)).results.values()
    assert [failure for result in results for failure in result.failures] == []
    assert sum(result.tests_passed for result in results) == 81


def nested(levels):
    return {"down": [nested(levels - 1)]} if levels else "bottom"


ODD_VALUES = [
    *(None, True, 0, -(2**63), 2**64 - 1, 1.0, float("inf"), "", "é\0\n😀", "x" * 2000),
    *(b"\xff", bytearray(b"a"), [b"\xff"], [], {}, [[]], (1, 2), {1, 2}, [0.5] * 3000),
    *({"$ref": 0}, [{"$items": 0}], {"$$class": "os:system"}, {"$serde": "turn+aes"}),
    *({"$transcript": "t", "head": 1}, {1: "a", "1": "b"}, {(1, 2): 3}, {None: 1, 1.5: 2}),
    *({uuid.UUID(int=1): 1, Colour.RED: 2}, {datetime.date(2026, 1, 31): 1}, nested(110)),
    *({f"file{i}": f"text {i}" * 20 for i in range(200)}, ["same"] * 500, [None] * 100),
    *(datetime.datetime(2026, 1, 31, tzinfo=datetime.timezone.utc), decimal.Decimal("1.10")),
    *(Colour.RED, Point(1.5, [Point(2, b"")]), Profile(name="u", messages=[1]), ValueError("x")),
    *(Send("node", {"messages": [HumanMessage("Hi", id="1")]}), Interrupt(value="ok?", id="i")),
    *([OwnMessage("Hi", id="1", mood="glad")], [{"role": "user", "content": "yes"}] * 3),
    [AIMessage("", id="2", tool_calls=[{"name": "f", "id": "c", "args": {"$ref": "#/a"}}])],
    [ToolMessage("done", id="3", tool_call_id="c", artifact={"image": b"\x89PNG", 7: {2}})],
]


@pytest.mark.parametrize("serde", SERIALIZERS)
def test_values_come_back_as_from_the_serializer_alone(url, name, serde):
    serde = SERIALIZERS[serde]()
    values = {f"$ref {i}": value for i, value in enumerate(ODD_VALUES)}
    writer = CxstoreSaver(url, serde=serde)
    put(writer, place(name), **values)
    expected = {key: serde.loads_typed(serde.dumps_typed(value)) for key, value in values.items()}
    for saver in writer, CxstoreSaver(url, serde=serde):
        assert repr(latest(saver, name)) == repr(expected)


class Script:
    """Random calls, made on several savers at once. Ids come out of order, as from workers."""

    def __init__(self, seed, threads):
        self.random, self.threads = random.Random(seed), threads
        self.known = [(thread, ns, None) for thread in threads for ns in ("", "sub:1|deep:2")]
        self.states = {}

    def new_id(self):
        return f"{len(self.known) + self.random.randrange(8):05}-{self.random.getrandbits(32):x}"

    def message(self):
        text = self.random.choice(["yes", "no", "x" * 700, str(self.random.random())])
        own_id = f"m{self.random.getrandbits(32)}"
        return self.random.choice([AIMessage(text, id=own_id), {"role": "user", "content": text}])

    def edit(self, messages):
        at, change = self.random.randrange(len(messages) + 1), self.random.random()
        added = [self.message() for _ in range(self.random.choice([0, 1, 1, 2, 40]))]
        if change < 0.7:
            return messages + added
        return messages[:at] + added[:1] + messages[at + self.random.randrange(3) :]

    def next_call(self):
        thread, ns, parent = self.random.choice(self.known[-6:] + self.known[::5])
        config, choice = place(thread, ns, parent), self.random.random()
        if choice < 0.45:
            return self.put(thread, ns, parent)
        if choice < 0.65:
            channels = self.random.sample(["a", "b", "__error__", "__interrupt__"], 2)
            writes = [(channel, [self.message()]) for channel in channels]
            task = self.random.randrange(3)
            config = place(thread, ns, parent or "early")
            return lambda saver: saver.put_writes(config, writes, f"task{task}", f"path{-task}")
        if choice < 0.85:
            return lambda saver: saver.get_tuple(self.random_scope(config, choice))
        if choice < 0.9:
            return lambda saver: saver.get_delta_channel_history(config=config, channels=["a", "n"])
        options = {
            "filter": self.random.choice([None, {"step": 1}]),
            "before": self.random.choice([None, config]),
            "limit": self.random.choice([0, 1, 4]),
        }
        return lambda saver: list(saver.list(place(thread, ns), **options))

    def random_scope(self, config, choice):
        where = config["configurable"]
        return config if choice < 0.75 else place(where["thread_id"], where["checkpoint_ns"])

    def put(self, thread, ns, parent):
        values, versions = self.states.get((thread, ns, parent), ({}, {}))
        changes = {"messages": self.edit(values.get("messages", [])), "n": self.random.random()}
        changes = dict(self.random.sample(sorted(changes.items()), self.random.randrange(3)))
        new_versions = dict.fromkeys(changes, len(self.known))
        own_id = "early" if self.random.random() < 0.02 else self.new_id()
        if (thread, ns, own_id) in self.states:
            own_id = self.new_id()
        state = self.states[thread, ns, own_id] = values | changes, versions | new_versions
        self.known.append((thread, ns, own_id))
        fields = {"id": own_id, "channel_values": state[0], "channel_versions": state[1]}
        checkpoint, metadata = empty_checkpoint() | fields, {"step": self.random.randrange(3)}
        config = place(thread, ns, parent)
        return lambda saver: saver.put(config, checkpoint, metadata, new_versions)


@pytest.mark.parametrize(("seed", "serde"), list(enumerate([*SERIALIZERS, "stock"])))
def test_random_calls_match_the_saver_in_memory(url, name, seed, serde, monkeypatch):
    if seed == 3:  # every cache overflows, and a step takes several commits
        monkeypatch.setattr("cxstore.langgraph._saver.log._LEAST_ROOM", 1)
        monkeypatch.setattr("cxstore.langgraph._saver.thread._CACHE_BYTES", 1)
        monkeypatch.setattr("cxstore.langgraph._saver.draft._TURNS_IN_A_COMMIT", 7)

    def new_saver():
        return CxstoreSaver(url, serde=SERIALIZERS[serde]())

    script = Script(seed, [f"{name}/ü %", f"{name}?b"])
    model, workers = InMemorySaver(), [new_saver(), new_saver()]
    for _ in range(250):
        call = script.next_call()
        assert call(script.random.choice([*workers, *workers, new_saver()])) == call(model)

    for thread in script.threads:
        whole = {"configurable": {"thread_id": thread}}
        expected = sorted(model.list(whole), key=lambda t: t.checkpoint["id"], reverse=True)
        assert list(new_saver().list(whole)) == expected
        workers[0].prune([thread])
        newest = {t.config["configurable"]["checkpoint_ns"]: t for t in reversed(expected)}
        assert list(workers[1].list(whole)) == [t for t in expected if t in newest.values()]


def test_many_writers_on_one_thread_lose_nothing(url, name):
    savers = [CxstoreSaver(url) for _ in range(3)]
    config = put(savers[0], place(name), n=0)

    def write(task):
        savers[task % 3].put_writes(config, [("out", [AIMessage(str(task))])], f"{task:03}")

    with ThreadPoolExecutor(12) as pool:
        list(pool.map(write, range(90)))
    writes = CxstoreSaver(url).get_tuple(config).pending_writes
    assert [value[0].content for _, _, value in writes] == [str(task) for task in range(90)]


def test_a_value_over_the_limit_fails_alone(url, name):
    saver = CxstoreSaver(url)
    config = put(saver, place(name), n=0)
    with ThreadPoolExecutor(2) as pool:
        large = pool.submit(saver.put_writes, config, [("out", "x" * (65 << 20))], "large")
        small = [pool.submit(saver.put_writes, config, [("out", n)], str(n)) for n in range(9)]
    assert isinstance(large.exception(), cxstore.TooLargeError)
    assert [write.exception() for write in small] == [None] * 9
    assert [value for _, _, value in saver.get_tuple(config).pending_writes] == list(range(9))


def test_more_messages_than_a_commit_takes(url, client, name):
    messages = [{"role": "user", "content": str(n)} for n in range(10_500)]
    saver = CxstoreSaver(url)
    put(saver, put(saver, place(name), messages=messages), messages=messages[1:])
    hidden = len(list(client.contexts(unlisted=True)))
    saver.prune([name])
    assert latest(CxstoreSaver(url), name) == {"messages": messages[1:]}
    assert len(list(client.contexts(unlisted=True))) == hidden


def test_a_writer_between_a_checkpoints_commits_doubles_nothing(url, client, name, monkeypatch):
    monkeypatch.setattr("cxstore.langgraph._saver.draft._TURNS_IN_A_COMMIT", 2)
    commit, calls = cxstore.Client.commit, []

    def interrupted(self, *steps):
        calls.append(steps)
        if len(calls) == 2:
            commit(client, cxstore.Step(name, turns=["a note"]))
        return commit(self, *steps)

    monkeypatch.setattr(cxstore.Client, "commit", interrupted)
    messages = [{"role": "user", "content": str(n)} for n in range(5)]
    put(CxstoreSaver(url), place(name), messages=messages)
    assert [turn.data for turn in client.turns(name, types="langchain.Message")] == messages


def test_an_encrypted_thread_shows_nothing_and_needs_its_key(url, client, name):
    saver = CxstoreSaver(url, serde=encrypting())
    config = place(name) | {"metadata": {"note": "secret"}}
    config = put(saver, config, secret={"secret": 1}, messages=[HumanMessage("secret", id="1")])
    saver.put_writes(config, [("secret", "secret" * 200)], "task")
    for turn in client.turns(name):
        assert turn.data.keys() == {"$serde", "base64"}
        assert b"secret" not in base64.b64decode(turn.data["base64"])
    with pytest.raises(cxstore.UnreadableError, match="is encrypted"):
        latest(CxstoreSaver(url), name)
    with pytest.raises(cxstore.UnreadableError, match="this key"):
        latest(CxstoreSaver(url, serde=encrypting(b"x" * 32)), name)


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return os.mkdir, (str(self.path),)


def test_a_pickle_in_the_store_is_not_loaded(url, name, tmp_path):
    pickling = CxstoreSaver(url, serde=JsonPlusSerializer(pickle_fallback=True))
    put(pickling, place(name), trap=Trap(tmp_path / "sprung"))
    with pytest.raises(cxstore.UnreadableError, match="pickle"):
        latest(CxstoreSaver(url), name)
    assert not (tmp_path / "sprung").exists()


def test_the_serializers_list_of_classes_holds(url, name):
    put(CxstoreSaver(url), place(name), point=Point(1, 2))
    strict = CxstoreSaver(url, serde=JsonPlusSerializer(allowed_msgpack_modules=None))
    assert latest(strict, name) == {"point": {"x": 1, "y": 2}}
    assert latest(strict.with_allowlist([(__name__, "Point")]), name) == {"point": Point(1, 2)}


def test_pruning_deletes_what_the_latest_no_longer_has(url, client, name):
    saver, kept = CxstoreSaver(url), AIMessage("kept", id="2")
    config = put(saver, place(name), messages=[HumanMessage("leaked", id="1"), kept])
    put(saver, config, messages=[kept])
    leaked, said = client.read(name, types="langchain.Message").turns
    saver.copy_thread(name, f"{name} copy")
    saver.prune(name)
    assert "leaked" not in stored_text(client, name)
    assert [turn.time for turn in client.turns(name, types="langchain.Message")] == [said.time]
    assert len(list(saver.list(place(f"{name} copy")))) == 2
    saver.delete_thread(f"{name} copy")
    with pytest.raises(cxstore.NotFoundError):
        client.turn(leaked.id)
    assert latest(saver, name) == {"messages": [kept]}


def test_pruning_keeps_other_turns_and_writes_that_are_early_but_not_late(url, client, name):
    saver = CxstoreSaver(url, serde=encrypting())
    old = put(saver, place(name), n=1)
    client.append(name, "a note", cxstore.NewTurn(payload=b"\xff", type="bytes"))
    put(saver, old, n=2)
    saver.prune([name])
    early = place(name, checkpoint_id="z")
    saver.put_writes(old, [("n", "x" * 5000)], "late")
    saver.put_writes(early, [("n", 3)], "early")
    saver.prune([name])
    turns = client.read(name, raw=True).turns
    assert [turn.payload for turn in turns[:2]] == [b'"a note"', b"\xff"]
    assert [turn.type for turn in turns[2:]] == ["langgraph.Step"] * 2
    saver.put(place(name), empty_checkpoint() | {"id": "z"}, {}, {})
    assert saver.get_tuple(early).pending_writes == [("early", "n", 3)]


def before_each_commit(monkeypatch, saver, action):
    commit = saver._client.commit
    monkeypatch.setattr(saver._client, "commit", lambda *steps: (action(), commit(*steps))[1])


def test_a_copy_outlasts_the_pruning_of_its_source(url, name, monkeypatch):
    saver, other = CxstoreSaver(url), CxstoreSaver(url)
    put(saver, put(saver, place(name), n=1), n=2)
    before_each_commit(monkeypatch, saver, lambda: other.prune([name]))
    saver.copy_thread(name, f"{name} copy")
    assert latest(other, f"{name} copy") == {"n": 2}


def test_pruning_gives_way_to_a_writer_that_never_pauses(url, name, monkeypatch):
    saver, other = CxstoreSaver(url), CxstoreSaver(url)
    config = put(saver, put(saver, place(name), n=1), n=2)
    later = []
    before_each_commit(monkeypatch, saver, lambda: later.append(put(other, config, n=3)))
    with pytest.raises(cxstore.WrongVersionError, match="when it is idle"):
        saver.prune([name])
    assert len(list(other.list(place(name)))) == 2 + len(later)


def test_an_interrupted_write_is_not_saved_later(url, name, monkeypatch):
    def press_ctrl_c():
        monkeypatch.undo()
        raise KeyboardInterrupt

    saver = CxstoreSaver(url)
    config = put(saver, place(name), n=1)
    before_each_commit(monkeypatch, saver, press_ctrl_c)
    with pytest.raises(KeyboardInterrupt):
        saver.put_writes(config, [("n", "abandoned")], "task")
    saver.put_writes(config, [("n", "acknowledged")], "task")
    assert saver.get_tuple(config).pending_writes == [("task", "n", "acknowledged")]


def test_an_own_serializer_keeps_what_langgraphs_would_not(url, name):
    class Literal:
        def dumps_typed(self, value):
            return "repr", repr(value).encode()

        def loads_typed(self, stored):
            return ast.literal_eval(stored[1].decode())

    saver = CxstoreSaver(url, serde=Literal())
    config = put(saver, place(name), messages=[{"role": "tool", "content": [1]}])
    put(saver, config, messages=[{"role": "tool", "content": (1,)}])
    assert latest(saver, name) == {"messages": [{"role": "tool", "content": (1,)}]}


def test_a_copy_joins_what_its_target_has(url, name):
    saver = CxstoreSaver(url, prefix=name)
    put(saver, place("target"), messages=[HumanMessage("old", id="1")])
    put(saver, place("source"), run_id="run", messages=[HumanMessage("new", id="2")])
    saver.copy_thread("source", "target")
    history = [t.checkpoint["channel_values"]["messages"] for t in saver.list(place("target"))]
    assert [messages[0].content for messages in history] == ["new", "old"]
    saver.delete_for_runs(["run"])
    assert [t.config["configurable"]["thread_id"] for t in saver.list(None)] == ["target"]


def test_a_run_is_found_among_many(url, name):
    saver, config = CxstoreSaver(url, prefix=name), place("long")
    for run in range(70):
        config = put(saver, config, run_id=f"run {run}", n=run)
    put(CxstoreSaver(url, prefix=f"other {name}"), place("long"), run_id="run 3", n=3)
    saver.delete_for_runs([f"run {run}" for run in range(1, 200)])
    assert [t.checkpoint["channel_values"] for t in saver.list(None)] == [{"n": 0}]
    assert latest(CxstoreSaver(url, prefix=f"other {name}"), "long") == {"n": 3}


def test_a_warm_saver_sees_what_is_done_from_outside(url, client, name):
    saver = CxstoreSaver(url)
    messages = [HumanMessage(text, id=text) for text in ("one", "two", "three")]
    config = put(saver, place(name), messages=messages)
    one, two, _ = client.read(name, types="langchain.Message").turns
    client.append(name, "a note of another type")
    client.redact(one.id)
    client.redact(two.id, cxstore.NewTurn(two.data | {"content": "2"}, type=two.type))
    assert [message.content for message in latest(saver, name)["messages"]] == ["2", "three"]

    put(saver, config, messages=messages[2:])
    client.redact(client.get(name).head)
    assert saver.get_tuple(place(name)).config == config
    saver.prune([name])
    assert [message.content for message in latest(saver, name)["messages"]] == ["2", "three"]

    client.delete(name)
    put(saver, config, messages=messages)
    assert latest(CxstoreSaver(url), name) == {"messages": messages}
    client.delete(name)
    assert saver.get_tuple(place(name)) is None


def test_a_message_that_loads_with_a_new_field_is_not_stored_again(url, client, name):
    put(CxstoreSaver(url), place(name), messages=[HumanMessage("Hi", id="1")])
    (turn,) = client.read(name, types="langchain.Message").turns
    older = {key: value for key, value in turn.data.items() if key != "response_metadata"}
    client.redact(turn.id, cxstore.NewTurn(older, type=turn.type))
    saver = CxstoreSaver(url)
    loaded = saver.get_tuple(place(name))
    put(saver, loaded.config, **loaded.checkpoint["channel_values"])
    assert len(client.read(name, types="langchain.Message").turns) == 1


def test_a_message_that_is_changed_in_place_is_saved_anew(url, name):
    saver, message = CxstoreSaver(url), AIMessage("Hi", id="1", response_metadata={"n": [1]})
    config = put(saver, place(name), messages=[message])
    message.response_metadata["n"][0] = True
    put(saver, config, messages=[message])
    history = [t.checkpoint["channel_values"]["messages"][0] for t in saver.list(place(name))]
    assert repr([saved.response_metadata["n"] for saved in history]) == "[[True], [1]]"


def test_threads_are_found_by_attribute_and_expire(url, client, name):
    saver = CxstoreSaver(url, ttl_seconds=3600, attribute_keys=["user_id"])
    put(saver, {"configurable": {"thread_id": name, "user_id": name, "key": "private"}}, n=1)
    (context,) = client.contexts(attributes={"user_id": name})
    assert (context.name, context.ttl_seconds) == (name, 3600)
    assert "private" not in json.dumps(context.attributes)


def test_saving_needs_only_the_role_write(serve):
    frontend = serve(env={"CXSTORE_TOKEN_LIST": "write " + "w" * 32})
    saver = CxstoreSaver(cxstore.AsyncClient(frontend.url, token="w" * 32))
    put(saver, put(saver, place("a"), n=1), n=2)
    saver.copy_thread("a", "b")
    with pytest.raises(cxstore.AccessError):
        saver.prune(["b"])
    assert len(list(saver.list(place("b")))) == 2


def test_bad_input_is_named(url, name):
    saver = CxstoreSaver(url)
    with pytest.raises(cxstore.InvalidRequestError, match="thread_id"):
        saver.get_tuple({"configurable": {}})
    with pytest.raises(cxstore.InvalidRequestError, match="1024 bytes"):
        saver.get_tuple(place("x" * 2000))
    with pytest.raises(cxstore.InvalidRequestError, match="keep_latest"):
        saver.prune([name], strategy="latest")
