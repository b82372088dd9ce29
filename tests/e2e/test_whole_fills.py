"""Objects that can only come from one transfer: no proof of their version, or no length."""

import http.client

import pytest
from clients import in_background, wait_until
from origin import Pattern, noise
from tessera import CHUNK, CLIENTS, MIB

BODY = noise(20 * CHUNK + 123)
SIZE = len(BODY)
WEAK = {"ETag": 'W/"1"', "Last-Modified": "Mon, 01 Jan 2024 00:00:00 GMT"}
STREAMED = {"chunked": True, "ranges": False}
PROBE = {"Range": "bytes=0-1"}

on_each_tier = pytest.mark.parametrize("storage", [{}, {"disks": []}, {"memory": "0"}],
                                       ids=["both", "memory", "disk"])


def hang_up_after(cache, count, headers=None):
    with cache.begin("/v.mp4", headers) as response:
        return response.read(count)


def assert_stored(cache, body=BODY):
    cache.settle()
    reply = cache.get("/v.mp4")
    assert (reply.cache, reply.body == body) == ("HIT", True)


def fetched_for(cache, action):
    """How many bytes the origin is read for, by the time that all is quiet again."""
    before = cache.metric("origin_bytes_total")
    action()
    cache.settle()
    wait_until(lambda: cache.metric("connections") == 0)
    return cache.metric("origin_bytes_total") - before


@on_each_tier
@pytest.mark.parametrize("headers", [WEAK, {"ETag": None}], ids=["weak", "untagged"])
def test_a_player_that_reads_the_head_then_the_tail_misses_once(start, origin, storage, headers):
    cache = start(storage=storage)
    origin.add("/v.mp4", BODY, headers)
    outcomes = []
    for first, last in [(0, 999), (SIZE - 1000, SIZE - 1)] * 4:
        reply = cache.get_range("/v.mp4", f"{first}-{last}")
        assert (reply.status, reply.headers["Content-Range"], reply.body) == (
            206, f"bytes {first}-{last}/{SIZE}", BODY[first:last + 1])
        outcomes.append(reply.cache)
    assert (outcomes[0], outcomes[2:]) == ("MISS", ["HIT"] * 6)
    assert_stored(cache)
    assert len(origin.log) <= 2
    assert origin.sent <= SIZE + CHUNK


@pytest.mark.parametrize("protocol", CLIENTS)
@pytest.mark.parametrize("ranges", [True, False])
@pytest.mark.parametrize("span, part", [
    ("-500", slice(-500, None)), (f"-{2 * SIZE}", slice(None)), (f"{SIZE - 1}-", slice(-1, None)),
    (f"{5 * CHUNK}-{5 * CHUNK + 9}", slice(5 * CHUNK, 5 * CHUNK + 10))],
    ids=["suffix", "long-suffix", "last-byte", "middle"])
def test_any_first_range_fills_all_of_it(cache, origin, span, part, ranges):
    origin.add("/v.mp4", BODY, WEAK, ranges=ranges)
    reply = cache.get_range("/v.mp4", span)
    assert (reply.status, reply.body == BODY[part]) == (206, True)
    assert_stored(cache)
    assert len(origin.log) <= 2


def test_several_ranges_come_from_one_transfer(cache, origin):
    origin.add("/v.mp4", BODY, WEAK)
    reply = cache.get_range("/v.mp4", f"{9 * CHUNK}-{9 * CHUNK + 99},0-99,-100")
    for part in BODY[9 * CHUNK:][:100], BODY[:100], BODY[-100:]:
        assert part in reply.body
    assert_stored(cache)


def test_an_early_range_is_answered_while_later_ones_wait_for_the_transfer(cache, origin):
    gate = origin.add("/v.mp4", BODY, WEAK).gate(3 * CHUNK)
    assert cache.get_range("/v.mp4", "0-99").body == BODY[:100]
    gate.wait_reached()
    asked = len(origin.log)
    shared = cache.metric("collapsed_requests_total")
    tails = [in_background(cache.get_range, "/v.mp4", f"-{count}") for count in (1, 99, CHUNK)]
    cache.wait_metric("collapsed_requests_total", shared + 3)
    assert cache.get_range("/v.mp4", f"{CHUNK}-{CHUNK + 9}").body == BODY[CHUNK:][:10]
    gate.open()
    assert [tail.result().body for tail in tails] == [BODY[-1:], BODY[-99:], BODY[-CHUNK:]]
    assert len(origin.log) == asked


def test_players_that_start_together_share_one_transfer(cache, origin):
    gate = origin.add("/v.mp4", BODY, WEAK).gate()
    starts = range(0, SIZE, 3 * CHUNK)
    replies = [in_background(cache.get_range, "/v.mp4", f"{at}-{at + 9}") for at in starts]
    cache.wait_metric("collapsed_requests_total", len(starts) - 1)
    gate.open()
    assert [reply.result().body for reply in replies] == [BODY[at:at + 10] for at in starts]
    assert_stored(cache)
    assert origin.sent < 2 * SIZE


