"""Who may ask a route for what: networks, methods, https_only and PURGE."""

import contextlib
import http.client

import pytest
from clients import Reply, ask, connect, raw
from pictures import noisy_png
from tessera import CLIENTS, succeed
from tls_client import connect_tls, trusting

LOCAL = ["127.0.0.1"]
PURGING = {"purge_from": LOCAL}
REGEX = {"X-Purge-Method": "regex"}


def request_from(source, cache, target="/a", headers=None, method="GET"):
    with contextlib.closing(http.client.HTTPConnection("x")) as connection:
        connection.sock = connect(cache.port, source)
        connection.request(method, target, headers=headers or {})
        response = connection.getresponse()
        return Reply(response.status, response.headers, response.read())


def purge(cache, target, headers=None):
    return cache.get(target, headers, "PURGE").status


def refetched(cache, targets, headers=None):
    return [target for target in targets if cache.get(target, headers).cache != "HIT"]


@pytest.mark.parametrize("route, admitted, refused", [
    ({"allow": ["127.1.0.0/16"]}, ["127.1.0.1", "127.1.255.254"], ["127.2.0.1"]),
    ({"deny": ["127.1.0.0/16"]}, ["127.2.0.1"], ["127.1.0.1"]),
    ({"allow": ["127.0.0.0/8", "127.9.0.7"], "deny": ["127.9.0.0/16"]},
     ["127.8.0.1", "127.9.0.7"], ["127.9.0.6"]),
    ({"allow": ["127.1.0.1"], "deny": ["all"]}, ["127.1.0.1"], ["127.1.0.2"]),
    ({"allow": ["all"], "deny": ["127.1.0.2"]}, ["127.1.0.1"], ["127.1.0.2"])], ids=str)
def test_the_narrowest_network_decides_for_misses_and_hits(start, origin, route, admitted, refused):
    origin.add("/a", b"a")
    cache = start(route)
    for asked in 0, 1:
        assert {request_from(source, cache).status for source in refused} == {403}
        assert len(origin.log) == asked
        assert {request_from(source, cache).body for source in admitted} == {b"a"}


def test_a_network_is_matched_by_the_client_that_a_trusted_proxy_names(start, origin):
    origin.add("/a", b"a")
    cache = start({"allow": ["192.0.2.0/24", "2001:db8::/32"], "deny": ["2001:db8:9::/48"]},
                  trusted_proxies=LOCAL)
    expected = {"192.0.2.1": 200, "2001:db8::1": 200, "::ffff:192.0.2.1": 200, "2001:db9::1": 403,
                "2001:db8:9::1": 403, "192.0.2.1, 198.51.100.1": 403, "unknown": 403}
    assert {client: cache.get("/a", {"X-Forwarded-For": client}).status
            for client in expected} == expected
    assert request_from("127.0.0.2", cache, headers={"X-Forwarded-For": "192.0.2.1"}).status == 403


def test_a_denied_client_gets_nothing_by_any_kind_of_request(start, origin):
    origin.add("/a.png", noisy_png(1, 100, 100))
    cache = start({"deny": ["all"], "cors": {"origins": ["*"]}})
    cache.warm(["/a.png?w=50"])
    preflight = {"Origin": "https://a.example", "Access-Control-Request-Method": "GET"}
    upgrade = {"Connection": "Upgrade", "Upgrade": "websocket"}
    assert [cache.get(*request).status for request in [
        ("/a.png?w=50",), ("/a.png", None, "HEAD"), ("/a.png", None, "POST", b"a"),
        ("/a.png", preflight, "OPTIONS"), ("/a.png", upgrade)]] == [403] * 5
    assert len(origin.log) == 1


def test_a_reload_closes_a_route_to_an_open_connection(cache, origin):
    origin.add("/a", b"a")
    with connect(cache.port) as connection:
        assert ask(connection).status == 200
        cache.config["routes"][0]["deny"] = LOCAL
        cache.reload()
        assert ask(connection).status == 403


