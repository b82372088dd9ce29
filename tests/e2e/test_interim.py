"""Interim responses go to the client that is waiting for the origin, and are never stored."""

import re

import http2
import pytest
from clients import connect, raw
from origin import Gate, noise
from programs import curl
from tessera import CHUNK

LINK = b"</a.css>; rel=preload; as=style"
HINT = b"HTTP/1.1 103 Early Hints\r\nLink: %s\r\n\r\n" % LINK
PROCESSING = b"HTTP/1.1 102 Processing\r\n\r\n"
GET = b"GET /a HTTP/1.1\r\nHost: x\r\nConnection: close\r\n\r\n"


def statuses(data):
    return [int(status) for status in re.findall(rb"HTTP/1\.[01] (\d{3}) ", data)]


def read_head(stream):
    return b"".join(iter(lambda: stream.readline() or b"\r\n", b"\r\n"))


@pytest.fixture
def hint(origin):
    """Has the origin send `interim` before its answer for /a, which is returned."""
    def arrange(interim=HINT, body=b"final", headers=None, **options):
        def answer(handler):
            handler.wfile.write(interim)
            return file

        file = origin.file(body, headers, **options)
        origin.files["/a"] = answer
        return file

    return arrange


@pytest.mark.parametrize("route, headers", [
    ({}, {}), ({}, {"Cache-Control": "no-store"}), ({"cache": False}, {})],
    ids=["stored", "no-store", "cache-off"])
def test_a_hint_arrives_while_the_origin_is_still_thinking(start, hint, route, headers):
    gate = hint(headers=headers).gate()
    with connect(start(route).port) as connection, connection.makefile("rb") as stream:
        connection.sendall(GET)
        early = read_head(stream)
        gate.open()
        final = stream.read()
    assert (statuses(early), LINK in early, b"Content-Length" in early) == ([103], True, False)
    assert (statuses(final), LINK in final, final.endswith(b"final")) == ([200], False, True)


def test_a_hint_arrives_early_over_http2_and_on_its_own_stream(cache, origin, hint):
    gate = hint().gate()
    origin.add("/b", b"other")
    with http2.Connection(connect(cache.port)) as connection:
        hinted, other = connection.open("/a"), connection.open("/b")
        connection.run_until(lambda: hinted.interim)
        assert (other.reply().body, other.interim, hinted.status) == (b"other", [], None)
        gate.open()
        reply = hinted.reply()
        assert (hinted.interim, reply.body, reply.headers["Link"]) == ([103], b"final", None)
        again = connection.open("/a")
        assert (again.reply().cache, again.interim) == ("HIT", [])


@pytest.mark.parametrize("version", ["--http1.1", "--http2"])
def test_curl_sees_the_links_over_tls(start, tls, hint, version):
    hint()
    cache = start(tls=tls)
    early, final, body = curl("-i", version, "--cacert", tls["certificate"],
                              f"https://localhost:{cache.tls_port}/a").split(b"\r\n\r\n")
    assert (early.split()[1], LINK in early, final.split()[1], body) == (
        b"103", True, b"200", b"final")


def test_an_http_1_0_client_gets_no_interim_response(cache, hint):
    hint()
    data = raw(cache.port, b"GET /a HTTP/1.0\r\n\r\n")
    assert (statuses(data), LINK in data, data.endswith(b"final")) == ([200], False, True)


def test_a_hint_is_not_stored(cache, hint):
    hint()
    assert statuses(raw(cache.port, GET)) == [103, 200]
    for _ in "running", "restarted":
        data = raw(cache.port, GET)
        assert (statuses(data), b"X-Cache: HIT" in data, LINK in data) == ([200], True, False)
        cache.settle()
        cache.restart()


def test_a_client_that_shares_a_fetch_gets_no_hint(cache, origin, hint):
    gate = hint().gate()
    with connect(cache.port) as first, connect(cache.port) as second:
        first.sendall(GET)
        gate.wait_reached()
        second.sendall(GET)
        cache.wait_metric("collapsed_requests_total", 1)
        gate.open()
        assert [statuses(each.makefile("rb").read()) for each in (first, second)] == [
            [103, 200], [200]]
    assert len(origin.log) == 1


