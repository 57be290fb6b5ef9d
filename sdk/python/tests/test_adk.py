import asyncio
import copy
import itertools
import json
import os
import random
from datetime import date

import pytest

if not os.environ.get("CI"):
    pytest.importorskip("google.adk")

from exchanges import watched
from frontends import Frontend
from google.adk.errors import StaleSessionError
from google.adk.errors.already_exists_error import AlreadyExistsError
from google.adk.errors.session_not_found_error import SessionNotFoundError
from google.adk.events import Event, EventActions
from google.adk.sessions import BufferedSessionService, InMemorySessionService, Session
from google.adk.sessions.base_session_service import GetSessionConfig
from google.adk.sessions.sqlite_session_service import SqliteSessionService
from google.genai.types import Content, Part
from processes import AgentProcess

import cxstore
from cxstore.adk import CxstoreSessionService

OWNER = {"app_name": "app", "user_id": "u7"}
FUTURE = 4e9  # later than any session's creation
OWNERS = [("a", "b/c"), ("a/b", "c"), ("a", ""), ("a", '日本 "%2F')]
SESSION_IDS = ["s", " s ", "%state"]
KEYS = [scope + key for scope in ("", "app:", "user:", "temp:") for key in ("k", "", 'é."/')]
VALUES = [None, "é\u2028", 2**62, 0.1 + 0.2, [1, {"a": None}], {"a": 1}, {"b": {}}, "x" * 9000]


def event(text=None, state=None, **fields):
    content = text and Content(role="user", parts=[Part(text=text)])
    actions = EventActions(state_delta=state or {})
    return Event(author="user", content=content, actions=actions, **fields)


def texts(session):
    return [event.content.parts[0].text for event in session.events]


async def create(service, session_id="s", state=None):
    return await service.create_session(**OWNER, session_id=session_id, state=state)


async def load(service, session_id="s", **config):
    config = GetSessionConfig(**config)
    return await service.get_session(**OWNER, session_id=session_id, config=config)


@pytest.fixture
def service(url, name):
    return CxstoreSessionService(url, prefix=f"{name}/")


class RandomUser:
    """Does what its seed says, and describes the outcomes."""

    def __init__(self, seed, *services, like_memory):
        self.random, self.services = random.Random(seed), itertools.cycle(services)
        self.clock, self.copies = itertools.count(), {}
        # Only SQLite finds stale writers, and only memory keeps events in the order of writing.
        self.like_memory = like_memory

    async def act(self):
        actions = [self.append] * 6 + [self.create, self.get] * 3
        action = self.random.choice([*actions, self.list, self.delete, self.user_state])
        app_name, user_id = self.random.choice(OWNERS)
        ids = {"app_name": app_name, "user_id": user_id}
        try:
            outcome = await action(next(self.services), ids, self.random.choice(SESSION_IDS))
        except (AlreadyExistsError, SessionNotFoundError, StaleSessionError) as error:
            outcome = type(error)
        return action.__name__, self.describe(outcome)

    async def create(self, service, ids, session_id):
        return await service.create_session(**ids, session_id=session_id, state=self.state())

    async def get(self, service, ids, session_id):
        config = GetSessionConfig(
            num_recent_events=self.random.choice([None, None, 0, 1, 3]),
            after_timestamp=self.random.choice([None, self.timestamp(most_behind=60)]),
        )
        return await service.get_session(**ids, session_id=session_id, config=config)

    async def append(self, service, ids, session_id):
        key = (*ids.values(), session_id.strip())
        may_be_stale = not self.like_memory and self.random.random() < 0.3
        session = self.copies.get(key) if may_be_stale else None
        session = session or await service.get_session(**ids, session_id=session_id)
        session = session or Session(app_name=key[0], user_id=key[1], id=key[2])
        events = [self.event() for _ in range(self.random.randrange(1, 4))]
        if len(events) == 1:
            appended = [await service.append_event(session, events[0])]
        else:
            appended = await service.append_events(session, events)
        if session.events:
            self.copies.setdefault(key, session)
        return [session, appended]

    async def list(self, service, ids, _):
        user_id = self.random.choice([None, ids["user_id"]])
        return (await service.list_sessions(app_name=ids["app_name"], user_id=user_id)).sessions

    async def delete(self, service, ids, session_id):
        self.copies.pop((*ids.values(), session_id.strip()), None)
        await service.delete_session(**ids, session_id=session_id)

    async def user_state(self, service, ids, _):
        return await service.get_user_state(**ids)

    def describe(self, value):
        match value:
            case [*items]:
                return [self.describe(item) for item in items]
            case Session():
                time = max(value.last_update_time, FUTURE - 100)  # creation has the real time
                return value.model_dump() | {"last_update_time": time}
        return copy.deepcopy(value)

    def state(self):
        keys = self.random.sample(KEYS, self.random.randrange(5))
        return {key: self.random.choice(VALUES) for key in keys}

    def timestamp(self, most_behind):
        return FUTURE + next(self.clock) / 4 - self.random.randint(0, most_behind)

    def event(self):
        timestamp = self.timestamp(most_behind=20 if self.like_memory else 0)
        parts = [
            Part(text=f"at {timestamp}", thought_signature=b"\xff\xfe"),
            Part.from_bytes(data=b"\x00\xff", mime_type="image/png"),
            Part.from_function_call(name="tool", args={"v": self.random.choice(VALUES)}),
        ]
        made = event(state=self.state(), id=f"e{next(self.clock)}", timestamp=timestamp)
        made.content = self.random.choice([None, Content(parts=self.random.sample(parts, 2))])
        made.partial = self.random.choice([None, None, None, False, True])
        made.long_running_tool_ids = self.random.choice([None, {"b", "a"}])
        return made


