"""WebSockets are tunnelled. Most tests have the websockets library at both ends."""

import asyncio
import contextlib
import queue
import signal
import socket
import ssl
import threading
from http import HTTPStatus

import http2
import pytest
import tessera
import websockets
from clients import PATIENCE, connect, in_background, read_to_end, wait_until
from origin import Pattern, noise
from tessera import MIB
from tls_client import trusting

UPGRADE = {"Connection": "Upgrade", "Upgrade": "websocket", "Sec-WebSocket-Version": "13",
           "Sec-WebSocket-Key": "dGhlIHNhbXBsZSBub25jZQ=="}
SWITCH = b"HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n"
OPTIONS = {"max_size": None, "ping_interval": None, "compression": None}


class End:
    """One end of a WebSocket, whose coroutines are called like functions."""

    def __init__(self, library, protocol):
        self.library = library
        self.protocol = protocol

    def __getattr__(self, name):
        method = getattr(self.protocol, name)
        return lambda *arguments: self.library.run(lambda: method(*arguments))

    def cut(self):
        self.library.loop.call_soon_threadsafe(self.protocol.transport.abort)

    def closed_with(self):
        self.wait_closed()
        return self.protocol.close_code


class Library:
    """Servers and clients, on an event loop with a thread of its own."""

    def __init__(self):
        self.loop = asyncio.new_event_loop()
        self.accepted = queue.Queue()
        self.servers = []
        self.ends = []
        self.thread = threading.Thread(target=self.loop.run_forever, daemon=True)
        self.thread.start()

    def run(self, make_awaitable):
        async def call():
            return await make_awaitable()

        return asyncio.run_coroutine_threadsafe(call(), self.loop).result(PATIENCE)

    def serve(self, pair=None, **options):
        """The URL of a new origin, with TLS if there is a key `pair`."""
        async def accept(protocol):
            self.accepted.put(protocol)
            await protocol.wait_closed()

        if pair:
            options["ssl"] = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            options["ssl"].load_cert_chain(pair["certificate"], pair["key"])
        self.servers.append(
            self.run(lambda: websockets.serve(accept, "127.0.0.1", 0, **{**OPTIONS, **options})))
        port = self.servers[-1].sockets[0].getsockname()[1]
        return f"https://localhost:{port}" if pair else f"http://127.0.0.1:{port}"

    def open(self, cache, target="/ws", pair=None, **options):
        """The client's end and the origin's."""
        url = f"wss://localhost:{cache.tls_port}" if pair else f"ws://127.0.0.1:{cache.port}"
        options = {**OPTIONS, "open_timeout": None, "ssl": pair and trusting(pair), **options}
        client = self.run(lambda: websockets.connect(url + target, **options))
        self.ends += End(self, client), End(self, self.accepted.get(timeout=PATIENCE))
        return self.ends[-2:]

    def close(self):
        for end in self.ends:
            end.cut()
            end.wait_closed()
        for server in self.servers:
            self.loop.call_soon_threadsafe(server.close)
            self.run(server.wait_closed)
        self.loop.call_soon_threadsafe(self.loop.stop)
        self.thread.join()
        self.loop.close()


@pytest.fixture
def library():
    with contextlib.closing(Library()) as library:
        yield library


@pytest.fixture(params=["ws-http", "wss-http", "ws-https", "wss-https"])
def ends(request, start, library, tls):
    """The client's end and the origin's, with and without TLS on each side."""
    front, back = request.param.split("-")
    cache = start({"origin": library.serve(tls if back == "https" else None),
                   "ca_file": tls["certificate"]}, tls=tls)
    return library.open(cache, pair=tls if front == "wss" else None)


def assert_talk(client, server):
    for sender, receiver in (client, server), (server, client):
        sender.send("héllo")
        assert receiver.recv() == "héllo"


def handshake(headers=UPGRADE, line="GET /ws HTTP/1.1"):
    fields = "".join(f"{name}: {value}\r\n" for name, value in headers.items())
    return f"{line}\r\nHost: x\r\n{fields}\r\n".encode()


def read_head(connection):
    """Reads no further than the header."""
    head = b""
    while not head.endswith(b"\r\n\r\n"):
        byte = connection.recv(1)
        assert byte, head
        head += byte
    return head


def status_for(cache, request, source="127.0.0.1"):
    with connect(cache.port, source) as connection:
        connection.sendall(request)
        return int(read_head(connection).split()[1])


