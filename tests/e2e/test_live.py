"""Files that are still being written, and feeds that never end."""

import re
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from email.utils import formatdate

import nginx
import pytest
from clients import PATIENCE, in_background, wait_until
from origin import noise
from tessera import CHUNK

UNSTATED = {"Cache-Control": None}
FEED = {**UNSTATED, "ETag": None, "Content-Type": "video/mp2t"}

PACKAGERS = {
    "in place": ["-f", "segment", "-segment_time", "0.5", "-segment_list", "live.m3u8",
                 "-segment_list_flags", "live", "s%d.ts"],
    "one file": ["-hls_time", "0.5", "-hls_list_size", "0", "-hls_flags", "single_file",
                 "live.m3u8"],
    "one fragmented file": ["-hls_time", "0.5", "-hls_list_size", "0", "-hls_segment_type", "fmp4",
                            "-hls_flags", "single_file", "live.m3u8"],
}


def segments_in(playlist):
    """The name of each, and its slice of that file."""
    pattern = r"(?:#EXT-X-BYTERANGE:(\d+)@(\d+)\n)?([^#\n]+)\n"
    return [(name, slice(int(start), int(start) + int(size)) if size else slice(None))
            for size, start, name in re.findall("(?m)^" + pattern, playlist)]


def playlist_of(*names, sequence=0):
    return (f"#EXTM3U\n#EXT-X-MEDIA-SEQUENCE:{sequence}\n"
            + "".join(f"#EXTINF:1,\n{name}\n" for name in names)).encode()


def publish(origin, cache, *names, sequence=0, headers=None, **options):
    playlist = playlist_of(*names, sequence=sequence)
    origin.add("/live.m3u8", playlist, headers or {"Cache-Control": "no-cache"}, **options)
    assert cache.get("/live.m3u8").body == playlist


@pytest.fixture(params=["nginx", "folder"])
def studio(request, tmp_path):
    """A folder, and the origin that serves it."""
    folder = tmp_path / "studio"
    folder.mkdir()
    if request.param == "folder":
        yield folder, str(folder)
    else:
        with nginx.serving(folder, tmp_path) as url:
            yield folder, url


@pytest.mark.parametrize("packager", PACKAGERS)
def test_every_segment_that_ffmpeg_lists_arrives_byte_for_byte(start, studio, packager):
    folder, origin = studio
    cache = start({"origin": origin}, storage={"chunk": "2MiB"})
    ffmpeg = subprocess.Popen(
        ["ffmpeg", "-v", "error", "-nostdin", "-re", "-f", "lavfi", "-i",
         "testsrc=d=6:s=320x240:r=12,noise=alls=40:allf=t", "-pix_fmt", "yuv420p", "-c:v",
         "libx264", "-preset", "ultrafast", "-tune", "zerolatency", "-g", "6",
         *PACKAGERS[packager]], cwd=folder)
    played = []

    def play_what_is_listed():
        reply = cache.get("/live.m3u8")
        playlist = reply.body.decode() if reply.status == 200 else ""
        for name, span in segments_in(playlist)[len(played):]:
            ranged = {"Range": f"bytes={span.start}-{span.stop - 1}"} if span.stop else {}
            played.append((name, span, cache.get(f"/{name}", ranged).body))
        return "#EXT-X-ENDLIST" in playlist

    try:
        wait_until(play_what_is_listed, "the end of the broadcast")
        assert ffmpeg.wait(PATIENCE) == 0
    finally:
        ffmpeg.kill()
    assert len(played) == 12
    assert [name for name, span, body in played if body != (folder / name).read_bytes()[span]] == []


def test_every_viewer_of_an_endless_feed_from_ffmpeg_starts_at_its_own_time(cache, origin):
    def feed(handler):
        encoder = subprocess.Popen(
            ["ffmpeg", "-v", "error", "-nostdin", "-re", "-f", "lavfi", "-i", "testsrc=d=60",
             "-metadata", f"service_name=viewer{len(origin.log)}", "-f", "mpegts", "-"],
            stdout=subprocess.PIPE)
        try:
            handler.wfile.write(b"HTTP/1.1 200 OK\r\nContent-Type: video/mp2t\r\n"
                                b"Transfer-Encoding: chunked\r\n\r\n")
            while piece := encoder.stdout.read1():
                handler.wfile.write(b"%x\r\n%s\r\n" % (len(piece), piece))
        finally:
            encoder.kill()
            encoder.wait()

    origin.files["/feed.ts"] = feed
    with cache.begin("/feed.ts") as early:
        assert b"viewer1" in early.read(188)
        with cache.begin("/feed.ts") as late:
            assert b"viewer2" in late.read(188) and late.headers["X-Cache"] == "BYPASS"


