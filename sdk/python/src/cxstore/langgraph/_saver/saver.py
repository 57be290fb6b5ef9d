"""LangGraph's checkpointer interface, on top of Thread."""

from __future__ import annotations

import itertools
from collections.abc import AsyncIterator, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING, Any

from langchain_core.runnables import RunnableConfig
from langgraph.checkpoint.base import (
    WRITES_IDX_MAP,
    BaseCheckpointSaver,
    ChannelVersions,
    Checkpoint,
    CheckpointMetadata,
    CheckpointTuple,
    get_checkpoint_id,
    get_serializable_checkpoint_metadata,
)
from langgraph.checkpoint.serde.base import SerializerProtocol

from ..._adapter import Placement, Store
from ..._client import Client
from ..._errors import InvalidRequestError
from ..._process import PerProcess
from ..._wire import as_list
from .._executor import in_thread
from .codec import Codec
from .history import DELTA_COUNTERS, config_of, delta_history, superseded, to_tuples
from .log import Log
from .reading import find, read
from .records import Key
from .runs import run_queries
from .thread import Thread, ThreadCache
from .transcripts import is_transcript, load_transcript, stored_entries
from .writing import NewCheckpoint, NewWrites

if TYPE_CHECKING:
    from langgraph.checkpoint.base import DeltaChannelHistory
    from langgraph.checkpoint.serde.types import _Transcript, _TranscriptRef

_PAGE = 50  # checkpoints