@pytest.mark.parametrize("protocol", CLIENTS)
def test_a_method_that_is_not_listed_gets_405_and_purges_nothing(start, origin):
    origin.add("/a", b"a")
    cache = start({"methods": ["GET", "PUT"]})
    assert [cache.get("/a", method=method).status for method in ("PUT", "HEAD", "GET")] == [200] * 3
    asked = len(origin.log)
    for method in "POST", "DELETE", "OPTIONS", "PURGE":
        reply = cache.get("/a", method=method, body=b"body")
        assert reply.status == 405
        assert set(reply.headers["Allow"].split(", ")) == {"GET", "HEAD", "PUT"}
    assert (cache.get("/a").cache, len(origin.log)) == ("HIT", asked)


@pytest.mark.parametrize("cors, status", [({"origins": ["*"]}, 204), ({}, 405)], ids=str)
def test_a_preflight_needs_no_listing_if_the_route_answers_it(start, origin, cors, status):
    cache = start({"methods": ["GET"], "cors": cors})
    preflight = {"Origin": "https://a.example", "Access-Control-Request-Method": "GET"}
    assert cache.get("/a", preflight, "OPTIONS").status == status
    assert cache.get("/a", method="OPTIONS").status == 405
    assert not origin.log


def test_https_only_sends_a_request_to_the_same_url_on_port_443(start, origin, tls):
    origin.add("/a", b"a")
    cache = start({"https_only": True}, tls=tls)
    with connect_tls(cache.tls_port, trusting(tls)) as connection:
        assert ask(connection).body == b"a"
    for method, status in ("GET", 301), ("HEAD", 301), ("POST", 308), ("DELETE", 308):
        for host, name in ("a.example:8080", "a.example"), ("[::1]:8080", "[::1]"):
            for target in "/a", "/%28a%29.png?w=5&b=%2f":
                reply = cache.get(target, {"Host": host, "X-Forwarded-Proto": "https"}, method)
                assert (reply.status, reply.headers["Location"]) == (
                    status, f"https://{name}{target}")
    assert len(origin.log) == 1


def test_https_only_believes_a_trusted_proxy_and_lets_a_warm_through(start, origin):
    origin.add("/a", b"a")
    cache = start({"https_only": True}, trusted_proxies=LOCAL)
    cache.warm(["/a"])
    assert cache.get("/a", {"X-Forwarded-Proto": "https"}).cache == "HIT"
    assert cache.get("/a", {"X-Forwarded-Proto": "http"}).status == 301


def test_https_only_refuses_a_request_whose_host_makes_no_url(start, origin):
    cache = start({"https_only": True})
    assert cache.get("/a", {"Host": "a.example@b.example"}).status in (400, 403)
    assert raw(cache.port, b"GET /a HTTP/1.0\r\n\r\n").split()[1] in (b"400", b"403")


@pytest.mark.parametrize("protocol", CLIENTS)
def test_purge_takes_one_url_with_all_its_sizes_and_survives_a_kill(start, origin):
    origin.add("/a.png", noisy_png(1, 100, 100))
    origin.add("/a.png2", b"kept")
    cache = start(PURGING)
    assert purge(cache, "/a.png") == 200
    targets = ["/a.png?w=50", "/a.png?w=60", "/a.png"]
    old = {cache.get(target).body for target in targets}
    refetched(cache, ["/a.png2", "/a.png?v=2"])
    cache.settle()
    origin.add("/a.png", noisy_png(2, 100, 100))
    assert purge(cache, "/%61.png") == 200
    cache.kill()
    cache.start()
    assert not old & {cache.get(target).body for target in targets}
    assert refetched(cache, ["/a.png2", "/a.png?v=2"]) == []


