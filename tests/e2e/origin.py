"""A scripted origin: files with ranges and validators, gates that hold a response, and a log."""

import contextlib
import hashlib
import http.server
import random
import re
import socket
import threading
import weakref
from dataclasses import dataclass, field

from clients import PATIENCE


def noise(size, seed=0):
    return random.Random(seed).randbytes(size)


class Gate:
    """Holds responses before body byte `at`, or before the header if that is None."""

    def __init__(self, at=None):
        self.at = at
        self._reached = threading.Event()
        self._open = threading.Event()

    def wait_reached(self):
        assert self._reached.wait(PATIENCE), "no response came to the gate"

    def open(self):
        self._open.set()

    def hold(self):
        self._reached.set()
        self._open.wait(2 * PATIENCE)


class Pattern:
    """A huge body that is never in memory."""

    BLOCK = noise(65521)

    def __init__(self, size):
        self.size = size

    def __len__(self):
        return self.size

    def __getitem__(self, span):
        start, stop, _ = span.indices(self.size)
        offset = start % len(self.BLOCK)
        return (self.BLOCK * ((stop - start) // len(self.BLOCK) + 2))[offset:][:stop - start]


@dataclass
class File:
    body: bytes
    headers: dict
    status: int = 200
    ranges: bool = True
    chunked: bool = False
    cut_once_at: int = None
    gates: list = field(default_factory=list)

    def gate(self, at=None):
        self.gates.append(Gate(at))
        return self.gates[-1]


class Handler(http.server.BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def log_message(self, *_):
        pass

    def answer(self):
        origin = self.server.origin
        seen = Seen(self.command, self.path, self.headers, self.read_body(), self.client_address)
        origin.log.append(seen)
        entry = origin.files.get(self.path) or origin.files.get(self.path.split("?")[0])
        if callable(entry):
            entry = entry(self)
            if entry is None:
                return
        self.send_file(entry or File(b"no such file", {}, 404))

    do_GET = do_HEAD = do_POST = do_PUT = do_DELETE = do_OPTIONS = answer

    def read_body(self):
        if "Transfer-Encoding" not in self.headers:
            return self.rfile.read(int(self.headers.get("Content-Length", 0)))
        body = b""
        while True:
            size = int(self.rfile.readline(), 16)
            body += self.rfile.read(size + 2)[:size]
            if size == 0:
                return body

    def select(self, file):
        """The status, extra headers, and the span of the body to send."""
        size = len(file.body)
        tag = file.headers.get("ETag")
        if file.status == 200 and tag and self.headers["If-None-Match"] == tag:
            return 304, {}, 0, 0
        match = re.fullmatch(r"bytes=(\d*)-(\d*)", self.headers["Range"] or "")
        if not (match and file.ranges and file.status == 200):
            return file.status, {}, 0, size
        first, last = match.groups()
        start = int(first) if first else max(0, size - int(last))
        stop = min(size, int(last) + 1) if first and last else size
        if start >= size:
            return 416, {"Content-Range": f"bytes */{size}"}, 0, 0
        return 206, {"Content-Range": f"bytes {start}-{stop - 1}/{size}"}, start, stop

    def send_file(self, file):
        for gate in file.gates:
            if gate.at is None:
                gate.hold()
        status, extra, position, stop = self.select(file)
        self.send_response(status)
        for name, value in {**file.headers, **extra}.items():
            self.send_header(name, value)
        if status != 304:
            self.send_header(*(("Transfer-Encoding", "chunked") if file.chunked
                               else ("Content-Length", stop - position)))
        self.end_headers()
        if self.command == "HEAD" or status == 304:
            return
        while position < stop:
            for gate in file.gates:
                if gate.at == position:
                    gate.hold()
            if file.cut_once_at == position:
                file.cut_once_at = None
                self.close_connection = True
                return
            marks = [gate.at for gate in file.gates] + [file.cut_once_at]
            end = min([stop, position + 262144] + [m for m in marks if m and m > position])
            piece = file.body[position:end]
            self.server.origin.sent += len(piece)
            self.wfile.write(b"%x\r\n%s\r\n" % (len(piece), piece) if file.chunked else piece)
            position = end
        if file.chunked:
            self.wfile.write(b"0\r\n\r\n")


@dataclass
class Seen:
    method: str
    target: str
    headers: dict
    body: bytes
    peer: tuple


class Server(http.server.ThreadingHTTPServer):
    request_queue_size = socket.SOMAXCONN

    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.connections = weakref.WeakSet()

    def process_request(self, request, client_address):
        self.connections.add(request)
        super().process_request(request, client_address)

    def handle_error(self, *_):
        """The cache hangs up on transfers that nobody wants."""


class Origin:
    """`files` maps a target to a File, or to a function of the Handler that gives a File, or
    gives None once it has answered by itself."""

    def __init__(self, tls=None):
        self.files = {}
        self.log = []
        self.sent = 0
        self._server = Server(("127.0.0.1", 0), Handler)
        self._server.origin = self
        if tls:
            self._server.socket = tls.wrap_socket(self._server.socket, server_side=True)
        self.port = self._server.server_port
        self.url = f"https://localhost:{self.port}" if tls else f"http://127.0.0.1:{self.port}"
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()

    @staticmethod
    def file(body, headers=None, **options):
        """Fresh for an hour, with a strong ETag. A header given as None is left out."""
        digest = hashlib.md5(body if isinstance(body, bytes) else b"").hexdigest()
        headers = {"Cache-Control": "max-age=3600", "ETag": f'"{digest}"', **(headers or {})}
        return File(body, {k: v for k, v in headers.items() if v is not None}, **options)

    def add(self, target, body, headers=None, **options):
        self.files[target] = self.file(body, headers, **options)
        return self.files[target]

    def ranges_asked(self):
        return [seen.headers["Range"] for seen in self.log]

    def close(self):
        self._server.shutdown()
        self._server.server_close()

    def kill(self):
        """Refuses new connections and cuts those that are open."""
        self.close()
        for connection in list(self._server.connections):
            with contextlib.suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)
