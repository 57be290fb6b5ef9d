import asyncio
import copy
import dataclasses
import itertools
import os
import random
from datetime import datetime, timezone
from decimal import Decimal

import pytest

if not os.environ.get("CI"):
    pytest.importorskip("pydantic_ai")

from exchanges import watched
from frontends import Frontend
from processes import AgentProcess
from pydantic_ai import Agent, Conversation, DeferredToolRequests, RunUsage, UserError
from pydantic_ai.conversation_store import (
    ConversationConflict,
    ConversationEntry,
    ConversationRecord,
    InMemoryConversationStore,
)
from pydantic_ai.messages import (
    BinaryContent,
    ModelRequest,
    ModelResponse,
    TextPart,
    ThinkingPart,
    ToolCallPart,
    UserPromptPart,
)
from pydantic_ai.models.test import TestModel

import cxstore
from cxstore.pydantic_ai import CxstoreConversationStore

NOON = datetime(2026, 1, 31, 12, tzinfo=timezone.utc)
IDS = ["plain", "a/b", "a%2Fb", '"quoted" \\', "日本 🙂", "..", "42"]
SCOPES = [None, None, "ann", 'b"ob', ""]
VALUES = [None, "", "é\x00\u2028", 2**70, 0.1 + 0.2, [1, {"a": None}], {"": {}}]


def answer(text):
    return ModelResponse([TextPart(text)], timestamp=NOON)


def texts(conversation):
    return [message.parts[0].content for message in conversation.messages]


async def say(store, conversation_id, *said, **options):
    loaded = await store.load(conversation_id) or Conversation(conversation_id=conversation_id)
    loaded.messages += map(answer, said)
    return await store.save(loaded, **options)


async def branch(store, conversation_id, **point):
    revision = (await store.read_record(conversation_id)).revision
    return await store.branch(conversation_id, expected_revision=revision, **point)


@pytest.fixture
def open_store(url, name):
    return lambda: CxstoreConversationStore(url, prefix=f"{name}/")


@pytest.fixture
def store(open_store):
    return open_store()


class RandomUser:
    """Does what its seed says, and describes the outcomes with minted ids replaced by numbers."""

    def __init__(self, seed, *stores):
        self.random, self.stores = random.Random(seed), itertools.cycle(stores)
        self.copies, self.entry_ids, self.numbers = {}, ["unknown"], {None: None}

    async def act(self):
        actions = [self.save] * 5 + [self.load, self.branch, self.fork] * 2
        action = self.random.choice([*actions, self.update, self.delete, self.list])
        conversation_id, scope = self.random.choice(IDS), self.random.choice(SCOPES + [None] * 9)
        try:
            outcome = await action(next(self.stores), conversation_id, scope)
        except UserError as error:
            outcome = type(error)
        return action.__name__, self.describe(outcome)

    async def save(self, store, conversation_id, scope):
        conversation = self.copies.get(conversation_id) if self.random.random() < 0.2 else None
        conversation = conversation or await store.load(conversation_id, limit=self.limit())
        if conversation is None:
            conversation = Conversation(conversation_id=conversation_id)
            scope = self.random.choice(SCOPES)
        if conversation.messages and self.random.random() < 0.3:
            conversation.messages[self.random.randrange(len(conversation.messages))] = (
                self.message()
            )
        conversation.messages += [self.message() for _ in range(self.random.randrange(5))]
        conversation.usage += RunUsage(requests=1, details={"odd": 2}, cost=Decimal("0.10"))
        waiting = DeferredToolRequests(approvals=[self.call()], metadata={"c": {"v": self.value()}})
        conversation.deferred_tool_requests = self.random.choice([None, waiting])
        entries = await store.save(conversation, scope=scope)
        self.entry_ids += [entry.id for entry in entries]
        self.copies.setdefault(conversation_id, conversation)
        return entries

    async def load(self, store, conversation_id, scope):
        return await store.load_entries(conversation_id, limit=self.limit(), scope=scope)

    async def branch(self, store, conversation_id, scope):
        record = await store.read_record(conversation_id)
        revision = record.revision if record and self.random.random() < 0.9 else "stale"
        point = self.point(record)
        return await store.branch(conversation_id, expected_revision=revision, scope=scope, **point)

    async def fork(self, store, conversation_id, scope):
        point, new_id = (
            self.point(await store.read_record(conversation_id)),
            self.random.choice(IDS),
        )
        if new_id != conversation_id and self.random.random() < 0.7:
            await store.delete(new_id)
        return await store.fork(
            conversation_id, new_conversation_id=new_id, scope=scope, source_scope=None, **point
        )

    async def update(self, store, conversation_id, scope):
        titles = [None, "", "A title", "長" * 5000]
        options = {
            "title": self.random.choice(titles),
            "expected_title": self.random.choice(titles),
            "metadata": self.random.choice([None, {}, {"v": self.value()}]),
        }
        chosen = {key: value for key, value in options.items() if self.random.random() < 0.6}
        return await store.update(conversation_id, scope=scope, **chosen)

    async def delete(self, store, conversation_id, scope):
        await store.delete(conversation_id, scope=scope)

    async def list(self, store, _, scope):
        return await store.list_conversations(scope=scope, limit=self.limit())

    async def everything(self):
        """Every branch of every conversation, each asked for by its last entry alone."""
        store = next(self.stores)
        records = await store.list_conversations()
        tips = [tip for record in records for tip in [record.head_id, *record.branches]]
        return self.describe([records, [await store.read_history(tip) for tip in tips]])

    def describe(self, value):
        def number(entry_id):
            return self.numbers.setdefault(entry_id, len(self.numbers))

        match value:
            case [*items]:
                return [self.describe(item) for item in items]
            case ConversationEntry():
                return number(value.id), number(value.parent_id), copy.deepcopy(value.message)
            case Conversation():
                return copy.deepcopy(dataclasses.replace(value, revision=None))
            case ConversationRecord():
                ids = map(number, [value.head_id, value.forked_at, *value.branches])
                minted = dict.fromkeys(["head_id", "forked_at", "branches", "revision"])
                return dataclasses.replace(value, updated_at=NOON, **minted), *ids
        return value

    def point(self, record):
        if self.random.random() < 0.5:
            return {"at": self.random.randrange(4)}
        left = record.branches if record else []
        return {"from_entry": self.random.choice(left * 9 + self.entry_ids[-9:])}

    def limit(self):
        return self.random.choice([None, None, None, 0, 1, 3])

    def value(self):
        return self.random.choice(VALUES)

    def call(self):
        return ToolCallPart("tool", {"v": self.value()}, tool_call_id="c")

    def message(self):
        text = f"text {self.random.random()}"
        image = BinaryContent(b"\xff\x00", media_type="audio/wav")
        prompt = UserPromptPart(self.random.choice([text, [text, image]]), timestamp=NOON)
        parts = [ThinkingPart(text, signature="s"), self.call()]
        request = ModelRequest([prompt], instructions="Be brief.", metadata={"v": self.value()})
        return self.random.choice([request, answer(text), ModelResponse(parts, timestamp=NOON)])


