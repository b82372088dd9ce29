"""`follow_redirects`, with an application that sends each request to presigned storage."""

import io
import itertools
import json

import pytest
from clients import in_background
from origin import noise
from PIL import Image
from pictures import BLUE, RED, encode
from tessera import CHUNK, CLIENTS

VIDEO = noise(8 * CHUNK + 5)
LATER = f"{5 * CHUNK}-{5 * CHUNK + 9}"


class Site:
    """An application and its storage, where a signature is good for one GET."""

    def __init__(self, app, storage):
        self.app = app
        self.storage = storage
        self.unused = set()
        self.numbers = itertools.count()

    def store(self, key, body, headers=None, **options):
        def answer(handler):
            if handler.command != "GET" or handler.path not in self.unused:
                return self.storage.file(b"bad signature", {"Cache-Control": None}, status=403)
            self.unused.remove(handler.path)
            return file

        file = self.storage.file(body, headers, **options)
        self.storage.files[key] = answer
        return file

    def link(self, target, key, headers=None, status=302):
        """`key` may be a function of the request's headers."""
        def answer(handler):
            path = key(handler.headers) if callable(key) else key
            signed = f"{path}?credential=a%2Fb%2fc&name=%28x%29+y&signature={next(self.numbers)}"
            self.unused.add(signed)
            return self.redirect(self.storage.url + signed, headers, status)

        self.app.files[target] = answer

    def redirect(self, location, headers=None, status=302):
        return self.app.file(b"moved", {"Location": location, "ETag": None, "Cache-Control": None,
                                        **(headers or {})}, status=status)


@pytest.fixture
def site(origin, make_origin):
    site = Site(origin, make_origin())
    site.video = site.store("/blobs/1", VIDEO)
    site.link("/v.mp4", "/blobs/1")
    return site


@pytest.fixture
def start_following(start, site):
    return lambda **route: start(
        {"follow_redirects": True, "follow_redirects_to": [site.storage.url], **route},
        video={"read_ahead": 0})


@pytest.fixture
def cache(start_following):
    return start_following()


@pytest.fixture
def link_each_to_their_own(site):
    """Their files have one ETag, as different resources may."""
    def arrange(field, headers=None):
        for user in "ann", "bob", "nobody":
            site.store(f"/{user}", user.encode(),
                       {"ETag": '"1"', "Cache-Control": "public, max-age=3600"})
        site.link("/me", lambda asked: "/" + asked.get(field, "nobody"), headers)

    return arrange


def picture(colour):
    return encode(Image.new("RGB", (200, 200), colour), "png")


def look_at(reply):
    assert reply.status == 200, reply.body
    image = Image.open(io.BytesIO(reply.body))
    return image.width, image.convert("RGB").getpixel((0, 0))


@pytest.mark.parametrize("status", [301, 302, 303, 307, 308])
def test_the_result_is_stored_under_the_first_url(cache, site, status):
    site.link("/v.mp4", "/blobs/1", status=status)
    replies = [cache.get("/v.mp4") for _ in range(2)]
    cache.settle()
    cache.restart()
    replies.append(cache.get("/v.mp4"))
    assert [(reply.status, reply.cache, reply.body == VIDEO) for reply in replies] == [
        (200, outcome, True) for outcome in ("MISS", "HIT", "HIT")]
    assert (len(site.app.log), len(site.storage.log)) == (1, 1)
    assert cache.get("/blobs/1").status == 404


def test_without_the_setting_the_client_gets_the_redirect(start_following, site):
    cache = start_following(follow_redirects=False)
    assert (cache.get("/v.mp4").status, site.storage.log) == (302, [])


@pytest.mark.parametrize("protocol", CLIENTS)
def test_ranges_with_a_fresh_signature_each_join_into_one_video(cache, site):
    for span, part in [("0-1", VIDEO[:2]), ("-5", VIDEO[-5:]), (LATER, VIDEO[5 * CHUNK:][:10])]:
        replies = [cache.get_range("/v.mp4", span) for _ in range(2)]
        assert [(reply.status, reply.body) for reply in replies] == [(206, part)] * 2
        assert replies[1].cache == "HIT"
    replies = [cache.get("/v.mp4") for _ in range(2)]
    assert [(reply.cache, reply.body == VIDEO) for reply in replies] == [
        ("PARTIAL", True), ("HIT", True)]
    assert (site.storage.sent, site.unused) == (len(VIDEO), set())


def test_a_broken_transfer_is_resumed_with_a_new_signature(cache, site):
    site.video.cut_once_at = 3 * CHUNK + 9
    assert cache.get("/v.mp4").body == VIDEO
    assert (len(site.app.log), cache.get("/v.mp4").cache) == (2, "HIT")


