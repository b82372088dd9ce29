"""`tessera warm` of playlists and manifests."""

import json

import pytest
from origin import Pattern, noise
from tessera import CHUNK, MIB, run
from test_playlists import (HASHES, SEGMENT, adaptation, add_rendition, manifest, media_playlist,
                            period, play)

RENDITIONS = "low", "high", "sound"


def warm(cache, *arguments):
    return run("warm", "--admin", f"127.0.0.1:{cache.admin_port}", *arguments)


def report(cache, *arguments):
    """The exit status, and the result of the one URL."""
    result = warm(cache, "--json", *arguments)
    [only] = json.loads(result.stdout)["results"]
    return result.returncode, only


def opening(count):
    return [f"/film/{name}/{file}" for name in RENDITIONS
            for file in ["init.mp4", *(f"{number + 1}.m4s" for number in range(count))]]


@pytest.fixture(params=["hls", "dash"])
def playlists(request, origin):
    """Of three renditions, each of three segments of 2 s."""
    for target in opening(3):
        origin.add(target, SEGMENT)
    if request.param == "dash":
        template = ('<SegmentTemplate initialization="$RepresentationID$/init.mp4" '
                    'media="$RepresentationID$/$Number$.m4s" duration="2"/>')
        origin.add("/film/a.mpd", manifest(period(adaptation(template, low=1000, high=2000),
                                                  adaptation(template, "audio", sound=100))))
        return ["/film/a.mpd"]
    origin.add("/film/master.m3u8", (
        b'#EXTM3U\n#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="a",NAME="en",URI="sound/list.m3u8"\n'
        b'#EXT-X-STREAM-INF:BANDWIDTH=1000,AUDIO="a"\nlow/list.m3u8\n'
        b'#EXT-X-STREAM-INF:BANDWIDTH=2000,AUDIO="a"\n/film/high/list.m3u8\n'))
    for name in RENDITIONS:
        add_rendition(origin, f"/film/{name}", ["1.m4s", "2.m4s", "3.m4s"], seconds=2,
                      head='#EXT-X-MAP:URI="init.mp4"\n')
    return ["/film/master.m3u8", *(f"/film/{name}/list.m3u8" for name in RENDITIONS)]


@pytest.mark.parametrize("options, count", [
    ([], 3), (["--seconds", 2], 1), (["--seconds", 3], 2), (["--seconds", 600], 3)])
def test_warming_fetches_every_rendition_or_its_opening(cache, origin, playlists, options, count):
    status, result = report(cache, playlists[0], *options)
    expected = playlists + opening(count)
    assert sorted(seen.target for seen in origin.log) == sorted(expected)
    assert (status, result["bytes"]) == (0, origin.sent)
    assert result["named"] == {"warmed": len(expected) - 1, "failed": 0, "skipped": 0}
    assert {cache.get(target).cache for target in expected} == {"HIT"}


def test_warming_needs_no_signature_and_no_room_and_is_no_viewer(start, origin, playlists):
    cache = start({"signing_keys": ["key-0123456789abcdef"]}, video={"link_rate": "1KB"})
    for _ in range(2):
        assert warm(cache, playlists[0]).returncode == 0
    assert len(origin.log) == len(playlists + opening(3))
    assert cache.metric("viewers") == cache.metric("stream_admissions_total") == 0


def test_a_missing_segment_fails_the_playlist_and_the_rest_is_warmed(cache, origin, playlists):
    del origin.files["/film/low/2.m4s"]
    status, result = report(cache, playlists[0])
    assert (status, result["named"]["failed"]) == (1, 1)
    assert "/film/low/2.m4s" in result["error"] and "404" in result["error"]
    assert set(opening(3)) <= {seen.target for seen in origin.log}
    printed = warm(cache, playlists[0])
    assert printed.returncode == 1 and "/film/low/2.m4s" in printed.stdout + printed.stderr


@pytest.mark.parametrize("target", ["/bad.m3u8", "/bad.mpd", "/master.m3u8"])
def test_a_playlist_that_cannot_be_read_fails(cache, origin, target):
    origin.add("/master.m3u8", b"#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH=1000\nbad.m3u8\n")
    for name in "/bad.m3u8", "/bad.mpd":
        origin.add(name, noise(100))
    status, result = report(cache, target)
    assert status == 1 and "read" in result["error"]


def test_what_is_on_another_host_is_skipped(cache, origin, make_origin):
    elsewhere = make_origin()
    origin.add("/list.m3u8", media_playlist([f"{elsewhere.url}/a.ts", "b.ts"]))
    origin.add("/b.ts", SEGMENT)
    status, result = report(cache, "/list.m3u8")
    assert (status, result["named"]) == (0, {"warmed": 1, "failed": 0, "skipped": 1})
    assert not elsewhere.log and len(origin.log) == 2


def test_a_master_that_names_itself_is_warmed_once(cache, origin):
    origin.add("/master.m3u8", b"#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH=1000\nmaster.m3u8\n")
    assert report(cache, "/master.m3u8")[1]["bytes"] <= 2 * origin.sent and len(origin.log) == 1


def test_of_a_live_stream_what_is_listed_now_is_warmed(cache, origin):
    segments = add_rendition(origin, "/live", HASHES[:3], live=True)
    origin.files["/live/list.m3u8"].body += b'#EXT-X-PRELOAD-HINT:TYPE=PART,URI="next.ts"\n'
    assert warm(cache, "/live/list.m3u8").returncode == 0
    assert play(cache, segments) == {200}
    assert [seen.target for seen in origin.log[1:]] == segments


def test_the_opening_of_byte_ranges_is_a_part_of_their_file(cache, origin):
    origin.add("/film.ts", Pattern(40 * CHUNK))
    origin.add("/list.m3u8", media_playlist(
        [f"#EXT-X-BYTERANGE:{CHUNK}@{number * CHUNK}\nfilm.ts" for number in range(40)]))
    assert warm(cache, "/list.m3u8", "--seconds", 3).returncode == 0
    assert 3 * CHUNK < origin.sent < 4 * CHUNK
    assert cache.get_range("/film.ts", f"0-{3 * CHUNK - 1}").cache == "HIT"


def test_the_opening_of_a_single_dash_file_is_its_declared_rate_and_a_mebibyte(cache, origin):
    origin.add("/film.mp4", Pattern(4 * MIB))
    origin.add("/a.mpd", manifest(period(adaptation(
        '<BaseURL>film.mp4</BaseURL><SegmentBase indexRange="800-999"/>', v=8 * CHUNK))))
    assert warm(cache, "/a.mpd", "--seconds", 2).returncode == 0
    assert MIB + 2 * CHUNK < origin.sent < MIB + 4 * CHUNK


@pytest.mark.parametrize("seconds", ["soon", "-1", "0", "nan"])
def test_seconds_must_be_a_positive_number(cache, origin, seconds):
    result = warm(cache, "/list.m3u8", f"--seconds={seconds}")
    assert result.returncode == 2 and "seconds" in result.stderr and not origin.log


@pytest.mark.parametrize("seconds", ["30", -1, 0, [30]])
def test_the_admin_api_refuses_bad_seconds(cache, origin, seconds):
    reply = cache.admin("/warm", {"urls": ["/list.m3u8"], "seconds": seconds})
    assert reply.status == 400 and b"seconds" in reply.body and not origin.log
