"""Every test runs against the real binary, on loopback, with no settings of its user's."""

import functools
import os
import socket
import subprocess
import uuid
from pathlib import Path

import pytest
from clients import DrivenAsyncClient, LoopThread
from frontends import Frontend

import cxstore

REPOSITORY = Path(__file__).parents[3]

for variable in list(os.environ):
    foreign = ("CXSTORE_", "CXDB_", "AWS_", "MINIO_", "LANGSMITH_", "LANGCHAIN_", "OTEL_")
    keys = ("OPENAI_", "ANTHROPIC_", "CLAUDE_", "GOOGLE_", "GEMINI_", "LOGFIRE_")
    if variable.startswith(foreign + keys) and not variable.startswith("CXSTORE_TEST_"):
        del os.environ[variable]
os.environ.update(
    AWS_ACCESS_KEY_ID="cxstore-test",
    AWS_SECRET_ACCESS_KEY="cxstore-test-secret",
    AWS_EC2_METADATA_DISABLED="true",
    LANGSMITH_TRACING="false",
    OPENAI_AGENTS_DISABLE_TRACING="1",
    OTEL_SDK_DISABLED="true",
)


@pytest.fixture(scope="session", autouse=True)
def binary(tmp_path_factory):
    """The program, built from this checkout unless CXSTORE_TEST_BINARY names one."""
    path = os.environ.get("CXSTORE_TEST_BINARY")
    if not path:
        path = str(tmp_path_factory.mktemp("bin") / "cxstore")
        subprocess.run(["go", "build", "-o", path, "./cmd/cxstore"], cwd=REPOSITORY, check=True)
    os.environ["CXSTORE_BINARY"] = path
    return path


@pytest.fixture(scope="session")
def frontend(binary, tmp_path_factory):
    """One that tests share, so each must use names of its own."""
    with Frontend(tmp_path_factory.mktemp("store")) as shared:
        yield shared


@pytest.fixture
def url(frontend):
    return frontend.url


@pytest.fixture
def client(url):
    return cxstore.Client(url)


@pytest.fixture(params=["blocking", "async"])
def connect(request):
    """Makes a Client, and in the test's second run an AsyncClient that is called like one."""
    if request.param == "blocking":
        yield cxstore.Client
    else:
        with LoopThread() as loop:
            yield functools.partial(DrivenAsyncClient, loop)


@pytest.fixture
def store(connect, url):
    return connect(url)


@pytest.fixture
def nowhere():
    """A URL at which nobody listens, and nobody else can."""
    with socket.socket() as taken:
        taken.bind(("127.0.0.1", 0))
        yield f"http://127.0.0.1:{taken.getsockname()[1]}"


@pytest.fixture
def name():
    """A name, or a prefix, that no other test has."""
    return f"test-{uuid.uuid4().hex[:12]}"


@pytest.fixture
def serve(binary, tmp_path):
    """Starts frontends that share this test's own store: `serve("--append-only")`."""
    started = []

    def start(*flags, **options):
        started.append(Frontend(tmp_path / "store", *flags, **options))
        return started[-1]

    yield start
    for running in started:
        running.kill()
