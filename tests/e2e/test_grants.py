"""Signed folders: one URL that opens a playlist and all that it names."""

import hmac
import re
import time
from urllib.parse import urljoin

import pytest
from clients import wait_until
from origin import noise
from pictures import encode, scene
from programs import curl
from tessera import CHUNK, run, succeed
from test_playlists import HASHES, SEGMENT, add_rendition, audience, play, wait_asked

KEY, OTHER_KEY = "first-0123456789abcdef", "second-0123456789abcdef"
SIGNED = {"signing_keys": [KEY]}


def grant(folder="/film/", expires=0, key=KEY):
    """The folder with a grant, made as the manual says."""
    signature = hmac.new(key.encode(), f"grant\n{folder}\n{expires}".encode(), "sha256")
    return f"{folder}tessera-grant-{expires}-{signature.hexdigest()}/"


def sign(url, *options):
    return succeed("sign", "--key", KEY, *options, url).strip()


@pytest.fixture
def film(origin):
    origin.add("/film/master.m3u8", b"#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH=80000\nv/list.m3u8\n")
    origin.add("/film/a", b"inside")
    for target in "/secret", "/film2/a", "/filmed", "/other/a":
        origin.add(target, b"outside")
    return add_rendition(origin, "/film/v", HASHES[:4])


def follow(cache, url, viewer):
    """The bodies of the segments that a playlist leads to."""
    reply = cache.get(url, {"User-Agent": viewer})
    assert reply.status == 200, url
    if not reply.body.startswith(b"#EXTM3U"):
        return [reply.body]
    return [body for line in reply.body.decode().splitlines() if not line.startswith("#")
            for body in follow(cache, urljoin(url, line), viewer)]


def test_relative_urls_inherit_a_grant_and_all_viewers_share_the_segments(start, origin, film):
    cache = start(SIGNED, video={"link_rate": "1GB"})
    for expiry in "1h", "2h":
        url = sign("/film/master.m3u8", "--prefix", "/film/", "--expires", expiry)
        assert follow(cache, url, expiry) == [SEGMENT] * 4
    assert sorted(seen.target for seen in origin.log) == sorted(
        ["/film/master.m3u8", "/film/v/list.m3u8", *film])
    assert not any("tessera-grant" in str(seen.headers) for seen in origin.log)
    assert audience(cache) == (2, 2) and play(cache, film) == {403}


def test_a_viewer_with_a_grant_is_read_ahead_of(start, origin, film):
    play(start(SIGNED), [f"{grant()}v/{name}" for name in ["list.m3u8", *HASHES[:2]]])
    wait_asked(origin, film[2])


@pytest.mark.parametrize("url, prefix, expected", [
    ("/film/v/a.m3u8?x=1", "/film/", grant() + "v/a.m3u8?x=1"),
    ("https://cdn.example/film/a", "/film", f"https://cdn.example{grant()}a"),
    ("/film/a", "/", grant("/") + "film/a"),
    ("/%66ilm/a", "/x/../film/", grant() + "a"),
    ("/my%20film/a", "/my film/", grant("/my%20film/") + "a"),
    (grant(key=OTHER_KEY) + "a", "/film/", grant() + "a")])
def test_sign_prints_the_documented_form(url, prefix, expected):
    assert sign(url, "--prefix", prefix) == expected


def test_sign_counts_the_expiry_from_now_and_takes_the_routes_key(start):
    config = start(SIGNED).config_file
    before = int(time.time())
    url = succeed("sign", "--config", config, "--expires", "4h", "--prefix", "/film/", "/film/a")
    expires = int(re.search(r"grant-(\d+)-", url)[1])
    assert before <= expires - 4 * 3600 <= time.time() and url == grant(expires=expires) + "a\n"


