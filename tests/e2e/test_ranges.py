"""Byte ranges, and origins that make them hard."""

import email
import gzip
import http.client

import pytest
from origin import Pattern, noise
from programs import ffmpeg
from tessera import CHUNK, CLIENTS, MIB

SIZE = 3 * CHUNK + 1000
BODY = noise(SIZE)
SPANS = {
    "0-1": (0, 1), "0-": (0, SIZE - 1), "0-0": (0, 0), "-100": (SIZE - 100, SIZE - 1),
    "-2000": (SIZE - 2000, SIZE - 1), f"-{2 * SIZE}": (0, SIZE - 1),
    f"{CHUNK - 5}-{CHUNK + 5}": (CHUNK - 5, CHUNK + 5),
    f"{SIZE - 1}-{SIZE + CHUNK}": (SIZE - 1, SIZE - 1),
    f"{SIZE}-": None, f"{10 * SIZE}-{11 * SIZE}": None, "-0": None,
}


@pytest.fixture(params=CLIENTS)
def protocol(request):
    return request.param


@pytest.mark.parametrize("kind", ["plain", "ignores ranges", "no validator", "uncacheable"])
def test_a_range_is_the_same_cold_partly_cached_and_warm(cache, origin, kind):
    headers = {"no validator": {"ETag": None}, "uncacheable": {"Cache-Control": "no-store"}}
    origin.add("/v", BODY, headers.get(kind), ranges=kind != "ignores ranges")
    for number, (span, expected) in enumerate(SPANS.items()):
        for state, before in {"cold": None, "partly": f"{CHUNK}-{CHUNK}", "warm": "0-"}.items():
            target = f"/v?{number}{state}"
            if before:
                cache.get_range(target, before)
            reply = cache.get_range(target, span)
            if expected is None:
                assert reply.status == 416, (span, state)
                assert reply.headers["Content-Range"] == f"bytes */{SIZE}"
                continue
            first, last = expected
            assert reply.status == 206, (span, state)
            assert reply.headers["Content-Range"] == f"bytes {first}-{last}/{SIZE}"
            assert reply.body == BODY[first:last + 1], (span, state)


def test_an_empty_file(cache, origin):
    origin.add("/empty", b"")
    for _ in range(2):
        reply = cache.get_range("/empty", "0-")
        assert (reply.status, reply.headers["Content-Range"]) == (416, "bytes */0")
        cache.settle()
    reply = cache.get("/empty")
    assert (reply.status, reply.body, reply.cache) == (200, b"", "HIT")


def test_only_covering_chunks_are_fetched(start, origin):
    cache = start(storage={"chunk": "2MiB"})
    huge = Pattern(10**10)
    origin.add("/huge", huge)
    middle = 5 * 10**9
    assert cache.get_range("/huge?a", f"{middle}-{middle + 99}").body == huge[middle:middle + 100]
    cache.settle()
    assert origin.sent == 2 * MIB
    assert cache.get_range("/huge?b", "-100").body == huge[-100:]
    cache.settle()
    assert origin.sent <= 4 * MIB + 100
    assert len(origin.log) == 2


def test_a_replaced_file_is_fetched_anew_before_any_byte_leaves(cache, origin):
    origin.add("/v", BODY)
    cache.get_range("/v", "0-9")
    cache.settle()
    new = origin.add("/v", noise(SIZE, 1))
    assert cache.get("/v").body == new.body


def test_a_change_found_midway_breaks_the_transfer(cache, origin):
    old = origin.add("/v", noise(10 * CHUNK))
    cache.get_range("/v", f"0-{8 * CHUNK - 1}")
    cache.settle()
    new = origin.add("/v", noise(10 * CHUNK, 1))
    with pytest.raises(http.client.IncompleteRead) as broken:
        cache.get("/v")
    assert old.body.startswith(broken.value.partial)
    assert cache.get("/v").body == new.body


