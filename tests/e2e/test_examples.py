"""The files of config/examples, each in the real daemon, doing what its original is there for."""

import contextlib
import http.client
import re
import time

import clients
import pytest
import yaml
from origin import File, noise
from tessera import MIB, ROOT, Daemon, run
from tls_client import connect_tls, make_key_pair, trusting

EXAMPLES = ROOT / "config" / "examples"
NAMES = sorted(path.stem for path in EXAMPLES.glob("*.yaml"))
HOSTS = {"mastodon": "files.example.com", "jellyfin": "jellyfin.example.com"}
NO_LIFETIME = {"Cache-Control": None}
MINUTE, HOUR, DAY = 60, 3600, 86400


class Example(Daemon):
    """Runs the file's own text, but for its addresses, certificates, folders and origins."""

    def __init__(self, folder, name, origin):
        self.host = HOSTS.get(name, "www.example.com")
        self.pair = make_key_pair(folder, "localhost")
        (folder / "html").mkdir()
        (folder / "html" / "index.html").write_text("welcome")
        self.text = (EXAMPLES / f"{name}.yaml").read_text()
        for pattern, value in {
            r"(?<=\blisten: )\S+": "127.0.0.1:0",
            r"(?<=\bcertificate: )\S+": self.pair["certificate"],
            r"(?<=\bkey: )\S+": self.pair["key"],
            r"(?<=\borigin: )https?://\S+": origin.url,
            "/var/www/html": str(folder / "html"),
            "/var/cache/tessera": str(folder / "cache"),
        }.items():
            self.text = re.sub(pattern, value, self.text)
        self.text += "admin: {listen: '127.0.0.1:0'}\n"
        config = yaml.safe_load(self.text)
        assert {route["origin"] for route in config["routes"]} <= {origin.url, str(folder / "html")}
        assert {config["listen"], config.get("tls", config)["listen"]} == {"127.0.0.1:0"}
        for disk in config.get("storage", {}).get("disks", []):
            assert disk["path"] == str(folder / "cache")
        super().__init__(folder, config)

    def write_config(self):
        self.config_file.write_text(self.text)

    def get(self, target, headers=None, method="GET", body=None):
        return super().get(target, {"Host": self.host, **(headers or {})}, method, body)

    def outcomes(self, target, headers=None):
        """Of two requests in a row."""
        return [self.get(target, headers).cache for _ in range(2)]

    def send(self, connection, target, method="GET"):
        connection.sendall(f"{method} {target} HTTP/1.1\r\nHost: {self.host}\r\n\r\n".encode())
        with http.client.HTTPResponse(connection) as response:
            response.begin()
            return clients.Reply(response.status, response.headers, response.read())

    def get_by_tls(self, target):
        with connect_tls(self.tls_port, trusting(self.pair)) as connection:
            return self.send(connection, target)

    def purge_from(self, source, target):
        with clients.connect(self.port, source) as connection:
            return self.send(connection, target, "PURGE").status


@pytest.fixture
def example(tmp_path, origin):
    origin.add("/", b"home")  # For a probe.
    with contextlib.ExitStack() as stack:
        def start_example(name):
            daemon = Example(tmp_path, name, origin)
            stack.callback(daemon.stop)
            return daemon.start()

        yield start_example


def asked(origin):
    """The origin's requests, without probes."""
    return [seen for seen in origin.log if "X-Forwarded-For" in seen.headers]


def assert_lifetime(cache, origin, pattern, seconds, status=200):
    """A response that states none is a hit well into `seconds`, and not after. It arrives aged."""
    for name, age in {"young": max(2, seconds - MINUTE), "old": seconds + 1}.items():
        target = pattern.format(name)
        origin.add(target, b"body", {**NO_LIFETIME, "Age": age}, status=status)
        assert cache.get(target).status == status
        assert (cache.get(target).cache == "HIT") == (name == "young"), target


def assert_tunnels(cache, origin, target):
    def echo(handler):
        handler.wfile.write(b"HTTP/1.1 101 Switching Protocols\r\n"
                            b"Connection: Upgrade\r\nUpgrade: websocket\r\n\r\n")
        handler.wfile.write(handler.rfile.readline().upper())
        handler.close_connection = True

    origin.files[target] = echo
    with clients.connect(cache.port) as connection, connection.makefile("rb") as stream:
        connection.sendall(f"GET {target} HTTP/1.1\r\nHost: {cache.host}\r\nConnection: Upgrade\r\n"
                           "Upgrade: websocket\r\nSec-WebSocket-Version: 13\r\n"
                           "Sec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n\r\n".encode())
        assert stream.readline().startswith(b"HTTP/1.1 101")
        while stream.readline().strip():
            pass
        connection.sendall(b"ping\n")
        assert stream.readline() == b"PING\n"


