"""Lets one test drive either client, in this process or in one of its own."""

import asyncio
import inspect
import os
import subprocess
import sys
import textwrap
import threading
import time
from pathlib import Path

import cxstore

PATIENCE = 120
"""Seconds after which a test gives up. Only a failing one waits that long."""


class LoopThread:
    """An `asyncio.run` in the background, which other threads hand work to."""

    def __enter__(self):
        ready = threading.Event()

        async def serve():
            self._loop, self._done = asyncio.get_running_loop(), asyncio.Event()
            ready.set()
            await self._done.wait()

        self._thread = threading.Thread(target=asyncio.run, args=[serve()])
        self._thread.start()
        ready.wait()
        return self

    def __exit__(self, *_):
        self._loop.call_soon_threadsafe(self._done.set)
        self._thread.join()

    def run(self, awaitable):
        async def wait():
            return await awaitable

        return asyncio.run_coroutine_threadsafe(wait(), self._loop).result()

    def iterate(self, items):
        end = object()
        while (item := self.run(anext(items, end))) is not end:
            yield item


class DrivenAsyncClient:
    """An AsyncClient that is called as a Client is."""

    def __init__(self, loop, *args, **settings):
        self._loop, self._client = loop, cxstore.AsyncClient(*args, **settings)

    def __getattr__(self, method):
        def call(*args, **kwargs):
            work = getattr(self._client, method)(*args, **kwargs)
            return self._loop.iterate(work) if inspect.isasyncgen(work) else self._loop.run(work)

        return call


def values(turns):
    return [turn.data for turn in turns]


def names(contexts):
    return [context.name for context in contexts]


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.01)


def start_python(source, *args, **options):
    """Starts a program that shows every ResourceWarning on its standard error."""
    return subprocess.Popen(
        [sys.executable, "-W", "always::ResourceWarning", "-c", textwrap.dedent(source), *args],
        env={**os.environ, "PYTHONPATH": str(Path(cxstore.__file__).parents[1])},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        **options,
    )


def finish_python(program):
    """Returns the output of a program, which must end well and complain of nothing."""
    with program:
        try:
            output, complaints = program.communicate(timeout=PATIENCE)
        finally:
            program.kill()
    assert (program.returncode, complaints) == (0, ""), complaints
    return output


def run_python(source, *args, **options):
    return finish_python(start_python(source, *args, **options))