@pytest.mark.parametrize("seed", range(int(os.environ.get("CXSTORE_TEST_SEEDS", "2"))))
async def test_random_operations_match_the_in_memory_store(serve, seed):
    ours = RandomUser(seed, *(CxstoreConversationStore(serve().url) for _ in range(2)))
    theirs = RandomUser(seed, InMemoryConversationStore())
    for step in range(150):
        assert await ours.act() == await theirs.act(), f"step {step}"
        if step % 30 == 29:
            assert await ours.everything() == await theirs.everything(), f"step {step}"


def test_a_killed_agent_resumes_through_another_frontend(serve):
    first, second = serve(), serve()
    with AgentProcess("pydantic_ai_agent.py", first.url, "chat", "Oslo", "hang") as agent:
        while agent.report() != "hanging":
            pass
    first.kill()
    with AgentProcess("pydantic_ai_agent.py", second.url, "chat", "Rome") as agent:
        shown = agent.finish()[0]

    assert shown == ["Oslo", {"city": "Oslo"}, "sunny in Oslo", "It is sunny in Oslo.", "Rome"]
    log = second.cli("log", "@chat")
    assert "It is sunny in Rome." in log
    assert "part_kind" not in log
    assert "revision" not in log


async def test_a_run_that_waits_for_approval_resumes(store, open_store):
    agent = Agent(TestModel(), output_type=[str, DeferredToolRequests])

    @agent.tool_plain(requires_approval=True)
    def pay(amount: int) -> str:
        return f"paid {amount}"

    await store.save(await agent.run("Pay", conversation=Conversation(conversation_id="c")))
    paused = await open_store().load("c")
    approved = paused.deferred_tool_requests.build_results(approve_all=True)
    result = await agent.run(conversation=paused, deferred_tool_results=approved)
    await store.save(result)

    assert "paid 0" in result.output
    assert await open_store().load("c") == result.conversation


async def test_concurrent_writers_lose_nothing(serve):
    stores = [CxstoreConversationStore(serve().url) for _ in range(2)]
    await say(stores[0], "c")

    async def write(writer):
        for turn in range(4):
            while True:
                try:
                    await say(stores[writer % 2], "c", f"{writer}.{turn}")
                    break
                except ConversationConflict:
                    continue

    await asyncio.gather(*map(write, range(3)), stores[1].update("c", title="Busy"))

    said = texts(await stores[0].load("c"))
    assert sorted(said) == [f"{writer}.{turn}" for writer in range(3) for turn in range(4)]
    assert (await stores[0].read_record("c")).title == "Busy"


