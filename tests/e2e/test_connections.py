"""The front end: HTTP/1.1, limits, timeouts and the drain."""

import contextlib
import os
import re
import signal
import socket

import pytest
from clients import PATIENCE, ask, connect, raw, read_to_end, wait_until
from origin import Pattern, noise
from tessera import CHUNK, CLIENTS, KIB, MIB

LAST = b"GET /a HTTP/1.1\r\nHost: x\r\nConnection: close\r\n\r\n"


def statuses(data):
    return [int(status) for status in re.findall(rb"HTTP/1\.1 (\d{3}) ", data)]


def test_pipelined_requests_are_answered_in_order(cache, origin):
    origin.add("/a", b"AAAA")
    origin.add("/b", b"BBBB", chunked=True)
    data = raw(cache.port, b"GET /a HTTP/1.1\r\nHost: x\r\n\r\nHEAD /a HTTP/1.1\r\nHost: x\r\n\r\n"
               b"PUT /b HTTP/1.1\r\nHost: x\r\nContent-Length: 2\r\n\r\nhi"
               b"\r\nGET /none HTTP/1.1\r\nHost: x\r\n\r\n" + LAST)
    assert statuses(data) == [200, 200, 200, 404, 200]
    assert re.findall(b"AAAA|BBBB", data) == [b"AAAA", b"BBBB", b"AAAA"]


def test_an_http_1_0_client_gets_no_chunks(cache, origin):
    origin.add("/a", b"body", {"Cache-Control": "no-store"}, chunked=True)
    assert raw(cache.port, b"GET /a HTTP/1.0\r\n\r\n").endswith(b"Connection: close\r\n\r\nbody")


@pytest.mark.parametrize("protocol", CLIENTS)
def test_head_and_conditions(cache, origin):
    date = "Mon, 01 Jan 2024 00:00:00 GMT"
    origin.add("/a", b"body", {"ETag": '"a"', "Last-Modified": date})
    for _ in "cold", "warm":
        reply = cache.get("/a", method="HEAD")
        assert (reply.status, reply.headers["Content-Length"], reply.body) == (200, "4", b"")
        for headers, status in [({"If-None-Match": '"x", W/"a"'}, 304), ({"If-Match": '"x"'}, 412),
                                ({"If-None-Match": '"x"', "If-Modified-Since": date}, 200),
                                ({"If-Modified-Since": date}, 304)]:
            assert cache.get("/a", headers).status == status
    assert [seen.method for seen in origin.log] == ["HEAD", "GET"]


@pytest.mark.parametrize("status, data", [
    (400, b"\x16\x03\x01 nonsense\r\n\r\n"),
    (400, b"GET /a HTTP/1.1\r\n\r\n"),
    (400, b"GET /a HTTP/1.1\r\nHost: a\r\nHost: b\r\n\r\n"),
    (400, b"GET /a HTTP/1.1\r\nHost : a\r\n\r\n"),
    (400, b"POST /a HTTP/1.1\r\nHost: a\r\nContent-Length: 1\r\nContent-Length: 2\r\n\r\nab"),
    (400, b"POST /a HTTP/1.1\r\nHost: a\r\nContent-Length: 5\r\n"
          b"Transfer-Encoding: chunked\r\n\r\n0\r\n\r\n"),
    (400, b"POST /a HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: gzip\r\n\r\n"),
    (400, b"POST /a HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: gzip, chunked\r\n\r\n0\r\n\r\n"),
    (400, b"POST /a HTTP/1.0\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n\r\n"),
    (400, b"POST /b HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\n\r\n1;" + b"x" * MIB),
    (414, b"GET /" + b"a" * 9 * KIB + b" HTTP/1.1\r\nHost: a\r\n\r\n"),
    (414, b"GET /" + b"a" * MIB),
    (431, b"GET /a HTTP/1.1\r\nHost: a\r\nX: " + b"a" * 33 * KIB + b"\r\n\r\n"),
    (431, b"GET /a HTTP/1.1\r\nHost: a\r\n" + b"X: y\r\n" * 20000),
], ids=lambda value: str(value)[:70])
def test_a_bad_request_is_refused_and_ends_its_connection(cache, origin, status, data):
    origin.add("/a", b"fine")
    assert statuses(raw(cache.port, data + LAST)) == [status]
    assert origin.log == []
    assert cache.get("/a").body == b"fine"


def test_slow_and_idle_clients_are_let_go(start):
    cache = start(timeouts={"header": "200ms", "idle": "200ms"})
    assert statuses(raw(cache.port, b"GET /a HTTP/1.1\r\nHo")) == [408]
    assert raw(cache.port, b"") == b""


@pytest.mark.parametrize("protocol", CLIENTS)
def test_a_client_that_reads_nothing_is_let_go(start, origin):
    cache = start(timeouts={"client": "300ms"})
    origin.add("/huge", Pattern(10**10))
    with cache.begin("/huge"):
        cache.wait_metric("refusals_total", 1, limit="slow_client")
        cache.settle()