def test_concurrent_misses_share_one_signature(cache, site):
    gate = site.video.gate()
    replies = [in_background(cache.get, "/v.mp4") for _ in range(6)]
    cache.wait_metric("collapsed_requests_total", 5)
    gate.open()
    assert ({reply.result().body for reply in replies}, len(site.app.log)) == ({VIDEO}, 1)


@pytest.mark.parametrize("protocol", CLIENTS)
@pytest.mark.parametrize("route", [{}, {"cache": False}], ids=["stored", "relayed"])
def test_a_head_is_sent_as_a_get(start_following, site, route):
    cache = start_following(**route)
    for asks in {}, {}, {"Cache-Control": "no-cache"}:
        reply = cache.get("/v.mp4", asks, "HEAD")
        assert (reply.status, reply.headers["Content-Length"], reply.body) == (
            200, str(len(VIDEO)), b"")
        assert cache.get("/v.mp4").body == VIDEO
    assert {seen.method for seen in site.app.log + site.storage.log} == {"GET"}


def test_other_methods_get_the_redirect(cache, site):
    for method in "POST", "PUT", "DELETE", "OPTIONS":
        assert cache.get("/v.mp4", None, method).status == 302, method
    assert site.storage.log == []


def test_a_new_signature_revalidates_but_another_path_is_a_new_version(cache, site):
    site.link("/v.mp4", "/blobs/1", {"Cache-Control": "max-age=0"})
    assert [cache.get("/v.mp4").cache for _ in range(2)] == ["MISS", "REVALIDATED"]
    assert site.storage.sent == len(VIDEO)
    new = site.store("/blobs/2", noise(len(VIDEO), 1), site.video.headers).body
    site.link("/v.mp4", "/blobs/2")
    assert cache.get("/v.mp4").body == new


def test_a_video_that_is_replaced_between_ranges_is_not_mixed(cache, site):
    cache.get_range("/v.mp4", "0-9")
    new = site.store("/blobs/1", noise(len(VIDEO), 1)).body
    assert cache.get_range("/v.mp4", LATER).body == new[5 * CHUNK:][:10]
    assert cache.get("/v.mp4").body == new


@pytest.mark.parametrize("hop, stored, control", [
    (None, "max-age=86400", "max-age=86400"), ("max-age=300", "max-age=86400", "max-age=300"),
    ("max-age=86400", "max-age=300", "max-age=300")])
def test_the_shorter_lifetime_holds_and_a_bare_hop_sets_none(cache, site, hop, stored, control):
    site.video.headers["Cache-Control"] = stored
    site.link("/v.mp4", "/blobs/1", {"Cache-Control": hop})
    cache.get("/v.mp4")
    reply = cache.get("/v.mp4")
    assert (reply.cache, reply.headers["Cache-Control"]) == ("HIT", control)
    assert (cache.get("/v.mp4", {"Cache-Control": "min-fresh=600"}).cache == "HIT") == (not hop)


def test_storage_that_states_no_lifetime_gets_the_default_for_media(cache, site):
    site.store("/blobs/1", VIDEO, {"Cache-Control": None, "Content-Type": "video/mp4"})
    assert [cache.get("/v.mp4").cache for _ in range(2)] == ["MISS", "HIT"]


@pytest.mark.parametrize("route", [{}, {"ttl": "1h"}], ids=["plain", "ttl"])
@pytest.mark.parametrize("field, headers", [
    ("X-User", {"Cache-Control": "private, max-age=60"}), ("X-User", {"Cache-Control": "no-store"}),
    ("X-User", {"Set-Cookie": "seen=1"}), ("X-User", {"Vary": "X-User"}), ("X-User", {"Vary": "*"}),
    ("Authorization", {})], ids=str)
def test_a_private_hop_is_shared_with_nobody(start_following, link_each_to_their_own, route, field,
                                             headers):
    cache = start_following(**route)
    link_each_to_their_own(field, headers)
    for user in "ann", "bob", "ann", "nobody":
        reply = cache.get("/me", {} if user == "nobody" else {field: user})
        assert reply.body == user.encode()


def test_caches_further_on_are_told_that_a_hop_was_private(cache, link_each_to_their_own):
    link_each_to_their_own("Cookie", {"Cache-Control": "private, max-age=300"})
    for method in "GET", "HEAD":
        reply = cache.get("/me", {"Cookie": "ann"}, method)
        assert (reply.status, reply.headers["Cache-Control"]) == (200, "private, no-store")