def switching(then=lambda handler: None, head=SWITCH):
    """An entry for a scripted origin, which closes after `then`."""
    def answer(handler):
        handler.close_connection = True
        handler.wfile.write(head)
        then(handler)

    return answer


def test_messages_of_any_size_pass_both_ways_at_once(ends):
    messages = [b"", "text", noise(125), noise(65536), noise(16 * MIB), "last"]

    def send_all(end):
        for message in messages:
            end.send(message)

    sending = [in_background(send_all, end) for end in ends]
    for end in ends:
        assert [end.recv() == message for message in messages] == [True] * len(messages)
    for each in sending:
        each.result()


@pytest.mark.parametrize("closer", [0, 1], ids=["client", "origin"])
def test_either_side_may_close_after_its_last_message(ends, closer):
    ends[closer].send(last := noise(2 * MIB))
    ends[closer].close(4000, "done")
    assert ends[1 - closer].recv() == last
    assert [end.closed_with() for end in ends] == [4000, 4000]


@pytest.mark.parametrize("lost", [0, 1], ids=["client", "origin"])
def test_a_side_that_vanishes_ends_the_other(ends, lost):
    assert_talk(*ends)
    ends[lost].cut()
    assert ends[1 - lost].closed_with() == 1006


def test_the_handshake_keeps_its_terms_and_follows_the_route(start, library):
    url = library.serve(subprotocols=["chat"], compression="deflate",
                        extra_headers={"Set-Cookie": "a=b"})
    cache = start({"origin": url + "/base", "prefix": "/app", "strip_prefix": True,
                   "request_headers": {"set": {"X-Edge": "1"}},
                   "response_headers": {"set": {"X-Site": "a"}}})
    client, server = library.open(
        cache, "/app/ws?room=1", subprotocols=["other", "chat"], compression="deflate",
        origin="https://site.example", extra_headers={"Cookie": "user=ann"})
    assert_talk(client, server)
    assert (client.protocol.subprotocol, len(client.protocol.extensions), server.protocol.path) == (
        "chat", 1, "/base/ws?room=1")
    asked, answered = server.protocol.request_headers, client.protocol.response_headers
    assert [asked[name] for name in ("Cookie", "Origin", "X-Edge", "X-Forwarded-For")] == [
        "user=ann", "https://site.example", "1", "127.0.0.1"]
    assert [answered.get(name) for name in (
        "Set-Cookie", "X-Site", "X-Cache", "Content-Length", "Transfer-Encoding")] == [
        "a=b", "a", "BYPASS", None, None]
    client.close()
    assert cache.logged("status", 1) == {"/app/ws?room=1": 101}
    assert cache.metric("request_reasons_total", reason="upgrade") == 1


@pytest.mark.parametrize("size", [5, 200000])
def test_bytes_sent_along_with_either_handshake_are_not_lost(cache, origin, size):
    early, greeting = noise(size, 1), noise(size, 2)
    origin.files["/ws"] = switching(lambda handler: handler.wfile.write(handler.rfile.read(size)),
                                    SWITCH + greeting)
    with connect(cache.port) as connection:
        connection.sendall(handshake() + early)
        assert read_head(connection).startswith(b"HTTP/1.1 101 ")
        assert read_to_end(connection) == greeting + early


def test_what_a_client_sends_just_before_it_closes_is_delivered(cache, origin):
    received = queue.Queue()
    origin.files["/ws"] = switching(lambda handler: received.put(handler.rfile.read()))
    with connect(cache.port) as connection:
        connection.sendall(handshake())
        read_head(connection)
        connection.sendall(last := noise(8 * MIB))
        connection.shutdown(socket.SHUT_WR)
        assert received.get(timeout=PATIENCE) == last


def test_a_slow_client_holds_the_origin_back(cache, origin):
    body = Pattern(64 * MIB)

    def pour(handler):
        for offset in range(0, len(body), MIB):
            handler.wfile.write(body[offset:offset + MIB])
            origin.sent += MIB

    origin.files["/ws"] = switching(pour)
    with connect(cache.port) as connection, connection.makefile("rb") as stream:
        connection.sendall(handshake())
        read_head(connection)
        for offset in range(0, len(body), MIB):
            assert stream.read(MIB) == body[offset:offset + MIB]
            assert origin.sent < offset + 48 * MIB  # What the sockets between can hold.
        assert stream.read() == b""