@pytest.mark.parametrize("name", NAMES)
def test_an_example_is_checked_and_started_without_a_warning(example, name):
    cache = example(name)
    checked = run("check-config", cache.config_file)
    assert (checked.returncode, checked.stderr) == (0, "")
    assert not re.search("warning|error", cache.log().replace(str(cache.folder), ""))


def test_the_guide_links_every_example():
    guide = (ROOT / "docs" / "migrating.md").read_text()
    assert sorted(set(re.findall(r"\(\.\./config/examples/(.+?)\.yaml\)", guide))) == NAMES


@pytest.mark.parametrize("name, target", [
    ("mastodon", "/a.jpg"), ("srs-hls-edge", "/live/a.ts"), ("jellyfin", "/Items/1/Images/Primary"),
    ("drupal-vm", "/a.jpg"), ("geniar", "/a.jpg"),
])
def test_as_in_the_original_a_width_resizes_nothing_and_a_reload_is_a_hit(
        example, origin, name, target):
    cache = example(name)
    origin.add(target, b"as it is")
    assert cache.get(f"{target}?w=50").body == b"as it is"
    assert cache.get(f"{target}?w=50", {"Cache-Control": "no-cache"}).cache == "HIT"


def test_mastodon_shares_one_copy_with_every_site_and_hides_the_bucket(example, origin):
    cache = example("mastodon")
    hidden = ["Set-Cookie", "Access-Control-Allow-Methods", "Access-Control-Allow-Headers",
              "x-amz-id-2", "x-amz-request-id", "x-amz-meta-server-side-encryption",
              "x-amz-server-side-encryption", "x-amz-bucket-region", "x-amzn-requestid"]
    origin.add("/a.png", b"picture", {**NO_LIFETIME, **dict.fromkeys(hidden, "a=1"),
                                      "Access-Control-Allow-Origin": "https://one.example"})
    replies = [cache.get("/a.png?acl", {"Authorization": "Bearer x"}),
               cache.get("/a.png", {"Origin": "https://two.example"}), cache.get_by_tls("/a.png")]
    assert [reply.cache for reply in replies] == ["MISS", "HIT", "HIT"]
    for reply in replies:
        assert reply.body == b"picture"
        assert reply.headers.get_all("Access-Control-Allow-Origin") == ["*"]
        assert reply.headers["Cache-Control"] == "public, max-age=31536000"
        assert [name for name in hidden if name in reply.headers] == []
    [seen] = asked(origin)
    assert (seen.target, seen.headers["Authorization"]) == ("/a.png", None)
    assert seen.headers["Host"] == f"127.0.0.1:{origin.port}"


def test_mastodon_lets_nobody_list_or_change_the_bucket(example, origin):
    cache = example("mastodon")
    for target in ("/", "//", "/?list-type=2", "/index.html"):
        assert cache.get(target).body == b"welcome"
    for method in ("PUT", "POST", "DELETE"):
        assert cache.get("/a.png", method=method).status == 405
    assert origin.log == []


def test_mastodon_keeps_media_for_two_days_and_a_404_not_at_all(example, origin):
    cache = example("mastodon")
    assert_lifetime(cache, origin, "/{}.png", 2 * DAY)
    missing = cache.get("/late.png")
    assert (missing.status, missing.headers["Cache-Control"]) == (404, None)
    origin.add("/late.png", b"picture")
    assert cache.get("/late.png").body == b"picture"


@pytest.mark.parametrize("name, target, age", [
    ("mastodon", "/a.png", 3 * DAY), ("drupal-vm", "/node/1", 5 * HOUR),
    ("geniar", "/about", 5 * HOUR),
])
def test_an_expired_copy_outlasts_the_origin(example, origin, name, target, age):
    cache = example(name)
    origin.add(target, b"old", {**NO_LIFETIME, "Age": age})
    cache.get(target)
    origin.kill()
    reply = cache.get(target)
    assert (reply.cache, reply.body) == ("STALE", b"old")


