"""State that a forked child must not share with its parent."""

from __future__ import annotations

import os
from collections.abc import Callable
from typing import Generic, TypeVar

T = TypeVar("T")

_forks = 0


def _count_fork() -> None:
    global _forks  # noqa: PLW0603
    _forks += 1


def after_fork(action: Callable[[], None]) -> None:
    """Run `action` in the child of every later fork."""
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=action)


after_fork(_count_fork)


class PerProcess(Generic[T]):
    """A value that each process makes for itself, on first use.

    It takes no lock, since a fork can leave one held for ever. The parent's value is kept
    and never touched, so that no finalizer acts on what the parent still uses.
    """

    def __init__(self, make: Callable[[], T]) -> None:
        self._make = make
        self._values: dict[int, T] = {}

    def get(self) -> T:
        if _forks not in self._values:
            self._values.setdefault(_forks, self._make())
        return self._values[_forks]