@pytest.mark.parametrize("headers, route, stored", [
    ({}, {}, False),
    ({}, {"stale_if_error": "1h", "stale_while_revalidate": "1h"}, False),
    ({"Last-Modified": formatdate(time.time() + 3600, usegmt=True)}, {}, False),
    ({"Last-Modified": formatdate(0, usegmt=True)}, {}, True),
    ({"ETag": 'W/"1"'}, {}, True),
    ({"Cache-Control": "max-age=60"}, {}, True),
    ({}, {"ttl": "1m"}, True)])
def test_no_lifetime_is_assumed_without_a_length_or_a_validator(
        start, origin, headers, route, stored):
    cache = start(route)
    for body in b"first", b"second":
        origin.add("/feed.ts", body, {**FEED, **headers}, chunked=True)
        reply = cache.get("/feed.ts")
        cache.settle()
    assert reply.body == (b"first" if stored else b"second")


def test_a_segment_of_no_bytes_is_not_taken_for_whole(cache, origin):
    for body in b"", b"", b"whole":
        origin.add("/s1.ts", body, UNSTATED)
        assert cache.get("/s1.ts").body == body


def test_only_listed_segments_are_read_ahead(start, origin):
    cache = start(video={"read_ahead": 3})
    for name in "s1", "s2", "s3", "s7", "s8", "t1", "t2", "t3":
        origin.add(f"/{name}.ts", noise(1000), UNSTATED)
    publish(origin, cache, "s1.ts", "s2.ts", "s7.ts", "http://elsewhere.example/s8.ts")
    for name in "t1", "t2", "s1", "s2":
        cache.get(f"/{name}.ts")
    cache.wait_metric("read_ahead_bytes_total", 1000)
    cache.stop()
    assert [seen.target for seen in origin.log[1:]] == [
        "/t1.ts", "/t2.ts", "/s1.ts", "/s2.ts", "/s7.ts"]


def test_a_playlist_is_known_by_its_type(cache, origin):
    origin.add("/v/list", playlist_of("s1.ts", "s2.ts", "s3.ts"),
               {"Content-Type": "application/x-mpegURL"})
    for number in 1, 2, 3:
        origin.add(f"/v/s{number}.ts", noise(1000))
    for name in "list", "s1.ts", "s2.ts":
        cache.get(f"/v/{name}")
    cache.wait_metric("read_ahead_bytes_total", 1000)


@pytest.mark.parametrize("headers, playlist", [
    ({}, {}),
    ({"Vary": "Origin"}, {}),
    ({}, {"headers": {"Cache-Control": "no-store"}}),
    ({}, {"headers": {"Cache-Control": None, "ETag": None}, "chunked": True}),
    ({}, {"chunked": True})])
def test_a_segment_asked_for_before_it_was_listed_is_checked_once_it_is(
        cache, origin, headers, playlist):
    origin.add("/s1.ts", b"done", UNSTATED)
    publish(origin, cache, "s1.ts", **playlist)
    origin.add("/s2.ts", b"ha", {**UNSTATED, **headers})
    assert [cache.get(f"/s{number}.ts").body for number in (2, 1)] == [b"ha", b"done"]
    origin.add("/s2.ts", b"half and half", {**UNSTATED, **headers})
    publish(origin, cache, "s1.ts", "s2.ts", **playlist)
    assert cache.get("/s2.ts").body == b"half and half"
    assert cache.get("/s1.ts").cache == "HIT"


def test_an_answer_from_before_a_segment_was_listed_is_not_reused(cache, origin):
    gate = origin.add("/s1.ts", b"ha", UNSTATED).gate()
    early = in_background(cache.get, "/s1.ts")
    gate.wait_reached()
    origin.add("/s1.ts", b"half and half", UNSTATED)
    publish(origin, cache, "s1.ts")
    gate.open()
    assert (early.result().body, cache.get("/s1.ts").body) == (b"ha", b"half and half")