def test_srs_fetches_a_segment_once_for_viewers_with_different_sessions(example, origin):
    cache = example("srs-hls-edge")
    segment = noise(100_000)
    gate = origin.add("/live/a%281%29-7.ts", segment, NO_LIFETIME).gate(at=1000)
    first = clients.in_background(cache.get, "/live/a%281%29-7.ts?hls_ctx=one")
    gate.wait_reached()
    with cache.begin("/live/a%281%29-7.ts?hls_ctx=two", {"Host": cache.host}) as second:
        gate.open()
        assert first.result().body == second.read() == segment
    secure = cache.get_by_tls("/live/a%281%29-7.ts?hls_ctx=three")
    assert (secure.cache, secure.headers["Strict-Transport-Security"]) == ("HIT", "max-age=0")
    [seen] = asked(origin)
    assert (seen.target, seen.headers["Host"]) == ("/live/a%281%29-7.ts?hls_ctx=one", cache.host)


def test_srs_keeps_a_playlist_for_each_session(example, origin):
    cache = example("srs-hls-edge")
    for session in ("one", "two"):
        target = f"/live/a.m3u8?hls_ctx={session}"
        origin.add(target, f"#EXTM3U\n#{session}\n".encode(), NO_LIFETIME)
        assert cache.outcomes(target) == ["MISS", "HIT"]
        assert session.encode() in cache.get(target).body


@pytest.mark.parametrize("pattern, status, seconds", [
    ("/live/{}.m3u8", 302, 10), ("/live/{}.m3u8", 404, 10),
    ("/live/{}.ts", 200, HOUR), ("/live/{}.ts", 404, 10),
])
def test_srs_gives_each_answer_its_lifetime(example, origin, pattern, status, seconds):
    assert_lifetime(example("srs-hls-edge"), origin, pattern, seconds, status)


def test_srs_renews_a_playlist_after_ten_seconds(example, origin):
    cache = example("srs-hls-edge")
    origin.add("/live/a.m3u8", b"#EXTM3U\n#old\n", NO_LIFETIME)
    began = time.monotonic()
    cache.get("/live/a.m3u8")
    origin.add("/live/a.m3u8", b"#EXTM3U\n#new\n", NO_LIFETIME)
    clients.wait_until(lambda: b"new" in cache.get("/live/a.m3u8").body, "a new playlist")
    assert time.monotonic() - began > 9
    assert len(origin.log) == 2


def test_srs_serves_nothing_but_streams(example, origin):
    cache = example("srs-hls-edge")
    for target in ("/", "/api/v1/streams", "/live/a.flv", "/a.m3u8"):
        assert cache.get(target).status == 404
    assert origin.log == []


def test_jellyfin_relays_the_application_and_says_who_asked(example, origin):
    cache = example("jellyfin")
    origin.add("/web/index.html", b"player")
    reply = cache.get("/web/", {"X-Real-IP": "192.0.2.1", "X-Forwarded-Host": "other.example"})
    assert (reply.cache, reply.body) == ("BYPASS", b"player")
    guards = {"X-Frame-Options": "SAMEORIGIN", "X-XSS-Protection": "1; mode=block",
              "X-Content-Type-Options": "nosniff"}
    assert {name: reply.headers[name] for name in guards} == guards
    told = {"Host": cache.host, "X-Forwarded-Host": cache.host, "X-Forwarded-For": "127.0.0.1",
            "X-Forwarded-Proto": "http", "X-Forwarded-Protocol": "http", "X-Real-IP": None}
    assert {name: origin.log[0].headers[name] for name in told} == told
    assert_tunnels(cache, origin, "/socket")


def test_jellyfin_caches_videos_and_posters_but_not_live_streams_or_downloads(example, origin):
    cache = example("jellyfin")
    expected = {"/Videos/1/stream.mp4": "HIT", "/videos/1/hls1/main/0.ts": "HIT",
                "/Items/1/Images/Primary": "HIT", "/Videos/1/live.m3u8": "BYPASS",
                "/videos/1/LIVE.m3u8": "BYPASS", "/Videos/ActiveEncodings": "BYPASS",
                "/Items/1/Download": "BYPASS", "/Users/Me": "BYPASS"}
    for target in expected:
        origin.add(target, b"body")
    assert {target: cache.outcomes(target)[1] for target in expected} == expected