def test_a_browsers_spelling_upgrades_even_where_the_url_is_stored(cache, origin):
    origin.add("/ws", b"page")
    cache.get("/ws")
    origin.files["/ws"] = switching()
    asks = {**UPGRADE, "Connection": "keep-alive, upgrade", "Upgrade": "WebSocket"}
    assert [status_for(cache, handshake(asks)) for _ in range(2)] == [101, 101]
    reply = cache.get("/ws")
    assert (reply.cache, reply.body) == ("HIT", b"page")


def test_an_idle_tunnel_is_closed_at_both_ends(start, library):
    cache = start({"origin": library.serve()}, timeouts={"tunnel": "300ms"})
    assert [end.closed_with() for end in library.open(cache)] == [1006, 1006]


@pytest.mark.parametrize("talker", [0, 1], ids=["client", "origin"])
def test_bytes_one_way_keep_a_tunnel_open(start, library, talker):
    cache = start({"origin": library.serve()}, timeouts={"tunnel": "2s"})
    busy, idle = library.open(cache), library.open(cache)

    def idle_has_closed():
        busy[talker].pong()
        return idle[0].protocol.closed

    wait_until(idle_has_closed)
    assert_talk(*busy)


def test_no_other_timeout_ends_a_quiet_tunnel(start, library):
    short = {name: "500ms" for name in ("idle", "header", "client", "origin")}
    cache = start({"origin": library.serve()}, timeouts=short)
    ends = library.open(cache)
    for _ in range(2):
        with connect(cache.port) as idle:
            assert read_to_end(idle) == b""
    assert_talk(*ends)


def test_tunnels_over_the_limit_get_503_until_one_closes(start, library, origin):
    origin.add("/a", b"fine")
    cache = start(routes=[{"origin": origin.url}, {"prefix": "/ws", "origin": library.serve()}],
                  limits={"tunnels": 2})
    first, second = library.open(cache), library.open(cache)
    assert [status_for(cache, handshake()) for _ in range(3)] == [503] * 3
    assert cache.metric("refusals_total", limit="tunnels") == 3
    assert cache.get("/a").body == b"fine"
    first[0].cut()
    wait_until(lambda: status_for(cache, handshake()) == 101)
    assert_talk(*second)


def test_with_a_limit_of_0_an_upgrade_is_a_plain_get(start, origin):
    origin.add("/ws", b"page")
    cache = start(limits={"tunnels": 0})
    assert [cache.get("/ws", UPGRADE).cache for _ in range(2)] == ["MISS", "HIT"]
    assert origin.log[0].headers["Upgrade"] is None


def test_open_tunnels_leave_the_origins_connections_free(start, library):
    async def serve_a_page(path, _headers):
        return (HTTPStatus.OK, [], b"page") if path == "/page" else None

    cache = start({"origin": library.serve(process_request=serve_a_page)},
                  limits={"origin_connections": 1})
    tunnels = [library.open(cache) for _ in range(4)]
    assert cache.get("/page").body == b"page"
    for ends in tunnels:
        assert_talk(*ends)


def test_a_tunnel_outlasts_a_reload_and_ends_when_a_drain_begins(start, library, origin, tls):
    cache = start({"origin": library.serve()}, tls=tls, timeouts={"drain": "1h"})
    plain, secure = library.open(cache), library.open(cache, pair=tls)
    cache.config["routes"] = [{"origin": origin.url}]
    cache.reload()
    assert_talk(*plain)
    assert_talk(*secure)
    cache.stop()
    assert [end.closed_with() for end in plain + secure] == [1006] * 4


def test_a_tunnel_that_opens_during_a_drain_does_not_hold_it_up(start, origin):
    draining = threading.Event()

    def switch_late(handler):
        draining.wait(PATIENCE)
        switching(lambda handler: handler.rfile.read())(handler)

    origin.files["/ws"] = switch_late
    origin.add("/a", b"fine")
    cache = start(threads=1, timeouts={"drain": "1h"})
    with connect(cache.port) as connection, connect(cache.port) as used:
        used.sendall(b"HEAD /a HTTP/1.1\r\nHost: x\r\n\r\n")
        read_head(used)
        connection.sendall(handshake())
        wait_until(lambda: len(origin.log) == 2)
        cache.process.send_signal(signal.SIGTERM)
        assert read_to_end(used) == b""
        draining.set()
        read_to_end(connection)
    assert cache.process.wait(PATIENCE) == 0


