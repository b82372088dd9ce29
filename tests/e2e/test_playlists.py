"""Streams known from their playlists: who is one viewer, and what it is charged."""

import contextlib
import hashlib

import pytest
from clients import wait_until
from origin import Pattern, noise
from tessera import CHUNK, MIB, body_bytes

SEGMENT = noise(10_000)
ROOMY = {"link_rate": "1GB", "viewer_timeout": "1h"}
HASHES = [hashlib.md5(bytes([number])).hexdigest() for number in range(64)]
NAMES = {
    "nginx-vod": [f"seg-{number + 1}-v1-a1.ts" for number in range(12)],
    "hashed": [f"{digest}.ts" for digest in HASHES[:12]],
    "mp4": [f"{digest}.mp4" for digest in HASHES[:12]],
    "no extension": [f"{digest}/media" for digest in HASHES[:12]],
    "listed token": [f"s{number}.ts?token={HASHES[number]}" for number in range(12)],
}


def media_playlist(names, seconds=1, head="", live=False):
    """A name may have lines of tags before it."""
    return (f"#EXTM3U\n#EXT-X-TARGETDURATION:{seconds}\n{head}"
            + "".join(f"#EXTINF:{seconds},\n{name}\n" for name in names)
            + ("" if live else "#EXT-X-ENDLIST\n")).encode()


def manifest(*periods, attributes='type="static" mediaPresentationDuration="PT6S"'):
    return (f'<?xml version="1.0"?>\n<MPD xmlns="urn:mpeg:dash:schema:mpd:2011" {attributes}>'
            + "".join(periods) + "</MPD>").encode()


def period(*sets, attributes=""):
    return f"<Period {attributes}>{''.join(sets)}</Period>"


def adaptation(segments, kind="video", **bandwidths):
    return f'<AdaptationSet mimeType="{kind}/mp4">' + "".join(
        f'<Representation id="{name}" bandwidth="{bits}">{segments}</Representation>'
        for name, bits in (bandwidths or {"v": 80000}).items()) + "</AdaptationSet>"


def add_rendition(origin, folder, names, body=SEGMENT, **options):
    origin.add(f"{folder}/list.m3u8", media_playlist(names, **options))
    for name in names:
        origin.add(f"{folder}/{name.partition('?')[0]}", body)
    return [f"{folder}/{name}" for name in names]


def play(cache, targets, viewer="one"):
    """The set of statuses."""
    return {cache.get(target, {"User-Agent": viewer}).status for target in targets}


def wait_asked(origin, target):
    wait_until(lambda: target in [seen.target for seen in origin.log], f"a request for {target}")


def audience(cache):
    return cache.metric("viewers"), cache.metric("stream_admissions_total", result="admitted")


def reserved(cache):
    return cache.metric("stream_reserved_bytes_per_second")


@pytest.mark.parametrize("naming", NAMES)
def test_a_player_is_one_viewer_and_is_read_ahead_of_whatever_the_names(start, origin, naming):
    segments = add_rendition(origin, "/film", NAMES[naming], noise(125_000))
    cache = start(video={**ROOMY, "link_rate": "5Mbit"})
    assert play(cache, ["/film/list.m3u8", *segments[:2]]) == {200}
    wait_asked(origin, segments[2])
    assert play(cache, segments[2:]) == {200}
    assert audience(cache) == (1, 1) and reserved(cache) == pytest.approx(125_000)
    assert cache.metric("read_ahead_used_bytes_total") > 0
    assert sorted(seen.target for seen in origin.log[1:]) == sorted(segments)


@pytest.mark.parametrize("segments, names", [
    ('<SegmentTemplate media="$RepresentationID$-$Number%03d$-x1.mp4" duration="1" '
     'startNumber="7"/>', [f"v-{number:03}-x1.mp4" for number in range(7, 13)]),
    ('<SegmentTemplate media="$Time$/$Bandwidth$.m4s" timescale="90"><SegmentTimeline>'
     '<S t="45" d="90" r="2"/><S d="90" r="2"/></SegmentTimeline></SegmentTemplate>',
     [f"{45 + 90 * number}/80000.m4s" for number in range(6)]),
    ('<SegmentList duration="1">' + "".join(f'<SegmentURL media="{name}"/>' for name in HASHES[:6])
     + "</SegmentList>", HASHES[:6])], ids=["template", "timeline", "list"])
