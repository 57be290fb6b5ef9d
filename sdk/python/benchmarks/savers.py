"""CxstoreSaver beside LangGraph's SQLite and PostgreSQL savers, in one run.

Usage: savers.py CXSTORE MINIO [local|remote]. It needs PostgreSQL's server and pg_config.
"""

from __future__ import annotations

import os
import random
import statistics
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from langchain_core.messages import AIMessage, HumanMessage
from langchain_core.runnables import RunnableConfig
from langgraph.checkpoint.base import BaseCheckpointSaver
from langgraph.checkpoint.postgres import PostgresSaver
from langgraph.checkpoint.sqlite import SqliteSaver
from langgraph.graph import END, START, MessagesState, StateGraph
from langgraph.types import Durability
from servers import Relay, frontend, minio, postgres

from cxstore.langgraph import CxstoreSaver

Saver = BaseCheckpointSaver[Any]
Opened = tuple[Saver, Callable[[], int]]
"""A saver, and a function that gives the bytes which it has stored."""

REPEATS = 5
ROUND_TRIP = 0.05
CONFIG: RunnableConfig = {"configurable": {"thread_id": "thread-42"}, "recursion_limit": 10_000}
WORDS = "".join(
    page.read_text() for page in sorted((Path(__file__).parents[3] / "docs").glob("*.md"))
).split()


def text(seed: int) -> str:
    """Return 1 KiB of the manual's words, in an order that no other message has."""
    return " ".join(random.Random(seed).choices(WORDS, k=400))[:1024]


def graph(saver: Saver, until: int) -> Any:
    """Return a graph that adds a message at each step, until there are so many."""

    def answer(state: MessagesState) -> MessagesState:
        return {"messages": [AIMessage(text(len(state["messages"])))]}

    def go_on(state: MessagesState) -> str:
        return "answer" if len(state["messages"]) < until else END

    builder = StateGraph(MessagesState).add_node(answer).add_edge(START, "answer")
    return builder.add_conditional_edges("answer", go_on).compile(checkpointer=saver)


def steps(count: int, saver: Saver, durability: Durability = "async") -> int:
    """Run so many steps in one invocation, and return how many messages it must leave."""
    graph(saver, count).invoke({"messages": []}, CONFIG, durability=durability)
    return count


def chat(count: int, saver: Saver) -> int:
    agent = graph(saver, 0)
    for turn in range(count):
        agent.invoke({"messages": [HumanMessage(text(10**6 + turn))]}, CONFIG)
    return 2 * count


def check(saver: Saver, messages: int) -> None:
    found = graph(saver, 0).get_state(CONFIG).values["messages"]
    if len(found) != messages or found[-1].content != text(messages - 1):
        raise SystemExit(f"{type(saver).__name__} has {len(found)} of {messages} messages")


def file_sizes(folder: Path) -> dict[Path, int]:
    return {path: path.stat().st_size for path in folder.rglob("*") if path.is_file()}


@contextmanager
def on_cxstore(binary: str, folder: Path) -> Iterator[Opened]:
    with ExitStack() as serving:

        def size() -> int:
            """The whole log, and the blobs and index that a stop makes of it."""
            log = file_sizes(folder)
            serving.close()
            return sum((log | file_sizes(folder)).values())

        yield CxstoreSaver(serving.enter_context(frontend(binary, str(folder)))), size


@contextmanager
def on_sqlite(folder: Path) -> Iterator[Opened]:
    with SqliteSaver.from_conn_string(str(folder / "db")) as saver:

        def size() -> int:
            saver.conn.execute("PRAGMA wal_checkpoint(TRUNCATE)")
            return (folder / "db").stat().st_size

        yield saver, size


@contextmanager
def on_postgres(address: str, _: Path) -> Iterator[Opened]:
    with PostgresSaver.from_conn_string(address) as saver:
        connection: Any = saver.conn
        connection.execute("DROP SCHEMA public CASCADE")
        connection.execute("CREATE SCHEMA public")
        saver.setup()

        def size() -> int:
            """The tables and their indexes, without the write-ahead log."""
            query = "SELECT sum(pg_total_relation_size(relid)) AS n FROM pg_stat_user_tables"
            return int(connection.execute(query).fetchone()["n"])

        yield saver, size