@pytest.mark.parametrize("protocol", CLIENTS)
def test_connections_over_the_limit_get_503(start, origin):
    cache = start(limits={"connections": 2})
    origin.add("/a", b"fine")
    with connect(cache.port), connect(cache.port):
        cache.wait_metric("connections", 2)
        reply = cache.get("/a")
        assert (reply.status, reply.headers["Retry-After"]) == (503, "1")
    wait_until(lambda: cache.get("/a").status == 200)


def test_too_many_ranges_get_the_whole_body(start, origin):
    origin.add("/a", b"0123456789")
    reply = start(limits={"ranges": 2}).get_range("/a", "0-0,2-2,4-4")
    assert (reply.status, reply.body) == (200, b"0123456789")


def test_misses_are_relayed_while_the_buffers_are_full(start, origin):
    cache = start(limits={"buffered": "1MiB"}, storage={"chunk": "1MiB"})
    gate = origin.add("/held", noise(MIB)).gate(10)
    other = origin.add("/other", noise(CHUNK))
    with cache.begin("/held") as held:
        held.read(10)
        reply = cache.get("/other")
        assert (reply.cache, reply.body) == ("BYPASS", other.body)
        gate.open()
    wait_until(lambda: cache.get("/other").cache == "HIT")


def test_sigterm_lets_responses_finish(cache, origin):
    file = origin.add("/a", noise(3 * CHUNK))
    gate = file.gate(10)
    with cache.begin("/a") as response, connect(cache.port) as used:
        used.sendall(b"HEAD /none HTTP/1.1\r\nHost: x\r\n\r\n")
        assert statuses(used.recv(4096)) == [404]
        cache.process.send_signal(signal.SIGTERM)
        assert read_to_end(used) == b""
        assert cache.admin("/readyz").status == 503
        with pytest.raises(ConnectionRefusedError):
            connect(cache.port)
        gate.open()
        assert response.read() == file.body
    assert cache.process.wait(PATIENCE) == 0


def test_readiness_fails_while_clients_are_still_served(start, origin):
    cache = start(timeouts={"drain_delay": "1h"})
    origin.add("/a", b"fine")
    cache.process.send_signal(signal.SIGTERM)
    wait_until(lambda: cache.admin("/readyz").status == 503)
    with connect(cache.port) as connection:
        assert [ask(connection).body for _ in range(2)] == [b"fine", b"fine"]
    cache.kill()


def test_the_drain_follows_its_delay(start):
    cache = start(timeouts={"drain_delay": "50ms"})
    cache.stop()
    assert re.search("serving on for 50ms.*draining.*stopped", cache.log(), re.DOTALL)


@pytest.mark.parametrize("abstract", [False, True])
def test_systemd_hears_of_readiness_and_stopping(start, tmp_path, monkeypatch, abstract):
    monkeypatch.chdir(tmp_path)  # A socket's path must be short.
    name = f"@tessera-test-{os.getpid()}" if abstract else "notify"
    monkeypatch.setenv("NOTIFY_SOCKET", name)
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(name.replace("@", "\0"))
        manager.settimeout(PATIENCE)
        cache = start()
        assert manager.recv(100) == b"READY=1"
        assert cache.admin("/readyz").status == 200
        cache.stop()
        assert manager.recv(100) == b"STOPPING=1"


def test_an_idle_connection_takes_under_8_kib(cache, origin):
    if cache.is_sanitized():
        pytest.skip("a sanitizer pads every allocation")
    origin.add("/a", noise(4 * KIB))
    with contextlib.ExitStack() as stack:
        def resident_after(count):
            for _ in range(count):
                assert ask(stack.enter_context(connect(cache.port))).status == 200
            return cache.resident_bytes()

        before = resident_after(100)
        assert (resident_after(800) - before) / 800 < 8 * KIB


@pytest.mark.parametrize("protocol", CLIENTS)
def test_sigterm_cuts_what_outlasts_the_drain(start, origin):
    cache = start(timeouts={"drain": "100ms"})
    origin.add("/a", noise(3 * CHUNK)).gate(10)
    with cache.begin("/a"), cache.begin("/a"):
        cache.stop()
    assert "timeouts.drain has passed" in cache.log()


@pytest.mark.parametrize("protocol", CLIENTS)
def test_a_slow_client_holds_back_an_uncacheable_body(cache, origin):
    body = Pattern(5 * 10**9)
    origin.add("/huge", body, {"Cache-Control": "no-store"})
    before = cache.resident_bytes()
    with cache.begin("/huge") as response:
        for offset in range(0, 32 * MIB, MIB):
            assert response.read(MIB) == body[offset:offset + MIB]
            assert origin.sent < offset + 80 * MIB  # What the sockets between can hold.
        sent = None
        while sent != (sent := cache.metric("origin_bytes_total")):
            assert sent < 112 * MIB
        assert cache.metric("buffered_bytes") == 0
        assert cache.resident_bytes() - before < 24 * MIB