def test_a_manifest_makes_one_stream_of_its_segments(start, origin, segments, names):
    origin.add("/film/a.mpd", manifest(period(adaptation(segments))))
    targets = [f"/film/{name}" for name in names]
    for target in targets:
        origin.add(target, SEGMENT)
    cache = start(video=ROOMY)
    assert play(cache, ["/film/a.mpd", *targets[:2]]) == {200}
    wait_asked(origin, targets[2])
    assert play(cache, targets[2:]) == {200}
    assert audience(cache) == (1, 1) and reserved(cache) == pytest.approx(len(SEGMENT))


def test_a_playlist_for_each_viewers_token_is_one_rendition(start, origin):
    cache = start({"query": {"keep": ["user"]}}, video=ROOMY)
    add_rendition(origin, "/film", HASHES[:6])
    for user in "ab":
        origin.add(f"/film/list.m3u8?user={user}",
                   media_playlist([f"{name}?token={user}" for name in HASHES[:6]]))
        assert play(cache, [f"/film/list.m3u8?user={user}"], user) == {200}
    for user in "ab":
        assert play(cache, [f"/film/{name}?token={user}" for name in HASHES[:6]], user) == {200}
    assert audience(cache) == (2, 2) and len(origin.log) == 2 + 6


def test_viewers_with_tokens_in_the_key_are_read_ahead_of_with_their_own(start, origin):
    cache = start(video=ROOMY)
    add_rendition(origin, "/film", HASHES[:6])
    for user in "ab":
        origin.add(f"/film/list.m3u8?token={user}",
                   media_playlist([f"{name}?token={user}" for name in HASHES[:6]]))
        play(cache, [f"/film/list.m3u8?token={user}"], user)
    for user in "ab":
        targets = [f"/film/{name}?token={user}" for name in HASHES[:6]]
        play(cache, targets[:2], user)
        wait_asked(origin, targets[2])
        play(cache, targets[2:], user)
    assert audience(cache) == (2, 2) and len(origin.log) == 2 + 12


def test_a_token_that_rotates_in_a_live_playlist_leaves_one_viewer(start, origin):
    cache = start(video=ROOMY)
    for turn in range(8):
        names = [f"{name}?token={turn}" for name in HASHES[turn:turn + 3]]
        targets = add_rendition(origin, "/live", names, live=True,
                                head=f"#EXT-X-MEDIA-SEQUENCE:{turn}\n")
        origin.files["/live/list.m3u8"].headers["Cache-Control"] = "no-cache"
        assert play(cache, ["/live/list.m3u8", targets[-1]]) == {200}
    assert audience(cache) == (1, 1)


def test_a_query_that_the_player_adds_is_added_when_reading_ahead(start, origin):
    targets = [f"{target}?token=t" for target in add_rendition(origin, "/film", HASHES[:6])]
    cache = start(video=ROOMY)
    play(cache, ["/film/list.m3u8", *targets[:2]])
    wait_asked(origin, targets[2])
    play(cache, targets[2:])
    assert audience(cache) == (1, 1)
    assert sorted(seen.target for seen in origin.log[1:]) == sorted(targets)


def test_without_a_playlist_names_make_one_viewer_and_fetch_nothing(start, origin):
    segments = add_rendition(origin, "/film", NAMES["nginx-vod"])
    cache = start(video=ROOMY)
    assert play(cache, segments[:8]) == {200} and cache.metric("stream_admissions_total") == 1
    cache.stop()
    assert [seen.target for seen in origin.log] == segments[:8]


def test_byte_ranges_are_charged_at_the_playlists_rates(start, origin):
    size = 100_000
    film = origin.add("/film.mp4", noise(40 * size)).body
    origin.add("/list.m3u8", media_playlist(
        [f"#EXT-X-BYTERANGE:{size}{'' if n else '@0'}\nfilm.mp4" for n in range(40)], seconds=4))
    cache = start(video={**ROOMY, "link_rate": "60KB"})
    cache.get("/list.m3u8")

    def fetch(viewer, number):
        return cache.get("/film.mp4", {
            "User-Agent": viewer, "Range": f"bytes={number * size}-{(number + 1) * size - 1}"})

    assert b"".join(fetch("a", number).body for number in range(6)) == film[:6 * size]
    assert audience(cache) == (1, 1) and reserved(cache) == pytest.approx(size / 4)
    assert [fetch(viewer, 0).status for viewer in "bc"] == [206, 503]