async def test_only_a_save_in_between_is_a_conflict(store):
    await say(store, "c", "one")
    with watched(before_commit=lambda: store.update("c", title="Kept")):
        await say(store, "c", "two")
    with watched(before_commit=lambda: say(store, "c", "won")), pytest.raises(ConversationConflict):
        await say(store, "c", "lost")

    assert texts(await store.load("c")) == ["one", "two", "won"]
    assert (await store.read_record("c")).title == "Kept"


async def test_a_fork_of_what_is_deleted_meanwhile_is_a_conflict(store):
    await say(store, "c", "one")
    with watched(before_commit=lambda: store.delete("c")), pytest.raises(ConversationConflict):
        await store.fork("c")
    assert await store.list_conversations() == []


async def test_entries_are_found_by_their_ids_alone(store, open_store):
    entries = await say(store, "long", *map(str, range(100)))
    await branch(store, "long", at=50)
    entries += await say(store, "long", "on a branch")
    entries += await say(store, "short", "elsewhere")

    for entry in [*entries[::11], *entries[-2:]]:
        assert await open_store().read_entry(entry.id) == entry
    with pytest.raises(LookupError, match="no conversation has"):
        await store.read_entry('"unknown"')


async def test_a_fork_shares_entries_and_outlives_its_source(store, open_store, client, name):
    kept, dropped = await say(store, "source", "kept", "dropped")
    await store.update("source", title="The source's")
    with watched() as traffic:
        await store.fork("source", at=1, new_conversation_id="fork")
    assert traffic.commits == 1
    shared = [client.read(f"{name}/{c}", types="pydantic_ai.Entry") for c in ("source", "fork")]
    assert shared[1].turns == shared[0].turns[:1]
    await store.delete("source")

    assert await open_store().read_entry(kept.id) == kept
    with pytest.raises(LookupError):
        await store.read_history(dropped.id)
    with pytest.raises(cxstore.NotFoundError):
        client.turn(shared[0].turns[1].id)
    assert client.get(f"{name}/fork").title is None


async def test_a_fork_keeps_its_owner_when_its_source_is_erased(serve, binary):
    frontend = serve()
    store = CxstoreConversationStore(frontend.url)
    entries = await say(store, "source", "one", scope="ann")
    await store.fork("source", new_conversation_id="fork")
    await store.delete("source")
    purge = await asyncio.create_subprocess_exec(binary, "purge", "--bucket", frontend.bucket)
    assert await purge.wait() == 0

    (record,) = await store.list_conversations(scope="ann")
    assert await store.read_history(record.head_id) == entries


async def test_a_record_can_move_to_the_history_of_another_conversation(store):
    entries = await say(store, "other", "one", "two")
    await say(store, "c", "own")
    record = await store.read_record("c")
    moved = dataclasses.replace(record, head_id=entries[-1].id, revision="moved")
    await store.write_record(moved, expected_revision=record.revision)
    await store.delete("other")

    assert await store.load_entries("c") == entries
    with pytest.raises(ConversationConflict):
        await store.write_record(
            dataclasses.replace(moved, head_id="unknown"), expected_revision="moved"
        )


async def test_a_long_conversation_costs_no_more_to_continue(store):
    async def cost_after(count):
        await say(store, "c", *(f"{i} " + "x" * 1000 for i in range(count)))
        await say(store, "c", "one", "two")
        with watched() as traffic:
            conversation = await store.load("c", limit=1)
            conversation.messages.append(answer("three"))
            await store.save(conversation)
        assert traffic.commits == 1
        return traffic.sent + len(traffic.received)

    assert await cost_after(40) * 1.5 > await cost_after(4500)
    assert len((await store.load("c")).messages) == 4546


async def test_listing_loads_no_messages_and_keeps_to_its_prefix(store, url, name):
    await say(store, "c", "a secret", scope="ann")
    await say(CxstoreConversationStore(url, prefix=f"{name}/inner/"), "d", scope="ann")
    with watched() as traffic:
        records = await store.list_conversations(scope="ann")
    assert [record.conversation_id for record in records] == ["c"]
    assert b"a secret" not in traffic.received


async def test_a_record_can_be_larger_than_attributes(store):
    large = {"text": "x" * 200_000}
    waiting = DeferredToolRequests(calls=[ToolCallPart("write", large)])
    await store.save(Conversation(conversation_id="c", deferred_tool_requests=waiting))
    await store.update("c", metadata=large)
    (record,) = await store.list_conversations()
    assert (record.metadata, record.deferred_tool_requests) == (large, waiting)


