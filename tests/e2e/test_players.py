"""hls.js, dash.js and ffmpeg play what ffmpeg packages, from nginx, with admission on."""

import contextlib
import subprocess

import nginx
import pytest
from browser import open_browser
from clients import PATIENCE, wait_until
from programs import ffmpeg, npm_install
from tessera import MIB, ROOT, Daemon, succeed

PAGE = ROOT / "tests" / "players"
KEY = "a-long-enough-secret"
RATE = 10
WIDTHS = [80, 160]


# No segment is named so that its stream could be guessed without the playlist.
def hls(segments, *options):
    return ["-f", "hls", "-hls_time", "1", "-hls_list_size", "0", "-master_pl_name", "master.m3u8",
            "-var_stream_map", "v:0,agroup:sound v:1,agroup:sound a:0,agroup:sound,default:yes",
            "-hls_segment_filename", f"%v/{segments}", *options, "%v/index.m3u8"]


def dash(*options):
    return ["-f", "dash", "-seg_duration", "1", "-avoid_negative_ts", "make_zero",
            "-adaptation_sets", "id=0,streams=v id=1,streams=a",
            "-init_seg_name", "init-$RepresentationID$.mp4",
            "-media_seg_name", "$Number$-of-$RepresentationID$.mp4", *options, "master.mpd"]


PACKAGINGS = {
    "hls-ts": hls("seg-%d-v1-a1.ts"),
    "hls-fmp4": hls("seg-%d-v1.mp4", "-hls_segment_type", "fmp4"),
    "hls-ts-ranges": hls("all.ts", "-hls_flags", "single_file"),
    "hls-fmp4-ranges": hls("all.mp4", "-hls_segment_type", "fmp4", "-hls_flags", "single_file"),
    "dash-timeline": dash("-media_seg_name", "$Time$-of-$RepresentationID$.mp4"),
    "dash-numbers": dash("-use_timeline", "0"),
    "dash-list": dash("-use_template", "0"),
    "dash-ranges": dash("-single_file", "1"),
}
ON_DEMAND = [*((name, "open") for name in PACKAGINGS),
             ("hls-fmp4", "signed"), ("dash-timeline", "signed")]
LIVE = [("hls-ts", "open"), ("hls-fmp4", "signed"), ("hls-fmp4-ranges", "open"),
        ("dash-timeline", "signed"), ("dash-numbers", "open")]


def master_of(packaging):
    return "master.m3u8" if packaging.startswith("hls") else "master.mpd"


def frames_of(source, rendition=0, before=(), after=()):
    """The checksums of its pictures. The sound is fetched too."""
    listing = ffmpeg(*before, "-i", source, "-map", f"0:v:{rendition}", "-map", "0:a:0", *after,
                     "-fps_mode", "passthrough", "-c:a", "copy", "-f", "framemd5", "-", text=True,
                     timeout=PATIENCE, env={"no_proxy": "*"}).splitlines()
    assert any(line.startswith("1,") for line in listing), "no sound"
    return [line.split(",")[5].strip() for line in listing if line.startswith("0,")]


@pytest.fixture(scope="module")
def film(tmp_path_factory):
    """Thirty seconds, in two sizes and with sound."""
    path = tmp_path_factory.mktemp("media") / "film.mp4"
    ffmpeg("-f", "lavfi", "-i", f"testsrc=d=30:s=160x120:r={RATE}", "-f", "lavfi", "-i",
           "sine=d=30:r=16000", "-map", "0", "-map", "0", "-map", "1", "-s:v:0", "80x60",
           "-pix_fmt", "yuv420p", "-preset", "ultrafast", "-g", str(RATE), "-b:a", "16k", path)
    return path


@pytest.fixture(scope="module")
def frames(film):
    return [frames_of(film, rendition) for rendition in range(len(WIDTHS))]


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    return tmp_path_factory.mktemp("site")


@pytest.fixture(scope="module")
def origin_url(site, tmp_path_factory):
    (site / "open").mkdir()
    (site / "signed").symlink_to("open")
    (site / "page").symlink_to(PAGE)
    with nginx.serving(site, tmp_path_factory.mktemp("nginx")) as url:
        yield url