def compare(binary: str, scratch: Path) -> None:
    works = {
        "200 steps": partial(steps, 200),
        "400 steps": partial(steps, 400),
        "200 invocations": partial(chat, 200),
    }
    with postgres(scratch / "postgres") as address:
        stores: dict[str, Callable[[Path], AbstractContextManager[Opened]]] = {
            "SQLite": on_sqlite,
            "PostgreSQL": partial(on_postgres, address),
            "cxstore": partial(on_cxstore, binary),
        }
        for work_name, work in works.items():
            results: dict[str, list[tuple[float, float]]] = {name: [] for name in stores}
            for _ in range(REPEATS):
                for name, store in stores.items():
                    with (
                        tempfile.TemporaryDirectory(dir=scratch) as folder,
                        store(Path(folder)) as (saver, size),
                    ):
                        started = time.perf_counter()
                        messages = work(saver)
                        seconds = time.perf_counter() - started
                        check(saver, messages)
                        results[name].append((seconds, size() / 1e6))
            for name, runs in results.items():
                times, sizes = zip(*runs, strict=True)
                print(
                    f"{work_name:16} {name:11} {statistics.median(sizes):7.2f} MB  {spread(times)}"
                )


def remote(binary: str, minio_binary: str, scratch: Path) -> None:
    with (
        minio(minio_binary, scratch / "minio", "bench") as port,
        Relay(port, ROUND_TRIP).started() as bucket,
    ):
        works: dict[str, tuple[int, Callable[[Saver], int]]] = {
            "steps": (400, partial(steps, 400)),
            "sync-steps": (100, partial(steps, 100, durability="sync")),
            "invocations": (100, partial(chat, 100)),
        }
        for name, (count, work) in works.items():
            with metered(binary, bucket, name) as (saver, door):
                puts, started = bucket.puts.value, time.perf_counter()
                work(saver)
                seconds, puts = time.perf_counter() - started, bucket.puts.value - puts
                print(
                    f"{count} {name}, each: {1000 * seconds / count:.0f} ms,",
                    f"{door.requests.value / count:.2f} requests to the frontend,",
                    f"{door.bytes.value / count:.0f} bytes, {puts / count:.2f} PUTs",
                )

        starts, resumes = [], []
        for _ in range(REPEATS):
            started = time.perf_counter()
            with metered(binary, bucket, "steps") as (saver, door):
                gets, ready = bucket.requests.value, time.perf_counter()
                check(saver, 400)
                resumes.append(time.perf_counter() - ready)
                starts.append(ready - started)
                counts = f"{door.requests.value} requests, {bucket.requests.value - gets} GETs"
        print(f"cold resume of 400 steps: {spread(resumes)}, {counts}")
        print(f"the frontend's start before it: {spread(starts)}")


@contextmanager
def metered(binary: str, bucket: Relay, prefix: str) -> Iterator[tuple[Saver, Relay]]:
    """Yield a new saver on a new frontend, and the relay between them."""
    with (
        frontend(binary, f"minio+http://127.0.0.1:{bucket.port}/bench/{prefix}") as url,
        Relay(int(url.rstrip("/").rpartition(":")[2]), 0).started() as door,
    ):
        yield CxstoreSaver(f"http://127.0.0.1:{door.port}"), door


def spread(seconds: tuple[float, ...] | list[float]) -> str:
    return f"{statistics.median(seconds):.2f} s ({min(seconds):.2f} to {max(seconds):.2f})"


if __name__ == "__main__":
    os.environ["LANGSMITH_TRACING"] = "false"
    cxstore_path, minio_path, *parts = sys.argv[1:]
    with tempfile.TemporaryDirectory() as temporary:
        if parts != ["remote"]:
            compare(cxstore_path, Path(temporary))
        if parts != ["local"]:
            remote(cxstore_path, minio_path, Path(temporary))
