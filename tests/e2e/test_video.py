"""Viewers, read-ahead, admission and copies, with scripted and real players."""

import json
import shutil

import pytest
from browser import open_browser
from clients import PATIENCE, wait_until
from origin import Pattern, noise
from programs import ffmpeg
from tessera import CHUNK, body_bytes, run

FILM = noise(16 * CHUNK)
# Two streams of the mean rate fit on a disk, or on the link.
TWO_STREAMS = {"mean_rate": "100KB", "viewer_timeout": "1h"}
TWO_A_DISK = {**TWO_STREAMS, "disk_rate": "250KB"}


def watch(cache, viewer, chunk=0, target="/film.mp4"):
    reply = cache.get(target, {"User-Agent": f"viewer {viewer}",
                               "Range": f"bytes={chunk * CHUNK}-{(chunk + 1) * CHUNK - 1}"})
    assert reply.status != 206 or reply.body == FILM[chunk * CHUNK:][:CHUNK]
    return reply


@pytest.fixture
def film(origin):
    return origin.add("/film.mp4", FILM)


@pytest.fixture
def array(start, film, tmp_path):
    """Starts a daemon with three disks and no memory to speak of, which holds the film."""
    def start_array(disks=3, **video):
        folders = [{"path": str(tmp_path / f"disk{n}"), "size": "32MiB"} for n in range(disks)]
        cache = start(storage={"memory": "0", "disks": folders}, video={**TWO_A_DISK, **video},
                      access_log="off")
        cache.warm(["/film.mp4"])
        cache.settle()
        return cache

    return start_array


