"""Live playlists: names that come again, blocking reloads, and low latency."""

import itertools
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime, timezone
from email.utils import formatdate

import pytest
from clients import wait_until
from origin import Gate, noise
from test_playlists import (HASHES, ROOMY, SEGMENT, adaptation, audience, manifest, media_playlist,
                            period, play, wait_asked)

UNSTATED = {"Cache-Control": None}
NAMES = ["s1.m4s", "s2.m4s", "s3.m4s"]
TARGETS = [f"/{name}" for name in NAMES]
BLOCKING = "/live.m3u8?_HLS_msn=5"
WAITERS = 20


def hls(sequence=1, seconds=600, date=None, live=True):
    """Segments so long that no lifetime runs out in a test."""
    head = f"#EXT-X-MEDIA-SEQUENCE:{sequence}\n" + (
        f"#EXT-X-PROGRAM-DATE-TIME:{date}T00:00:00Z\n" if date else "")
    return media_playlist(NAMES, seconds, head, live)


def dash(began, seconds=600, timeline=True):
    moment = datetime.fromtimestamp(began, timezone.utc).strftime("%Y-%m-%dT%H:%M:%SZ")
    template = '<SegmentTemplate media="s$Number$.m4s" startNumber="1"' + (
        f'><SegmentTimeline><S t="0" d="{seconds}" r="2"/></SegmentTimeline></SegmentTemplate>'
        if timeline else f' duration="{seconds}"/>')
    return manifest(period(adaptation(template), attributes='id="0" start="PT0S"'),
                    attributes=f'type="dynamic" availabilityStartTime="{moment}"')


def broadcast(origin, cache, playlist, seed, headers=UNSTATED, tag=None):
    """Whether a player then gets this broadcast's segments."""
    for target in TARGETS:
        origin.add(target, noise(1000, f"{seed}{target}"), headers)
    address = "/live.m3u8" if playlist.startswith(b"#") else "/live.mpd"
    origin.add(address, playlist, {"Cache-Control": "no-cache", **({"ETag": tag} if tag else {})})
    assert cache.get(address).body == playlist
    return [cache.get(target).body == origin.files[target].body for target in TARGETS]


EARLIER = int(time.time()) - 2000
BROADCASTS = {
    "numbers go back": (hls(sequence=50), hls()),
    "another duration": (hls(), hls(seconds=601)),
    "another date": (hls(date="2026-01-01"), hls(date="2026-01-02")),
    "the end": (hls(), hls(live=False)),
    "after the end": (hls(live=False), hls()),
    "dash timeline": (dash(EARLIER), dash(EARLIER + 60)),
    "dash by the clock": (dash(EARLIER, timeline=False), dash(EARLIER + 60, timeline=False)),
}


# A node that was down sees a finished playlist as any film's.
@pytest.mark.parametrize("change, restart", [
    *[(change, False) for change in BROADCASTS],
    *[(change, True) for change in BROADCASTS if change != "the end"]])
def test_a_broadcast_is_not_answered_for_by_the_last_one(cache, origin, change, restart):
    first, second = BROADCASTS[change]
    assert all(broadcast(origin, cache, first, 1))
    cache.settle()
    if restart:
        cache.restart()
    assert broadcast(origin, cache, second, 2) == [True] * 3


def test_the_same_text_is_a_new_broadcast_only_under_a_new_etag(cache, origin):
    assert all(broadcast(origin, cache, hls(), 1, tag='"1"'))
    assert not any(broadcast(origin, cache, hls(), 2, tag='"1"'))
    assert all(broadcast(origin, cache, hls(), 2, tag='"2"'))


@pytest.mark.parametrize("route, headers", [({}, {}), ({"ttl": "1h"}, UNSTATED)])
def test_a_stated_lifetime_outlasts_a_broadcast(start, origin, route, headers):
    cache = start(route)
    assert all(broadcast(origin, cache, hls(sequence=50), 1, headers))
    cache.purge(url="/live.m3u8")
    assert not any(broadcast(origin, cache, hls(), 2, headers))


