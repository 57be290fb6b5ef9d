"""A thread: its log, kept up to date, and changed only at the version that was read."""

from __future__ import annotations

import itertools
import random
import threading
import time
from collections import OrderedDict
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

from ..._adapter import Placement
from ..._client import Client
from ..._errors import NotFoundError, WrongVersionError
from ..._model import Step
from .batcher import Batcher
from .codec import Codec
from .copying import copy_steps, foreign_turns
from .draft import Draft
from .log import Log, Outdated
from .records import Key
from .runs import run_attributes
from .writing import Change, NewCheckpoint, draft_step

T = TypeVar("T")

_LONGEST_PAUSE_SECONDS = 0.05
_REWRITE_TRIES = 10  # each moves all that the thread keeps, and can lose to any small write
_CACHE_BYTES = 256 << 20
_THREAD_BYTES = 16 << 10  # what an empty one is counted as


class Thread:
    def __init__(self, client: Client, name: str, codec: Codec, placement: Placement) -> None:
        self._client, self._name, self.codec, self._placement = client, name, codec, placement
        self._lock = threading.Lock()
        self._log: Log | None = None
        self._batcher = Batcher(self._save_all)
        self.delta_channels: set[str] = set()
        """Those that have shown themselves so far."""

    @property
    def size(self) -> int:
        log = self._log
        return _THREAD_BYTES + self.codec.size + (log.size if log else 0)

    def use(
        self, work: Callable[[Log], T], *, catch_up: bool = True, tries: int | None = None
    ) -> T:
        """Run `work` on the log, and again whenever another writer has got in between."""
        with self._lock:
            for lost in itertools.islice(itertools.count(), tries):
                try:
                    if self._log is None or catch_up or lost:
                        self._log = self._log or self._new_log()
                        self._log.catch_up()
                    return work(self._log)
                except WrongVersionError:
                    time.sleep(random.uniform(0, _LONGEST_PAUSE_SECONDS))
                except Outdated:
                    self._log = None
                except BaseException:
                    self._log = None  # it may be half changed
                    raise
        raise WrongVersionError(f"thread {self._name!r} keeps changing; try again when it is idle")

    def save(self, change: Change, *, urgent: bool) -> None:
        self._batcher.submit(change, urgent=urgent)

    def drop(self, choose: Callable[[Log], Collection[Key]]) -> None:
        """Delete some checkpoints and all that only they need, by writing the others anew."""

        def rewrite(log: Log) -> None:
            if dropped := choose(log):
                draft = Draft(self._new_log())
                copy_steps(log, draft, dropped, foreign_turns(log))
                draft.replace(log.version, self._placement.fields(run_attributes(draft.runs)))

        self.use(rewrite, tries=_REWRITE_TRIES)

    def copy_from(self, name: str) -> None:
        def copy(log: Log) -> None:
            source = Log(self._client, name, self.codec)
            source.catch_up()
            if not source.length:
                return
            runs = run_attributes(log.index.runs | source.index.runs)
            if log.length:
                draft = Draft(log)
                copy_steps(source, draft)
                draft.append(self._placement.fields(runs))
            else:
                self._fork(log, source, runs)

        self.use(copy)

    def _fork(self, log: Log, source: Log, runs: dict[str, Any]) -> None:
        try:
            fields = self._placement.fields({**self._client.get(source.name).attributes, **runs})
            step = Step(log.name, if_version=log.version, head=source.head, set=fields)
            self._client.commit(step)
        except NotFoundError as error:  # the source has just been pruned or deleted
            raise Outdated from error

    def _save_all(self, changes: list[Change]) -> None:
        attributes: dict[str, Any] = {}
        for change in changes:
            if isinstance(change, NewCheckpoint):
                attributes.update(change.attributes)

        def append(log: Log) -> None:
            draft = draft_step(log, changes, self.delta_channels)
            is_new_run = not draft.runs <= log.index.runs
            runs = run_attributes(log.index.runs | draft.runs) if is_new_run else {}
            # Setting fields rewrites the context's entries in the store's index.
            is_news = runs or not log.attributes or not attributes.items() <= log.attributes.items()
            draft.append(self._placement.fields(attributes | runs) if is_news else None)

        self.use(append, catch_up=False)

    def _new_log(self) -> Log:
        return Log(self._client, self._name, self.codec)


class ThreadCache:
    """The threads used last. Two copies of one are harmless, like two processes."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._threads: OrderedDict[str, tuple[Thread, int]] = OrderedDict()
        self._size = 0

    @contextmanager
    def open(self, name: str, make: Callable[[], Thread]) -> Iterator[Thread]:
        with self._lock:
            if name not in self._threads:
                self._threads[name] = make(), 0
            thread, _ = self._threads[name]
        try:
            yield thread
        finally:
            with self._lock:
                self._forget(name)
                size = thread.size
                self._threads[name] = thread, size
                self._size += size
                while self._size > _CACHE_BYTES and len(self._threads) > 1:
                    self._forget(next(iter(self._threads)))

    def forget(self, name: str) -> None:
        with self._lock:
            self._forget(name)

    def _forget(self, name: str) -> None:
        if name in self._threads:
            self._size -= self._threads.pop(name)[1]
