"""Threads, event loops, cancellation and forks."""

import asyncio
import pickle
import random
from concurrent.futures import ThreadPoolExecutor

from clients import PATIENCE, run_python, values
from relays import Relay

import cxstore


def test_threads_get_their_own_replies(connect, url, name):
    store = connect(url, timeout=PATIENCE)

    def write_and_read(n):
        return store.turn(store.append(name, n).head).data

    with ThreadPoolExecutor(120) as threads:  # more than the connections that are kept
        assert list(threads.map(write_and_read, range(120))) == list(range(120))
    assert sorted(values(store.turns(name))) == list(range(120))


def test_clients_share_a_connection(connect, url, name):
    with Relay(url) as relay:
        for n in range(10):
            connect(relay.url).append(name, n)
        assert relay.connections < 10  # 1, unless the machine stalls for seconds


def test_one_async_client_under_many_loops(url, name):
    store = cxstore.AsyncClient(url)

    def run_loops(thread):
        return [asyncio.run(store.append(name, thread)).length for _ in range(3)]

    with ThreadPoolExecutor(4) as threads:
        lengths = [length for some in threads.map(run_loops, range(4)) for length in some]
    assert sorted(lengths) == list(range(1, 13))


def test_a_blocking_iterator_outlives_the_loop_that_it_began_in(client, name):
    client.append(name, 1, 2, 3)
    turns = client.turns(name)

    async def begin():
        return next(turns).data

    assert [asyncio.run(begin()), *values(turns)] == [1, 2, 3]


async def test_a_cancelled_write_is_whole_or_absent_and_confuses_no_other(url, name):
    dice, cancelled = random.Random(18), 0
    async with cxstore.AsyncClient(url) as store:
        for n in range(40):
            write = asyncio.create_task(store.append(name, n, n))
            for _ in range(dice.randrange(25)):
                await asyncio.sleep(0)
            cancelled += write.cancel()
            await asyncio.wait([write])
            assert write.cancelled() or write.result().name == name
            assert (await store.set(f"{name}/{n}")).name == f"{name}/{n}"
        stored = [turn.data async for turn in store.turns(name)]
    assert cancelled
    assert stored[0::2] == stored[1::2]
    assert len(set(stored)) == len(stored) / 2


def test_a_client_can_be_sent_to_another_process(client, name):
    client.append(name, 1)
    page = pickle.loads(pickle.dumps(client)).read(name)
    assert values(pickle.loads(pickle.dumps(page)).turns) == [1]


def test_nothing_is_left_open(url, name, tmp_path):
    program = """
        import asyncio, gc, sys, cxstore
        url, name, folder = sys.argv[1:]

        async def use(store):
            await asyncio.gather(*(store.append(name, n) for n in range(5)))
            await anext(store.turns(name))
            waiting = asyncio.ensure_future(anext(store.follow(name + "/never")))
            await store.get(name)
            assert not waiting.done()

        for place in (url, folder):
            cxstore.Client(place).append(name, "first")
            next(cxstore.Client(place).follow(name))
            for _ in range(2):
                asyncio.run(use(cxstore.AsyncClient(place)))
            gc.collect()
            print(cxstore.Client(place).get(name).length)
    """
    assert run_python(program, url, name, tmp_path).split() == ["11", "11"]


def test_forks_while_requests_are_in_flight(client, url, name):
    program = """
        import asyncio, itertools, multiprocessing, os, sys, threading, warnings, cxstore
        warnings.simplefilter("ignore", DeprecationWarning)  # of forking with threads
        url, name = sys.argv[1:]
        store = cxstore.Client(url)
        async_store, done = cxstore.AsyncClient(store), threading.Event()

        def write(who, count):
            for n in count:
                assert store.turn(store.append(name, [who, n]).head).data == [who, n]

        async def write_async(who, count):
            for n in count:
                head = (await async_store.append(name, [who, n])).head
                assert (await async_store.turn(head)).data == [who, n]

        def until_done():
            return itertools.takewhile(lambda _: not done.is_set(), itertools.count())

        def child(who):
            write(who, range(3))
            asyncio.run(write_async(who, range(3, 6)))

        child("parent")
        threads = [
            threading.Thread(target=lambda: write("thread", until_done())),
            threading.Thread(target=lambda: asyncio.run(write_async("task", until_done()))),
        ]
        for thread in threads:
            thread.start()
        try:
            with multiprocessing.get_context("fork").Pool(2) as pool:
                pool.map(child, ["pool 1", "pool 2"])
            if (pid := os.fork()) == 0:
                child("fork")
                os._exit(0)
            assert os.waitpid(pid, 0)[1] == 0
        finally:
            done.set()
    """
    run_python(program, url, name)
    written = {}
    for who, n in values(client.turns(name)):
        written.setdefault(who, []).append(n)
    assert written.keys() == {"parent", "thread", "task", "pool 1", "pool 2", "fork"}
    assert all(numbers == list(range(len(numbers))) for numbers in written.values())