def test_a_live_segment_goes_stale_in_seconds_though_no_playlist_passes_again(start, origin):
    caches = []
    began = time.monotonic()
    for playlist in (hls(seconds=1), dash(EARLIER, 1), dash(int(time.time()) - 4, 1, False),
                     hls(seconds=1, live=False)):
        caches.append(start())
        assert all(broadcast(origin, caches[-1], playlist, 1))
    *live, finished = caches
    live[0].settle()
    live[0].restart()
    origin.add(TARGETS[0], b"new", UNSTATED)
    for cache in live:
        wait_until(lambda: cache.get(TARGETS[0]).body == b"new")
        assert time.monotonic() - began > 3
    assert finished.get(TARGETS[0]).cache == "HIT"


def wait_together(cache, origin, headers, seconds=0, personal=False):
    """The replies to players that all wait on one reload, which the origin holds for `seconds`."""
    gate, tokens = Gate(), itertools.count()

    def answer(_):
        gate.hold()
        query = f"?token={next(tokens)}" if personal else ""
        return origin.file(media_playlist([f"s5.ts{query}"], live=True), headers)

    origin.files[BLOCKING] = answer
    with ThreadPoolExecutor(WAITERS) as pool:
        replies = [pool.submit(cache.get, BLOCKING) for _ in range(WAITERS)]
        gate.wait_reached()
        due = time.monotonic() + seconds
        cache.wait_metric("collapsed_requests_total", WAITERS - 1)
        wait_until(lambda: time.monotonic() > due)
        gate.open()
    assert {reply.result().status for reply in replies} == {200}
    return [reply.result() for reply in replies]


@pytest.mark.parametrize("control", [None, "max-age=1"])
def test_waiters_share_a_blocking_reload_that_takes_longer_than_it_lives(cache, origin, control):
    replies = wait_together(cache, origin, {"Cache-Control": control}, seconds=2)
    assert len({reply.body for reply in replies}) == len(origin.log) == 1


@pytest.mark.parametrize("control", ["no-cache", "no-store", "private", "max-age=0"])
def test_each_waiter_asks_for_itself_if_the_answer_may_not_be_shared(cache, origin, control):
    wait_together(cache, origin, {"Cache-Control": control})
    assert len(origin.log) == WAITERS


@pytest.mark.parametrize("control", ["no-cache", "private"])
def test_a_playlist_that_differs_for_each_waiter_is_fetched_once_for_each(cache, origin, control):
    replies = wait_together(cache, origin, {"Cache-Control": control}, personal=True)
    assert len({reply.body for reply in replies}) == len(origin.log) == WAITERS


def test_a_playlist_with_no_lifetime_is_soon_asked_for_again(cache, origin):
    old = {**UNSTATED, "Last-Modified": formatdate(0, usegmt=True)}
    origin.add("/live.m3u8", hls(), old)
    cache.get("/live.m3u8")
    origin.add("/live.m3u8", hls(sequence=2), old)
    wait_until(lambda: cache.get("/live.m3u8").body == hls(sequence=2))


def low_latency(whole, parts, skipped=0):
    """`whole` segments of two parts, then `parts` of the next, and a hint of the one after."""
    lines = ["#EXTM3U", "#EXT-X-TARGETDURATION:600", "#EXT-X-PART-INF:PART-TARGET=300",
             "#EXT-X-SERVER-CONTROL:CAN-BLOCK-RELOAD=YES,CAN-SKIP-UNTIL=3600"]
    if skipped:
        lines.append(f"#EXT-X-SKIP:SKIPPED-SEGMENTS={skipped}")
    for number in range(skipped, whole + 1):
        lines += [f'#EXT-X-PART:DURATION=300,URI="{HASHES[number]}-{part}.mp4"'
                  for part in "ab"[:2 if number < whole else parts]]
        if number < whole:
            lines += ["#EXTINF:600,", f"{HASHES[number]}.mp4"]
    lines.append(f'#EXT-X-PRELOAD-HINT:TYPE=PART,URI="{HASHES[whole]}-{"ab"[parts]}.mp4"')
    return "\n".join([*lines, ""]).encode()


def reload(origin, cache, whole, parts, skipped=0):
    target = f"/live.m3u8?_HLS_msn={whole}&_HLS_part={parts}" + "&_HLS_skip=YES" * bool(skipped)
    playlist = origin.add(target, low_latency(whole, parts, skipped), UNSTATED).body
    assert cache.get(target).body == playlist


@pytest.fixture
def segments(origin):
    for name in HASHES[:10]:
        for suffix in "", "-a", "-b":
            origin.add(f"/{name}{suffix}.mp4", SEGMENT, UNSTATED)
    return [f"/{name}.mp4" for name in HASHES[:10]]


