"""What a route stores, and the headers that it gives its clients."""

import pytest
from clients import deaf_address
from origin import noise
from pictures import noisy_png, picture
from tessera import CHUNK, CLIENTS

SILENT = {"Cache-Control": None, "ETag": None}
COOKIE = {"Set-Cookie": "balancer=7", "set-cookie": "other=8"}
YEAR = "public, max-age=31536000"
ON_SUCCESS = {"response_headers": {"set_on_success": {"Cache-Control": YEAR}}}
LOCAL = ["127.0.0.1"]


def twice(cache, target, headers=None):
    return [cache.get(target, headers).cache for _ in range(2)]


def test_with_the_cache_off_each_request_is_relayed_as_it_came(start, origin):
    file = origin.add("/a.txt", b"text " * CHUNK, {"Content-Type": "text/plain", **COOKIE})
    cache = start({"cache": False})
    assert twice(cache, "/a.txt") == ["BYPASS"] * 2
    for headers, status in [({"Range": "bytes=5-9"}, 206), ({"Accept-Encoding": "gzip"}, 200),
                            ({"If-None-Match": file.headers["ETag"]}, 304)]:
        reply = cache.get("/a.txt", headers)
        assert (reply.status, reply.headers["Content-Encoding"]) == (status, None)
        assert reply.headers.get_all("Set-Cookie") == list(COOKIE.values())
        assert headers.items() <= dict(origin.log[-1].headers).items()
    assert not cache.inspect("/a.txt")["cached"]


def test_with_the_cache_off_an_image_is_resized_each_time_anew(start, origin):
    cache = start({"cache": False})
    thumbnails = []
    for seed in 1, 2:
        origin.add("/a.png", noisy_png(seed))
        thumbnails.append(picture(cache.get("/a.png?w=50")))
    assert thumbnails[0] != thumbnails[1] and thumbnails[1].width == 50
    assert not cache.inspect("/a.png")["cached"]


def test_turning_the_cache_off_hides_what_was_stored(cache, origin):
    origin.add("/a", b"old")
    cache.get("/a")
    origin.add("/a", b"new")
    cache.config["routes"][0]["cache"] = False
    cache.reload()
    assert cache.get("/a").body == b"new"


@pytest.mark.parametrize("protocol", CLIENTS)
def test_only_a_cookie_of_a_listed_name_bypasses(start, origin):
    origin.add("/a", b"public")
    cache = start({"bypass_cookies": ["SESS*", "user"]})
    cache.get("/a")
    origin.add("/a", b"personal")
    for cookie in "user=1", "a=1; SESS9f=2; b=3", "a=1;user=", "SESS=1":
        reply = cache.get("/a", {"Cookie": cookie})
        assert (reply.cache, reply.body) == ("BYPASS", b"personal"), cookie
        assert origin.log[-1].headers["Cookie"] == cookie
    for cookie in "username=1", "a=user", "xSESS=1", "a=SESS1=2", "User=1":
        reply = cache.get("/a", {"Cookie": cookie})
        assert (reply.cache, reply.body) == ("HIT", b"public"), cookie


def test_a_bypassing_cookie_counts_in_any_of_several_headers(start, origin):
    origin.add("/a", b"personal")
    cache = start({"bypass_cookies": ["user"]})
    assert twice(cache, "/a", {"Cookie": "a=1", "cookie": "user=1"}) == ["BYPASS"] * 2


def test_a_thumbnail_for_a_bypassing_cookie_is_neither_taken_nor_stored(start, origin):
    origin.files["/a.png"] = lambda asked: origin.file(noisy_png("Cookie" in asked.headers))
    cache = start({"bypass_cookies": ["user"]})
    personal, public = (picture(cache.get("/a.png?w=50", headers))
                        for headers in ({"Cookie": "user=1"}, {}))
    assert personal != public
    assert picture(cache.get("/a.png?w=50", {"Cookie": "user=1"})) == personal
    assert picture(cache.get("/a.png?w=50")) == public


def test_a_stripped_cookie_is_shown_to_nobody_and_keeps_nothing_out(start, origin):
    file = origin.add("/a", noise(4 * CHUNK), COOKIE)
    origin.add("/private", b"mine", {**COOKIE, "Cache-Control": "private"})
    origin.add("/error", b"down", {**COOKIE, **SILENT}, status=500)
    cache = start({"set_cookie": "strip"}, video={"read_ahead": 0})
    replies = [cache.get("/a", method="HEAD"), cache.get_range("/a", "0-1"), cache.get("/a"),
               cache.get("/a"), cache.get("/a", {"Cache-Control": "no-cache"}), cache.get("/a"),
               cache.get("/a", method="POST"), cache.get("/private"), cache.get("/error")]
    assert [reply.cache for reply in replies[1:]] == [
        "MISS", "PARTIAL", "HIT", "REVALIDATED", "HIT", "BYPASS", "BYPASS", "BYPASS"]
    assert replies[3].body == file.body
    assert not any("Set-Cookie" in reply.headers for reply in replies)


@pytest.mark.parametrize("setting, fetches", [("pass", 3), ("strip", 1)])
def test_thumbnails_share_a_source_whose_cookie_is_stripped(start, origin, setting, fetches):
    origin.add("/a.png", noisy_png(1, 100, 100), COOKIE)
    cache = start({"set_cookie": setting})
    replies = [cache.get(f"/a.png?w={width}") for width in (50, 50, 60)]
    assert [picture(reply).width for reply in replies] == [50, 50, 60]
    assert len(origin.log) == fetches
    if setting == "strip":
        assert [reply.cache for reply in replies] == ["MISS", "HIT", "RESIZED"]
        assert not any("Set-Cookie" in reply.headers for reply in replies)


