"""Where the async methods run the blocking ones.

Much of their work is serializing, which would hold up the event loop. And a write whose task
is cancelled still ends as it began, so that it leaves no cache half changed.
"""

from __future__ import annotations

import asyncio
import contextvars
import functools
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import ParamSpec, TypeVar

from .._process import PerProcess

P = ParamSpec("P")
T = TypeVar("T")

# The loop's own executor is sized for the cores, and these threads mostly wait for a bucket.
_THREADS = 256
_executor = PerProcess(lambda: ThreadPoolExecutor(_THREADS, thread_name_prefix="cxstore"))


async def in_thread(work: Callable[P, T], /, *args: P.args, **kwargs: P.kwargs) -> T:
    call = functools.partial(work, *args, **kwargs)
    loop = asyncio.get_running_loop()
    return await loop.run_in_executor(_executor.get(), contextvars.copy_context().run, call)