def test_open_ranges_that_overlap_are_one_reservation(start, origin):
    film = origin.add("/film.mp4", Pattern(10**9)).body
    cache = start(video={**ROOMY, "mean_rate": "100KB", "link_rate": "150KB"})
    with contextlib.ExitStack() as stack:
        last = None
        for first in range(0, 12 * 3 * CHUNK, 3 * CHUNK):
            response = stack.enter_context(cache.begin("/film.mp4", {"Range": f"bytes={first}-"}))
            assert response.status == 206 and response.read(CHUNK) == film[first:first + CHUNK]
            if last:
                last.close()
            last = response
        assert audience(cache) == (1, 1) and cache.metric("streams") == 1


@pytest.fixture(params=["hls", "dash"])
def programme(request, origin):
    """The playlists of pictures at 10 and 40 kB a second, with sound at 2."""
    rates = {"low": 10_000, "high": 40_000, "sound": 2_000}
    for name, size in rates.items():
        add_rendition(origin, f"/{name}", HASHES[:6], noise(size))
    if request.param == "hls":
        origin.add("/master.m3u8", (
            b'#EXTM3U\n#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="a",NAME="en",URI="sound/list.m3u8"\n'
            b'#EXT-X-STREAM-INF:BANDWIDTH=96000,AUDIO="a"\nlow/list.m3u8\n'
            b'#EXT-X-STREAM-INF:BANDWIDTH=336000,AUDIO="a"\nhigh/list.m3u8\n'))
        return ["/master.m3u8", *(f"/{name}/list.m3u8" for name in rates)]

    def listed(name, kind):
        urls = "".join(f'<SegmentURL media="{name}/{digest}"/>' for digest in HASHES[:6])
        return adaptation(f'<SegmentList duration="1">{urls}</SegmentList>', kind,
                          **{name: 8 * rates[name]})

    origin.add("/a.mpd", manifest(period(
        listed("low", "video"), listed("high", "video"), listed("sound", "audio"))))
    return ["/a.mpd"]


@pytest.mark.parametrize("order", [1, -1], ids=["picture first", "sound first"])
def test_a_viewer_changes_rendition_and_has_its_sound_on_a_full_link(
        start, programme, order):
    cache = start(video={**ROOMY, "link_rate": "18KB"})
    play(cache, programme)
    for name, picture in zip(HASHES, ["low", "low", "high", "high", "low", "high"]):
        assert play(cache, [f"/{picture}/{name}", f"/sound/{name}"][::order]) == {200}
        assert reserved(cache) == pytest.approx(12_000 if picture == "low" else 42_000, rel=0.2)
        assert play(cache, [f"/low/{name}", f"/sound/{name}"], "another") == {503}
    assert cache.metric("streams") == 1
    assert cache.metric("stream_admissions_total", result="admitted") == 1


def test_picture_and_sound_count_as_one_viewer(start, programme):
    cache = start(video=ROOMY)
    play(cache, programme)
    for name, picture in zip(HASHES, ["low", "low", "high", "high"]):
        play(cache, [f"/{picture}/{name}", f"/sound/{name}"])
    assert audience(cache) == (1, 1)


@pytest.mark.parametrize("target", ["/v/init0.m4s", "/text/t1.m4s", "/keys/k1.ts"])
def test_what_is_not_picture_or_sound_makes_nobody_a_viewer(start, origin, target):
    origin.add("/master.m3u8", (
        b'#EXTM3U\n#EXT-X-MEDIA:TYPE=SUBTITLES,GROUP-ID="s",NAME="en",URI="text/list.m3u8"\n'
        b'#EXT-X-I-FRAME-STREAM-INF:BANDWIDTH=1000,URI="keys/list.m3u8"\n'
        b'#EXT-X-STREAM-INF:BANDWIDTH=80000,SUBTITLES="s"\nv/list.m3u8\n'))
    origin.add("/v/init0.m4s", SEGMENT)
    add_rendition(origin, "/v", ["s1.m4s"], head='#EXT-X-MAP:URI="init0.m4s"\n')
    add_rendition(origin, "/text", ["t1.m4s"])
    add_rendition(origin, "/keys", ["k1.ts"], head="#EXT-X-I-FRAMES-ONLY\n")
    cache = start(video=ROOMY)
    lists = [f"/{name}/list.m3u8" for name in ("v", "text", "keys")]
    assert play(cache, ["/master.m3u8", *lists, target]) == {200}
    assert audience(cache) == (0, 0)
    play(cache, ["/v/s1.m4s"])
    assert audience(cache) == (1, 1)


