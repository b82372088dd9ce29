"""Redirects that Tessera follows itself: to an image's source, and for a later chunk."""

import io
from email.utils import formatdate

import pytest
from origin import noise
from PIL import Image
from pictures import BLUE, GREEN, RED, encode
from tessera import CHUNK

COLOURS = {"ann": RED, "bob": BLUE, "nobody": GREEN}
BODY = noise(3 * CHUNK)
LATER = f"{CHUNK}-{CHUNK + 9}"


def redirect(origin, location, headers=None, status=302):
    return origin.file(b"", {"Location": location, "ETag": None, **(headers or {})}, status=status)


def colour_of(reply):
    assert reply.status == 200, reply.body
    return Image.open(io.BytesIO(reply.body)).convert("RGB").getpixel((0, 0))


@pytest.fixture
def portraits(origin):
    """They all have one ETag, as different resources may."""
    for user, colour in COLOURS.items():
        origin.add(f"/{user}.png", encode(Image.new("RGB", (200, 200), colour), "png"),
                   {"ETag": '"1"', "Cache-Control": "public, max-age=86400"})


@pytest.fixture
def send_each_to_their_own(origin, portraits):
    def arrange(headers):
        def answer(handler):
            user = handler.headers["Cookie"] or handler.headers["Authorization"] or "nobody"
            return redirect(origin, f"/{user}.png", headers)

        origin.files["/me.png"] = answer

    return arrange


@pytest.mark.parametrize("field, headers", [
    ("Cookie", {"Cache-Control": "private, no-store", "Vary": "Cookie"}),
    ("Cookie", {"Cache-Control": "private, max-age=60"}),
    ("Cookie", {"Cache-Control": "no-cache"}),
    ("Cookie", {"Cache-Control": None}),
    ("Cookie", {"Set-Cookie": "seen=1"}),
    ("Cookie", {"Vary": "Cookie"}),
    ("Cookie", {"Vary": "*"}),
    ("Authorization", {})])
def test_each_user_gets_their_own_picture(cache, send_each_to_their_own, field, headers):
    send_each_to_their_own(headers)
    for user in "ann", "bob", "ann", "nobody":
        asks = {} if user == "nobody" else {field: user}
        assert colour_of(cache.get("/me.png?w=50", asks)) == COLOURS[user]
        original = cache.get("/me.png", asks)
        assert (original.status, original.headers["Location"]) == (302, f"/{user}.png")


@pytest.mark.parametrize("headers, control, vary", [
    ({"Cache-Control": "private"}, "private, no-store", None),
    ({"Cache-Control": "max-age=600", "Vary": "Cookie"}, "max-age=600", "cookie")])
def test_caches_further_on_are_told_of_the_strictest_hop(
        cache, send_each_to_their_own, headers, control, vary):
    send_each_to_their_own(headers)
    reply = cache.get("/me.png?w=50", {"Cookie": "ann"})
    assert (reply.headers["Cache-Control"], reply.headers["Vary"]) == (control, vary)
    assert "Tessera-Destination" not in reply.headers


def test_a_varying_hop_is_cached_for_each_user(cache, send_each_to_their_own):
    send_each_to_their_own({"Vary": "Cookie"})
    outcomes = [cache.get(target, {"Cookie": user}).cache for _ in range(2)
                for user in ("ann", "bob") for target in ("/me.png?w=50", "/me.png")]
    assert outcomes == ["MISS"] * 4 + ["HIT"] * 4


def test_ttl_gives_a_bare_hop_a_lifetime_but_shares_no_private_one(start, send_each_to_their_own):
    for control, outcome in (None, "HIT"), ("private", "BYPASS"):
        send_each_to_their_own({"Cache-Control": control})
        cache = start({"ttl": "1h"})
        assert [cache.get("/me.png?w=50").cache for _ in range(2)][1] == outcome


def test_a_source_lives_no_longer_than_its_hop_and_moves_with_it(cache, origin, portraits):
    tags = set()
    for user, outcome in ("ann", "MISS"), ("ann", "REVALIDATED"), ("bob", "MISS"):
        origin.files["/new.png"] = redirect(origin, f"/{user}.png", {"Age": "3600"})
        reply = cache.get("/new.png?w=50")
        assert (colour_of(reply), reply.cache) == (COLOURS[user], outcome)
        tags.add(reply.headers["ETag"])
    assert len(tags) == 2


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("headers", [{}, {"Cache-Control": None}])
def test_a_moved_image_gives_the_same_answers_cold_and_warm(
        cache, origin, portraits, order, headers):
    origin.files["/old.png"] = redirect(origin, "/ann.png", headers, 301)
    asked = [("/old.png", 301), ("/old.png?w=50", 200)][::order]
    for _ in range(2):
        assert [(target, cache.get(target).status) for target, _ in asked] == asked
        cache.settle()
        cache.restart()
    assert cache.get("/old.png?w=50").cache == "HIT"