@pytest.mark.parametrize("arguments, cause", [
    (["--prefix", "/film/", "/other/a"], "not in the folder"),
    (["--prefix", "/film", "/film2/a"], "not in the folder"),
    (["--prefix", "/film/", "/film/../a"], "not in the folder"),
    (["--prefix", "film/", "/film/a"], "must begin with /"),
    (["--prefix", "", "/film/a"], "prefix"),
    (["--prefix", "/film/%zz", "/film/a"], "prefix"),
    (["--prefix", "/film/", "--expires", "soon", "/film/a"], "--expires"),
    (["--prefix", "/film/"], "url")])
def test_sign_refuses_bad_input_and_names_the_cause(arguments, cause):
    result = run("sign", "--key", KEY, *arguments)
    assert (result.returncode, result.stdout) == (2, "") and cause in result.stderr


def test_a_grant_opens_get_and_head_with_any_query_and_range(start, origin, film):
    cache = start(SIGNED)
    assert cache.get(grant() + "a?x=1").body == b"inside" and origin.log[0].target == "/film/a?x=1"
    assert cache.get(grant() + "a", method="HEAD").status == 200
    assert cache.get_range(grant() + "a", "2-").body == b"side"
    origin.log.clear()
    for method in "POST", "PUT", "DELETE":
        assert cache.get(grant() + "a", method=method).status in (403, 405)
    assert not origin.log


def test_a_grant_ends_when_it_expires_though_the_object_is_stored(start, film):
    cache = start(SIGNED)
    expires = int(time.time()) + 3
    assert cache.get(grant(expires=expires) + "a").body == b"inside"
    wait_until(lambda: cache.get(grant(expires=expires) + "a").status == 403)
    assert time.time() >= expires and cache.get(grant() + "a").cache == "HIT"


def test_a_grant_lasts_as_long_as_its_key_is_listed(start, film):
    cache = start(SIGNED)
    for keys in [KEY], [OTHER_KEY, KEY], [OTHER_KEY]:
        cache.config["routes"][0]["signing_keys"] = keys
        cache.reload()
        for key in KEY, OTHER_KEY:
            assert cache.get(grant(key=key) + "a").status == (200 if key in keys else 403)


@pytest.mark.parametrize("raw_path", [False, True])
def test_a_grant_opens_nothing_outside_its_folder(start, origin, film, raw_path):
    cache = start({**SIGNED, "raw_path": raw_path})
    cache.warm(["/secret", "/film/a"])
    origin.log.clear()
    segment = grant().removeprefix("/film/")
    closed = [
        *(grant() + rest for rest in ["../a", "../../secret", "%2e%2e/%2E%2E/secret",
                                      "v/../../../secret"]),
        f"/{segment}secret", f"/film2/{segment}a", f"/other/{segment}a", f"/{segment}film/a",
        f"/other{grant()}a", f"/film/a?{segment}", grant("/film") + "a", grant()[:-1],
        grant("/film/v/") + "../a", grant(expires=1000) + "a", grant(key=OTHER_KEY) + "a",
        grant(expires=1000).replace("-1000-", "-0-") + "a", grant()[:-2] + "/a",
        grant().replace("-0-", "-00-") + "a", "/film/a?sig=" + segment[-65:-1]]
    assert [target for target in closed if cache.get(target).status not in (400, 403)] == []
    assert not origin.log


@pytest.mark.parametrize("raw_path", [False, True])
@pytest.mark.parametrize("rest", ["..%2Fsecret", "%2e%2e%2fsecret", "..%5Csecret", "..\\secret",
                                  "..;/secret"])
def test_a_grant_passes_on_no_path_that_an_origin_may_take_to_climb(
        start, origin, rest, raw_path):
    """nginx decodes `%2F` before it resolves dots, IIS takes `\\` for `/`, and Tomcat drops `;`."""
    reply = start({**SIGNED, "raw_path": raw_path}).get(grant() + rest)
    assert reply.status in (400, 403) and not origin.log


def test_a_grant_does_not_open_a_route_below_it_with_other_keys(start, origin, film):
    cache = start(routes=[{"origin": origin.url, **SIGNED},
                          {"origin": origin.url, "prefix": "/film/v/",
                           "signing_keys": [OTHER_KEY]}])
    assert cache.get(grant() + "a").status == 200
    assert cache.get(grant() + "v/list.m3u8").status == 403
    assert cache.get(grant(key=OTHER_KEY) + "v/list.m3u8").status == 200


