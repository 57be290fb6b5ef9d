"""The blocking client, made of AsyncClient's functions."""

from __future__ import annotations

import functools
import inspect
import re
import ssl
import sys
from collections.abc import AsyncGenerator, Callable, Coroutine, Generator
from typing import TYPE_CHECKING, Any, Concatenate, ParamSpec, TypeVar

from ._address import Location
from ._async_client import AsyncClient
from ._io import BlockingIO

if TYPE_CHECKING:
    from typing_extensions import Self

P = ParamSpec("P")
T = TypeVar("T")


class _Operations(AsyncClient):
    _io = BlockingIO()


def _finish(work: Coroutine[Any, Any, T]) -> T:
    """Run a coroutine that never suspends."""
    try:
        work.send(None)
    except StopIteration as done:
        return done.value  # type: ignore[no-any-return]
    work.close()
    raise RuntimeError("a blocking call has waited for an event loop")


def _first_step(items: AsyncGenerator[T, None]) -> Coroutine[Any, Any, T]:
    """Hide a generator from any running loop, which would cut it short when it ends."""
    hooks = sys.get_asyncgen_hooks()
    sys.set_asyncgen_hooks(None, None)
    try:
        return items.asend(None)
    finally:
        sys.set_asyncgen_hooks(*hooks)


def _describe(function: Any, method: Callable[..., object]) -> None:
    """Have `help` show the blocking function as Client's own."""
    functools.update_wrapper(function, method)
    function.__qualname__ = f"Client.{method.__name__}"
    signature = inspect.signature(method)
    returns = re.sub(r"AsyncGenerator\[(\w+), None]", r"Iterator[\1]", signature.return_annotation)
    function.__signature__ = signature.replace(return_annotation=returns)


def _blocking(
    method: Callable[Concatenate[AsyncClient, P], Coroutine[Any, Any, T]],
) -> Callable[Concatenate[Client, P], T]:
    def call(self: Client, /, *args: P.args, **kwargs: P.kwargs) -> T:
        return _finish(method(self._operations, *args, **kwargs))

    _describe(call, method)
    return call


def _iterating(
    method: Callable[Concatenate[AsyncClient, P], AsyncGenerator[T, None]],
) -> Callable[Concatenate[Client, P], Generator[T, None, None]]:
    def iterate(self: Client, /, *args: P.args, **kwargs: P.kwargs) -> Generator[T, None, None]:
        items = method(self._operations, *args, **kwargs)
        try:
            yield _finish(_first_step(items))
            while True:
                yield _finish(items.asend(None))
        except StopAsyncIteration:
            return
        finally:
            _finish(items.aclose())

    _describe(iterate, method)
    return iterate


class Client:
    """A cxstore. Wherever it takes a context, a str is a name and an int an id.

    ```python
    store = cxstore.Client("./data")
    store.append("chat-42", {"role": "user", "content": "Hi"})
    print([turn.data for turn in store.turns("chat-42")])
    ```

    It is safe in threads and after a fork.

    Args:
        url: A server's URL, or several. Or a folder or a bucket's URL, for which a private
            frontend is started. Or another client, whose settings are the defaults. By default
            `CXSTORE_URL`, or else `http://127.0.0.1:9010`.
        token: By default `CXSTORE_TOKEN`.
        timeout: For how many seconds a request is repeated while no frontend answers: 30.
        tls: For an authority of your own, or a client's certificate.
    """

    def __init__(
        self,
        url: Location | Client | AsyncClient | None = None,
        *,
        token: str | None = None,
        timeout: float | None = None,
        tls: ssl.SSLContext | None = None,
    ) -> None:
        self._operations = _Operations(url, token=token, timeout=timeout, tls=tls)
        self._settings = self._operations._settings

    append = _blocking(AsyncClient.append)
    commit = _blocking(AsyncClient.commit)
    fork = _blocking(AsyncClient.fork)
    set = _blocking(AsyncClient.set)
    delete = _blocking(AsyncClient.delete)
    redact = _blocking(AsyncClient.redact)
    get = _blocking(AsyncClient.get)
    contexts = _iterating(AsyncClient.contexts)
    turn = _blocking(AsyncClient.turn)
    read = _blocking(AsyncClient.read)
    turns = _iterating(AsyncClient.turns)
    follow = _iterating(AsyncClient.follow)
    close = _blocking(AsyncClient.close)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