@pytest.mark.parametrize("fault", ["whole", "earlier", "later", "shorter", "compressed"])
def test_a_wrong_answer_to_a_range_still_gives_the_right_bytes(cache, origin, fault):
    good = origin.add("/v", BODY)
    cache.get_range("/v", "0-9")
    cache.settle()

    def misbehave(handler):
        origin.files["/v"] = good
        if fault == "compressed":
            return origin.file(gzip.compress(BODY), {**good.headers, "Content-Encoding": "gzip"})
        del handler.headers["Range"]
        span = {"earlier": "7-", "later": f"{CHUNK + 9}-", "shorter": f"{CHUNK}-{CHUNK + 99}"}
        if fault in span:
            handler.headers["Range"] = "bytes=" + span[fault]
        return good

    origin.files["/v"] = misbehave
    assert cache.get_range("/v", f"{CHUNK}-").body == BODY[CHUNK:]
    assert cache.get("/v").body == BODY


@pytest.mark.parametrize("listed", [True, False])
def test_a_later_chunk_follows_only_listed_redirects(start, origin, make_origin, listed):
    mirror = make_origin()
    mirror.add("/copy", BODY)
    cache = start({"follow_redirects_to": [mirror.url]} if listed else {})
    origin.add("/v", BODY)
    cache.get_range("/v", "0-9")
    cache.settle()
    origin.add("/v", b"", {"Location": mirror.url + "/copy"}, status=302)
    reply = cache.get_range("/v", f"{CHUNK}-{CHUNK + 9}")
    if listed:
        assert reply.body == BODY[CHUNK:CHUNK + 10]
        assert mirror.ranges_asked() == [f"bytes={CHUNK}-{2 * CHUNK - 1}"]
    else:
        assert (reply.status, mirror.log) == (502, [])


@pytest.mark.parametrize("tag", [None, 'W/"same"'])
def test_nothing_is_stitched_without_a_strong_validator(start, origin, tag):
    cache = start({"max_whole_fill": f"{SIZE - 1}B"})
    origin.add("/v", BODY, {"ETag": tag})
    cache.get_range("/v", "0-9")
    cache.settle()
    new = origin.add("/v", noise(SIZE, 1), {"ETag": tag})
    assert cache.get("/v").body == new.body


def test_a_route_can_go_by_the_date_where_etags_differ(start, origin):
    cache = start({"validator": "last-modified"})
    for tag, chunk in ('"a"', 0), ('"b"', 1):
        origin.add("/v", BODY, {"ETag": tag, "Last-Modified": "Mon, 01 Jan 2024 00:00:00 GMT"})
        cache.get_range("/v", f"{chunk * CHUNK}-{chunk * CHUNK}")
        cache.settle()
    reply = cache.get_range("/v", f"0-{CHUNK}")
    assert (reply.cache, reply.body) == ("HIT", BODY[:CHUNK + 1])


def test_what_another_origin_gave_is_a_miss(cache, origin, make_origin):
    origin.add("/v", b"first")
    cache.get("/v")
    other = make_origin()
    other.add("/v", b"other")
    cache.config["routes"][0]["origin"] = other.url
    cache.restart()
    assert cache.get("/v").body == b"other"


@pytest.mark.parametrize("size", [0, 100, 2 * CHUNK, SIZE])
def test_a_chunked_answer_is_stored_once_complete(cache, origin, size):
    origin.add("/v", BODY[:size], chunked=True)
    assert cache.get("/v").body == BODY[:size]
    cache.restart()
    reply = cache.get("/v")
    assert (reply.cache, reply.body) == ("HIT", BODY[:size])
    assert reply.headers["Content-Length"] == str(size)


def test_a_chunked_answer_that_is_stored_before_it_is_sent_ends(cache, origin):
    def all_at_once(handler):
        handler.wfile.write(b"HTTP/1.1 200 OK\r\nCache-Control: max-age=60\r\n"
                            b"Transfer-Encoding: chunked\r\n\r\n2\r\nhi\r\n0\r\n\r\n")

    origin.files["/v"] = all_at_once
    assert [cache.get("/v").body for _ in range(2)] == [b"hi", b"hi"]


