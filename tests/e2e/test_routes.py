"""Which route serves a request, and how hosts are kept apart."""

import pytest
from clients import in_background, raw
from origin import noise
from pictures import noisy_png, picture
from programs import curl
from tessera import CHUNK

WILDCARD = {"host": ["example.com", "*.example.com"]}
PRESERVED = {"preserve_host": True}
BY_HOST = [WILDCARD, PRESERVED, {**WILDCARD, **PRESERVED}]


class Echo:
    """Stands for an origin's files, and answers any target with the Host and that target."""

    def __init__(self, origin):
        self.origin = origin

    def get(self, _):
        return lambda asked: self.origin.file(f"{asked.headers['Host']} {asked.path}".encode())


@pytest.fixture
def echo(origin):
    origin.files = Echo(origin)
    return origin


@pytest.fixture
def choose(start, echo):
    """Starts with the named routes, and gives a function from a request to its route's name."""
    def start_with(**routes):
        cache = start(routes=[
            {"origin": echo.url, "response_headers": {"set": {"X-Route": name}}, **route}
            for name, route in routes.items()])
        return lambda target, host="x": cache.get(target, {"Host": host}).headers["X-Route"]

    return start_with


def outcomes(cache, hosts, target="/dir/a"):
    return [cache.get(target, {"Host": host}).cache for host in hosts]


def test_an_exact_host_comes_before_the_longest_pattern_and_that_before_no_host(choose):
    route = choose(any={}, wide={"host": "*.example.com"}, deep={"host": "*.img.example.com"},
                   exact={"host": ["A.img.Example.com", "other.example", "[::1]", "192.0.2.1"]})
    expected = {"a.img.example.com": "exact", "OTHER.example:8443": "exact", "[::1]:81": "exact",
                "192.0.2.1:81": "exact", "b.img.example.com": "deep",
                "x.a.img.example.com": "deep", "img.example.com": "wide",
                "a.b.EXAMPLE.com:81": "wide", "example.com": "any", "notexample.com": "any",
                "a.example.com.test": "any", "a.other.example": "any"}
    assert {host: route("/a", host) for host in expected} == expected


def test_the_host_counts_before_the_prefix_and_the_prefix_before_a_narrowing(choose):
    route = choose(plain={}, jpg={"extensions": ["jpg"]}, img={"prefix": "/img"},
                   deep={"prefix": "/img/deep"}, site={"host": "site.example"},
                   part={"host": "part.example", "extensions": ["png"]},
                   wide={"host": "*.example", "prefix": "/wide"})
    assert [route(target) for target in ("/a", "/a.jpg", "/img/a.jpg", "/img", "/images/a.jpg",
                                         "/img/deep/a.jpg", "/img/deeper")] == [
        "plain", "jpg", "img", "img", "jpg", "deep", "img"]
    assert route("/img/deep/a.jpg", "site.example") == route("/wide/a", "site.example") == "site"
    assert [route(target, "part.example") for target in ("/img/a.png", "/wide/a", "/img/a")] == [
        "part", "wide", "img"]


def test_the_order_of_the_file_decides_between_narrowed_routes(choose):
    routes = {"regex": {"path_regex": "thumb"}, "jpg": {"extensions": ["jpg"]},
              "other": {"path_regex": "^/t"}}
    assert choose(**routes)("/thumb.jpg") == "regex"
    assert choose(**dict(reversed(routes.items())))("/thumb.jpg") == "other"
    assert choose(jpg=routes["jpg"], regex=routes["regex"])("/thumb.jpg") == "jpg"


def test_an_extension_is_what_follows_the_last_dot_of_the_last_segment(choose):
    route = choose(rest={}, image={"extensions": ["jpg", "PNG"]})
    for target in "/a.jpg", "/a.JPG", "/a.png", "/a.php.jpg", "/.jpg", "/a.jpg?b.php", "/a%2Ej%70g":
        assert route(target) == "image", target
    for target in "/a.jpg.php", "/a.jpg/", "/a.jpg/b", "/jpg", "/a?b.jpg", "/a.xjpg", "/a.jpg/..":
        assert route(target) == "rest", target