@pytest.mark.parametrize("seed", range(int(os.environ.get("CXSTORE_TEST_SEEDS", "1"))))
@pytest.mark.parametrize("like_memory", [True, False], ids=["memory", "sqlite"])
async def test_random_operations_match_adks_own_service(serve, tmp_path, like_memory, seed):
    own = InMemorySessionService() if like_memory else SqliteSessionService(f"{tmp_path}/db")
    services = [CxstoreSessionService(serve().url) for _ in range(2)]
    ours = RandomUser(seed, *services, like_memory=like_memory)
    theirs = RandomUser(seed, own, like_memory=like_memory)
    for step in range(200):
        assert await ours.act() == await theirs.act(), f"step {step}"


async def test_values_that_are_not_json_are_stored_as_sqlite_stores_them(service, tmp_path):
    state = {"date": date(2026, 1, 31), "user:set": {1}, "app:text": b"abc", "call": len}
    rest = {"bytes": b"\xff", "model": Part(text="hi"), "huge": 2**70, "keys": {1: (2,)}}
    loaded = []
    for each in service, SqliteSessionService(f"{tmp_path}/db"):
        session = await create(each, state=state)
        for number, item in enumerate((state | rest).items()):
            made = event(state=dict([item]), id=str(number), timestamp=FUTURE)
            await each.append_event(session, made)
        loaded.append((await load(each)).model_dump())
    assert loaded[0] == loaded[1]


async def test_a_killed_agent_resumes_through_another_frontend(serve):
    first, second = serve(), serve()
    with AgentProcess("adk_agent.py", first.url, "chat", "Oslo", "hang") as agent:
        while agent.report() != "hanging":
            pass
    first.kill()
    with AgentProcess("adk_agent.py", second.url, "chat", "Rome") as agent:
        shown = agent.finish()[0]

    finished = ["Oslo", {"city": "Oslo"}, "sunny in Oslo", "It is sunny in Oslo."]
    assert shown == [*finished, "hang", {"city": "hang"}, "sunny in hang", "Rome"]
    listed = await CxstoreSessionService(second.url).list_sessions(app_name="forecast")
    assert [session.state for session in listed.sessions] == [{"city": "Rome", "user:asked": 3}]
    log = second.cli("log", "@forecast/u7/chat")
    assert "It is sunny in Rome." in log
    assert "invocation_id" not in log
    assert "adk.StateChange" not in log


async def test_a_writer_who_is_overtaken_is_stale_and_changes_nothing(service):
    session, rival = await create(service), await load(service)
    lost = event("lost", {"own": 1, "user:k": 1, "app:k": 1, "temp:k": 1})
    overtaken = watched(before_commit=lambda: service.append_event(rival, event("won")))
    with overtaken, pytest.raises(StaleSessionError):
        await service.append_event(session, lost)

    stored = await load(service)
    assert (texts(stored), stored.state) == (["won"], {})
    assert (session.events, session.state) == ([], {})


async def test_a_session_from_before_a_deletion_is_stale(service):
    session = await create(service)
    await service.delete_session(**OWNER, session_id="s")
    with pytest.raises(SessionNotFoundError):
        await service.append_event(session, event("late"))
    await create(service)
    with pytest.raises(StaleSessionError):
        await service.append_event(session, event("late"))


async def test_a_session_that_went_through_json_is_checked_too(service):
    session = await create(service)
    await service.append_event(session, event("one"))
    copies = [Session.model_validate_json(session.model_dump_json()) for _ in range(2)]
    await service.append_event(copies[0], event("two", timestamp=FUTURE))
    with pytest.raises(StaleSessionError):
        await service.append_event(copies[1], event("three"))