@pytest.mark.parametrize("count, final", [(16, 200), (17, 502)])
def test_up_to_16_are_passed_on_in_order(cache, hint, count, final):
    hint(PROCESSING + HINT * (count - 1))
    assert statuses(raw(cache.port, GET)) == [102] + [103] * 15 + [final]


def test_hints_keep_their_place_among_pipelined_requests(cache, origin, hint):
    hint(headers={"Cache-Control": "max-age=0"})
    origin.add("/b", b"other")
    data = raw(cache.port, b"GET /b HTTP/1.1\r\nHost: x\r\n\r\nHEAD /a HTTP/1.1\r\nHost: x\r\n\r\n"
               b"POST /a HTTP/1.1\r\nHost: x\r\nContent-Length: 2\r\n\r\nhi"
               b"GET /a HTTP/1.1\r\nHost: x\r\n\r\n" + GET)
    assert statuses(data) == [200] + [103, 200] * 4
    assert data.count(b"final") == 3


def test_a_hint_for_a_later_chunk_does_not_land_in_the_body(cache, hint):
    body = hint(body=noise(4 * CHUNK)).body
    with http2.begin(cache.port, "/a", {"Range": "bytes=0-9"}) as stream:
        stream.read()
    data = raw(cache.port, GET)
    assert (b"X-Cache: PARTIAL" in data, data.endswith(body)) == (True, True)


def test_a_refresh_in_the_background_hints_to_nobody(cache, origin, hint):
    origin.add("/a", b"old", {"Cache-Control": "max-age=0, stale-while-revalidate=3600"})
    origin.add("/b", b"other")
    cache.get("/a")
    gate = hint().gate()
    with connect(cache.port) as connection:
        connection.sendall(b"GET /a HTTP/1.1\r\nHost: x\r\n\r\n")
        gate.wait_reached()
        gate.open()
        connection.sendall(GET.replace(b"/a", b"/b"))
        assert statuses(connection.makefile("rb").read()) == [200, 200]


def test_a_hint_for_a_client_that_has_left_harms_no_other(cache, origin):
    gate = Gate()

    def answer(handler):
        gate.hold()
        handler.wfile.write(HINT * 3)
        return origin.file(b"final")

    origin.files["/a"] = answer
    with http2.Connection(connect(cache.port)) as connection:
        leaving = connection.open("/a")
        connection.flush()
        gate.wait_reached()
        staying = connection.open("/a")
        connection.flush()
        cache.wait_metric("collapsed_requests_total", 1)
        leaving.cancel()
        connection.get("/none")
        gate.open()
        assert staying.reply().body == b"final"


def test_an_origin_that_hangs_up_after_a_hint_is_a_502(cache, origin):
    def answer(handler):
        handler.wfile.write(HINT)
        handler.close_connection = True

    origin.files["/a"] = answer
    assert statuses(raw(cache.port, GET)) == [103, 502]


def test_a_client_that_expects_100_gets_one(cache, origin, hint):
    hint(b"HTTP/1.1 100 Continue\r\n\r\n" + HINT)
    with connect(cache.port) as connection, connection.makefile("rb") as stream:
        connection.sendall(b"POST /a HTTP/1.1\r\nHost: x\r\nConnection: close\r\n"
                           b"Expect: 100-continue\r\nContent-Length: 2\r\n\r\n")
        assert statuses(read_head(stream)) == [100]
        connection.sendall(b"hi")
        assert statuses(stream.read()) == [103, 200]
    assert origin.log[0].body == b"hi"


@pytest.mark.parametrize("version", ["--http1.1", "--http2-prior-knowledge"])
def test_a_hint_loses_what_any_response_of_the_route_would(start, hint, version):
    hint(HINT[:-2] + b"Set-Cookie: hidden=1\r\nX-Debug: hidden\r\nConnection: X-Hop\r\n"
         b"X-Hop: hidden\r\nKeep-Alive: hidden\r\n\r\n")
    cache = start({"set_cookie": "strip", "response_headers": {"drop": ["X-Debug"]}})
    data = curl("-i", version, f"{cache.url}/a")
    assert (LINK in data, re.findall(rb"\S+: hidden", data)) == (True, [])
