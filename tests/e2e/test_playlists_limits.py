"""Playlists that are odd, broken, too large or too many."""

import gzip

import pytest
from origin import noise
from tessera import MIB
from test_playlists import (HASHES, add_rendition, adaptation, manifest, media_playlist, period,
                            play, wait_asked)

PLAIN = media_playlist(HASHES[:3])


def templated(media="s$Number$.m4s", seconds=6, **bandwidths):
    template = f'<SegmentTemplate media="{media}" duration="1"/>'
    return manifest(period(adaptation(template, **bandwidths)),
                    attributes=f'type="static" mediaPresentationDuration="PT{seconds}S"')


def master_of(count):
    return b"#EXTM3U\n" + b"".join(
        b"#EXT-X-STREAM-INF:BANDWIDTH=1000\n%d.m3u8\n" % number for number in range(count))


UNREADABLE = {
    "noise.m3u8": lambda: noise(5000),
    "page.m3u8": lambda: b"<html>Please log in</html>",
    "duration.m3u8": lambda: b"#EXTM3U\n#EXTINF:soon,\na.ts\n",
    "range.m3u8": lambda: media_playlist(["#EXT-X-BYTERANGE:many@few\na.ts"]),
    "large.m3u8": lambda: PLAIN + b"# padding\n" * (4 * MIB // 10),
    "long.m3u8": lambda: media_playlist(range(100_001)),
    "wide.m3u8": lambda: master_of(1025),
    "noise.mpd": lambda: noise(5000),
    "cut.mpd": lambda: templated()[:-20],
    "doctype.mpd": lambda: templated().replace(b"<MPD", b'<!DOCTYPE MPD [<!ENTITY a "b">]><MPD'),
    "deep.mpd": lambda: templated().replace(b"</MPD>", b"<a>" * 33 + b"</a>" * 33 + b"</MPD>"),
    "url.mpd": lambda: templated("x" * 4097 + "$Number$"),
    "long.mpd": lambda: templated(seconds=100_001),
    "wide.mpd": lambda: templated("$RepresentationID$-$Number$",
                                  **{f"v{number}": 1000 for number in range(1025)}),
    "swollen.mpd": lambda: templated("x" * 4000 + "$Number$", seconds=10_000),
}


def results(cache):
    return [cache.metric("playlists_total", result=result) for result in ("read", "unreadable")]


@pytest.mark.parametrize("name", UNREADABLE)
def test_a_playlist_that_cannot_be_read_is_served_and_counted_once(cache, origin, name):
    body = origin.add(f"/{name}", UNREADABLE[name]()).body
    assert [cache.get(f"/{name}").body == body for _ in range(2)] == [True, True]
    assert results(cache) == [0, 1] and len(origin.log) == 1


@pytest.mark.parametrize("name", ["large.m3u8", "noise.mpd"])
def test_a_relayed_playlist_that_cannot_be_read_is_served_and_counted(cache, origin, name):
    body = origin.add(f"/{name}", UNREADABLE[name](), {"Cache-Control": "no-store"},
                      chunked=True).body
    assert cache.get(f"/{name}").body == body
    assert results(cache) == [0, 1]


def test_playlists_at_the_limits_are_read_once(cache, origin):
    origin.add("/long.m3u8", media_playlist(range(100_000)))
    origin.add("/wide.m3u8", master_of(1024))
    assert play(cache, ["/long.m3u8", "/wide.m3u8"] * 2) == {200}
    assert results(cache) == [2, 0]


@pytest.mark.parametrize("playlist", [
    PLAIN.replace(b"\n", b"\r\n"), b"\xef\xbb\xbf" + PLAIN, PLAIN.replace(b"\n", b" \n\n"),
    PLAIN.rstrip(), PLAIN.replace(b"1,", b"1.000,caf\xe9, au lait"), PLAIN.replace(b"1,", b"1")],
    ids=["crlf", "bom", "blanks", "no last line feed", "titles", "no commas"])
def test_a_playlist_is_read_however_it_was_saved(cache, origin, playlist):
    segments = add_rendition(origin, "", HASHES[:3])
    origin.add("/list.m3u8", playlist)
    assert cache.get("/list.m3u8").body == playlist and results(cache) == [1, 0]
    play(cache, segments[:2])
    wait_asked(origin, segments[2])


def test_a_playlist_is_known_because_a_master_names_it(cache, origin):
    origin.add("/master.m3u8", b"#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH=1000\nvariant\n")
    origin.add("/variant", PLAIN, {"Content-Type": "text/plain"})
    play(cache, ["/master.m3u8", "/variant"])
    assert results(cache) == [2, 0]


def test_an_encoded_playlist_is_served_unread(cache, origin):
    body = origin.add("/list.m3u8", gzip.compress(PLAIN), {"Content-Encoding": "gzip"}).body
    assert cache.get("/list.m3u8", {"Accept-Encoding": "gzip"}).body == body
    assert cache.metric("playlists_total", result="read") == 0


def test_a_playlist_that_does_not_end_is_passed_on_unread(cache, origin):
    gate = origin.add("/list.m3u8", PLAIN, chunked=True).gate(at=20)
    with cache.begin("/list.m3u8") as response:
        assert response.read(20) == PLAIN[:20]
        gate.open()
        assert response.read() == PLAIN[20:]


def test_what_is_learned_is_bounded_and_is_learned_again(cache, origin):
    segments = add_rendition(origin, "/film", HASHES[:8])
    play(cache, ["/film/list.m3u8"])
    used = []
    for number in range(8):
        origin.add(f"/{number}/a.mpd", templated("x" * 2000 + "$Number$", seconds=5000))
        cache.get(f"/{number}/a.mpd")
        used.append(cache.metric("playlist_memory_bytes"))
    assert results(cache) == [9, 0] and 32 * MIB < max(used) <= 64 * MIB < 8 * used[0]
    play(cache, segments[:2])
    assert cache.get("/film/list.m3u8").cache == "HIT" and results(cache) == [10, 0]
    play(cache, segments[4:6])
    wait_asked(origin, segments[6])
    assert segments[2] not in [seen.target for seen in origin.log]


def test_a_stored_playlist_is_learned_again_after_a_restart(cache, origin):
    segments = add_rendition(origin, "/film", HASHES[:3])
    play(cache, ["/film/list.m3u8"])
    cache.settle()
    cache.restart()
    assert cache.get("/film/list.m3u8").cache == "HIT"
    play(cache, segments[:2])
    wait_asked(origin, segments[2])