@pytest.mark.parametrize("protocol", CLIENTS)
@pytest.mark.parametrize("options", [{}, STREAMED], ids=["weak", "streamed"])
@pytest.mark.parametrize("asks", [None, {"Range": "bytes=0-"}], ids=["whole", "open"])
def test_the_transfer_goes_on_when_the_client_hangs_up(cache, origin, options, asks):
    gate = origin.add("/v.mp4", BODY, WEAK, **options).gate(100)
    assert hang_up_after(cache, 2, asks) == BODY[:2]
    gate.open()
    assert_stored(cache)
    assert len(origin.log) == 1


@on_each_tier
@pytest.mark.parametrize("tag", ['"1"', 'W/"1"', None])
def test_safari_gets_past_its_probe_of_a_slow_stream(start, origin, storage, tag):
    cache = start(storage=storage)
    gate = origin.add("/v.mp4", BODY, {"ETag": tag}, **STREAMED).gate(100)
    with cache.begin("/v.mp4", PROBE) as response:
        assert (response.status, response.read(2)) == (200, BODY[:2])
    gate.open()
    cache.settle()
    reply = cache.get("/v.mp4", PROBE)
    assert (reply.cache, reply.status, reply.headers["Content-Range"], reply.body) == (
        "HIT", 206, f"bytes 0-1/{SIZE}", BODY[:2])
    assert_stored(cache)
    assert len(origin.log) == 1


@pytest.mark.parametrize("protocol", CLIENTS)
@pytest.mark.parametrize("span, first, last", [
    ("0-1", 0, 1), ("-500", SIZE - 500, SIZE - 1), (f"{CHUNK}-", CHUNK, SIZE - 1)])
def test_a_range_of_a_quick_stream_is_answered_with_its_length(cache, origin, span, first, last):
    origin.add("/v.mp4", BODY, {"ETag": None}, **STREAMED)
    reply = cache.get_range("/v.mp4", span)
    assert (reply.status, reply.headers["Content-Range"], reply.body == BODY[first:last + 1]) == (
        206, f"bytes {first}-{last}/{SIZE}", True)
    assert_stored(cache)
    assert len(origin.log) == 1


@pytest.mark.parametrize("options", [{}, STREAMED], ids=["weak", "streamed"])
def test_a_range_past_the_end_is_416(cache, origin, options):
    origin.add("/v.mp4", BODY, WEAK, **options)
    reply = cache.get_range("/v.mp4", f"{SIZE}-")
    assert (reply.status, reply.headers["Content-Range"]) == (416, f"bytes */{SIZE}")


def test_a_suffix_of_a_slow_stream_gets_the_whole_body(cache, origin):
    gate = origin.add("/v.mp4", BODY, **STREAMED).gate(3 * CHUNK)
    with cache.begin("/v.mp4", {"Range": "bytes=-500"}) as response:
        gate.open()
        assert (response.status, response.read() == BODY) == (200, True)
    assert len(origin.log) == 1


@pytest.mark.parametrize("options", [{}, STREAMED], ids=["weak", "streamed"])
def test_what_was_filled_outlasts_a_restart_and_is_revalidated(cache, origin, options):
    origin.add("/v.mp4", BODY, WEAK, **options)
    cache.get("/v.mp4", PROBE)
    cache.settle()
    cache.restart()
    sent = origin.sent
    reply = cache.get("/v.mp4", {"Range": "bytes=-500", "Cache-Control": "no-cache"})
    assert (reply.cache, reply.body, origin.sent) == ("REVALIDATED", BODY[-500:], sent)
    assert_stored(cache)


def test_a_new_version_is_filled_whole_too(cache, origin):
    origin.add("/v.mp4", BODY, WEAK)
    cache.get("/v.mp4")
    new = origin.add("/v.mp4", noise(SIZE, 1), {"ETag": 'W/"2"'}).body
    assert cache.get("/v.mp4", {**PROBE, "Cache-Control": "no-cache"}).body == new[:2]
    assert_stored(cache, new)


@pytest.mark.parametrize("options", [{}, STREAMED], ids=["weak", "streamed"])
def test_a_transfer_that_breaks_off_is_not_joined_to_another(cache, origin, options):
    gate = origin.add("/v.mp4", BODY, WEAK, cut_once_at=5 * CHUNK, **options).gate(5 * CHUNK)
    with cache.begin("/v.mp4") as response:
        gate.wait_reached()
        new = origin.add("/v.mp4", noise(SIZE, 1), WEAK, **options).body
        gate.open()
        with pytest.raises(http.client.IncompleteRead):
            response.read()
    assert cache.get_range("/v.mp4", "-500").body == new[-500:]
    assert_stored(cache, new)