@pytest.mark.parametrize("places, viewers", [
    ([0, 20, 1, 21, 2, 22, 3, 23], 2), ([0, 1, 2, 20, 21, 22, 8, 9], 1)], ids=["two", "seeks"])
def test_players_behind_one_address_are_two_if_both_go_on(start, origin, places, viewers):
    segments = add_rendition(origin, "/film", HASHES[:30])
    cache = start(video=ROOMY)
    assert play(cache, ["/film/list.m3u8", *(segments[place] for place in places)]) == {200}
    assert audience(cache) == (viewers, viewers)


@pytest.mark.parametrize("policy, follows", [("lef", True), ("lru", False)])
def test_memory_keeps_the_hashed_segments_between_two_viewers(start, origin, policy, follows):
    cache = start(storage={"memory": "800KiB", "disks": []}, threads=1, policy={"memory": policy},
                  video={"read_ahead": 0})
    films = [add_rendition(origin, f"/{film}", HASHES[:50], noise(CHUNK)) for film in range(4)]
    play(cache, [f"/{film}/list.m3u8" for film in range(4)])
    behind = []
    for number in range(50):
        play(cache, [film[number] for film in films], "ahead")
        if number >= 5:
            behind.append(cache.get(films[0][number - 5], {"User-Agent": "behind"}).cache)
    assert (behind[15:].count("HIT") > 25) == follows, behind


@pytest.mark.parametrize("live", [False, True])
def test_a_listed_rendition_is_copied_to_another_disk_unless_it_is_live(
        start, origin, tmp_path, live):
    segments = add_rendition(origin, "/film", HASHES[:10], noise(CHUNK), live=live)
    disks = [tmp_path / f"disk{number}" for number in range(2)]
    cache = start(storage={"memory": "0", "disks": [{"path": str(disk), "size": "32MiB"}
                                                    for disk in disks]},
                  video={"viewer_timeout": "1h", "disk_rate": "170KB", "seek": "0s",
                         "rotation": "0s"}, access_log="off")
    cache.warm(["/film/list.m3u8"])
    cache.settle()
    assert [play(cache, segments[:1], viewer) for viewer in "abc"] == [{200}, {200}, {503}]
    if live:
        wait_until(lambda: cache.metric("disk_video_copies") == 0)
        assert play(cache, segments[:1], "c") == {503}
        assert cache.metric("video_copies_made_total") == 0
        return
    cache.wait_metric("video_copies_made_total", 1)
    assert play(cache, segments, "c") == {200} and len(origin.log) == 11
    assert [cache.metric("disk_streams", disk=disk) for disk in disks] in ([1, 2], [2, 1])
    assert all(10 * CHUNK <= body_bytes(disk) < MIB for disk in disks)


ROOM_FOR_ONE = {"link_rate": "15KB", "mean_rate": "10KB", "viewer_timeout": "1h"}


def test_a_viewer_admitted_on_a_guess_stays_so_once_its_playlist_passes(start, origin):
    segments = add_rendition(origin, "/a", [f"s{number}.ts" for number in range(4)])
    cache = start(video=ROOM_FOR_ONE)
    assert play(cache, segments[:2]) == play(cache, ["/a/list.m3u8"], "another") == {200}
    assert play(cache, segments[2:]) == {200}
    assert cache.metric("viewers") == cache.metric("streams") == 1


def test_an_opening_that_films_share_takes_no_viewer_to_another(start, origin):
    cache = start(video=ROOM_FOR_ONE)
    for film in "ab":
        names = ["intro", *(f"{film}{number}" for number in range(3))]
        segments = add_rendition(origin, "", names)
        origin.files[f"/{film}.m3u8"] = origin.files["/list.m3u8"]
        cache.get(f"/{film}.m3u8")
    assert play(cache, segments) == {200}
    assert cache.metric("viewers") == cache.metric("streams") == 1