def test_jellyfin_shares_a_slice_between_users_whatever_the_origin_says(example, origin):
    cache = example("jellyfin")
    film = noise(5 * MIB)
    origin.add("/Videos/1/stream.mp4", film, {"Cache-Control": "no-cache", "Set-Cookie": "a=1"})
    span = {"Range": f"bytes={3 * MIB}-{3 * MIB + 99}"}
    first = "/Videos/1/stream.mp4?MediaSourceId=7&api_key=ann&VideoCodec=h264"
    replies = [cache.get(first, span)]
    cache.settle()
    replies.append(
        cache.get("/Videos/1/stream.mp4?VideoCodec=h264&MediaSourceId=7&api_key=bob", span))
    assert [reply.cache for reply in replies] == ["MISS", "HIT"]
    for reply in replies:
        assert (reply.body, reply.headers["Set-Cookie"]) == (film[3 * MIB:][:100], None)
    assert sorted(re.split("[?&]", origin.log[0].target)) == sorted(re.split("[?&]", first))
    assert origin.ranges_asked()[0] == f"bytes={2 * MIB}-{4 * MIB - 1}"


def test_jellyfin_plays_an_expired_video_while_the_server_is_down(example, origin):
    cache = example("jellyfin")
    origin.add("/Videos/1/stream.mp4", b"film")
    cache.get("/Videos/1/stream.mp4")
    cache.purge(url="/Videos/1/stream.mp4", soft=True)
    origin.kill()
    reply = cache.get("/Videos/1/stream.mp4")
    assert (reply.cache, reply.body) == ("STALE", b"film")


def test_jellyfin_keeps_sources_and_encodings_apart(example, origin):
    cache = example("jellyfin")
    origin.files["/Videos/1/stream.mp4"] = lambda handler: origin.file(handler.path.encode())
    for name in ("MediaSourceId", "mediaSourceId", "AudioStreamIndex", "h264-level"):
        for value in (1, 2):
            target = f"/Videos/1/stream.mp4?{name}={value}"
            assert cache.get(target).body == target.encode()


def test_jellyfin_revalidates_a_poster_that_states_no_lifetime(example, origin):
    cache = example("jellyfin")
    origin.add("/Items/1/Images/Primary", b"poster", {**NO_LIFETIME, "Content-Type": "image/png"})
    assert cache.outcomes("/Items/1/Images/Primary?maxWidth=300") == ["MISS", "REVALIDATED"]


def test_jellyfin_logs_no_api_key(example, origin):
    cache = example("jellyfin")
    origin.kill()
    for path in ("/Users/Me", "/Videos/1/stream.mp4", "/Items/1/Images/Primary"):
        assert cache.get(f"{path}?api_key=opensesame").status == 502
    cache.stop()
    assert "opensesame" not in cache.log()
    assert not (cache.cache_dir / "access.log").exists()


def test_jellyfin_sends_clients_to_https_once_its_tls_lines_are_uncommented(tmp_path, origin):
    cache = Example(tmp_path, "jellyfin", origin)
    cache.text = re.sub(r"(?m)# (?=tls:|  (listen|certificate|key):|.*# TLS$)", "", cache.text)
    origin.add("/Users/Me", b"ann")
    with contextlib.ExitStack() as stack:
        stack.callback(cache.stop)
        plain = cache.start().get("/Users/Me")
        assert (plain.status, plain.headers["Location"]) == (301, f"https://{cache.host}/Users/Me")
        secure = cache.get_by_tls("/Users/Me")
        assert secure.body == b"ann"
        assert secure.headers["Strict-Transport-Security"] == "max-age=31536000"


def page_by_cookie(handler):
    return File(f"for {handler.headers['Cookie']}".encode(), {"Cache-Control": "max-age=3600"})


@pytest.mark.parametrize("name, cookie", [
    ("drupal-vm", "_ga=1; SESS4f2a=ann"), ("drupal-vm", "SSESS4f2a=ann"),
    ("drupal-vm", "NO_CACHE=1"), ("geniar", "anything=ann"),
])
def test_a_session_neither_gets_nor_replaces_the_anonymous_page(example, origin, name, cookie):
    cache = example(name)
    origin.files["/news"] = page_by_cookie
    assert cache.outcomes("/news") == ["MISS", "HIT"]
    personal = cache.get("/news", {"Cookie": cookie})
    assert (personal.cache, personal.body) == ("BYPASS", f"for {cookie}".encode())
    anonymous = cache.get("/news")
    assert (anonymous.cache, anonymous.body) == ("HIT", b"for None")


@pytest.mark.parametrize("name", ["drupal-vm", "geniar"])
def test_a_file_is_shared_without_cookies_and_a_login_keeps_its_own(example, origin, name):
    cache = example(name)
    for target in ("/files/a.png", "/user/login"):
        origin.add(target, b"body", {"Set-Cookie": "SESS1=new"})
    replies = [cache.get("/files/a.png?v=1", {"Cookie": f"SESS1={user}"}) for user in "ab"]
    assert [(reply.cache, reply.headers["Set-Cookie"]) for reply in replies] == [
        ("MISS", None), ("HIT", None)]
    assert [seen.headers["Cookie"] for seen in asked(origin)] == [None]
    login = cache.get("/user/login", method="POST", body=b"name=ann")
    assert (login.headers["Set-Cookie"], asked(origin)[-1].body) == ("SESS1=new", b"name=ann")