@pytest.mark.parametrize("route", [{"host": "*.example"}, {"preserve_host": True}], ids=str)
@pytest.mark.parametrize("target", ["/img/a", "/img/*", "/*"])
def test_purge_keeps_to_the_requests_host(start, origin, route, target):
    origin.add("/img/a", b"a")
    cache = start({**PURGING, **route})
    hosts = [{"Host": name} for name in ("a.example", "b.example", "a.example.example")]
    for host in hosts:
        cache.get("/img/a", host)
    assert purge(cache, target, {"Host": "A.example:6081"}) == 200
    assert [cache.get("/img/a", host).cache for host in hosts] == ["MISS", "HIT", "HIT"]


@pytest.mark.parametrize("target, headers, taken", [
    ("/img/*", None, 3), ("/img/.*", REGEX, 3), ("/img/a*", None, 2), ("/.*", REGEX, 4),
    ("/img/a.jpg", {"X-Purge-Method": "default"}, 1)], ids=str)
def test_purge_takes_all_below_a_prefix_on_whatever_route(start, origin, target, headers, taken):
    targets = ["/img/a.jpg", "/img/a?v=1", "/img/deep/b", "/images/a"]
    for each in targets:
        origin.add(each, b"a")
    cache = start(routes=[{"origin": origin.url, **PURGING, **route} for route in (
        {}, {"extensions": ["jpg"], "preserve_host": True}, {"prefix": "/img/deep"})])
    refetched(cache, targets)
    assert purge(cache, target, headers) == 200
    assert refetched(cache, targets) == targets[:taken]


@pytest.mark.parametrize("target, headers", [
    ("/img/.*\\.jpg", REGEX), ("/img/(a|b).*", REGEX), ("/img/.+", REGEX), ("/img/*", REGEX),
    ("/img/*.jpg", None), ("/*/a.jpg", None)], ids=str)
def test_any_other_pattern_is_refused(start, origin, target, headers):
    origin.add("/img/a.jpg", b"a")
    cache = start(PURGING)
    cache.get("/img/a.jpg")
    assert (purge(cache, target, headers), cache.get("/img/a.jpg").cache) == (400, "HIT")


def test_only_a_listed_client_may_purge(start, origin):
    origin.add("/a", b"a")
    cache = start({"purge_from": ["192.0.2.7"]}, trusted_proxies=LOCAL)
    cache.get("/a")
    listed = {"X-Forwarded-For": "192.0.2.7"}
    assert purge(cache, "/a") == purge(cache, "/*", {"X-Forwarded-For": "192.0.2.8"}) == 403
    assert request_from("127.0.0.2", cache, "/a", listed, "PURGE").status == 403
    assert cache.get("/a").cache == "HIT"
    assert (purge(cache, "/a", listed), cache.get("/a").cache) == (200, "MISS")


def test_each_route_lists_its_own_purging_clients(start, origin):
    origin.add("/theirs/a", b"a")
    cache = start(routes=[{"origin": origin.url, **PURGING},
                          {"origin": origin.url, "prefix": "/theirs", "purge_from": ["192.0.2.7"]}])
    cache.get("/theirs/a")
    assert purge(cache, "/theirs/a") == purge(cache, "/theirs/*") == 403
    assert cache.get("/theirs/a").cache == "HIT"


def test_purge_needs_no_signature_and_passes_the_other_rules(start, origin):
    origin.add("/a", b"a")
    cache = start({**PURGING, "signing_keys": ["key"], "deny": LOCAL, "methods": ["GET"],
                   "https_only": True})
    cache.warm(["/a"])
    assert cache.get(succeed("sign", "/a", "--key", "key").strip()).status == 403
    assert purge(cache, "/a") == 200
    assert not cache.inspect("/a")["cached"]


def test_without_purge_from_the_method_is_relayed(cache, origin):
    origin.add("/a", b"a")
    cache.get("/a")
    reply = cache.get("/a", method="PURGE")
    assert (reply.status, reply.cache) == (501, "BYPASS")
    assert cache.get("/a").cache == "HIT"