async def test_a_repeat_after_a_lost_reply_stores_the_event_once(service):
    async def lose_reply():
        raise cxstore.UnavailableError

    session, once = await create(service), event("once", {"user:k": 1})
    with watched(after_commit=lose_reply), pytest.raises(cxstore.UnavailableError):
        await service.append_event(session, once)
    await service.append_event(session, once)
    await service.append_event(session, event("next"))
    assert texts(await load(service)) == texts(session) == ["once", "next"]


async def test_tasks_can_share_a_session_object(service):
    session = await create(service)
    await asyncio.gather(*(service.append_event(session, event(str(i))) for i in range(8)))
    assert texts(await load(service)) == texts(session) == list("01234567")


async def test_one_of_several_creators_wins(service):
    creations = (create(service, state={f"user:{i}": i}) for i in range(4))
    outcomes = await asyncio.gather(*creations, return_exceptions=True)
    (winner,) = (outcome for outcome in outcomes if not isinstance(outcome, AlreadyExistsError))
    assert (await load(service)).state == winner.state
    assert len(winner.state) == 1


@pytest.mark.filterwarnings("ignore:.EXPERIMENTAL")
async def test_it_works_behind_adks_write_buffer(service):
    buffered = BufferedSessionService(service)
    session = await create(buffered)
    for number in range(6):
        await buffered.append_event(session, event(str(number), {"n": number}))
        if number % 3 == 2:
            await buffered.flush()
    stored = await load(service)
    assert (texts(stored), stored.state) == (list("012345"), {"n": 5})


async def test_concurrent_sessions_lose_no_shared_state(serve):
    services = [CxstoreSessionService(serve().url) for _ in range(2)]
    padding = "x" * 4000  # so that snapshots are frequent

    async def write(writer):
        service = services[writer % 2]
        session = await create(service, str(writer))
        for turn in range(10):
            delta = {f"app:{writer}.{turn}": turn, f"app:{writer}": [turn, padding]}
            await service.append_event(session, event(state=delta))

    with watched() as traffic:
        await asyncio.gather(*map(write, range(4)))

    expected = {f"app:{writer}.{turn}": turn for writer in range(4) for turn in range(10)}
    expected |= {f"app:{writer}": [9, padding] for writer in range(4)}
    assert (await load(services[0], "0")).state == expected
    assert traffic.commits == 44


async def test_a_snapshot_keeps_a_change_that_overtakes_it(service):
    slow, fast = await create(service, state={"user:k": "old"}), await create(service, "fast")
    large = "x" * 100_000
    with watched(before_commit=lambda: service.append_event(fast, event(state={"user:k": "new"}))):
        await service.append_event(slow, event(state={"user:large": large}))
    assert await service.get_user_state(**OWNER) == {"k": "new", "large": large}


async def test_a_snapshot_does_not_bring_back_what_is_deleted(service, url, name):
    session, large = await create(service, state={"user:secret": 1}), "x" * 100_000
    with watched(before_commit=lambda: cxstore.AsyncClient(url).delete(f"{name}/app/u7/%state")):
        await service.append_event(session, event(state={"user:large": large}))
    assert await service.get_user_state(**OWNER) == {"large": large}


async def test_reading_state_costs_no_more_after_many_changes(service):
    session = await create(service)
    for number in range(60):
        delta = dict.fromkeys(("own", "user:k", "app:k"), f"{number} " + "x" * 4000)
        await service.append_event(session, event("hi", delta))
    with watched() as traffic:
        assert (await load(service, num_recent_events=0)).state == delta
    assert len(traffic.received) < 10 * len(json.dumps(delta))


async def test_a_small_change_to_a_large_state_costs_little(service):
    state = dict.fromkeys(("own", "user:large", "app:large"), "x" * 200_000)
    session = await create(service, state=state)
    with watched() as traffic:
        for number in range(40):
            delta = dict.fromkeys(["n", "user:n", "app:n"], number)
            await service.append_event(session, event("hi", delta))
    assert traffic.commits == 40
    assert traffic.sent + len(traffic.received) < 200_000
    assert (await load(service)).state == state | delta


async def test_only_the_events_that_are_asked_for_are_loaded(service):
    session = await create(service)
    events = [event(f"text {i}.", timestamp=FUTURE + i) for i in range(4200)]
    await service.append_events(session, [event("text 0.", {"k": 1}, timestamp=FUTURE), *events])

    with watched() as traffic:
        (listed,) = (await service.list_sessions(**OWNER)).sessions
    assert (listed.state, listed.events) == ({"k": 1}, [])
    assert b"text " not in traffic.received
    with watched() as traffic:
        assert (await load(service, num_recent_events=2)).events == events[-2:]
        assert (await load(service, after_timestamp=FUTURE + 4170)).events == events[-30:]
    assert traffic.received.count(b"text ") < 100
    assert (await load(service)).events[1:] == events


