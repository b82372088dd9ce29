"""Several origins for one route: who is asked, health, and bodies that move to another origin."""

import ctypes
import http.client
import itertools
import threading

import pytest
from clients import in_background, wait_until
from origin import noise
from tessera import CHUNK

BODY = noise(4 * CHUNK)
CUT = CHUNK + 7
RELAYED = {"Cache-Control": "no-store"}


@pytest.fixture
def spare(make_origin):
    return make_origin()


@pytest.fixture
def start_pair(start, origin, spare):
    """Starts a daemon that prefers `origin` to `spare`, each of which says its name at /who."""
    origin.add("/who", b"origin", RELAYED)
    spare.add("/who", b"spare", RELAYED)
    return lambda route=None, **settings: start(
        {"origin": [origin.url, spare.url], "balance": "order", **(route or {})}, **settings)


def test_hashing_spreads_objects_and_keeps_each_with_one_origin(start_pair):
    cache = start_pair({"balance": "hash"})
    first, second = ([cache.get(f"/who?{n}").body for n in range(40)] for _ in range(2))
    assert first == second
    assert set(first) == {b"origin", b"spare"}


def xxh3(text, seed=0):
    function = ctypes.CDLL("libxxhash.so.0").XXH3_64bits_withSeed
    function.restype = ctypes.c_uint64
    return function(text.encode(), ctypes.c_size_t(len(text)), ctypes.c_uint64(seed))


def test_hashing_sends_an_object_to_the_origin_that_scores_lowest(start_pair, origin, spare):
    cache = start_pair({"balance": "hash"})
    for target in (f"/who?{n}" for n in range(20)):
        lower = xxh3(origin.url, xxh3(target)) < xxh3(spare.url, xxh3(target))
        assert cache.get(target).body == (b"origin" if lower else b"spare")


def test_a_dead_origin_is_passed_over_and_two_are_an_error(start_pair, origin, spare):
    cache = start_pair()
    assert cache.get("/who").body == b"origin"
    origin.kill()
    assert cache.get("/who").body == cache.get("/who", None, "POST", b"sent once").body == b"spare"
    assert spare.log[-1].body == b"sent once"
    spare.kill()
    reply = cache.get("/who")
    assert (reply.status, b"is unreachable" in reply.body) == (502, True)


def test_a_silent_origin_is_passed_over(start_pair, origin):
    gate = origin.files["/who"].gate()
    assert start_pair(timeouts={"origin": "1s"}).get("/who").body == b"spare"
    gate.open()


@pytest.mark.parametrize("method, status, repeated", [
    ("GET", 502, True), ("GET", 503, True), ("GET", 504, True), ("GET", 404, False),
    ("GET", 500, False), ("POST", 503, False), ("DELETE", 503, False)])
def test_only_a_harmless_request_to_an_unavailable_origin_is_repeated(
        start_pair, origin, spare, method, status, repeated):
    origin.add("/who", b"origin", RELAYED, status=status)
    reply = start_pair().get("/who", None, method)
    assert (reply.status, len(spare.log)) == ((200, 1) if repeated else (status, 0))


def test_a_failing_origin_is_left_alone_until_it_is_the_last_hope(start_pair, origin, spare):
    cache = start_pair({"health": {"failures": 2, "back_off": "1h"}})
    origin.files["/who"].status = 503
    assert {cache.get("/who").body for _ in range(6)} == {b"spare"}
    assert len(origin.log) == 2
    assert f"origin {origin.url} is down: it answered 503" in cache.log()
    origin.files["/who"].status = 200
    spare.kill()
    assert cache.get("/who").body == b"origin"


def test_an_origin_is_tried_again_after_its_back_off(start_pair, origin):
    cache = start_pair({"health": {"failures": 1, "back_off": "20ms"}})
    origin.files["/who"].status = 503
    assert cache.get("/who").body == b"spare"
    origin.files["/who"].status = 200
    wait_until(lambda: cache.get("/who").body == b"origin")
    assert f"origin {origin.url} is healthy" in cache.log()


