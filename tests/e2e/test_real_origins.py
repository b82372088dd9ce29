"""Debian's nginx and Express from npm as origins, with Tessera's default settings."""

import contextlib
import gzip
import re
import shutil
import subprocess

import brotli
import nginx
import pytest
from clients import PATIENCE, connect, in_background, read_to_end, request
from origin import noise
from pictures import noisy_png, picture
from programs import curl, ffmpeg, npm_install
from tessera import MIB, ROOT, Daemon

APPLICATION = ROOT / "tests" / "express"
FILM = noise(9 * MIB + 123)
PLAYLIST = ("#EXTM3U\n#EXT-X-TARGETDURATION:6\n#EXT-X-PLAYLIST-TYPE:VOD\n" + "".join(
    f"#EXTINF:{5.9 + number * 7 % 13 / 100:.3f},\nfilm_1080p_segment_{number:05}.ts\n"
    for number in range(1120)) + "#EXT-X-ENDLIST\n").encode()
GZIP = "gzip on; gzip_vary on; gzip_proxied any; gzip_types application/vnd.apple.mpegurl;"
SECRET = "shared-with-storage"
PRESIGNED = f"""secure_link $arg_signature; secure_link_md5 "$arg_nonce$uri {SECRET}";
                if ($secure_link != 1) {{ return 403; }}"""
DECODERS = {"gzip": gzip.decompress, "br": brotli.decompress}


class Express:
    def __init__(self, url):
        self.url = url
        self.port = int(url.rsplit(":", 1)[1])

    def asked(self):
        return request(self.port, "/control/seen").json()["asked"]

    def sent(self):
        return request(self.port, "/control/seen").json()["sent"]

    def release(self):
        request(self.port, "/control/release")


@pytest.fixture
def stack():
    with contextlib.ExitStack() as stack:
        yield stack


@pytest.fixture
def site(tmp_path):
    (tmp_path / "site" / "album").mkdir(parents=True)
    for name, body in {"film.mp4": FILM, "film.m3u8": PLAYLIST, "a.png": noisy_png(1),
                       "album/index.html": b"album"}.items():
        (tmp_path / "site" / name).write_bytes(body)
    return tmp_path / "site"


@pytest.fixture
def edge(stack, tmp_path):
    """Starts a daemon with one route, free ports, a cache directory and no other setting."""
    def start_daemon(origin, **route):
        daemon = Daemon(tmp_path, {"listen": "127.0.0.1:0", "admin": {"listen": "127.0.0.1:0"},
                                   "storage": {"disks": [{"path": "cache"}]},
                                   "routes": [{"origin": origin, **route}]})
        stack.callback(daemon.stop)
        return daemon.start()

    return start_daemon


@pytest.fixture
def start_nginx(stack, site, tmp_path):
    return lambda **options: stack.enter_context(nginx.serving(site, tmp_path, **options))


@pytest.fixture
def start_express(stack, site):
    npm_install(APPLICATION)

    def start_server(*arguments):
        server = stack.enter_context(subprocess.Popen(
            ["node", APPLICATION / "server.mjs", site, *arguments], stdout=subprocess.PIPE))
        stack.callback(server.kill)
        return Express(server.stdout.readline().decode().strip())

    return start_server


@pytest.fixture
def express(start_express):
    return start_express()


@pytest.fixture(scope="module")
def moov_last(tmp_path_factory):
    """An MP4 of several chunks whose tables come after its frames."""
    path = tmp_path_factory.mktemp("media") / "late.mp4"
    ffmpeg("-f", "lavfi", "-i", "testsrc=d=4:s=320x240:r=15,noise=alls=80:allf=t",
           "-pix_fmt", "yuv420p", "-preset", "ultrafast", "-qp", "1", path)
    assert path.read_bytes().rindex(b"moov") > 4 * MIB
    return path