def test_a_purge_takes_a_transfer_that_nobody_reads(cache, origin):
    gate = origin.add("/v.mp4", BODY, WEAK).gate(3 * CHUNK)
    cache.get("/v.mp4", PROBE)
    gate.wait_reached()
    cache.purge(url="/v.mp4")
    new = origin.add("/v.mp4", noise(SIZE, 1), WEAK).body
    gate.open()
    cache.settle()
    assert cache.get("/v.mp4").body == new


def test_a_transfer_that_nobody_reads_does_not_hold_up_a_drain(start, origin):
    cache = start(timeouts={"drain": "1h", "origin": "1h"})
    gate = origin.add("/v.mp4", BODY, WEAK).gate(3 * CHUNK)
    cache.get("/v.mp4", PROBE)
    gate.wait_reached()
    cache.restart()
    gate.open()
    assert cache.get("/v.mp4").body == BODY


@pytest.mark.parametrize("route, headers", [
    ({}, {"ETag": '"1"'}), ({"validator": "last-modified"}, WEAK),
    ({}, {**WEAK, "Cache-Control": "no-store"}), ({"max_whole_fill": "0"}, WEAK),
    ({"max_whole_fill": f"{SIZE - 1}B"}, WEAK)],
    ids=["strong", "dated", "no-store", "off", "too-large"])
def test_otherwise_only_what_is_read_is_fetched(start, origin, route, headers):
    cache = start(route, video={"read_ahead": 0})
    origin.add("/v.mp4", BODY, headers)
    assert cache.get_range("/v.mp4", "0-99").body == BODY[:100]
    assert cache.get_range("/v.mp4", "-100").body == BODY[-100:]
    cache.settle()
    assert origin.sent <= 4 * CHUNK


@pytest.mark.parametrize("options", [{}, STREAMED], ids=["weak", "streamed"])
def test_an_object_of_exactly_max_whole_fill_is_filled(start, origin, options):
    body = BODY[:20 * CHUNK]
    cache = start({"max_whole_fill": f"{len(body)}B"})
    origin.add("/v.mp4", body, WEAK, **options)
    hang_up_after(cache, 2, PROBE)
    assert_stored(cache, body)


@pytest.mark.parametrize("tier", ["memory", "disk"])
def test_no_more_than_half_of_the_cache_is_filled_unasked(start, origin, tmp_path, tier):
    disks = [{"path": str(tmp_path / "disk"), "size": "16MiB"}] if tier == "disk" else []
    cache = start(storage={"memory": "16MiB", "disks": disks})
    origin.add("/large.mp4", Pattern(9 * MIB), WEAK)
    assert fetched_for(cache, lambda: cache.get("/large.mp4", PROBE)) < MIB
    body = origin.add("/v.mp4", noise(6 * MIB), WEAK).body
    cache.get("/v.mp4", PROBE)
    assert_stored(cache, body)


@pytest.mark.parametrize("options", [{}, STREAMED], ids=["weak", "streamed"])
def test_a_client_that_stays_gets_more_than_max_whole_fill(start, origin, options):
    cache = start({"max_whole_fill": f"{4 * CHUNK}B"})
    origin.add("/v.mp4", BODY, WEAK, **options)
    assert hang_up_after(cache, 2, PROBE) == BODY[:2]
    assert [cache.get("/v.mp4").body == BODY for _ in range(2)] == [True] * 2


@pytest.mark.parametrize("asks", [PROBE, None], ids=["probe", "whole"])
def test_an_endless_body_is_fetched_to_the_bound_only_once(start, origin, asks):
    cache = start({"max_whole_fill": "32MiB"})
    body = origin.add("/v.mp4", Pattern(10**12), **STREAMED).body

    def look():
        assert hang_up_after(cache, 2, asks) == body[:2]

    assert 32 * MIB <= fetched_for(cache, look) < 48 * MIB
    for _ in range(3):
        assert fetched_for(cache, look) < 16 * MIB  # What the sockets between can hold.


def test_a_live_feed_ends_with_its_listener(cache, origin):
    origin.add("/v.mp4", Pattern(10**12),
               {"Cache-Control": None, "ETag": None, "Content-Type": "video/mp4"}, **STREAMED)
    assert fetched_for(cache, lambda: hang_up_after(cache, 2, PROBE)) < 16 * MIB


def test_what_the_policy_declines_is_not_filled_whole(start, origin, tmp_path):
    cache = start(policy={"disk": "xlru"},
                  storage={"disks": [{"path": str(tmp_path / "disk"), "size": "8MiB"}]})
    for number in range(10):
        origin.add(f"/{number}", noise(MIB, number))
        cache.get(f"/{number}")
        cache.settle()
    origin.add("/v.mp4", noise(3 * MIB), WEAK)
    assert fetched_for(cache, lambda: cache.get("/v.mp4", PROBE)) < MIB