def test_a_pattern_sees_the_canonical_path_without_its_query(choose):
    route = choose(rest={}, anchored={"path_regex": r"^/v/\d+$"}, loose={"path_regex": "/raw/"},
                   caseless={"path_regex": r"(?i)\.mp4$"}, spaced={"path_regex": r"a%20\(1\)"},
                   both={"path_regex": "^/both", "extensions": ["gif"]})
    expected = {"/v/12": "anchored", "/v/12?x=y": "anchored", "/x/../v/%31": "anchored",
                "/V/12": "rest", "/x/v/12": "rest", "/v/12/": "rest", "/a/raw/b": "loose",
                "/a?/raw/": "rest", "/a%2Fraw/b": "rest", "/A.Mp4": "caseless",
                "/a%20%281%29": "spaced", "/both.gif": "both", "/both.png": "rest",
                "/one.gif": "rest"}
    assert {target: route(target) for target in expected} == expected


def test_a_request_that_no_route_matches_is_404_and_reaches_no_origin(start, echo):
    cache = start({**WILDCARD, "extensions": ["jpg"]})
    assert cache.get("/a.png", {"Host": "example.com"}).status == 404
    assert cache.get("/a.jpg", {"Host": "example.org"}).status == 404
    assert b" 404 " in raw(cache.port, b"GET /a.jpg HTTP/1.0\r\n\r\n")
    assert not echo.log


def test_each_name_of_a_route_has_its_own_objects_whatever_its_case_or_port(start, echo):
    cache = start(WILDCARD)
    assert outcomes(cache, ["example.com", "a.example.com", "b.example.com"]) == ["MISS"] * 3
    assert outcomes(cache, ["EXAMPLE.com", "a.example.com:8080"]) == ["HIT"] * 2
    assert {seen.headers["Host"] for seen in echo.log} == {f"127.0.0.1:{echo.port}"}


def test_all_hosts_share_the_objects_of_a_route_that_names_none(cache, echo):
    assert outcomes(cache, ["a.example", "b.example:81", "odd!name"]) == ["MISS", "HIT", "HIT"]


def test_a_preserved_host_is_sent_in_lower_case_with_any_unusual_port(start, echo):
    cache = start(PRESERVED)
    for host, sent, outcome in [("A.Example", "a.example", "MISS"),
                                ("a.example:80", "a.example", "HIT"),
                                ("a.example:443", "a.example", "HIT"),
                                ("a.example:8080", "a.example:8080", "MISS"),
                                ("b_1.example:443", "b_1.example", "MISS"),
                                ("[::1]:8080", "[::1]:8080", "MISS"),
                                ("[::1]:80", "[::1]", "MISS")]:
        reply = cache.get("/a", {"Host": host})
        assert (reply.body.decode(), reply.cache) == (f"{sent} /a", outcome)


def test_a_preserved_host_goes_with_chunks_revalidations_sources_and_relays(start, origin):
    cache = start(PRESERVED)
    host = {"Host": "a.example"}
    origin.add("/a", noise(4 * CHUNK))
    origin.add("/a.png", noisy_png(1))
    for headers in ({"Range": "bytes=0-1"}, {"Range": "bytes=-1"}, {"Cache-Control": "no-cache"}):
        assert cache.get("/a", {**host, **headers}).status in (200, 206)
    assert picture(cache.get("/a.png?w=50", host)).width == 50
    cache.get("/a", host, "POST", b"body")
    assert len(origin.log) >= 5
    assert {seen.headers["Host"] for seen in origin.log} == {"a.example"}


@pytest.mark.parametrize("route", BY_HOST, ids=str)
def test_a_malformed_host_is_refused_where_the_name_counts(start, echo, route):
    cache = start(route)
    for host in ["a/b.example.com", "a b.example.com", "me@a.example.com", "*.example.com",
                 "a%2e.example.com", "a,b.example.com", "\xe9.example.com", "a?.example.com"]:
        assert cache.get("/a", {"Host": host}).status == 400, host
    assert not echo.log


def test_a_malformed_port_is_never_sent_on(start, echo):
    cache = start(PRESERVED)
    for host in "a.example:80/b", "a.example:x", "a.example:1:2", "a.example:80@b.example":
        reply = cache.get("/a", {"Host": host})
        assert reply.status == 400 or reply.body == b"a.example /a", host


def test_the_authority_of_http2_is_the_host(start, echo):
    cache = start({**WILDCARD, **PRESERVED})
    assert curl("--http2-prior-knowledge", "-H", "Host: A.example.com:81",
                cache.url + "/dir/a") == b"a.example.com:81 /dir/a"
    assert outcomes(cache, ["a.example.com:81", "a.example.com"]) == ["HIT", "MISS"]