def test_probes_take_an_origin_out_and_bring_it_back(start_pair, origin, spare):
    origin.add("/base/who", b"origin", RELAYED)
    health = origin.add("/health", b"", status=404)
    spare.add("/health", b"")
    cache = start_pair({"origin": [origin.url + "/base", spare.url],
                        "health": {"path": "/health", "interval": "20ms"},
                        "request_headers": {"set": {"X-Edge": "1"}}})
    wait_until(lambda: "is down: the probe of /health failed: it answered 404" in cache.log())
    assert cache.get("/who").body == b"spare"
    assert {(seen.target, seen.headers["X-Edge"]) for seen in origin.log} == {("/health", "1")}
    health.status = 200
    wait_until(lambda: f"origin {origin.url}/base is healthy" in cache.log())
    assert cache.get("/who").body == b"origin"


@pytest.mark.parametrize("headers", [{}, RELAYED], ids=["fill", "relay"])
@pytest.mark.parametrize("chunked, ranges", [(False, True), (True, True), (False, False)])
def test_a_body_goes_on_from_another_origin(start_pair, origin, spare, headers, chunked, ranges):
    gate = origin.add("/v", BODY, headers, chunked=chunked).gate(CUT)
    file = spare.add("/v", BODY, headers, ranges=ranges)
    with start_pair().begin("/v") as response:
        start = response.read(CUT)
        origin.kill()
        assert start + response.read() == BODY
    gate.open()
    [seen] = spare.log
    assert seen.headers["Range"] == f"bytes={CUT}-{'' if chunked else len(BODY) - 1}"
    assert seen.headers["If-Range"] == file.headers["ETag"]


def test_a_relayed_range_goes_on_from_another_origin(start_pair, origin, spare):
    origin.add("/v", BODY, cut_once_at=CUT)
    spare.add("/v", BODY)
    reply = start_pair().get("/v", {"Range": f"bytes=9-{2 * CHUNK}", **RELAYED})
    assert (reply.status, reply.body) == (206, BODY[9:2 * CHUNK + 1])
    assert spare.ranges_asked() == [f"bytes={CUT}-{2 * CHUNK}"]


@pytest.mark.parametrize("headers", [{}, RELAYED], ids=["fill", "relay"])
@pytest.mark.parametrize("tag, other_tag, other_size, other_coding", [
    ('"1"', '"2"', len(BODY), None), ('"1"', '"1"', len(BODY) + 1, None),
    ('"1"', '"1"', len(BODY), "gzip"), ('W/"1"', 'W/"1"', len(BODY), None),
    (None, None, len(BODY), None)])
def test_a_body_is_broken_off_unless_the_rest_is_proved_the_same(
        start_pair, origin, spare, headers, tag, other_tag, other_size, other_coding):
    gate = origin.add("/v", BODY, {**headers, "ETag": tag}).gate(CUT)
    spare.add("/v", noise(other_size, 1),
              {**headers, "ETag": other_tag, "Content-Encoding": other_coding})
    with start_pair().begin("/v") as response:
        assert response.read(CUT) == BODY[:CUT]
        origin.kill()
        with pytest.raises(http.client.IncompleteRead) as broken:
            response.read()
    gate.open()
    assert broken.value.partial == b""


def test_no_request_fails_when_one_of_two_origins_is_killed_under_load(start, tmp_path):
    (tmp_path / "media").mkdir()
    body = noise(16 * CHUNK)
    (tmp_path / "media" / "v.mp4").write_bytes(body)
    doomed, survivor = (start({"origin": str(tmp_path / "media")}) for _ in range(2))
    cache = start({"origin": [doomed.url, survivor.url]})
    numbers, done, stop = itertools.count(), [], threading.Event()

    def load(headers, expected):
        while not stop.is_set():
            reply = cache.get(f"/v.mp4?{next(numbers)}", headers)
            done.append(reply.status < 300 and reply.body == expected)

    kinds = [({}, body), (RELAYED, body), ({"Range": f"bytes={CUT}-"}, body[CUT:])]
    clients = [in_background(load, *kind) for kind in 3 * kinds]
    try:
        wait_until(lambda: len(done) >= 60 and doomed.metric("origin_requests_total") >= 10)
        doomed.kill()
        enough = len(done) + 100
        wait_until(lambda: len(done) >= enough or any(client.done() for client in clients))
    finally:
        stop.set()
    for client in clients:
        client.result()
    assert all(done)
    assert f"origin {doomed.url} is down" in cache.log()