def test_a_video_behind_a_private_hop_still_plays_by_ranges(cache, site):
    site.link("/v.mp4", "/blobs/1", {"Cache-Control": "private, max-age=300"})
    for _ in range(2):
        reply = cache.get_range("/v.mp4", LATER)
        assert (reply.status, reply.cache, reply.body) == (206, "BYPASS", VIDEO[5 * CHUNK:][:10])


def test_each_request_goes_through_a_hop_that_a_cookie_may_have_chosen(cache, site,
                                                                       link_each_to_their_own):
    link_each_to_their_own("Cookie")
    for user in "ann", "ann", "bob", "ann":
        site.app.log.clear()
        reply = cache.get("/me", {"Cookie": user})
        assert (reply.body, site.app.log[0].headers["Cookie"]) == (user.encode(), user)
        assert "max-age=3600" not in reply.headers["Cache-Control"]
    assert cache.get("/me").body == b"nobody"


@pytest.mark.parametrize("control", [None, "max-age=0", "no-cache", "private"])
def test_a_hop_that_a_cookie_chose_is_not_shared_with_those_who_wait(cache, site, control,
                                                                     link_each_to_their_own):
    link_each_to_their_own("Cookie", {"Cache-Control": control})
    gate = site.store("/ann", b"ann", {"ETag": '"1"'}).gate()
    ann = in_background(cache.get, "/me", {"Cookie": "ann"})
    gate.wait_reached()
    bob = in_background(cache.get, "/me", {"Cookie": "bob"})
    cache.wait_metric("collapsed_requests_total", 1)
    gate.open()
    assert (ann.result().body, bob.result().body) == (b"ann", b"bob")


@pytest.mark.parametrize("route, asks", [
    ({"stale_while_revalidate": "1h"}, {}), ({"stale_if_error": "1h"}, {}),
    ({}, {"Cache-Control": "max-stale"})], ids=["while-revalidate", "if-error", "max-stale"])
def test_what_a_cookie_chose_is_not_served_stale_to_others(start_following, site,
                                                           link_each_to_their_own, route, asks):
    cache = start_following(**route)
    link_each_to_their_own("Cookie")
    assert cache.get("/me", {"Cookie": "ann"}).body == b"ann"
    site.app.add("/me", b"down", {"Cache-Control": None}, status=503)
    assert cache.get("/me", asks).body == b"down"


def test_a_cookie_costs_a_hop_but_not_the_bytes_again(cache, site):
    for user in "ann", "bob", "ann":
        assert cache.get("/v.mp4", {"Cookie": user}).body == VIDEO
    assert (len(site.app.log), site.storage.sent) == (3, len(VIDEO))


@pytest.mark.parametrize("route, headers", [
    ({"request_headers": {"drop": ["Cookie"]}}, {}), ({}, {"Cache-Control": "max-age=300"}),
    ({"set_cookie": "strip", "request_headers": {"drop": ["Cookie"]}}, {"Set-Cookie": "a=b"})],
    ids=["dropped", "lifetime", "stripped"])
def test_cookies_that_do_not_count_leave_hits(start_following, site, route, headers):
    cache = start_following(**route)
    site.link("/v.mp4", "/blobs/1", headers)
    replies = [cache.get("/v.mp4", {"Cookie": user}) for user in ("ann", "bob")]
    assert [(reply.cache, reply.headers["Set-Cookie"]) for reply in replies] == [
        ("MISS", None), ("HIT", None)]


def test_credentials_and_the_host_stay_with_the_application(start_following, site):
    cache = start_following(preserve_host=True)
    site.app.files["/old.mp4"] = site.redirect("v.mp4")
    asks = {"Authorization": "Bearer a", "Cookie": "a=b", "Host": "site.example"}
    assert cache.get("/old.mp4", asks).body == VIDEO
    assert [[seen.headers[name] for name in asks] for seen in site.app.log + site.storage.log] == [
        [*asks.values()], [*asks.values()], [None, None, f"127.0.0.1:{site.storage.port}"]]


def test_thumbnails_and_the_original_share_one_fetch(cache, site):
    site.store("/blobs/2", picture(RED))
    site.link("/a.png", "/blobs/2")
    replies = [cache.get(f"/a.png{query}") for query in ("?w=50", "", "?w=20", "?w=50")]
    assert [(reply.cache, look_at(reply)) for reply in replies] == [
        ("MISS", (50, RED)), ("HIT", (200, RED)), ("RESIZED", (20, RED)), ("HIT", (50, RED))]
    assert [seen.target for seen in site.app.log] == ["/a.png"]