def test_an_encoder_that_starts_over_is_not_answered_for_by_its_last_run(cache, origin):
    for run in range(2):
        for count in range(1, 5):
            origin.add(f"/s{count}.ts", noise(1000, f"{run} {count}"), UNSTATED)
            origin.add(f"/s{count + 1}.ts", b"begun", UNSTATED)
            publish(origin, cache, *(f"s{number + 1}.ts" for number in range(count)))
            assert cache.get(f"/s{count}.ts").body == noise(1000, f"{run} {count}")
    assert cache.metric("read_ahead_bytes_total") == 0


def test_a_relayed_playlist_of_several_chunks_arrives_whole(cache, origin):
    publish(origin, cache, *(f"s{number}.ts" for number in range(CHUNK // 4)),
            headers={"Cache-Control": "no-store"}, chunked=True)


def test_a_name_that_a_live_playlist_uses_again_gives_the_new_segment(cache, origin):
    for sequence in range(4):
        name = f"s{sequence % 2}.ts"
        origin.add(f"/{name}", noise(1000, sequence), UNSTATED)
        publish(origin, cache, name, sequence=sequence)
        assert cache.get(f"/{name}").body == noise(1000, sequence)


@pytest.mark.parametrize("first", [500, 1000, 1200])
@pytest.mark.parametrize("validators", [{}, {"ETag": None}])
def test_a_range_past_the_stored_end_asks_the_origin(cache, origin, first, validators):
    whole = noise(3 * CHUNK)
    for size in 1000, 2000, CHUNK + 5, len(whole):
        origin.add("/live.ts", whole[:size], {**UNSTATED, **validators})
        start = min(first, size - 1)
        assert cache.get_range("/live.ts", f"{start}-{size - 1}").body == whole[start:size]


def test_a_crowd_past_the_stored_end_shares_one_check(cache, origin):
    origin.add("/live.ts", noise(2000)[:1000], UNSTATED)
    cache.get("/live.ts")
    gate = origin.add("/live.ts", noise(2000), UNSTATED).gate()
    with ThreadPoolExecutor(12) as pool:
        replies = [pool.submit(cache.get_range, "/live.ts", "1000-1999") for _ in range(12)]
        cache.wait_metric("collapsed_requests_total", 11)
        gate.open()
    assert {reply.result().body for reply in replies} == {noise(2000)[1000:]}
    assert len(origin.log) == 2


def test_vain_checks_are_bounded_and_resume(cache, origin):
    origin.add("/live.ts", noise(2000)[:1000], UNSTATED)
    cache.get("/live.ts")
    began = time.monotonic()
    assert {cache.get_range("/live.ts", "1000-").status for _ in range(100)} == {416}
    assert 2 <= len(origin.log) - 1 <= 2 + (time.monotonic() - began)
    origin.add("/live.ts", noise(2000), UNSTATED)
    wait_until(lambda: cache.get_range("/live.ts", "1000-").body == noise(2000)[1000:])


def test_a_failed_check_of_growth_leaves_the_origin_in_use(start, origin):
    cache = start({"stale_if_error": "1h"})
    origin.add("/live.ts", noise(1000), UNSTATED)
    cache.get("/live.ts")
    origin.add("/live.ts", b"", UNSTATED, status=500)
    assert cache.get_range("/live.ts", "500-1999").body == noise(1000)[500:]
    origin.add("/live.ts", noise(2000), UNSTATED)
    assert cache.get("/live.ts", {"Cache-Control": "no-cache"}).body == noise(2000)


def test_a_stated_lifetime_covers_the_length_too(cache, origin):
    origin.add("/film.ts", noise(1000))
    cache.get("/film.ts")
    reply = cache.get_range("/film.ts", "1000-")
    assert (reply.status, reply.cache, len(origin.log)) == (416, "HIT", 1)


def test_a_date_that_two_versions_can_share_revalidates_nothing(cache, origin):
    this_second = {"Cache-Control": "no-cache", "ETag": None,
                   "Last-Modified": formatdate(time.time() + 3600, usegmt=True)}
    origin.add("/live.m3u8", b"one", this_second)
    for _ in range(2):
        cache.get("/live.m3u8")
    assert [seen.headers["If-Modified-Since"] for seen in origin.log] == [None, None]