def test_a_tunnel_passes_through_a_shield(start, library):
    shield = start({"origin": library.serve()})
    client, server = library.open(start({"origin": shield.url}))
    assert_talk(client, server)
    client.close()
    assert server.closed_with() == 1000


@pytest.mark.parametrize("status", [200, 403, 426])
def test_a_refused_upgrade_is_relayed_and_opens_no_tunnel(start, origin, status):
    origin.add("/ws", b"refusal", status=status)
    cache = start(routes=[{"origin": origin.url}, {"prefix": "/closed", "origin": origin.url,
                                                   "deny": ["all"]}], limits={"tunnels": 1})
    with connect(cache.port) as connection:
        connection.sendall(handshake() * 2 + handshake({"Connection": "close"},
                                                       "GET /closed HTTP/1.1"))
        answers = read_to_end(connection).split(b"HTTP/1.1 ")[1:]
    assert [(int(answer[:3]), answer.endswith(b"refusal")) for answer in answers] == [
        (status, True), (status, True), (403, False)]
    assert [seen.target for seen in origin.log] == ["/ws"] * 2
    assert cache.get("/ws").cache == "MISS"


@pytest.mark.parametrize("protocol", tessera.CLIENTS)
@pytest.mark.parametrize("route", [{}, {"cache": False}], ids=["stored", "relayed"])
def test_a_101_that_nobody_asked_for_is_a_502(start, origin, route):
    origin.files["/ws"] = switching(lambda handler: handler.rfile.read())
    origin.add("/a", b"fine")
    cache = start(route, threads=1)
    assert (cache.get("/ws").status, cache.get("/a").body) == (502, b"fine")


def test_a_101_to_another_protocol_is_a_502(cache, origin):
    origin.files["/ws"] = switching(head=SWITCH.replace(b"websocket", b"h2c"))
    assert status_for(cache, handshake()) == 502


def test_nothing_but_a_websockets_get_over_http_1_1_is_upgraded(start, origin):
    cache = start({"cache": False})
    origin.files["/ws"] = lambda handler: (
        switching()(handler) if handler.headers["Upgrade"] else origin.file(b"page"))
    h2c = {"Connection": "Upgrade, HTTP2-Settings", "Upgrade": "h2c", "HTTP2-Settings": "AAMAAABk"}
    for request in [handshake(h2c), handshake({**UPGRADE, "Upgrade": "h2c, websocket"}),
                    handshake({**UPGRADE, "Connection": "close"}),
                    handshake(line="GET /ws HTTP/1.0"), handshake(line="HEAD /ws HTTP/1.1"),
                    handshake({**UPGRADE, "Content-Length": 0}, "POST /ws HTTP/1.1")]:
        assert status_for(cache, request) == 200, request
    assert http2.request(cache.port, "/ws", {"Sec-WebSocket-Version": "13"}).status == 200
    assert {seen.headers["HTTP2-Settings"] for seen in origin.log} == {None}
    assert status_for(cache, handshake()) == 101


@pytest.mark.parametrize("route, status", [
    ({"deny": ["127.0.0.1"]}, 403), ({"allow": ["127.0.0.2"]}, 403), ({"methods": ["POST"]}, 405),
    ({"https_only": True}, 301), ({"signing_keys": ["k" * 32]}, 403), ({"prefix": "/app"}, 404),
    ({"host": "y.example"}, 404)], ids=lambda value: str(value)[:30])
def test_the_routes_checks_come_first(start, origin, route, status):
    origin.files["/ws"] = switching()
    assert (status_for(start(route), handshake()), origin.log) == (status, [])


def test_an_allowed_client_with_a_signed_url_gets_its_tunnel(start, origin, tmp_path):
    origin.files["/ws"] = switching()
    (tmp_path / "key").write_text("k" * 32)
    target = tessera.succeed("sign", "--key-file", tmp_path / "key", "/ws").strip()
    cache = start({"allow": ["127.0.0.2"], "methods": ["GET"], "signing_keys": ["k" * 32]})
    assert status_for(cache, handshake(line=f"GET {target} HTTP/1.1"), "127.0.0.2") == 101


def test_a_folder_answers_an_upgrade_with_its_file(start, tmp_path):
    (tmp_path / "site").mkdir()
    (tmp_path / "site" / "ws").write_text("page")
    assert start({"origin": str(tmp_path / "site")}).get("/ws", UPGRADE).body == b"page"
