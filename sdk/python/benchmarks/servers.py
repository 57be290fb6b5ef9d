"""The servers that a benchmark needs, each on loopback and in a folder of its own."""

from __future__ import annotations

import asyncio
import multiprocessing
import os
import re
import shutil
import socket
import subprocess
import time
from collections.abc import Iterator
from contextlib import contextmanager
from multiprocessing.sharedctypes import Synchronized
from pathlib import Path
from typing import Any

import httpx

KEY, SECRET = "cxstore-test", "cxstore-test-secret"
_REQUEST_LINE = re.compile(rb"(GET|PUT|HEAD|POST|DELETE) /")


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return int(listener.getsockname()[1])


@contextmanager
def running(command: list[str], **options: Any) -> Iterator[subprocess.Popen[str]]:
    with subprocess.Popen(command, text=True, **options) as process:
        try:
            yield process
        finally:
            process.terminate()


@contextmanager
def frontend(binary: str, bucket: str) -> Iterator[str]:
    ports = ["--listen=127.0.0.1:0", "--http=127.0.0.1:0"]
    command = [binary, "serve", f"--bucket={bucket}", *ports, "--log-level=warn"]
    keys = {"MINIO_ACCESS_KEY": KEY, "MINIO_SECRET_KEY": SECRET}
    env = {**keys, "AWS_EC2_METADATA_DISABLED": "true"}
    with running(command, env=env, stdout=subprocess.PIPE) as process:
        assert process.stdout
        yield process.stdout.readline().split()[-1]


@contextmanager
def postgres(folder: Path) -> Iterator[str]:
    """Yield the address of a new cluster with the default settings, so with fsync on."""
    programs = Path(subprocess.check_output(["pg_config", "--bindir"], text=True).strip())
    user = "postgres" if os.geteuid() == 0 else None  # it refuses to run as root
    folder.mkdir()
    if user:
        folder.parent.chmod(0o755)
        shutil.chown(folder, user)

    def run(program: str, *args: str) -> None:
        command = [str(programs / program), "-D", str(folder), *args]
        subprocess.run(command, user=user, cwd=folder, check=True, stdout=subprocess.DEVNULL)

    port = free_port()
    run("initdb", "--username=bench", "--auth=trust", "--encoding=UTF8")
    run("pg_ctl", "start", "-o", f"-h 127.0.0.1 -p {port} -k {folder}")
    try:
        yield f"postgresql://bench@127.0.0.1:{port}/postgres?sslmode=disable"
    finally:
        run("pg_ctl", "stop")


@contextmanager
def minio(binary: str, folder: Path, bucket: str) -> Iterator[int]:
    """Yield its port."""
    (folder / "data" / bucket).mkdir(parents=True)
    port = free_port()
    command = [binary, "server", "--quiet", f"--address=127.0.0.1:{port}"]
    command += [f"--certs-dir={folder / 'certs'}", str(folder / "data")]
    env = {"MINIO_ROOT_USER": KEY, "MINIO_ROOT_PASSWORD": SECRET, "HOME": str(folder)}
    env |= {"MINIO_UPDATE": "off", "MINIO_BROWSER": "off", "MINIO_CI_CD": "on"}
    with running(command, env=env):
        for _ in range(300):
            time.sleep(0.1)
            try:
                if httpx.get(f"http://127.0.0.1:{port}/minio/health/cluster").is_success:
                    break
            except httpx.TransportError:
                continue
        yield port


class Relay:
    """Passes on TCP in a process of its own, delays what the client sends, and counts."""

    def __init__(self, target_port: int, delay: float) -> None:
        self.port, self._target_port, self._delay = free_port(), target_port, delay
        self.requests: Synchronized[int] = multiprocessing.Value("q", 0)
        self.puts: Synchronized[int] = multiprocessing.Value("q", 0)
        self.bytes: Synchronized[int] = multiprocessing.Value("q", 0)

    @contextmanager
    def started(self) -> Iterator[Relay]:
        with socket.create_server(("127.0.0.1", self.port), backlog=1024) as listener:
            process = multiprocessing.Process(target=self._run, args=(listener,))
            process.start()
            try:
                yield self
            finally:
                process.terminate()
                process.join()

    def _run(self, listener: socket.socket) -> None:
        async def serve() -> None:
            server = await asyncio.start_server(self._connect, sock=listener, backlog=1024)
            await server.serve_forever()

        asyncio.run(serve())

    async def _connect(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        writer.get_extra_info("socket").setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        far_reader, far_writer = await asyncio.open_connection("127.0.0.1", self._target_port)
        there = self._copy(reader, far_writer, self._delay)
        await asyncio.gather(there, self._copy(far_reader, writer, 0), return_exceptions=True)

    async def _copy(
        self, source: asyncio.StreamReader, sink: asyncio.StreamWriter, delay: float
    ) -> None:
        loop = asyncio.get_running_loop()
        try:
            while data := await source.read(1 << 18):
                self.bytes.value += len(data)
                if line := _REQUEST_LINE.match(data):
                    self.requests.value += 1
                    self.puts.value += line[1] == b"PUT"
                loop.call_later(delay, sink.write, data)
        finally:
            loop.call_later(delay, sink.close)
