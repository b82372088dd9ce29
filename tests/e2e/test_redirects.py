"""Declined requests: where they are sent, and when they are relayed instead."""

import itertools

import pytest
from clients import wait_until
from origin import noise
from programs import curl
from tessera import CHUNK, run

BODY = noise(2 * CHUNK)
NEW = (f"/v?{number}" for number in itertools.count())


@pytest.fixture
def full_edge(start, origin, tmp_path):
    """Starts an edge whose disk is full, so that `xlru` declines whatever is new to it."""
    origin.add("/v", BODY)

    def start_edge(redirect, route=None, **settings):
        disk = {"path": str(tmp_path / next(NEW)[3:]), "size": "2MiB"}
        edge = start(route, storage={"disks": [disk]}, **settings,
                     policy={"disk": "xlru", "redirect": {"health_interval": "100ms", **redirect}})
        edge.warm([next(NEW) for _ in range(20)])
        edge.settle()
        return edge

    return start_edge


def test_two_edges_redirect_to_a_parent_and_relay_once_it_is_dead(start, full_edge, origin):
    parent = start()
    edges = [full_edge({"to": [parent.url]}) for _ in range(2)]
    origin.log.clear()
    assert [curl("-L", edge.url + "/v?shared") for edge in edges] == [BODY, BODY]
    assert [seen.target for seen in origin.log if seen.target != "/"] == ["/v?shared"]
    assert [edge.metric("requests_total", outcome="redirect") for edge in edges] == [1, 1]
    assert edges[0].metric("redirected_bytes_total") > 0
    parent.kill()
    for edge in edges:
        wait_until(lambda: edge.get(next(NEW)).status == 200)
        assert curl("-L", edge.url + next(NEW)) == BODY


def test_a_redirect_comes_from_configuration_and_happens_once(full_edge, make_origin, origin):
    far = make_origin()
    second = full_edge({"to": [far.url]})
    first = full_edge({"to": [second.url]})
    origin.log.clear()
    reply = first.get("/v?k4", {"Host": "evil.example", "X-Forwarded-Host": "evil.example"})
    assert (reply.status, reply.cache) == (302, "REDIRECT")
    assert reply.headers["Cache-Control"] == "no-store"
    assert reply.headers["Location"] == second.url + "/v?k4&tessera-redirected=1"
    assert "/v?k4" not in [seen.target for seen in origin.log]
    assert second.get("/v?k4&tessera-redirected=1").body == BODY


def test_playlists_and_small_objects_are_not_redirected(full_edge, make_origin, origin):
    origin.add("/a.m3u8", BODY)
    origin.add("/small", BODY[:CHUNK])
    assert full_edge({"to": [make_origin().url]}).get("/a.m3u8").body == BODY
    edge = full_edge({"to": [make_origin().url], "min_size": "100KiB"})
    assert [edge.get(target).status for target in ("/small", "/v?large")] == [200, 302]


@pytest.mark.parametrize("trusted", [True, False])
def test_the_longest_network_of_the_client_picks_the_target(full_edge, make_origin, trusted):
    default, wide, narrow, six = (make_origin().url for _ in range(4))
    rules = [{"networks": [network], "to": [url]} for network, url in
             [("192.0.0.0/8", wide), ("192.0.2.0/24", narrow), ("2001:db8::/32", six)]]
    edge = full_edge({"to": [default], "map": rules},
                     trusted_proxies=["127.0.0.0/8"] if trusted else [])
    for chain, url in [("192.0.2.7", narrow), ("192.0.2.7, 192.1.1.1", wide), ("2001:db8::1", six),
                       ("198.51.100.1", default)]:
        location = edge.get(next(NEW), {"X-Forwarded-For": chain}).headers["Location"]
        assert location.startswith((url if trusted else default) + "/")


def test_a_signed_url_stays_valid_across_a_redirect(start, full_edge):
    route = {"signing_keys": ["a-long-enough-secret"]}
    parent = start(route)
    edge = full_edge({"to": [parent.url]}, route)
    url = run("sign", "--key", route["signing_keys"][0], "--expires", "1h", edge.url + "/v?s")
    assert edge.get("/v?s").status == 403
    assert curl("-L", url.stdout.strip()) == BODY
    assert edge.metric("requests_total", outcome="redirect") == 1


def test_with_no_target_a_second_request_is_a_hit(full_edge):
    edge = full_edge({})
    assert [edge.get("/v?again").cache for _ in range(2)] == ["MISS", "HIT"]


def test_cafe_explains_itself_and_remembers_across_a_restart(start, origin, make_origin, tmp_path):
    origin.add("/v", BODY[:CHUNK])
    edge = start(storage={"disks": [{"path": str(tmp_path / "d"), "size": "2MiB"}]},
                 policy={"alpha": 2, "redirect": {"to": [make_origin().url]}})
    edge.admin("/warm", {"urls": [next(NEW) for _ in range(40)]})
    edge.settle()

    def decision():
        edge.get("/v?popular")
        return edge.inspect("/v?popular")["decision"]

    first = decision()
    assert not first["serve"] and first["serve_cost"] > first["redirect_cost"] > 0
    edge.restart()
    wait_until(lambda: edge.metric("tier_bytes", tier="disk") > 0)
    assert decision()["redirect_cost"] > first["redirect_cost"]
    assert wait_until(lambda: decision()["serve"])


def test_a_routes_cache_control_does_not_make_a_redirect_storable(full_edge, make_origin):
    route = {"response_headers": {"set": {"Cache-Control": "max-age=60"}}}
    reply = full_edge({"to": [make_origin().url]}, route).get(next(NEW))
    assert (reply.status, reply.headers["Cache-Control"]) == (302, "no-store")
