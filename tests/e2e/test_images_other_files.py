"""Image parameters on what is no image that Tessera transforms."""

import pytest
from origin import noise
from pictures import assert_refused, encode, scene
from tessera import CHUNK, succeed

SVG = b'<svg xmlns="http://www.w3.org/2000/svg"/>'
FILM = b"\0\0\0\x18ftypisom\0\0\0\0isomavc1" + noise(40 * CHUNK)


@pytest.mark.parametrize("control", ["max-age=60", "no-store"])
@pytest.mark.parametrize("body, kind", [
    (SVG, "image/svg+xml"), (encode(scene(64, 64), "ico"), "image/x-icon"),
    (encode(scene(), "bmp"), "image/bmp"), (b"", "image/png")], ids=["svg", "ico", "bmp", "empty"])
def test_other_pictures_are_served_as_they_are(cache, origin, body, kind, control):
    origin.add("/p", body, {"Content-Type": kind, "Cache-Control": control})
    replies = [cache.get(f"/p?w={width}&fm=auto") for width in (10, 20)]
    assert {(each.status, each.headers["Content-Type"], each.body) for each in replies} == {
        (200, kind, body)}
    stored = control != "no-store"
    assert [each.cache for each in replies] == (["MISS", "HIT"] if stored else ["BYPASS"] * 2)
    assert [seen.target for seen in origin.log] == ["/p"] * (1 if stored else 2)
    head = cache.get("/p?w=10", method="HEAD")
    assert (head.status, head.headers["Content-Length"]) == (200, str(len(body)))


def test_a_video_is_known_from_its_first_bytes_and_served_by_ranges(start, origin):
    cache = start({"images": {"max_source_bytes": "1KiB"}})
    gate = origin.add("/film.mp4", FILM, {"Content-Type": "video/mp4"}).gate(4 * CHUNK)
    reply = cache.get_range("/film.mp4?w=640", "0-99")
    assert (reply.status, reply.cache, reply.body) == (206, "MISS", FILM[:100])
    gate.open()
    assert cache.get_range("/film.mp4?w=320", "-100").body == FILM[-100:]
    assert cache.get("/film.mp4?w=640").body == FILM
    assert cache.get("/film.mp4").cache == "HIT"


def test_a_range_of_a_video_that_is_not_stored_is_left_to_the_origin(cache, origin):
    origin.add("/film.mp4", FILM, {"Content-Type": "video/mp4", "Cache-Control": "no-store"})
    assert cache.get_range("/film.mp4?w=640", "-100").body == FILM[-100:]
    assert origin.log[-1].headers["Range"] == "bytes=-100"


@pytest.mark.parametrize("first, second", [("abc123", "def456"), ("1234", "5678")])
def test_a_stylesheets_parameters_are_its_own(cache, origin, first, second):
    origin.files["/s.css"] = lambda asked: origin.file(asked.path.encode(),
                                                       {"Content-Type": "text/css"})
    for digest, outcome in (first, "MISS"), (second, "MISS"), (first, "HIT"):
        reply = cache.get(f"/s.css?h={digest}")
        assert (reply.body.decode(), reply.cache) == (f"/s.css?h={digest}", outcome)
    cache.purge(url=f"/s.css?h={first}")
    assert [cache.get(f"/s.css?h={each}").cache for each in (first, second)] == ["MISS", "HIT"]


def test_an_origin_that_needs_its_parameter_gets_it(cache, origin):
    origin.files["/list"] = lambda asked: origin.file(
        b"[]", status=200 if "?" in asked.path else 400)
    reply = cache.get("/list?size=10")
    assert (reply.status, reply.body) == (200, b"[]")


def test_a_route_can_ask_for_the_refusal(start, origin):
    cache = start({"images": {"refuse_other_files": True}})
    origin.add("/p", SVG, {"Content-Type": "image/svg+xml"})
    assert_refused(cache.get("/p?h=abc"), 400, "h must")
    assert not origin.log
    assert_refused(cache.get("/p?w=9"), 415, "not an image")


def test_a_key_for_transforms_opens_no_other_file(start, origin):
    own, images = "route-key-0123456789abcdef", "image-key-0123456789abcdef"
    cache = start({"signing_keys": [own], "images": {"signing_keys": [images]}})
    origin.add("/film.mp4", FILM, {"Content-Type": "video/mp4"})
    for key, status in (images, 403), (own, 200):
        assert cache.get(succeed("sign", "--key", key, "/film.mp4?w=9").strip()).status == status