def test_each_user_gets_a_thumbnail_of_their_own_picture(cache, site):
    colours = {"ann": RED, "bob": BLUE}
    for user, colour in colours.items():
        site.store(f"/{user}", picture(colour), {"ETag": '"1"'})
    site.link("/me.png", lambda asked: "/" + asked["Cookie"])
    for user in "ann", "bob", "ann":
        assert look_at(cache.get("/me.png?w=50", {"Cookie": user})) == (50, colours[user])


def test_a_purge_of_the_first_url_takes_the_result_and_its_sizes(cache, site):
    site.link("/a.png", "/blobs/2")
    for colour in RED, BLUE:
        site.store("/blobs/2", picture(colour), {"ETag": '"1"'})
        assert [look_at(cache.get(target)) for target in ("/a.png?w=50", "/a.png")] == [
            (50, colour), (200, colour)]
        cache.purge(url="/a.png")


def test_a_redirect_to_an_unlisted_server_goes_to_the_client(start_following, site, make_origin):
    other = make_origin()
    cache = start_following()
    for number, location in enumerate([f"{other.url}/a?b", f"//127.0.0.1:{other.port}/a",
                                       f"{site.storage.url}@127.0.0.1:{other.port}/a"]):
        site.app.files[f"/{number}"] = site.redirect(location)
        for method in "GET", "HEAD":
            reply = cache.get(f"/{number}", None, method)
            assert (reply.status, reply.headers["Location"]) == (302, location)
    assert other.log + site.storage.log == []


def test_three_redirects_are_followed_and_a_fourth_goes_to_the_client(cache, site):
    for source, target in ("/2", "/v.mp4"), ("/3", "/2"), ("/4", "/3"), ("/loop", "/loop"):
        site.app.files[source] = site.redirect(site.app.url + target)
    assert cache.get("/3").body == VIDEO
    reply = cache.get("/4")
    assert (reply.status, reply.headers["Location"].split("?")[0]) == (
        302, f"{site.storage.url}/blobs/1")
    reply = cache.get("/loop")
    assert (reply.status, reply.headers["Location"]) == (302, "/loop")


def test_a_refused_signature_is_not_stored(cache, site):
    site.app.files["/v.mp4"] = site.redirect(f"{site.storage.url}/blobs/1?signature=expired")
    assert cache.get("/v.mp4").status == 403
    site.link("/v.mp4", "/blobs/1")
    assert cache.get("/v.mp4").body == VIDEO


def test_storage_that_is_down_leaves_the_stale_copy_and_is_not_named(start_following, site):
    cache = start_following(stale_if_error="1h")
    site.video.headers["Cache-Control"] = "max-age=0"
    cache.get("/v.mp4")
    site.storage.kill()
    reply = cache.get("/v.mp4")
    assert (reply.cache, reply.body == VIDEO) == ("STALE", True)
    reply = cache.get("/v.mp4?other")
    assert (reply.status, str(site.storage.port) in reply.body.decode()) == (502, False)
    cache.stop()
    assert (site.storage.url in cache.log(), "signature" in cache.log()) == (True, False)


@pytest.mark.parametrize("protocol", CLIENTS)
@pytest.mark.parametrize("control", [None, "max-age=0", "private"])
def test_no_response_shows_where_the_bytes_came_from(cache, site, control):
    site.store("/blobs/2", picture(RED), {"ETag": '"1"'})
    site.store("/blobs/3", b"text " * 200, {"ETag": '"1"'})
    for target, key in ("/a.png", "/blobs/2"), ("/a.txt", "/blobs/3"), ("/gone", "/blobs/4"):
        site.link(target, key, {"Cache-Control": control})
    requests = [({}, "HEAD"), ({"Range": "bytes=0-9"}, "GET"), ({}, "GET"), ({}, "HEAD"),
                ({"If-None-Match": '"1"'}, "GET"), ({"If-Match": '"2"'}, "GET"),
                ({"Range": "bytes=99999-"}, "GET"), ({"Accept-Encoding": "br"}, "GET"),
                ({"Cache-Control": "no-cache"}, "GET"), ({"Cache-Control": "no-store"}, "GET")]
    targets = "/a.png", "/a.png?w=50", "/a.txt", "/gone"
    for target, request in itertools.product(targets, requests):
        shown = json.dumps(cache.get(target, *request).headers.items()).lower()
        for secret in '"tessera-', "location", "blobs", "signature", site.storage.url:
            assert secret not in shown, (target, request)


def test_turning_the_setting_on_or_off_makes_misses(cache, site):
    site.link("/v.mp4", "/blobs/1", {"Cache-Control": "max-age=3600"})
    for follows, status in (True, 200), (False, 302), (True, 200):
        cache.config["routes"][0]["follow_redirects"] = follows
        cache.reload()
        assert [cache.get("/v.mp4").status for _ in range(2)] == [status] * 2
