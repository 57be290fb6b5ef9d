"""State that a forked child must not share with its parent."""

from __future__ import annotations

import os
import threading
from collections.abc import Callable
from typing import Generic, TypeVar

T = TypeVar("T")

no_fork = threading.RLock()
"""Another thread's fork waits while this is held."""

_forks = 0


def _count_fork() -> None:
    global _forks  # noqa: PLW0603
    _forks += 1


def after_fork(action: Callable[[], None]) -> None:
    """Run `action` in the child of every later fork."""
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=action)


after_fork(_count_fork)
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=no_fork.acquire, after_in_parent=no_fork.release, after_in_child=no_fork.release
    )


class PerProcess(Generic[T]):
    """A value that each process makes for itself, on first use.

    It takes no lock, since a fork can leave one held for ever. The parent's value is kept,
    so that no finalizer acts on what the parent still uses.
    """

    def __init__(self, make: Callable[[], T]) -> None:
        self._make = make
        self._values: dict[tuple[int, int], T] = {}

    def get(self) -> T:
        # An id can come again in a descendant, and uWSGI forks without telling Python.
        process = os.getpid(), _forks
        if process not in self._values:
            self._values.setdefault(process, self._make())
        return self._values[process]

    def with_inherited(self) -> list[T]:
        """Return this process's value, and its copies of its ancestors'."""
        return list(self._values.values())