def frames_of(source):
    return ffmpeg("-i", source, "-c", "copy", "-f", "framemd5", "-", timeout=PATIENCE,
                  env={"no_proxy": "*"})


def test_nginx_hosts_are_kept_apart_on_disk_in_thumbnails_and_by_purges(edge, start_nginx,
                                                                        tmp_path):
    roots = {"a.example": tmp_path / "a", "*.b.example": tmp_path / "b"}
    for seed, root in enumerate(roots.values(), 2):
        root.mkdir()
        (root / "a.png").write_bytes(noisy_png(seed))
    cache = edge(start_nginx(hosts=roots, directives=GZIP), preserve_host=True)

    def get_each(target):
        return [cache.get(target, {"Host": host})
                for host in ("other.example", "a.example", "www.b.example")]

    assert [reply.body for reply in get_each("/a.png")] == [noisy_png(seed) for seed in (1, 2, 3)]
    assert len({picture(reply).tobytes() for reply in get_each("/a.png?w=50")}) == 3
    assert [reply.status for reply in get_each("/film.m3u8")] == [200, 404, 404]
    cache.purge(url="http://a.example/a.png")
    cache.restart()
    assert [(reply.cache, reply.body) for reply in get_each("/a.png")] == [
        ("HIT", noisy_png(1)), ("MISS", noisy_png(2)), ("HIT", noisy_png(3))]


@pytest.mark.parametrize("accepted, coding", [("gzip", "gzip"), ("gzip, deflate, br, zstd", "br")])
def test_a_playlist_costs_viewers_about_what_it_costs_at_nginx(edge, start_nginx, accepted, coding):
    url = start_nginx(directives=GZIP)
    direct = curl("-H", f"Accept-Encoding: {accepted}", url + "/film.m3u8")
    assert len(PLAYLIST) > 48_000 > 8 * len(direct)
    cache = edge(url)
    for _ in range(3):
        reply = cache.get("/film.m3u8", {"Accept-Encoding": accepted})
        assert DECODERS[coding](reply.body) == PLAYLIST and len(reply.body) < 1.1 * len(direct)
        assert reply.headers["Content-Encoding"] == coding
        assert reply.headers.get_all("Vary") == ["Accept-Encoding"]
    again = cache.get("/film.m3u8", {"Accept-Encoding": accepted,
                                     "If-None-Match": reply.headers["ETag"]})
    assert again.status == 304
    assert cache.get("/film.m3u8").body == PLAYLIST
    assert cache.get_range("/film.m3u8", "100-199").body == PLAYLIST[100:200]
    assert cache.metric("origin_bytes_total") <= len(PLAYLIST)


def test_with_the_cache_off_nginx_does_the_compressing(edge, start_nginx):
    cache = edge(start_nginx(directives=GZIP), cache=False)
    reply = cache.get("/film.m3u8", {"Accept-Encoding": "gzip, br"})
    assert (reply.headers["Content-Encoding"], gzip.decompress(reply.body)) == ("gzip", PLAYLIST)


@pytest.mark.parametrize("server", ["nginx", "express"])
@pytest.mark.parametrize("base, route, target", [
    ("", {}, "/album"),
    ("", {"preserve_host": True}, "/album"),
    ("", {"request_headers": {"set": {"Host": "inner.example"}}}, "/album"),
    ("", {"prefix": "/files", "strip_prefix": True}, "/files/album"),
    ("", {"path_regex": "^/a-(.*)$", "rewrite": "/$1"}, "/a-album"),
    ("/all", {"prefix": "/files", "strip_prefix": True}, "/files/album")], ids=str)
def test_a_directory_redirect_stays_on_this_site(edge, start_nginx, start_express, site, server,
                                                 base, route, target):
    (site / "all").symlink_to(".")
    url = start_nginx() if server == "nginx" else start_express().url
    cache = edge(url + base, **route)
    reply = cache.get(target + "?page=2", {"Host": "a.example"})
    assert (reply.status, reply.headers["Location"]) == (301, target + "/?page=2")
    assert cache.get(reply.headers["Location"], {"Host": "a.example"}).body == b"album"