@pytest.mark.parametrize("scope", [{"url": "/old.png"}, {"tag": "hop"}])
def test_a_purge_reaches_a_followed_source(cache, origin, portraits, scope):
    for user in "ann", "bob":
        origin.files["/old.png"] = redirect(origin, f"/{user}.png", {"Surrogate-Key": "hop"}, 301)
        assert colour_of(cache.get("/old.png?w=50")) == COLOURS[user]
        cache.purge(**scope)


@pytest.fixture
def begun(cache, origin):
    """The first chunk of /v is stored."""
    def begin(headers=None):
        origin.add("/v", BODY, headers)
        cache.get_range("/v", "0-9")
        cache.settle()

    return begin


@pytest.mark.parametrize("hop, last", [
    ({"Cache-Control": "private"}, {}), ({"Vary": "Cookie"}, {}), ({"Set-Cookie": "a=b"}, {}),
    ({"Cache-Control": "no-cache"}, {"Cache-Control": "no-store"}),
    (None, {"Cache-Control": "private"}),
    (None, {"Vary": "Cookie"})])
def test_a_later_chunk_for_one_client_joins_no_shared_version(cache, origin, begun, hop, last):
    begun({"ETag": '"1"'})
    public = origin.files["/v"]
    own = origin.add("/own", noise(len(BODY), 1), {"ETag": '"1"', **last})
    personal = own if hop is None else redirect(origin, "/own", hop)
    origin.files["/v"] = lambda handler: personal if handler.headers["Cookie"] else public
    reply = cache.get("/v", {"Cookie": "ann", "Range": f"bytes={LATER}"})
    assert (reply.status, reply.body) == (
        (206, own.body[CHUNK:][:10]) if hop is None else (302, b""))
    assert cache.get("/v").body == BODY


@pytest.mark.parametrize("hop", [{"Cache-Control": None}, {"Cache-Control": "max-age=0"}])
def test_a_later_chunk_makes_its_version_as_brief_as_its_hop(cache, origin, begun, hop):
    begun()
    origin.add("/copy", BODY)
    origin.files["/v"] = redirect(origin, "/copy", hop)
    assert cache.get_range("/v", LATER).body == BODY[CHUNK:][:10]
    assert cache.get_range("/v", LATER).status == 302


def test_a_date_proves_nothing_about_another_url(cache, origin, begun):
    dated = {"ETag": None, "Last-Modified": formatdate(0, usegmt=True)}
    begun(dated)
    origin.add("/other", noise(len(BODY), 1), dated)
    origin.files["/v"] = redirect(origin, "/other")
    assert cache.get_range("/v", LATER).status == 302


def test_a_304_cannot_widen_what_a_response_varies_by_under_its_key(cache, origin):
    origin.add("/a", b"ann's", {"Vary": "Accept", "ETag": '"1"'})
    cache.get("/a", {"Cookie": "ann"})
    origin.add("/a", b"bob's", {"Vary": "Accept, Cookie", "ETag": '"1"'})
    cache.get("/a", {"Cookie": "ann", "Cache-Control": "no-cache"})
    assert origin.log[1].headers["If-None-Match"] == '"1"'
    assert cache.get("/a", {"Cookie": "bob"}).body == b"bob's"


@pytest.mark.parametrize("asks, answers", [({"Authorization": "ann"}, {}),
                                           ({"Cookie": "ann"}, {"Set-Cookie": "a=b"})])
def test_a_later_chunk_that_could_not_be_stored_alone_is_not_stored(
        cache, origin, begun, asks, answers):
    begun({"ETag": '"1"'})
    own = origin.add("/v", noise(len(BODY), 1), {"ETag": '"1"', **answers})
    assert cache.get("/v", {**asks, "Range": f"bytes={LATER}"}).body == own.body[CHUNK:][:10]
    origin.add("/v", BODY, {"ETag": '"1"'})
    assert cache.get("/v").body == BODY


def test_a_304_that_sets_a_cookie_renews_nothing_for_others(cache, origin):
    origin.add("/a", b"fine")
    cache.get("/a")
    origin.add("/a", b"fine", {"Set-Cookie": "a=b", "X-User": "ann"})
    assert cache.get("/a", {"Cache-Control": "no-cache"}).cache == "REVALIDATED"
    assert "X-User" not in cache.get("/a").headers


def test_no_lifetime_is_assumed_for_a_picture_made_for_a_cookie(cache, origin):
    origin.files["/me.png"] = lambda handler: origin.file(
        handler.headers["Cookie"].encode(), {"Cache-Control": None, "ETag": None})
    assert [cache.get("/me.png", {"Cookie": user}).body for user in ("ann", "bob")] == [
        b"ann", b"bob"]


@pytest.mark.parametrize("location, status", [
    ("../ann.png", 200), ("//127.0.0.1:{port}/ann.png", 200), ("//elsewhere.example/ann.png", 502)])
def test_a_location_is_resolved_as_a_browser_would(cache, origin, portraits, location, status):
    origin.files["/old/a.png"] = redirect(origin, location.format(port=origin.port))
    assert cache.get("/old/a.png?w=50").status == status