def test_the_host_of_a_whole_url_wins_over_the_header(start, echo):
    cache = start(PRESERVED)
    assert cache.get("http://a.example/a", {"Host": "b.example"}).body == b"a.example /a"
    assert cache.get("/a", {"Host": "b.example"}).body == b"b.example /a"


def test_a_request_without_a_host_is_sent_the_origins_own(start, echo):
    answer = raw(start(PRESERVED).port, b"GET /a HTTP/1.0\r\n\r\n")
    assert answer.endswith(f"\r\n\r\n127.0.0.1:{echo.port} /a".encode())


@pytest.mark.parametrize("route", BY_HOST, ids=str)
@pytest.mark.parametrize("scope, expected", [
    ({"url": "https://A.example.com/dir/a"}, ["MISS", "HIT", "HIT"]),
    ({"prefix": "http://a.example.com/dir/"}, ["MISS", "HIT", "HIT"]),
    ({"url": "/dir/a"}, ["MISS"] * 3),
    ({"prefix": "/dir/"}, ["MISS"] * 3)], ids=str)
def test_a_purge_takes_one_host_or_all_and_survives_a_kill(start, echo, route, scope, expected):
    cache = start(route)
    hosts = ["a.example.com", "b.a.example.com", "example.com"]
    for is_killed in False, True:
        for target in "/dir/a", "/other/dir/a":
            outcomes(cache, hosts, target)
        cache.restart()
        cache.purge(**scope)
        if is_killed:
            cache.kill()
            cache.start()
        assert outcomes(cache, hosts) == expected
        assert outcomes(cache, hosts, "/other/dir/a") == outcomes(cache, hosts) == ["HIT"] * 3


@pytest.mark.parametrize("scope", [{"url": "/dir/a"}, {"url": "http://a.example:8080/dir/a"},
                                   {"prefix": "http://a.example:8080/dir"}], ids=str)
def test_a_purge_finds_a_preserved_host_with_a_port(start, echo, scope):
    cache = start(PRESERVED)
    assert outcomes(cache, ["a.example:8080"] * 2) == ["MISS", "HIT"]
    cache.purge(**scope)
    assert outcomes(cache, ["a.example:8080"] * 2) == ["MISS", "HIT"]


def test_a_bare_path_purges_a_fill_in_flight_on_any_host(start, origin):
    cache = start(PRESERVED)
    gate = origin.add("/a", b"old").gate()
    early = in_background(cache.get, "/a", {"Host": "a.example"})
    gate.wait_reached()
    origin.add("/a", b"new")
    cache.purge(url="/a")
    gate.open()
    assert (early.result().body, cache.get("/a", {"Host": "a.example"}).body) == (b"old", b"new")


@pytest.mark.parametrize("route", BY_HOST, ids=str)
def test_a_whole_url_warms_and_inspects_its_own_host(start, echo, route):
    cache = start(route)
    cache.warm(["https://A.example.com/dir/a"])
    cache.restart()
    assert cache.inspect("http://a.example.com/dir/a")["cached"]
    assert not cache.inspect("http://b.example.com/dir/a")["cached"]
    assert outcomes(cache, ["a.example.com", "b.example.com"]) == ["HIT", "MISS"]
    assert (echo.log[0].headers["Host"] == "a.example.com") == ("preserve_host" in route)


def test_a_bare_path_warms_and_inspects_each_listed_host(start, echo):
    cache = start({"host": ["a.example", "b.example", "*.c.example"], **PRESERVED})
    cache.warm(["/dir/a"])
    assert sorted(seen.headers["Host"] for seen in echo.log) == ["a.example", "b.example"]
    assert len(cache.inspect("/dir/a")["versions"]) == 2
    assert outcomes(cache, ["a.example", "b.example"]) == ["HIT"] * 2


@pytest.mark.parametrize("route", [PRESERVED, {"host": "*.example.com"}], ids=str)
def test_a_bare_path_that_names_no_host_cannot_be_warmed_or_inspected(start, echo, route):
    cache = start(route)
    assert b"whole URL" in cache.admin("/object?url=/a").body
    assert b"whole URL" in cache.admin("/warm", {"urls": ["/a"]}).body
    assert not echo.log


def test_an_unsafe_method_purges_its_own_host_only(start, echo):
    cache = start(PRESERVED)
    hosts = ["a.example:8080", "b.example:8080"]
    outcomes(cache, hosts)
    cache.get("/dir/a", {"Host": hosts[0]}, "PUT", b"new")
    assert outcomes(cache, hosts) == ["MISS", "HIT"]