def test_a_grant_does_not_open_a_guarded_transform(start, origin):
    origin.add("/film/poster", encode(scene()))
    cache = start({**SIGNED, "images": {"signing_keys": [KEY]}})
    assert cache.get(grant() + "poster").status == 200
    assert cache.get(grant() + "poster?w=90").status == 403


def test_a_raw_path_keeps_its_spelling_and_loses_the_grant(start, origin):
    origin.add("/film/%61%7e.ts", b"raw")
    cache = start({**SIGNED, "raw_path": True})
    assert cache.get(sign("/film/%61%7e.ts?b=2&a=%31", "--prefix", "/film/")).body == b"raw"
    cache.get(grant().replace("tessera", "%74essera") + "%61%7e.ts")
    assert origin.log[0].target == "/film/%61%7e.ts?b=2&a=%31"
    assert not any("grant" in seen.target for seen in origin.log)


@pytest.mark.parametrize("folder", ["/", "/vod/", "/vod/film/"])
def test_a_grant_works_under_a_stripped_prefix(start, origin, film, folder):
    cache = start({**SIGNED, "prefix": "/vod/", "strip_prefix": True})
    url = sign("/vod/film/master.m3u8", "--prefix", folder)
    assert follow(cache, url, "one") == [SEGMENT] * 4
    assert origin.log[0].target == "/film/master.m3u8"


def test_a_grant_survives_a_redirect_to_another_node(start, origin):
    body = origin.add("/film/a.mp4", noise(2 * CHUNK)).body
    parent = start(SIGNED)
    edge = start(SIGNED, video={"mean_rate": "100KB", "link_rate": "150KB"},
                 policy={"redirect": {"to": [parent.url]}})
    url = grant() + "a.mp4"
    assert edge.get(url, {"User-Agent": "first"}).status == 200
    reply = edge.get(url)
    assert reply.status == 302 and reply.headers["Location"].startswith(parent.url + url + "?")
    assert curl("-L", edge.url + url) == body


@pytest.mark.parametrize("location, granted", [
    ("/film/a", True), ("{origin}/film/a", True), ("a", True), ("/other/a", False),
    ("/film2/a", False)])
def test_an_origins_redirect_keeps_each_viewers_own_grant_within_the_folder(
        start, origin, film, location, granted):
    origin.add("/film/old", b"", {"Location": location.format(origin=origin.url)}, status=301)
    cache = start(SIGNED)
    for folder in grant(), grant(expires=int(time.time()) + 3600):
        reply = cache.get(folder + "old")
        assert reply.status == 301
        assert urljoin(cache.url + folder, reply.headers["Location"]) == cache.url + (
            folder + "a" if granted else location)


def test_a_released_signature_opens_its_one_object_and_shares_it_with_grants(start, film):
    cache = start(SIGNED)
    for text in "/film/a", f"/film/a?expires={int(time.time()) + 3600}":
        signature = hmac.new(KEY.encode(), text.encode(), "sha256").hexdigest()
        url = f"{text}{'&' if '?' in text else '?'}sig={signature}"
        assert cache.get(url).body == b"inside"
        assert cache.get(url.replace("/a", "/master.m3u8", 1)).status == 403
    assert cache.get(grant() + "a").cache == "HIT"


def test_what_only_looks_like_a_grant_leads_past_no_route(start, origin):
    origin.add("/secret/a", b"secret")
    shield = start()
    edge = start(routes=[{"origin": shield.url, "raw_path": True},
                         {"origin": shield.url, "prefix": "/secret", **SIGNED}])
    forged, escaped = "/tessera-grant-0-" + "a" * 64, "/tessera-grant-0-%41" + "a" * 61
    replies = [edge.get(before + "/secret/a") for before in (forged, forged * 2, escaped)]
    assert [reply.status for reply in replies] == [403, 400, 404]