class CxstoreSaver(BaseCheckpointSaver[Any]):
    """Keeps each thread in the context of that name, and each message in it once.

    ```python
    graph = builder.compile(checkpointer=CxstoreSaver("./data"))
    ```

    Args:
        url: Anything that `cxstore.Client` takes, or a client.
        serde: LangGraph's serializer, such as an `EncryptedSerializer`.
        prefix: Goes before each thread's id in its context's name.
        ttl_seconds: A thread is deleted this long after its last write.
        attribute_keys: Keys of a run's `configurable` or `metadata`, such as `user_id`, that
            become attributes of the context. They are never encrypted.
    """

    def __init__(
        self,
        url: Store = None,
        *,
        serde: SerializerProtocol | None = None,
        prefix: str = "",
        ttl_seconds: int | None = None,
        attribute_keys: Sequence[str] = (),
    ) -> None:
        super().__init__(serde=serde)
        self._client = Client(url)
        self._placement = Placement("langgraph", prefix, ttl_seconds)
        self._attribute_keys = as_list(attribute_keys)
        self._threads = PerProcess(ThreadCache)

    def put(
        self,
        config: RunnableConfig,
        checkpoint: Checkpoint,
        metadata: CheckpointMetadata,
        new_versions: ChannelVersions,
    ) -> RunnableConfig:
        thread_id, ns = _place(config)
        details: Mapping[str, Any] = get_serializable_checkpoint_metadata(config, metadata)
        body = {key: value for key, value in checkpoint.items() if key != "channel_values"}
        with self._open(thread_id) as thread:
            new = NewCheckpoint(
                key=Key(ns, checkpoint["id"]),
                parent=get_checkpoint_id(config) or None,
                run=None if details.get("run_id") is None else str(details["run_id"]),
                body=thread.codec.describe(body),
                metadata=thread.codec.describe(details),
                attributes={key: details[key] for key in self._attribute_keys if key in details},
                versions=checkpoint["channel_versions"],
                changed=new_versions,
                values=checkpoint["channel_values"],
                documents={
                    name: thread.codec.describe(value)
                    for name, value in checkpoint["channel_values"].items()
                    if name in new_versions and not is_transcript(value)
                },
            )
            thread.delta_channels.update(details.get(DELTA_COUNTERS) or ())
            thread.save(new, urgent=True)
        return config_of(thread_id, *new.key)

    def put_writes(
        self,
        config: RunnableConfig,
        writes: Sequence[tuple[str, Any]],
        task_id: str,
        task_path: str = "",
    ) -> None:
        thread_id, ns = _place(config)
        key = Key(ns, config["configurable"]["checkpoint_id"])
        with self._open(thread_id) as thread:
            described = [
                (WRITES_IDX_MAP.get(channel, index), channel, thread.codec.describe(value))
                for index, (channel, value) in enumerate(writes)
            ]
            # No checkpoint follows an interrupt or an error, and none can come while it waits
            # for these writes, or for the only worker.
            alone = config.get("max_concurrency") == 1 or any(
                index < 0 or channel in thread.delta_channels for index, channel, _ in described
            )
            thread.save(NewWrites(key, task_id, task_path, described), urgent=alone)

    def get_tuple(self, config: RunnableConfig) -> CheckpointTuple | None:
        (thread_id, ns), codec = _place(config), Codec(self.serde)

        def load(log: Log) -> CheckpointTuple | None:
            saved = find(log, ns, get_checkpoint_id(config) or None)
            return saved and to_tuples(log, codec, thread_id, [saved])[0]

        with self._open(thread_id) as thread:
            return thread.use(load)

    def list(
        self,
        config: RunnableConfig | None,
        *,
        filter: dict[str, Any] | None = None,
        before: RunnableConfig | None = None,
        limit: int | None = None,
    ) -> Iterator[CheckpointTuple]:
        """Yield checkpoints, newest first. With no thread given, one thread after another."""
        wanted = (config or {}).get("configurable", {})
        thread_ids = [wanted["thread_id"]] if "thread_id" in wanted else self._thread_ids()
        page = _PAGE if limit is None or filter else max(min(limit, _PAGE), 1)
        below = get_checkpoint_id(before) if before else None
        found = itertools.chain.from_iterable(
            self._list_thread(thread_id, wanted, below or None, filter or {}, page)
            for thread_id in thread_ids
        )
        return itertools.islice(found, None if limit is None else max(limit, 0))

    def delete_thread(self, thread_id: str) -> None:
        name = self._placement.name(thread_id)
        self._client.delete(name)
        self._threads.get().forget(name)

    def copy_thread(self, source_thread_id: str, target_thread_id: str) -> None:
        """A new target is a fork of the source, so nothing is copied."""
        if str(source_thread_id) != str(target_thread_id):
            with self._open(target_thread_id) as thread:
                thread.copy_from(self._placement.name(source_thread_id))

    def prune(self, thread_ids: Sequence[str], *, strategy: str = "keep_latest") -> None:
        """Delete old checkpoints, and with them the messages that the latest no longer have."""
        if strategy not in ("keep_latest", "delete"):
            raise InvalidRequestError(f'strategy is "keep_latest" or "delete", not {strategy!r}')
        for thread_id in as_list(thread_ids):
            if strategy == "delete":
                self.delete_thread(thread_id)
                continue
            with self._open(thread_id) as thread:
                thread.drop(superseded)

    def delete_for_runs(self, run_ids: Sequence[str]) -> None:
        runs = set(map(str, as_list(run_ids)))
        found = {id for query in run_queries(sorted(runs)) for id in self._thread_ids(query)}
        for thread_id in sorted(found):
            with self._open(thread_id) as thread:
                thread.drop(lambda log: log.index.of_runs(runs))

    def get_delta_channel_history(
        self, *, config: RunnableConfig, channels: Sequence[str]
    ) -> Mapping[str, DeltaChannelHistory]:
        (thread_id, ns), codec = _place(config), Codec(self.serde)
        start = get_checkpoint_id(config) or None
        with self._open(thread_id) as thread:
            thread.delta_channels.update(channels)
            return thread.use(lambda log: delta_history(log, codec, find(log, ns, start), channels))

    def get_transcript(self, *, config: RunnableConfig, ref: _TranscriptRef) -> _Transcript:
        (thread_id, ns), near = _place(config), get_checkpoint_id(config) or None
        with self._open(thread_id) as thread:
            entries = thread.use(lambda log: stored_entries(log, ns, near, ref))
        return load_transcript(Codec(self.serde), ref, entries)

    def get_next_version(self, current: Any, channel: None) -> Any:
        if isinstance(current, str):  # in a thread that came from another saver
            return f"{int(current.partition('.')[0]) + 1:032}"
        return super().get_next_version(current, channel)

    async def aput(
        self,
        config: RunnableConfig,
        checkpoint: Checkpoint,
        metadata: CheckpointMetadata,
        new_versions: ChannelVersions,
    ) -> RunnableConfig:
        return await in_thread(self.put, config, checkpoint, metadata, new_versions)

    async def aput_writes(
        self,
        config: RunnableConfig,
        writes: Sequence[tuple[str, Any]],
        task_id: str,
        task_path: str = "",
    ) -> None:
        await in_thread(self.put_writes, config, writes, task_id, task_path)

    async def aget_tuple(self, config: RunnableConfig) -> CheckpointTuple | None:
        return await in_thread(self.get_tuple, config)

    async def alist(
        self,
        config: RunnableConfig | None,
        *,
        filter: dict[str, Any] | None = None,
        before: RunnableConfig | None = None,
        limit: int | None = None,
    ) -> AsyncIterator[CheckpointTuple]:
        found = self.list(config, filter=filter, before=before, limit=limit)
        while (checkpoint := await in_thread(lambda: next(found, None))) is not None:
            yield checkpoint

    async def adelete_thread(self, thread_id: str) -> None:
        await in_thread(self.delete_thread, thread_id)

    async def acopy_thread(self, source_thread_id: str, target_thread_id: str) -> None:
        await in_thread(self.copy_thread, source_thread_id, target_thread_id)

    async def aprune(self, thread_ids: Sequence[str], *, strategy: str = "keep_latest") -> None:
        await in_thread(self.prune, thread_ids, strategy=strategy)

    async def adelete_for_runs(self, run_ids: Sequence[str]) -> None:
        await in_thread(self.delete_for_runs, run_ids)

    async def aget_delta_channel_history(
        self, *, config: RunnableConfig, channels: Sequence[str]
    ) -> Mapping[str, DeltaChannelHistory]:
        return await in_thread(self.get_delta_channel_history, config=config, channels=channels)

    async def aget_transcript(self, *, config: RunnableConfig, ref: _TranscriptRef) -> _Transcript:
        return await in_thread(self.get_transcript, config=config, ref=ref)

    def _open(self, thread_id: object) -> AbstractContextManager[Thread]:
        name = self._placement.name(thread_id)
        return self._threads.get().open(
            name, lambda: Thread(self._client, name, Codec(self.serde), self._placement)
        )

    def _thread_ids(self, where: str | None = None) -> Iterator[str]:
        prefix, ours = self._placement.prefix, {"framework": self._placement.framework}
        for context in self._client.contexts(attributes=ours, where=where, unlisted=True):
            if context.name is not None and context.name.startswith(prefix):
                yield context.name.removeprefix(prefix)

    def _list_thread(
        self,
        thread_id: str,
        wanted: Mapping[str, Any],
        below: str | None,
        metadata: Mapping[str, Any],
        page: int,
    ) -> Iterator[CheckpointTuple]:
        codec = Codec(self.serde)
        with self._open(thread_id) as thread:
            keys = thread.use(lambda log: log.index.newest_first(wanted.get("checkpoint_ns")))
        only = wanted.get("checkpoint_id")
        keys = [k for k in keys if (not only or k.id == only) and (below is None or k.id < below)]

        def load(log: Log) -> list[CheckpointTuple]:
            return to_tuples(log, codec, thread_id, read(log, keys[:page]), metadata)

        while keys:
            with self._open(thread_id) as thread:
                found = thread.use(load, catch_up=False)
            yield from found
            del keys[:page]


def _place(config: RunnableConfig) -> tuple[Any, str]:
    """Return its thread and namespace."""
    configurable = config.get("configurable", {})
    if configurable.get("thread_id") is None:
        raise InvalidRequestError('the config needs {"configurable": {"thread_id": …}}')
    return configurable["thread_id"], configurable.get("checkpoint_ns") or ""