def test_head_then_tail_ranges_cost_express_the_file_once(edge, express):
    cache = edge(express.url)
    replies = []
    for _ in range(4):
        replies += [cache.get_range("/film.mp4", span) for span in ("0-65535", "-65536")]
    assert replies[0].headers["ETag"].startswith("W/")
    assert [(reply.status, reply.body) for reply in replies] == [
        (206, FILM[:65536]), (206, FILM[-65536:])] * 4
    assert [reply.cache for reply in replies[2:]] == ["HIT"] * 6
    assert cache.get("/film.mp4").body == FILM
    assert express.sent() < 1.3 * len(FILM)


def test_with_no_max_age_express_is_asked_again_but_sends_the_file_once(edge, express):
    cache = edge(express.url)
    for _ in range(4):
        assert cache.get_range("/bare/film.mp4", "0-65535").body == FILM[:65536]
        assert cache.get_range("/bare/film.mp4", "-65536").body == FILM[-65536:]
    assert len(express.asked()) >= 8 and express.sent() < 1.3 * len(FILM)


def test_viewers_who_seek_at_once_cost_express_the_file_once(edge, express):
    cache = edge(express.url)
    places = range(0, len(FILM) - MIB, MIB)
    replies = [in_background(cache.get_range, "/film.mp4", f"{at}-{at + 999}") for at in places]
    assert [reply.result().body for reply in replies] == [FILM[at:at + 1000] for at in places]
    cache.settle()
    assert express.sent() < 1.3 * len(FILM)


@pytest.mark.parametrize("target", ["/late.mp4", "/bare/late.mp4"])
def test_ffmpeg_finds_tables_at_the_end_and_costs_express_the_file_once(edge, express, site,
                                                                        moov_last, target):
    shutil.copy(moov_last, site)
    cache = edge(express.url)
    for _ in range(3):
        assert frames_of(cache.url + target) == frames_of(moov_last)
    assert express.sent() < 1.4 * moov_last.stat().st_size


def test_a_file_that_changes_at_express_is_never_a_mix_of_both(edge, express, site):
    cache = edge(express.url)
    cache.get_range("/bare/film.mp4", "0-1")
    cache.settle()
    new = noise(len(FILM) + 1, 1)
    (site / "film.mp4").write_bytes(new)
    assert cache.get_range("/bare/film.mp4", "-100").body == new[-100:]
    assert cache.get("/bare/film.mp4").body == new


def test_a_piped_stream_is_filled_after_safari_probes_and_hangs_up(edge, express):
    cache = edge(express.url)
    with cache.begin("/piped/film.mp4", {"Range": "bytes=0-1"}) as probe:
        assert probe.read(2) == FILM[:2]
    express.release()
    cache.settle()
    probe = cache.get_range("/piped/film.mp4", "0-1")
    assert (probe.status, probe.cache, probe.body) == (206, "HIT", FILM[:2])
    assert probe.headers["Content-Range"] == f"bytes 0-1/{len(FILM)}"
    assert cache.get_range("/piped/film.mp4", f"0-{len(FILM) - 1}").body == FILM
    assert express.asked() == ["/piped/film.mp4"]


def test_a_piped_stream_that_ends_soon_answers_the_first_probe_with_its_length(edge, express):
    express.release()
    probe = edge(express.url).get_range("/piped/a.png", "0-1")
    assert (probe.status, probe.body) == (206, noisy_png(1)[:2])
    assert probe.headers["Content-Range"] == f"bytes 0-1/{len(noisy_png(1))}"