def test_a_chunked_answer_is_relayed_as_it_comes(cache, origin):
    gate = origin.add("/v", BODY, chunked=True).gate(100)
    with cache.begin("/v") as response:
        assert response.read(100) == BODY[:100]
        gate.open()
        assert response.read() == BODY[100:]


def test_a_range_of_an_unknown_total_is_not_stored(cache, origin):
    origin.add("/live", b"0123456789", {"Content-Range": "bytes 10-19/*"}, status=206)
    for _ in range(2):
        reply = cache.get_range("/live", "10-19")
        assert (reply.status, reply.cache, reply.body) == (206, "BYPASS", b"0123456789")
        assert reply.headers["Content-Range"] == "bytes 10-19/*"


def test_outcomes_and_bytes_go_by_where_chunks_came_from(cache, origin):
    origin.add("/v", BODY)
    for span, outcome in [("0-99", "MISS"), (f"{CHUNK}-{CHUNK + 99}", "MISS"), ("0-49", "HIT"),
                          (f"{2 * CHUNK - 10}-{2 * CHUNK + 19}", "PARTIAL")]:
        assert cache.get_range("/v", span).cache == outcome
        cache.settle()
    assert cache.metric("sent_bytes_total", source="origin") == 220
    assert cache.metric("sent_bytes_total", source="disk") == 60
    assert cache.get_range("/v", "0-6").cache == "HIT"
    cache.wait_metric("sent_bytes_total", 7, source="memory")


def test_a_run_of_missing_chunks_is_one_request(cache, origin):
    origin.add("/v", BODY)
    for span in "0-0", f"{SIZE - 1}-", "0-":
        cache.get_range("/v", span)
        cache.settle()
    assert origin.ranges_asked()[2:] == [f"bytes={CHUNK}-{3 * CHUNK - 1}"]


@pytest.mark.parametrize("tag", ['"v"', None])
def test_several_ranges_come_as_multipart(cache, origin, tag):
    origin.add("/v", BODY, {"ETag": tag, "Content-Type": "video/mp4"})
    reply = cache.get_range("/v", "-5,0-9,5-19")
    head = f"Content-Type: {reply.headers['Content-Type']}\r\n\r\n".encode()
    parts = email.message_from_bytes(head + reply.body).get_payload()
    assert [(part["Content-Range"], part.get_payload(decode=True)) for part in parts] == [
        (f"bytes {SIZE - 5}-{SIZE - 1}/{SIZE}", BODY[-5:]), (f"bytes 0-19/{SIZE}", BODY[:20])]


@pytest.mark.parametrize("condition, status", [('"v"', 206), ('"w"', 200), ('W/"v"', 200)])
def test_if_range(cache, origin, condition, status):
    origin.add("/v", BODY, {"ETag": '"v"'})
    reply = cache.get("/v", {"Range": f"bytes={CHUNK}-", "If-Range": condition})
    assert (reply.status, reply.body) == (status, BODY[CHUNK:] if status == 206 else BODY)


@pytest.mark.parametrize("protocol", ["http1"])
def test_ffmpeg_seeks_to_the_same_frames_as_in_the_file(start, tmp_path):
    def frames(source):
        return ffmpeg("-ss", "7", "-i", source, "-t", "2", "-f", "framemd5", "-")

    film = tmp_path / "media" / "film.mp4"
    film.parent.mkdir()
    ffmpeg("-f", "lavfi", "-i", "testsrc2=d=10:s=320x240", "-c:v", "mpeg4", "-q:v", "2", film)
    cache = start({"origin": str(film.parent)})
    expected = frames(film)
    assert expected.count(b"\n0,") == 50
    for _ in "cold", "warm":
        assert frames(cache.url + "/film.mp4") == expected
    assert cache.metric("sent_bytes_total", source="memory") > 0


def test_a_far_second_range_does_not_wait_for_the_whole_file(cache, origin):
    body = Pattern(10**10)
    origin.add("/v", body)
    reply = cache.get_range("/v", "0-1,-1")
    assert reply.status == 206 and b"\r\n\r\n" + body[10**10 - 1:] + b"\r\n" in reply.body
    assert origin.sent < 10**8