def chunks_by_disk(folder):
    return [body_bytes(disk) // CHUNK for disk in sorted(folder.glob("disk?"))]


def fill_every_disk(cache):
    """Six viewers, of whom the third and the fifth must wait for a copy."""
    for viewer in range(6):
        if viewer in (2, 4):
            assert watch(cache, viewer).status == 503
            cache.wait_metric("video_copies_made_total", viewer // 2)
        assert watch(cache, viewer).status == 206


@pytest.fixture(scope="module")
def media(tmp_path_factory):
    """Twelve seconds whose second half is far busier, in each container."""
    folder = tmp_path_factory.mktemp("media")
    ffmpeg("-f", "lavfi", "-i", "testsrc=d=12:s=160x120:r=12,noise=alls=60:allf=t:enable='gt(t,6)'",
           "-pix_fmt", "yuv420p", "-preset", "ultrafast", "-g", "12", "back.mp4", cwd=folder)
    for output in (["-movflags", "faststart", "front.mp4"],
                   ["-hls_time", "1", "-hls_playlist_type", "vod", "hls.m3u8"],
                   ["-seg_duration", "1", "-use_timeline", "0", "dash.mpd"]):
        ffmpeg("-i", "back.mp4", "-c", "copy", *output, cwd=folder)
    return folder


def frames_of(source):
    listing = ffmpeg("-i", source, "-f", "framemd5", "-", text=True, timeout=PATIENCE,
                     env={"no_proxy": "*"})
    return [line.split()[-1] for line in listing.splitlines() if not line.startswith("#")]


@pytest.mark.parametrize("name", ["front.mp4", "back.mp4", "hls.m3u8", "dash.mpd"])
def test_ffmpeg_plays_as_one_viewer_cold_and_warm(start, media, name):
    cache = start({"origin": str(media)}, policy={"memory": "lef"}, video={"link_rate": "1GB"})
    frames = frames_of(media / "back.mp4")
    for _ in range(2):
        assert frames_of(f"{cache.url}/{name}") == frames
    assert cache.metric("viewers") == cache.metric("stream_admissions_total") == 1
    assert (cache.metric("read_ahead_used_bytes_total") > 0) == ("mp4" not in name)


def test_chromium_plays_and_seeks(start, media):
    (media / "index.html").write_text('<link rel="icon" href="data:,"><video muted src="back.mp4">')
    cache = start({"origin": str(media)}, video={"link_rate": "1GB"})
    with open_browser() as browser:
        browser.get(cache.url + "/index.html")
        for moment in 0, 9:
            browser.each("video", f"(node.currentTime = {moment}, node.play(), 0)")
            wait_until(lambda: browser.each("video", "node.currentTime")[0] > moment + 0.5)
        assert browser.each("video", "node.videoWidth") == [160] and not browser.complaints()
    assert cache.metric("stream_admissions_total") == cache.metric("viewers") == 1


@pytest.mark.parametrize("name", ["front.mp4", "back.mp4"])
def test_an_mp4_is_admitted_by_its_own_bursts(start, media, name):
    """The daemon takes as many as `tessera streams` says, which is fewer than the mean allows."""
    rate = (media / name).stat().st_size // 12 * 8
    expected = json.loads(run("streams", "--mp4", media / name, "--disk-rate", f"{rate}B", "--seek",
                              "0s", "--rotation", "0s", "--json").stdout)["statistical"]
    cache = start({"origin": str(media)}, video={"disk_rate": f"{rate}B"})
    statuses = [cache.get(f"/{name}", {"User-Agent": str(n)}).status for n in range(8)]
    assert statuses == [200] * expected + [503] * (8 - expected) and 0 < expected < 7


def test_segments_are_admitted_by_their_playlist(start, origin):
    origin.add("/a/list.m3u8", b"#EXTM3U\n" + b"".join(
        b"#EXTINF:4,\n../b/s%03d.ts\n" % n for n in range(5)) + b"#EXT-X-ENDLIST\n")
    origin.add("/b/s000.ts", noise(40000))
    cache = start(video={"link_rate": "35KB"})
    cache.get("/a/list.m3u8")
    statuses = [cache.get("/b/s000.ts", {"User-Agent": str(n)}).status for n in range(4)]
    assert statuses == [200, 200, 200, 503]
    assert cache.metric("stream_reserved_bytes_per_second") == pytest.approx(30000)


def test_one_viewer_too_many_is_refused_and_the_others_play_and_seek_on(start, film):
    cache = start(video={**TWO_STREAMS, "link_rate": "250KB"})
    assert [watch(cache, viewer).status for viewer in range(2)] == [206, 206]
    refused = watch(cache, 2)
    assert (refused.status, refused.body) == (503, b"no room for a stream: the link is full\n")
    assert refused.headers["Retry-After"]
    assert {watch(cache, viewer, chunk).status for viewer in range(2)
            for chunk in (1, 2, 12, 3)} == {206}
    assert {watch(cache, 2, chunk).status for chunk in (12, 1, 13)} == {503}


def test_a_stream_that_does_not_fit_is_redirected_or_relayed(start, film, make_origin, origin):
    parent = make_origin()
    edge = start(video=TWO_A_DISK, policy={"redirect": {"to": [parent.url]}})
    replies = [watch(edge, viewer) for viewer in range(3)]
    assert [reply.status for reply in replies] == [206, 206, 302]
    assert replies[2].headers["Location"].startswith(parent.url + "/film.mp4?")
    relay = start(video={**TWO_A_DISK, "overflow": "relay", "link_rate": "350KB"})
    assert [(reply.status, reply.cache) for reply in (watch(relay, n) for n in range(4))] == [
        (206, "MISS"), (206, "HIT"), (206, "BYPASS"), (503, "MISS")]
    relay.wait_metric("request_reasons_total", 1, reason="no-stream-room")


@pytest.mark.parametrize("ending", ["finished", "hung up", "origin failed"])
def test_a_reservation_is_released_however_the_stream_ends(start, origin, ending):
    cut = {"cut_once_at": 2 * CHUNK, "ranges": False} if ending == "origin failed" else {}
    file = origin.add("/film.mp4", FILM if ending != "hung up" else Pattern(10**9), **cut)
    if cut:
        del file.headers["ETag"]
    cache = start(video={"link_rate": "1GB", "viewer_timeout": "100ms"})
    with cache.begin("/film.mp4") as response:
        if ending == "hung up":
            wait_until(lambda: cache.metric("viewers") == 0, "a viewer who is silent")
            assert cache.metric("streams") == 1
        else:
            assert (len(response.read(len(FILM))) == len(FILM)) == (ending == "finished")
    wait_until(lambda: cache.metric("streams") == 0)
    assert cache.metric("stream_admissions_total", result="admitted") == 1


def test_chunks_are_read_ahead_of_a_viewer_and_not_of_a_seek(start, film, origin):
    cache = start(video={"read_ahead": 2})
    for chunk in 10, 0, 1:
        watch(cache, 0, chunk)
    cache.wait_metric("filled_bytes_total", 5 * CHUNK)
    cache.settle()
    assert len(origin.log) == 5 and cache.metric("read_ahead_bytes_total") == 2 * CHUNK
    assert [watch(cache, viewer, 2).cache for viewer in (1, 2)] == ["HIT", "HIT"]
    assert cache.metric("read_ahead_used_bytes_total") == CHUNK


def test_reading_ahead_does_not_keep_a_segment_missing(start, origin):
    cache = start({"error_ttl": "1h"})
    origin.add("/live.m3u8", b"#EXTM3U\n" + b"".join(
        b"#EXTINF:4,\nlive%02d.ts\n" % number for number in (8, 9, 10)))
    cache.get("/live.m3u8")
    for number in 8, 9:
        origin.add(f"/live{number:02}.ts", noise(1000))
        cache.get(f"/live{number:02}.ts")
    wait_until(lambda: len(origin.log) == 4)
    assert origin.log[-1].target == "/live10.ts"
    origin.add("/live10.ts", b"now")
    wait_until(lambda: cache.get("/live10.ts").body == b"now")


@pytest.mark.parametrize("policy, follows", [("lef", True), ("ic", True), ("icc", True),
                                             ("lru", False)])
def test_memory_keeps_what_lies_between_two_viewers(start, origin, policy, follows):
    """Three lone viewers flush a memory of twelve chunks, unless it knows that nobody follows."""
    origin.add("/film.mp4", noise(60 * CHUNK))
    cache = start(storage={"memory": "800KiB", "disks": []}, threads=1, policy={"memory": policy},
                  video={"read_ahead": 0})

    def play(viewer, film, chunk):
        return cache.get(f"/film.mp4?{film}", {
            "User-Agent": viewer, "Range": f"bytes={chunk * CHUNK}-{chunk * CHUNK + 9}"}).cache

    behind = []
    for chunk in range(50):
        for film in range(4):
            play("ahead", film, chunk)
        if chunk >= 5:
            behind.append(play("behind", 0, chunk - 5))
    assert (behind[15:].count("HIT") > 25) == follows, behind


def test_a_video_lies_on_one_disk_or_is_striped(array, tmp_path):
    array(disks=4).stop()
    assert sorted(chunks_by_disk(tmp_path)) == [0, 0, 0, 16]
    for disk in tmp_path.glob("disk?"):
        shutil.rmtree(disk)
    array(disks=4, stripe=2)
    assert chunks_by_disk(tmp_path) in ([8, 8, 0, 0], [0, 0, 8, 8])


@pytest.mark.parametrize("tracking", ["lru", "lfu", "explicit"])
def test_a_hot_video_gains_copies_from_disk_until_every_disk_is_full(
        array, origin, tmp_path, tracking):
    cache = array(copies=tracking)
    fill_every_disk(cache)
    assert watch(cache, 6).status == 503
    assert chunks_by_disk(tmp_path) == [16, 16, 16] and len(origin.log) == 1

    def of_each_disk(name):
        return [cache.metric(name, disk=tmp_path / f"disk{n}") for n in range(3)]

    before = of_each_disk("disk_read_bytes_total")
    assert {watch(cache, viewer, 1).cache for viewer in range(6)} == {"HIT"}
    assert of_each_disk("disk_read_bytes_total") == [each + 2 * CHUNK for each in before]
    assert of_each_disk("disk_streams") == [2, 2, 2]


def test_without_copies_one_disk_is_the_limit(array):
    cache = array(copies="none")
    assert [watch(cache, viewer).status for viewer in range(4)] == [206, 206, 503, 503]
    assert cache.metric("disk_video_copies") == 0


@pytest.mark.parametrize("lost", range(3))
def test_removing_a_disk_loses_no_response(array, origin, tmp_path, lost):
    cache = array()
    fill_every_disk(cache)
    (tmp_path / f"disk{lost}").rename(tmp_path / "removed")
    for chunk in range(1, 16):
        if chunk == 8:
            wait_until(lambda: "lost the disk" in cache.log())
        assert {watch(cache, viewer, chunk).status for viewer in range(6)} == {206}
    assert len(origin.log) == 1


def test_a_purge_takes_all_copies_and_a_restart_sweeps_them(array, origin, tmp_path):
    cache = array()
    fill_every_disk(cache)
    cache.restart()
    wait_until(lambda: sum(chunks_by_disk(tmp_path)) == 16)
    fill_every_disk(cache)
    cache.purge(url="/film.mp4")
    wait_until(lambda: sum(chunks_by_disk(tmp_path)) == 0)
    new = origin.add("/film.mp4", noise(16 * CHUNK, 1))
    assert cache.get("/film.mp4", {"User-Agent": "viewer 5"}).body == new.body


def test_a_paused_viewer_gives_its_origin_connection_to_others(start, origin):
    film = origin.add("/film.mp4", Pattern(10**9)).body
    origin.add("/other", b"fine")
    cache = start(limits={"origin_connections": 1})
    with cache.begin("/film.mp4") as paused:
        assert cache.get("/other").body == b"fine"
        assert paused.read(20_000_000) == film[:20_000_000]


def test_a_video_that_is_mostly_missing_is_not_copied(start, film, tmp_path):
    disks = [{"path": str(tmp_path / f"disk{n}"), "size": "32MiB"} for n in range(2)]
    cache = start(storage={"disks": disks}, video=TWO_A_DISK)
    assert [watch(cache, viewer).status for viewer in range(3)] == [206, 206, 503]
    wait_until(lambda: cache.metric("disk_video_copies") == 0)
    assert cache.metric("video_copies_made_total") == 0
