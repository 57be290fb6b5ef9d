"""Measures what passes between a client and a frontend."""

import contextlib
import re
import socket
import threading

_REQUEST_LINE = re.compile(rb"(GET|POST) /v1/")


class Meter:
    """A TCP relay on loopback that counts bytes in both directions, and requests."""

    def __init__(self, url):
        host, port = url.removeprefix("http://").split(":")
        self.bytes = self.requests = 0
        self._target = host, int(port)
        self._lock = threading.Lock()
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.url = f"http://127.0.0.1:{self._listener.getsockname()[1]}"
        self._sockets, self._threads = [self._listener], []
        self._start(self._accept)

    def _start(self, work, *args):
        self._threads.append(threading.Thread(target=work, args=args, daemon=True))
        self._threads[-1].start()

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                near, far = self._listener.accept()[0], socket.create_connection(self._target)
                self._sockets += near, far
                self._start(self._relay, near, far)
                self._start(self._relay, far, near)

    def _relay(self, source, sink):
        with contextlib.suppress(OSError):
            sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while data := source.recv(1 << 16):
                with self._lock:
                    self.bytes += len(data)
                    self.requests += bool(_REQUEST_LINE.match(data))
                sink.sendall(data)
            sink.shutdown(socket.SHUT_WR)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for open_socket in self._sockets:
            with contextlib.suppress(OSError):
                open_socket.shutdown(socket.SHUT_RDWR)
        for thread in self._threads:
            thread.join()
        for open_socket in self._sockets:
            open_socket.close()