@pytest.mark.parametrize("name", ["drupal-vm", "geniar"])
@pytest.mark.parametrize("target", ["/news", "/a.css"])
def test_only_this_machine_may_purge_and_each_host_has_its_own(example, origin, name, target):
    cache = example(name)
    origin.files[target] = lambda handler: origin.file(handler.headers["Host"].encode())
    other = {"Host": "other.example"}
    assert [cache.get(target).body, cache.get(target, other).body] == [
        b"www.example.com", b"other.example"]
    assert cache.purge_from("127.0.0.2", target) == 403
    assert cache.get(target).cache == "HIT"
    assert cache.purge_from("127.0.0.1", target) == 200
    assert [cache.get(target).cache, cache.get(target, other).cache] == ["MISS", "HIT"]


def test_drupal_relays_administration_and_ajax_with_their_cookies(example, origin):
    cache = example("drupal-vm")
    for target in ("/status.php", "/update.php", "/admin", "/admin/people", "/flag/1",
                   "/views/ajax/1", "/a/ahah/b", "/admin/report.csv"):
        origin.add(target, b"body")
        assert cache.outcomes(target, {"Cookie": "has_js=1"}) == ["BYPASS", "BYPASS"], target
        assert origin.log[-1].headers["Cookie"] == "has_js=1"
    origin.add("/admin/report.csv", b"body", {"Set-Cookie": "a=1"})
    assert "Set-Cookie" not in cache.get("/admin/report.csv").headers
    origin.add("/administrators", b"body")
    assert cache.outcomes("/administrators", {"Cookie": "has_js=1"}) == ["MISS", "HIT"]


@pytest.mark.parametrize("name, status, seconds", [
    ("drupal-vm", 200, 2 * MINUTE), ("drupal-vm", 301, 10 * MINUTE),
    ("drupal-vm", 404, 10 * MINUTE), ("drupal-vm", 500, 10 * MINUTE),
    ("geniar", 200, 2 * MINUTE), ("geniar", 404, 2 * MINUTE),
])
def test_an_answer_with_no_lifetime_gets_the_one_varnish_gave(
        example, origin, name, status, seconds):
    cache = example(name)
    for pattern in ("/{}", "/{}.png"):
        assert_lifetime(cache, origin, pattern, seconds, status)


def test_geniar_gives_one_copy_to_urls_that_differ_in_tracking_or_order(example, origin):
    cache = example("geniar")
    origin.add("/news", b"body")
    assert cache.get("/news?b=2&utm_source=mail&a=1&gclid=x").cache == "MISS"
    assert cache.get("/news?a=1&b=2").cache == "HIT"
    assert cache.get("/news?utm_campaign=spring").cache == "MISS"
    assert cache.get("/news?").cache == "HIT"
    assert [seen.target for seen in asked(origin)] == ["/news?b=2&a=1", "/news"]


def test_geniar_hides_the_origins_software_and_port_and_a_clients_proxy_header(example, origin):
    cache = example("geniar")
    hidden = ["X-Powered-By", "X-Drupal-Cache", "X-Varnish", "Via", "Link", "X-Generator"]
    origin.add("/old", b"", {"Location": f"http://{cache.host}:{origin.port}/new",
                             **dict.fromkeys(hidden, "x")}, status=301)
    reply = cache.get("/old", {"Proxy": "x", "Surrogate-Capability": "key=ESI/1.0"})
    assert (reply.status, reply.headers["Location"]) == (301, "/new")
    assert [name for name in [*hidden, "Server"] if name in reply.headers] == []
    [seen] = asked(origin)
    assert (seen.headers["Proxy"], seen.headers["Surrogate-Capability"]) == (None, None)


def test_geniar_probes_the_origin_tunnels_a_websocket_and_keeps_no_503(example, origin):
    cache = example("geniar")
    clients.wait_until(lambda: [seen for seen in origin.log if seen.target == "/"], "a probe")
    assert_tunnels(cache, origin, "/chat")
    origin.add("/news", b"busy", NO_LIFETIME, status=503)
    assert cache.get("/news").status == 503
    origin.add("/news", b"body")
    assert cache.get("/news").body == b"body"