@pytest.mark.parametrize("lifetimes, status, stated, is_stored", [
    ({301: "1h"}, 301, None, True), ({301: "1h"}, 302, None, False),
    ({403: "1h"}, 403, None, True), ({"5xx": "1h"}, 503, None, True),
    ({"2xx": "1h"}, 200, None, True), ({"2xx": "1h"}, 204, None, True),
    ({"4xx": "1h", "403": "0s"}, 403, None, False), ({"4xx": "0s", "403": "1h"}, 403, None, True),
    ({404: "0s"}, 404, None, False), ({403: "0s"}, 403, "max-age=3600", True),
    ({403: "1h"}, 403, "max-age=0", False), ({301: "1h"}, 301, "private", False)], ids=str)
def test_a_status_has_its_lifetime_where_the_origin_states_none(start, origin, lifetimes, status,
                                                                stated, is_stored):
    origin.add("/a", b"", {**SILENT, "Cache-Control": stated}, status=status)
    cache = start({"status_ttl": lifetimes, "error_ttl": "1h"})
    assert [cache.get("/a").status for _ in range(2)] == [status] * 2
    assert len(origin.log) == (1 if is_stored else 2)


def test_a_lifetime_by_status_ends(start, origin):
    origin.add("/a", b"", {**SILENT, "Age": "61"}, status=403)
    origin.add("/b", b"", {**SILENT, "Age": "1"}, status=403)
    cache = start({"status_ttl": {403: "1m"}})
    assert [twice(cache, target)[1] == "HIT" for target in ("/a", "/b")] == [False, True]


@pytest.mark.parametrize("credentials", [{"Cookie": "user=1"}, {"Authorization": "Basic eA=="}],
                         ids=str)
def test_a_stored_refusal_does_not_lock_out_a_client_with_credentials(start, origin, credentials):
    origin.add("/a", b"no", SILENT, status=403)
    cache = start({"status_ttl": {403: "1h"}})
    assert twice(cache, "/a") == ["MISS", "HIT"]
    origin.add("/a", b"yours", SILENT)
    assert cache.get("/a", credentials).body == b"yours"
    assert cache.get("/a", {"Cache-Control": "only-if-cached"}).body != b"yours"


@pytest.mark.parametrize("protocol", CLIENTS)
def test_headers_for_successes_come_last_and_skip_other_statuses(start, origin):
    tag = origin.add("/a.png", noisy_png(1, 100, 100)).headers["ETag"]
    origin.add("/moved", b"", {"Location": "/a.png"}, status=301)
    cache = start({"response_headers": {"drop": ["Cache-Control"], "set": {"X-Kind": "any"},
                                        "set_on_success": {"Cache-Control": YEAR, "X-Kind": "ok"}}})
    replies = [cache.get("/a.png"), cache.get("/a.png"), cache.get("/a.png", method="HEAD"),
               cache.get("/a.png?w=50"), cache.get_range("/a.png", "0-1"),
               cache.get("/a.png", {"If-None-Match": tag}), cache.get("/moved"), cache.get("/gone")]
    assert [(reply.status, reply.headers.get_all("Cache-Control"), reply.headers.get_all("X-Kind"))
            for reply in replies] == [
        *[(status, [YEAR], ["ok"]) for status in (200, 200, 200, 200, 206, 304)],
        (301, None, ["any"]), (404, None, ["any"])]


def test_a_header_for_the_client_does_not_change_what_is_stored(start, origin):
    origin.add("/a", b"a", {"Cache-Control": "no-store"})
    origin.add("/b", b"b")
    assert twice(start(ON_SUCCESS), "/a") == ["BYPASS"] * 2
    cache = start({"response_headers": {"set_on_success": {"Cache-Control": "no-store"}}})
    assert twice(cache, "/b") == ["MISS", "HIT"]


@pytest.mark.parametrize("rule", ["set", "set_on_success"])
def test_tesseras_own_answers_stay_no_store(start, origin, rule):
    origin.add("/a.png", noisy_png(0)[:100])
    with deaf_address() as dead:
        cache = start(routes=[
            {"origin": origin.url, "response_headers": {rule: {"Cache-Control": YEAR}}, **route}
            for route in [{"purge_from": LOCAL}, {"prefix": "/dead", "origin": f"http://{dead}"},
                          {"prefix": "/signed", "signing_keys": ["key"]},
                          {"prefix": "/denied", "deny": ["all"]},
                          {"prefix": "/put", "methods": ["PUT"]},
                          {"prefix": "/tls", "https_only": True}]])
        replies = [cache.get(target) for target in
                   ("/dead", "/signed", "/denied", "/put", "/tls", "/a.png?w=x", "/a.png?w=5")]
    replies.append(cache.get("/a", method="PURGE"))
    assert [reply.status for reply in replies[:6]] == [502, 403, 403, 405, 301, 400]
    assert [reply.headers.get_all("Cache-Control") for reply in replies] == [["no-store"]] * 8


def test_a_range_past_the_end_is_no_success(start, origin):
    origin.add("/a", b"short")
    cache = start(ON_SUCCESS)
    cache.get("/a")
    reply = cache.get_range("/a", "100-")
    assert reply.status == 416 and reply.headers["Cache-Control"] != YEAR