def test_a_player_of_segments_then_parts_and_hints_is_one_viewer(start, origin, segments):
    cache = start(video=ROOMY)
    reload(origin, cache, 2, 0)
    assert play(cache, segments[:2]) == {200}
    for whole in range(2, 6):
        for parts in 0, 1:
            reload(origin, cache, whole, parts, skipped=whole - 2)
            assert play(cache, [f"/{HASHES[whole]}-{'ab'[parts]}.mp4"]) == {200}
    assert audience(cache) == (1, 1) and cache.metric("playlists_total", result="unreadable") == 0
    cache.stop()
    assert not {seen.target for seen in origin.log} & set(segments[3:])


def test_players_that_wait_on_a_hinted_part_share_it(cache, origin, segments):
    reload(origin, cache, 2, 0)
    hinted = f"/{HASHES[2]}-a.mp4"
    gate = origin.files[hinted].gate()
    with ThreadPoolExecutor(5) as pool:
        replies = [pool.submit(cache.get, hinted, {"User-Agent": str(n)}) for n in range(5)]
        cache.wait_metric("collapsed_requests_total", 4)
        gate.open()
    assert {reply.result().body for reply in replies} == {SEGMENT} and len(origin.log) == 2


def test_a_delta_update_adds_to_what_is_known(start, origin, segments):
    cache = start(video=ROOMY)
    reload(origin, cache, 6, 0)
    cache.get(segments[0], {"User-Agent": "one"})
    reload(origin, cache, 8, 0, skipped=5)
    assert cache.get(segments[0], {"User-Agent": "one"}).cache == "HIT"
    for number in range(1, 7):
        assert play(cache, [segments[number]]) == {200}
        wait_asked(origin, segments[number + 1])
    assert audience(cache) == (1, 1)


def test_a_segment_with_a_players_own_query_does_not_outlast_its_broadcast(cache, origin):
    for seed, sequence in (1, 50), (2, 1):
        assert all(broadcast(origin, cache, hls(sequence=sequence), seed))
        assert cache.get("/s1.m4s?viewer=1").body == origin.files["/s1.m4s"].body
        cache.settle()


def test_a_relayed_playlist_that_comes_again_is_read_again(cache, origin):
    for body, sequence in (b"first", 1), (b"second", 50), (b"third", 1):
        origin.add("/s1.m4s", body, UNSTATED)
        origin.add("/live.m3u8", hls(sequence), {"Cache-Control": "no-store", "ETag": None})
        cache.get("/live.m3u8")
        assert cache.get("/s1.m4s").body == body


def two_periods(count):
    def run_of(first, length):
        return period(adaptation(
            f'<SegmentTemplate media="s$Number$.m4s" startNumber="{first}"><SegmentTimeline>'
            f'<S t="0" d="600" r="{length - 1}"/></SegmentTimeline></SegmentTemplate>'),
            attributes=f'id="{first}"')

    return {"/live.mpd": manifest(run_of(1, 3), run_of(4, count - 3), attributes='type="dynamic"')}


def two_windows(count):
    def window(first):
        return media_playlist([f"s{number + 1}.m4s" for number in range(first, count)], 600,
                              f"#EXT-X-MEDIA-SEQUENCE:{first}\n", live=True)

    return {"/all.m3u8": window(0), "/live.m3u8": window(count - 3)}


@pytest.mark.parametrize("playlists", [two_periods, two_windows])
def test_a_broadcast_that_is_listed_twice_does_not_seem_to_start_over(cache, origin, playlists):
    origin.add("/s2.m4s", SEGMENT, UNSTATED)
    outcomes = []
    for count in range(6, 10):
        for target, text in playlists(count).items():
            origin.add(target, text, {"Cache-Control": "no-cache"})
            cache.get(target)
        outcomes.append(cache.get("/s2.m4s").cache)
    assert outcomes == ["MISS", "HIT", "HIT", "HIT"]


def test_a_feed_is_not_stored_for_being_asked_as_a_blocking_reload(cache, origin):
    origin.add("/radio", b"sound", {**UNSTATED, "ETag": None, "Content-Type": "audio/mpeg"},
               chunked=True)
    assert cache.get("/radio?_HLS_msn=1").cache == "BYPASS"