@pytest.fixture
def cache(origin_url, tmp_path):
    daemon = Daemon(tmp_path, {
        "listen": "127.0.0.1:0", "admin": {"listen": "127.0.0.1:0"},
        "storage": {"disks": [{"path": "cache"}]}, "video": {"link_rate": "1Gbit"},
        "routes": [{"prefix": "/signed", "origin": origin_url, "signing_keys": [KEY]},
                   {"origin": origin_url}]})
    with contextlib.ExitStack() as stack:
        stack.callback(daemon.stop)
        yield daemon.start()


def url_of(cache, access, folder, packaging):
    prefix = f"/{access}/{folder.name}/"
    target = prefix + master_of(packaging)
    if access == "open":
        return cache.url + target
    assert cache.get(target).status == 403
    return succeed("sign", "--key", KEY, "--expires", "1h", "--prefix", prefix,
                   cache.url + target).strip()


@pytest.fixture
def on_demand(cache, site, film, packaging, access):
    folder = site / "open" / packaging
    if not folder.exists():
        folder.mkdir()
        ffmpeg("-i", film, "-map", "0", "-c", "copy", *PACKAGINGS[packaging], cwd=folder)
    return url_of(cache, access, folder, packaging)


@pytest.fixture
def live(cache, site, film, packaging, access, tmp_path):
    """The URL of a broadcast that is five segments old."""
    folder = site / "open" / tmp_path.name
    folder.mkdir()

    def is_under_way():
        assert packager.poll() is None
        if packaging.startswith("dash"):
            return len(list(folder.glob("*-of-0.mp4"))) >= 5
        playlist = folder / "0" / "index.m3u8"
        return playlist.exists() and playlist.read_text().count("#EXTINF") >= 5

    with subprocess.Popen(["ffmpeg", "-v", "error", "-nostdin", "-re", "-stream_loop", "-1", "-i",
                           film, "-map", "0", "-c", "copy", *PACKAGINGS[packaging]],
                          cwd=folder) as packager:
        try:
            wait_until(is_under_way, "the fifth segment")
            yield url_of(cache, access, folder, packaging)
        finally:
            packager.kill()


@pytest.fixture(scope="module")
def chromium():
    npm_install(PAGE)
    with open_browser() as browser:
        browser.set_script_timeout(PATIENCE)
        yield browser


class Player:
    def __init__(self, browser):
        self.browser = browser

    def open(self, cache, url):
        self.browser.get(f"{cache.url}/page/index.html?src={url}")

    def read(self, expression):
        return self.browser.each("video", expression)[0]

    def wait(self, condition):
        failures = self.browser.execute_async_script(f"""
            const node = document.querySelector("video");
            const timer = setInterval(() => {{
              if (failures.length || ({condition})) {{
                clearInterval(timer);
                arguments[0](failures);
              }}
            }}, 50);""")
        assert failures == []

    def play(self, rendition, seconds=0.5):
        """Waits until it has shown that many more seconds of the rendition, with sound."""
        self.wait(f"node.videoWidth == {WIDTHS[rendition]} && !node.seeking && node.readyState > 2")
        self.wait(f"node.currentTime > {self.read('node.currentTime') + seconds}"
                  f" && node.videoWidth == {WIDTHS[rendition]} && node.webkitAudioDecodedByteCount")

    def choose(self, rendition):
        self.browser.execute_script("choose(arguments[0])", rendition)
        self.play(rendition)

    def seek(self, moment, rendition):
        self.read(f"node.currentTime = {moment}")
        self.play(rendition)
        assert self.read(f"""[...Array(node.played.length).keys()].some((n) =>
            node.played.start(n) < {moment + 0.4} && node.played.end(n) > {moment + 0.4})""")


@pytest.fixture
def player(chromium):
    yield Player(chromium)
    chromium.get("about:blank")


def assert_one_viewer(cache):
    names = ["viewers", "streams", "stream_admissions_total"]
    assert {name: cache.metric(name) for name in names} == dict.fromkeys(names, 1)
    assert cache.metric("stream_admissions_total", result="admitted") == 1
    assert cache.metric("playlists_total", result="unreadable") == 0


