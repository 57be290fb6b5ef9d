"""Real frontends, and a real MinIO, for tests and benchmarks."""

import os
import re
import socket
import subprocess

import httpx
from clients import wait_until


class Frontend:
    """A `cxstore serve` on free ports."""

    def __init__(self, bucket, *flags, env=None):
        self.bucket = str(bucket)
        ports = ["--listen", "127.0.0.1:0", "--http", "127.0.0.1:0"]
        command = [os.environ["CXSTORE_BINARY"], "serve", "--bucket", self.bucket, *ports]
        self.process = subprocess.Popen(
            [*command, "--log-level", "warn", *flags],
            env={**os.environ, **(env or {})},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )
        line = self.process.stdout.readline()
        serving = re.search(r"protocol (\S+), viewer (\S+?)/?$", line)
        assert serving, f"the frontend did not start: {line!r}"
        self.addr, self.url = serving.groups()

    def cli(self, command, *args):
        """Runs a command such as `log` against it, and returns the output."""
        line = [os.environ["CXSTORE_BINARY"], command, "--addr", self.addr, *args]
        return subprocess.run(line, check=True, capture_output=True, text=True).stdout

    def copy_to(self, other, archive):
        """Exports its whole store, and imports that into another frontend's."""
        export = ["export", "--bucket", self.bucket, "--all", "--out", archive]
        for command in export, ["import", "--bucket", other.bucket, archive]:
            subprocess.run([os.environ["CXSTORE_BINARY"], *command], check=True)

    def kill(self):
        self.process.kill()
        self._wait()

    def stop(self):
        self.process.terminate()
        self._wait()

    def _wait(self):
        with self.process:
            pass

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.stop()


class MinIO:
    """The program that CXSTORE_TEST_MINIO names, with the keys in AWS's variables."""

    def __init__(self, folder):
        (folder / "drive/cxstore").mkdir(parents=True)
        with socket.create_server(("127.0.0.1", 0)) as free:
            address = f"127.0.0.1:{free.getsockname()[1]}"
        self.url, self.bucket = f"http://{address}", f"minio+http://{address}/cxstore"
        options = ["--quiet", "--address", address, "--certs-dir", folder / "certs"]
        self.process = subprocess.Popen(
            [os.environ["CXSTORE_TEST_MINIO"], "server", *options, folder / "drive"],
            env={
                "HOME": str(folder),
                "MINIO_ROOT_USER": os.environ["AWS_ACCESS_KEY_ID"],
                "MINIO_ROOT_PASSWORD": os.environ["AWS_SECRET_ACCESS_KEY"],
                "MINIO_BROWSER": "off",
                "MINIO_UPDATE": "off",
                "MINIO_CI_CD": "on",  # or it takes gigabytes for buffers
            },
        )

    def _is_ready(self):
        assert self.process.poll() is None, "MinIO did not start"
        try:
            return httpx.get(f"{self.url}/minio/health/cluster", trust_env=False).is_success
        except httpx.TransportError:
            return False

    def __enter__(self):
        try:
            wait_until(self._is_ready)
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()
