"""The private frontend that serves a folder or bucket to one process."""

from __future__ import annotations

import atexit
import collections
import logging
import os
import re
import secrets
import subprocess
import threading
import weakref
from typing import IO, cast

from ._binary import find_binary
from ._errors import StartError
from ._process import PerProcess, after_fork, no_fork

_log = logging.getLogger("cxstore.frontend")

_STOP_SECONDS = 60
_SERVING = re.compile(rb", viewer (http://127\.0\.0\.1:\d+)/?\s*$")
# Other settings, such as ports, tokens and certificates, are meant for a real server.
_STORE_SETTINGS = {
    "CXSTORE_APPEND_ONLY",
    "CXSTORE_CACHE_SIZE",
    "CXSTORE_ERASE_WITHIN",
    "CXSTORE_FLUSH_INTERVAL",
    "CXSTORE_IDEMPOTENCY_WINDOW",
    "CXSTORE_LOOSE_LIMIT",
    "CXSTORE_RETENTION",
}


class PrivateFrontend:
    """One for each bucket in a process. It starts when it is needed, and again if it dies."""

    def __init__(self, bucket: str) -> None:
        self.token = secrets.token_hex(24)  # other users of the machine can reach loopback too
        self._bucket = bucket
        self._lock = threading.Lock()
        self._users: weakref.WeakSet[object] = weakref.WeakSet()
        self._server: _Server | None = None
        self._failure: StartError | None = None

    @staticmethod
    def of(bucket: str) -> PrivateFrontend:
        frontends = _frontends.get()
        return frontends.get(bucket) or frontends.setdefault(bucket, PrivateFrontend(bucket))

    def running_url(self, user: object) -> str | None:
        """Return its address if that takes no waiting."""
        server = self._server
        return server.url if server and user in self._users and server.is_alive() else None

    def start(self, user: object) -> str:
        """Return its address once it serves."""
        earlier_failure = self._failure
        with self._lock:
            if self._failure is not earlier_failure:  # or each who waited would take as long again
                raise StartError(str(self._failure))
            if self._server is None or not self._server.is_alive():
                self._stop()
                try:
                    self._server = _Server(self._bucket, self.token)
                except StartError as error:
                    self._failure = error
                    raise
            self._users.add(user)
            return self._server.url

    def release(self, user: object) -> None:
        """Stop it, unless it has other users."""
        with self._lock:
            self._users.discard(user)
            if not self._users:
                self._stop()

    def _stop(self) -> None:
        if self._server is not None:
            self._server.stop()
            self._server = None


class _Server:
    """A `cxstore serve` that ends when its input closes, which holds even after SIGKILL."""

    def __init__(self, bucket: str, token: str) -> None:
        with no_fork:  # a child must not get pipes that `_leave_servers` does not know yet
            self._process = _spawn(bucket, token)
            self._input = cast("IO[bytes]", self._process.stdin)
            _servers.add(self)
        self._last_lines: collections.deque[str] = collections.deque(maxlen=10)
        self._relay = threading.Thread(target=self._relay_log, name="cxstore-log", daemon=True)
        try:
            self._relay.start()
            self.url = self._read_address()
        except BaseException:
            self.stop()
            raise

    def is_alive(self) -> bool:
        return self._process.poll() is None

    def leave(self) -> None:
        """In a forked child, whose copy of the pipe would keep it alive."""
        self._input.close()
        self._process.poll()  # which finds that it is no child of this process

    def stop(self) -> None:
        self._input.close()
        if os.name == "posix":
            self._process.terminate()  # a fork that Python did not see still has the pipe
        try:
            self._process.wait(_STOP_SECONDS)
        except subprocess.TimeoutExpired:
            self._process.kill()  # all that it acknowledged is in the bucket
            self._process.wait()
        _servers.discard(self)

    def _read_address(self) -> str:
        with cast("IO[bytes]", self._process.stdout) as output:
            for line in output:  # a folder's name can have a line break
                if serving := _SERVING.search(line):
                    return serving[1].decode()
        self._relay.join(_STOP_SECONDS)
        self.stop()
        reason = "\n".join(self._last_lines) or f"it ended with {self._process.returncode}"
        raise StartError(f"the private frontend did not start: {reason}")

    def _relay_log(self) -> None:
        with cast("IO[bytes]", self._process.stderr) as log:
            for line in log:
                self._last_lines.append(line.decode(errors="replace").rstrip())
                if hasattr(self, "url"):  # until then, a failure is reported by StartError
                    _log.warning("%s", self._last_lines[-1])


def _spawn(bucket: str, token: str) -> subprocess.Popen[bytes]:
    command = [find_binary(), "serve", f"--bucket={bucket}", "--stop-with-stdin"]
    command += ["--listen=127.0.0.1:0", "--http=127.0.0.1:0", "--log-level=warn"]
    try:
        return subprocess.Popen(
            command,
            env=_environment(token),
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            bufsize=0,
            start_new_session=True,  # Ctrl-C must leave it for the program's last writes
        )
    except OSError as error:
        raise StartError(f"cannot run {command[0]}: {error}") from error


def _environment(token: str) -> dict[str, str]:
    kept = {
        name: value
        for name, value in os.environ.items()
        if name in _STORE_SETTINGS or not name.startswith(("CXSTORE_", "CXDB_"))
    }
    return kept | {"CXSTORE_TOKEN_LIST": f"admin {token}"}


_frontends: PerProcess[dict[str, PrivateFrontend]] = PerProcess(dict)
_servers: set[_Server] = set()


@atexit.register
def _stop_servers() -> None:
    for server in list(_servers):
        server.stop()


@after_fork
def _leave_servers() -> None:
    while _servers:
        _servers.pop().leave()