@pytest.mark.parametrize("packaging, access", ON_DEMAND)
def test_a_browser_is_one_viewer_however_it_seeks_and_changes_rendition(cache, on_demand, player):
    player.open(cache, on_demand)
    player.play(0)
    assert_one_viewer(cache)
    player.choose(1)
    assert_one_viewer(cache)
    player.seek(20, rendition=1)
    assert_one_viewer(cache)
    player.choose(0)
    player.seek(10, rendition=0)
    assert_one_viewer(cache)


@pytest.mark.parametrize("packaging, access", LIVE)
def test_a_browser_follows_a_broadcast_and_rewinds_it_as_one_viewer(cache, live, player):
    player.open(cache, live)
    # More than there was when it joined.
    player.play(0, seconds=4)
    assert_one_viewer(cache)
    player.choose(1)
    assert_one_viewer(cache)
    player.seek(0.5, rendition=1)
    assert_one_viewer(cache)


def is_run_of(played, frames):
    return played == (frames * 2)[frames.index(played[0]):][:len(played)]


@pytest.mark.parametrize("packaging, access", ON_DEMAND)
def test_ffmpeg_is_one_viewer_through_one_rendition_and_a_seek_in_another(
        cache, on_demand, origin_url, packaging, frames):
    # With no cache at all, ffmpeg 5.1 cannot seek in HLS of fMP4, skips the first segment of a
    # timeline, and plays two of a SegmentList. So the measure is what it gets from nginx.
    direct = f"{origin_url}/open/{packaging}/{master_of(packaging)}"
    for rendition, seek in (0, []), (1, [] if "fmp4" in packaging else ["-ss", "20"]):
        played = frames_of(on_demand, rendition, seek)
        assert played == frames_of(direct, rendition, seek)
        assert len(played) >= 2 * RATE and is_run_of(played, frames[rendition])
        assert (frames[rendition].index(played[0]) >= 20 * RATE) == bool(seek)
        assert_one_viewer(cache)


@pytest.mark.parametrize("packaging, access", LIVE)
def test_ffmpeg_follows_a_broadcast_in_either_rendition_as_one_viewer(cache, live, packaging,
                                                                      frames):
    # With no timeline ffmpeg goes by the clock, and repeats or skips a segment when it is early.
    by_clock = packaging == "dash-numbers"
    for rendition, seconds in (0, 5), (1, 2):
        played = frames_of(live, rendition, ["-analyzeduration", "500000", *["-re"] * by_clock],
                           ["-frames:v", str(seconds * RATE)])
        assert len(played) == seconds * RATE
        if by_clock:
            assert set(played) <= set(frames[rendition]) and len(set(played)) >= len(played) / 2
        else:
            assert is_run_of(played, frames[rendition])
        assert_one_viewer(cache)


@pytest.fixture(scope="module")
def heavy_film(tmp_path_factory):
    path = tmp_path_factory.mktemp("media") / "heavy.mp4"
    ffmpeg("-f", "lavfi", "-i", "testsrc=d=24:s=160x120:r=30,noise=alls=100:allf=t", "-f", "lavfi",
           "-i", "sine=d=24:r=16000", "-pix_fmt", "yuv420p", "-preset", "ultrafast", "-qp", "1",
           "-g", "30", path)
    assert path.read_bytes().rindex(b"moov") > 16 * MIB
    return path


@pytest.mark.parametrize("name, options", [
    ("fragmented.mp4", ["-movflags", "frag_keyframe+empty_moov"]), ("moov-last.mp4", [])],
    ids=["fragmented", "moov last"])
def test_ffmpeg_takes_one_reservation_for_a_file_of_many_chunks(cache, site, heavy_film, name,
                                                                options):
    def packets_of(source):
        return ffmpeg("-i", source, "-c", "copy", "-f", "framecrc", "-", timeout=PATIENCE,
                      env={"no_proxy": "*"})

    ffmpeg("-i", heavy_film, "-c", "copy", *options, site / "open" / name)
    packets = packets_of(site / "open" / name)
    for _ in "cold", "warm":
        assert packets_of(f"{cache.url}/open/{name}") == packets
        assert_one_viewer(cache)
