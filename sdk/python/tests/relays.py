"""What can stand between a client and its frontend, or in the frontend's place."""

import contextlib
import http.server
import re
import socket
import socketserver
import threading
import urllib.parse


@contextlib.contextmanager
def _serving(server):
    server.daemon_threads = True
    thread = threading.Thread(target=server.serve_forever, args=[0.01])
    thread.start()
    with server:
        try:
            yield f"http://127.0.0.1:{server.server_address[1]}"
        finally:
            server.shutdown()
            thread.join()


class Relay(contextlib.ExitStack):
    """Passes bytes to a frontend and back. Each of `faults` changes the start of one reply.

    A fault returns the bytes to pass on. If they are others than it got, the relay hangs up.
    """

    def __init__(self, target):
        super().__init__()
        self.faults, self.connections = [], 0
        self.sent, self.received = bytearray(), bytearray()
        self._target = ("127.0.0.1", urllib.parse.urlsplit(target).port)
        server = socketserver.ThreadingTCPServer(("127.0.0.1", 0), self._connect)
        self.url = self.enter_context(_serving(server))

    @property
    def bytes(self):
        return len(self.sent) + len(self.received)

    @property
    def requests(self):
        return len(re.findall(rb"(?:GET|POST) /v1/", self.sent))

    def _connect(self, client, *_):
        self.connections += 1
        with contextlib.suppress(OSError), socket.create_connection(self._target) as frontend:
            for side in client, frontend:
                side.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            replies = threading.Thread(target=self._pass_replies, args=[frontend, client])
            replies.daemon = True
            replies.start()
            with _hanging_up(frontend):
                while data := client.recv(1 << 16):
                    self.sent.extend(data)
                    frontend.sendall(data)
            replies.join()

    def _pass_replies(self, frontend, client):
        with _hanging_up(client):
            while data := frontend.recv(1 << 16):
                starts = data.startswith(b"HTTP/1.1 ")
                passed = self.faults.pop(0)(data) if starts and self.faults else data
                self.received.extend(passed)
                client.sendall(passed)
                if passed != data:
                    return


@contextlib.contextmanager
def _hanging_up(connection):
    with contextlib.suppress(OSError):
        try:
            yield
        finally:
            connection.shutdown(socket.SHUT_RDWR)


def lose(reply):
    return b""


def cut_short(reply):
    return reply[:-10]


def bad_gateway(reply):
    return b"HTTP/1.1 502 Bad Gateway\r\nConnection: close\r\nContent-Length: 0\r\n\r\n"


def other_server(status, body):
    """Gives the URL of a server that has one answer to everything."""

    class Handler(http.server.BaseHTTPRequestHandler):
        def answer(self):
            self.rfile.read(int(self.headers.get("Content-Length", 0)))
            self.send_response_only(status)
            self.end_headers()
            self.wfile.write(body)

        do_GET = do_POST = answer  # noqa: N815

    return _serving(socketserver.ThreadingTCPServer(("127.0.0.1", 0), Handler))