async def test_an_old_timestamp_does_not_hide_the_events_before_it(service):
    events = [event(str(time), timestamp=FUTURE + time) for time in (1, 50, 2, 3, 60)]
    await service.append_events(await create(service), events)
    assert texts(await load(service, after_timestamp=FUTURE + 50)) == ["50", "60"]


async def test_temporary_state_and_partial_events_are_never_stored(service, client, name):
    session = await create(service, state={"temp:a": "secret"})
    await service.append_event(session, event("secret", {"k": "secret"}, partial=True))
    await service.append_event(session, event("kept", {"temp:b": "secret"}))

    assert session.state == {"temp:b": "secret"}
    (context,) = client.contexts(prefix=f"{name}/", unlisted=True)
    (turn,) = client.read(context.id, raw=True).turns
    assert b"secret" not in turn.payload
    assert "secret" not in str(context)


@pytest.mark.parametrize("bad", [{"output": object()}, {"text": "\ud800"}], ids=list)
async def test_a_batch_with_an_event_that_has_no_json_form_is_refused(service, bad):
    session = await create(service)
    with pytest.raises(cxstore.InvalidRequestError, match="event bad cannot be stored"):
        await service.append_events(session, [event("fine"), event(id="bad", **bad)])
    await service.append_event(session, event("next"))
    assert texts(await load(service)) == ["next"]


async def test_changes_from_outside_do_not_make_a_writer_stale(service, client, name):
    session, context = await create(service), f"{name}/app/u7/s"
    await service.append_events(session, [event("one"), event("draft"), event("secret")])
    _, draft, secret = client.read(context).turns
    client.redact(secret.id)
    edited = {**draft.data, "content": {"parts": [{"text": "edited"}]}}
    client.redact(draft.id, cxstore.NewTurn(edited, type=draft.type))
    client.append(context, "a note", title="A title")
    await service.append_event(session, event("after"))

    assert texts(await load(service)) == ["one", "edited", "after"]
    assert texts(await load(service, num_recent_events=2)) == ["edited", "after"]


@pytest.mark.parametrize("kind", ["adk.Event", "adk.StateChange", "adk.StateSnapshot"])
async def test_damage_is_an_error_that_names_the_turn(service, client, name, kind):
    await create(service, state={"k": 1})
    damaged = client.append(f"{name}/app/u7/s", [7], type=kind).head
    with pytest.raises(cxstore.UnreadableError, match=f"turn {damaged}"):
        await load(service)


async def test_removing_a_session_leaves_shared_state_and_removing_its_user_does_not(serve):
    frontend = serve()
    service = CxstoreSessionService(frontend.url)
    await create(service, state={"own": 1, "user:k": 2, "app:k": 3})
    frontend.cli("rm", "@app/u7/s")
    assert await load(service) is None
    assert (await create(service)).state == {"user:k": 2, "app:k": 3}

    frontend.cli("rm", "--yes", "--where", 'attributes.user_id = "u7"')
    assert (await create(service)).state == {"app:k": 3}


async def test_a_session_survives_export_and_import(serve, tmp_path):
    source = serve()
    session = await create(CxstoreSessionService(source.url), state={"own": 1, "user:k": 2})
    first = event("one", dict.fromkeys(["large", "user:large"], "x" * 20_000))
    await CxstoreSessionService(source.url).append_event(session, first)
    with Frontend(tmp_path / "target") as target:
        cxstore.Client(target.url).append("earlier", "takes the first ids")
        source.copy_to(target, tmp_path / "archive")
        imported = CxstoreSessionService(target.url)
        await imported.append_event(session, event("two"))
        assert await load(imported) == session


async def test_only_deleting_and_expiry_need_more_than_the_role_write(serve):
    url = serve(env={"CXSTORE_TOKEN_LIST": "write w-token\ndelete d-token"}).url
    service = CxstoreSessionService(cxstore.Client(url, token="w-token"))
    session = await create(service)
    await service.append_event(session, event("one", {"app:large": "x" * 20_000}))
    with pytest.raises(cxstore.AccessError):
        await service.delete_session(**OWNER, session_id="s")
    with pytest.raises(cxstore.AccessError):
        await load(CxstoreSessionService(url))

    client = cxstore.Client(url, token="d-token")
    await create(CxstoreSessionService(client, ttl_seconds=3600), "brief", {"user:k": 1})
    assert client.get("app/u7/brief").ttl_seconds == 3600
    assert client.get("app/u7/%state").ttl_seconds is None
