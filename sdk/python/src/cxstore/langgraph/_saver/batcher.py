"""Saving what several callers bring in one commit."""

from __future__ import annotations

import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Generic, TypeVar

from ..._errors import UnavailableError

T = TypeVar("T")

# LangGraph hands over a step's writes in the background, and its checkpoint just after.
_LINGER_SECONDS = 0.02


class Batcher(Generic[T]):
    """One caller at a time saves all that waits. No caller returns before its item is saved."""

    def __init__(self, save: Callable[[list[T]], None]) -> None:
        self._save = save
        self._changed = threading.Condition()
        self._waiting: list[tuple[T, Future[None]]] = []
        self._urgent = self._busy = False

    def submit(self, item: T, *, urgent: bool) -> None:
        """An item that is not urgent waits a moment for one that is."""
        saved: Future[None] = Future()
        try:
            with self._changed:
                self._waiting.append((item, saved))
                self._urgent |= urgent
                self._changed.notify_all()
                self._changed.wait_for(lambda: saved.done() or not self._busy)
                leads = not saved.done()
                self._busy |= leads
            if leads:
                self._lead()
        except BaseException:  # such as KeyboardInterrupt: it must not be saved behind our back
            with self._changed:
                self._waiting = [waiter for waiter in self._waiting if waiter[1] is not saved]
            raise
        saved.result()

    def _lead(self) -> None:
        batch: list[tuple[T, Future[None]]] = []
        try:
            with self._changed:
                self._changed.wait_for(lambda: self._urgent, _LINGER_SECONDS)
                batch, self._waiting, self._urgent = self._waiting, [], False
            self._settle(batch)
        finally:
            with self._changed:
                # If the leader was interrupted, the others still have to be saved.
                self._waiting[:0] = [waiter for waiter in batch if not waiter[1].done()]
                self._busy = False
                self._changed.notify_all()

    def _settle(self, batch: list[tuple[T, Future[None]]]) -> None:
        try:
            self._save([item for item, _ in batch])
        except Exception as error:  # noqa: BLE001
            for waiter in batch:
                if len(batch) == 1 or isinstance(error, UnavailableError):
                    waiter[1].set_exception(error)
                else:
                    self._settle([waiter])  # so that only the one at fault fails
        else:
            for _, saved in batch:
                saved.set_result(None)