@pytest.mark.parametrize("bad", [object(), "\ud800"], ids=["object", "surrogate"])
async def test_what_has_no_json_form_is_refused(store, bad):
    await say(store, "c", "one")
    conversation = await store.load("c")
    conversation.messages += [answer("two"), ModelRequest([], metadata={"bad": bad})]
    with pytest.raises(cxstore.InvalidRequestError, match="a message cannot be stored"):
        await store.save(conversation)
    assert texts(await store.load("c")) == ["one"]


async def test_redacted_entries_are_left_out_or_replaced(store, client, name):
    entries = await say(store, "c", "one", "secret", "draft")
    await say(store, "c", "last secret")
    _, secret, draft, last = client.read(f"{name}/c", types="pydantic_ai.Entry").turns
    edited = copy.deepcopy(draft.data)
    edited["message"]["parts"][0]["content"] = "edited"
    client.redact(secret.id)
    client.redact(last.id)
    client.redact(draft.id, cxstore.NewTurn(edited, type=draft.type))
    client.append(f"{name}/c", "a note")
    await say(store, "c", "after")

    assert texts(await store.load("c")) == ["one", "edited", "after"]
    assert texts(await store.load("c", limit=2)) == ["edited", "after"]
    with pytest.raises(LookupError, match="redacted"):
        await store.read_entry(entries[1].id)


async def test_a_redacted_record_keeps_the_history_and_its_owner(store, client, name):
    await say(store, "c", "one", scope="ann")
    await say(store, "c", "two")
    client.redact(client.get(f"{name}/c").head)

    assert await store.load("c", scope="bob") is None
    await say(store, "c", "three", scope="ann")
    assert texts(await store.load("c")) == ["one", "two", "three"]


async def test_damage_is_an_error_and_not_a_shorter_history(store, client, name):
    await say(store, "c", "one", "two", "three")
    links, _, two, *_ = client.read(f"{name}/c").turns
    client.redact(two.id, cxstore.NewTurn({**two.data, "message": 7}, type=two.type))
    with pytest.raises(cxstore.UnreadableError, match=f"turn {two.id} "):
        await store.load("c")
    client.redact(two.id)
    client.redact(links.id)
    with pytest.raises(cxstore.UnreadableError, match="nor its links"):
        await store.load("c")


async def test_it_follows_the_command_line(store, frontend, name):
    await say(store, "c", "one")
    await say(store, "c", "two")
    frontend.cli("rewind", f"@{name}/c")
    await say(store, "c", "three")
    loaded = await store.load("c")
    assert texts(loaded) == ["one", "three"]

    frontend.cli("rm", f"@{name}/c")
    assert await store.list_conversations() == []
    with pytest.raises(ConversationConflict):
        await store.save(loaded)
    frontend.cli("set", f"@{name}/c", "--title", "Made ahead")
    await say(store, "c", "anew")
    assert texts(await store.load("c")) == ["anew"]


async def test_a_fork_that_is_rewound_stays_its_owners(store, client, name):
    await say(store, "source", "one", scope="ann")
    await say(store, "source", "two")
    await store.fork("source", new_conversation_id="fork", scope="bob", source_scope="ann")
    for depth, expected in (2, ["one"]), (1, []):
        (turn,) = client.read(f"{name}/fork", depths=[depth]).turns
        client.commit(cxstore.Step(f"{name}/fork", head=turn.id))
        loaded = await store.load("fork", scope="bob")
        assert (loaded.conversation_id, texts(loaded)) == ("fork", expected)


async def test_branches_survive_export_and_import(serve, tmp_path):
    source = serve()
    store = CxstoreConversationStore(source.url)
    _, left = await say(store, "c", "one", "left")
    await branch(store, "c", at=1)
    await say(store, "c", "right")
    with Frontend(tmp_path / "target") as target:
        cxstore.Client(target.url).append("earlier", "takes the first ids")
        source.copy_to(target, tmp_path / "archive")
        imported = CxstoreConversationStore(target.url)
        assert texts(await imported.load("c")) == ["one", "right"]
        assert texts(await branch(imported, "c", from_entry=left.id)) == ["one", "left"]


async def test_only_deleting_and_expiry_need_more_than_the_role_write(serve):
    url = serve(env={"CXSTORE_TOKEN_LIST": "write w-token\ndelete d-token"}).url
    store = CxstoreConversationStore(cxstore.Client(url, token="w-token"))
    await say(store, "c", "one", "two")
    await branch(store, "c", at=1)
    await store.fork("c")
    await store.update("c", title="A title")
    with pytest.raises(cxstore.AccessError):
        await store.delete("c")
    with pytest.raises(cxstore.AccessError):
        await CxstoreConversationStore(url).load("c")

    client = cxstore.Client(url, token="d-token")
    await say(CxstoreConversationStore(client, ttl_seconds=3600), "c", "three")
    assert (client.get("c").ttl_seconds, client.get("c").title) == (3600, "A title")