def test_presigned_storage_is_cached_under_the_applications_url(edge, start_nginx, start_express):
    storage = start_nginx(directives=PRESIGNED)
    application = start_express(storage, SECRET)
    cache = edge(application.url, follow_redirects=True, follow_redirects_to=[storage])
    assert cache.get("/stored/film.mp4", method="HEAD").headers["Content-Length"] == str(len(FILM))
    assert cache.get_range("/stored/film.mp4", "0-1").body == FILM[:2]
    assert cache.get_range("/stored/film.mp4", "-100").body == FILM[-100:]
    assert cache.get("/stored/film.mp4").body == FILM
    assert picture(cache.get("/stored/a.png?w=50")).width == 50
    assert cache.metric("filled_bytes_total") < 1.3 * len(FILM)
    asked = application.asked()
    cache.restart()
    reply = cache.get("/stored/film.mp4")
    assert (reply.cache, reply.body, reply.headers["Location"]) == ("HIT", FILM, None)
    assert cache.get("/stored/a.png?w=50").cache == "HIT"
    assert application.asked() == asked
    assert cache.get("/stored/film.mp4", {"Cache-Control": "no-cache"}).cache == "REVALIDATED"


def test_a_private_redirect_to_storage_is_followed_for_each_client(edge, start_nginx,
                                                                   start_express):
    storage = start_nginx(directives=PRESIGNED + "expires 1h;")
    application = start_express(storage, SECRET)
    cache = edge(application.url, follow_redirects=True, follow_redirects_to=[storage])
    for _ in range(2):
        reply = cache.get("/stored/a.png?private")
        assert (reply.cache, reply.body) == ("BYPASS", noisy_png(1))
        assert re.search("private|no-store", reply.headers["Cache-Control"])
    assert len(application.asked()) == 2


def test_storage_that_is_not_listed_is_left_to_the_client(edge, start_nginx, start_express):
    storage = start_nginx(directives=PRESIGNED)
    reply = edge(start_express(storage, SECRET).url, follow_redirects=True).get("/stored/a.png")
    assert reply.status == 302 and reply.headers["Location"].startswith(storage + "/a.png?")
    assert curl(reply.headers["Location"]) == noisy_png(1)


def test_storage_that_refuses_the_signature_is_not_cached(edge, start_nginx, start_express):
    storage = start_nginx(directives=PRESIGNED)
    application = start_express(storage, "wrong")
    cache = edge(application.url, follow_redirects=True, follow_redirects_to=[storage])
    assert [cache.get("/stored/a.png").status for _ in range(2)] == [403] * 2
    assert len(application.asked()) == 2


def test_early_hints_come_before_express_has_its_page_and_are_not_stored(edge, express):
    cache = edge(express.url)
    question = b"GET /page HTTP/1.1\r\nHost: x\r\nConnection: close\r\n\r\n"
    with connect(cache.port) as connection:
        connection.sendall(question)
        hints = b""
        while not hints.endswith(b"\r\n\r\n"):
            hints += connection.recv(1) or pytest.fail(f"closed after {hints}")
        assert hints.startswith(b"HTTP/1.1 103 ") and b"</a.png>; rel=preload" in hints
        express.release()
        assert read_to_end(connection).startswith(b"HTTP/1.1 200 ")
    with connect(cache.port) as connection:
        connection.sendall(question)
        hit = read_to_end(connection)
    assert hit.startswith(b"HTTP/1.1 200 ") and b"X-Cache: HIT" in hit and b"preload" not in hit


@pytest.mark.parametrize("setting, fetches", [("pass", 4), ("strip", 1)])
def test_a_cookie_on_every_image_costs_one_fetch_once_stripped(edge, express, setting, fetches):
    cache = edge(express.url, set_cookie=setting)
    replies = [cache.get("/sticky/a.png" + query) for query in ("?w=50", "?w=50", "?w=80", "")]
    assert [picture(reply).width for reply in replies] == [50, 50, 80, 300]
    assert len(express.asked()) == fetches
    assert any("Set-Cookie" in reply.headers for reply in replies) == (setting == "pass")
