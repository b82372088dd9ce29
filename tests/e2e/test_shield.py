"""One Tessera as the origin of another, and forwarding loops."""

import re
import threading

import clients
import pytest
from clients import PATIENCE, in_background
from origin import noise
from tessera import CHUNK

# Longer than a client waits, so that a request stuck in a loop fails its test.
NO_TIMEOUT = {"origin": "1h"}


def lead_to(hop, daemon, barrier=None):
    """Makes the scripted origin `hop` a proxy of /a to `daemon`."""

    def forward(handler):
        if barrier and len(hop.log) == 1:
            barrier.wait(PATIENCE)
        reply = clients.request(daemon.port, handler.path, dict(handler.headers), handler.command)
        return hop.file(reply.body, {"Cache-Control": "no-store"}, status=reply.status)

    hop.files["/a"] = forward


def test_edges_share_one_fetch_through_a_shield(start, origin):
    file = origin.add("/v", noise(3 * CHUNK))
    gate = file.gate()
    shield = start()
    edges = [start({"origin": shield.url}) for _ in range(2)]
    replies = [in_background(edge.get, "/v", {"CDN-Loop": "other.example"}) for edge in edges]
    shield.wait_metric("collapsed_requests_total", 1)
    gate.open()
    assert [reply.result().body for reply in replies] == [file.body] * 2
    assert edges[0].get("/v").headers.get_all("X-Cache") == ["HIT"]
    [seen] = origin.log
    assert re.fullmatch(r"other\.example(, tessera-[0-9a-f]{16}){2}", seen.headers["CDN-Loop"])


@pytest.mark.parametrize("method, headers", [
    ("GET", {}), ("HEAD", {}), ("POST", {}), ("GET", {"Range": "bytes=5-"}),
    ("GET", {"CDN-Loop": 'a; b="open'})])
def test_a_route_that_leads_to_itself_is_508(start, origin, method, headers):
    cache = start({"request_headers": {"drop": ["CDN-Loop", "Via"]}}, timeouts=NO_TIMEOUT)
    lead_to(origin, cache)
    reply = cache.get("/a", headers, method)
    assert (reply.status, len(origin.log)) == (508, 1)
    assert method == "HEAD" or reply.body.startswith(b"a forwarding loop")


def test_a_fill_that_loops_does_not_wait_for_itself(start, origin):
    cache = start(timeouts=NO_TIMEOUT)
    origin.add("/a", noise(3 * CHUNK))
    assert cache.get_range("/a", "0-0").status == 206
    lead_to(origin, cache)
    reply = cache.get_range("/a", f"{2 * CHUNK}-")
    assert (reply.status, b"answered 508" in reply.body) == (502, True)


def test_two_nodes_that_lead_to_each_other_do_not_wait_for_each_other(start, make_origin):
    hops = [make_origin(), make_origin()]
    nodes = [start({"origin": hop.url}, timeouts=NO_TIMEOUT) for hop in hops]
    both_are_fetching = threading.Barrier(2)
    for hop, node in zip(hops, reversed(nodes)):
        lead_to(hop, node, both_are_fetching)
    replies = [in_background(node.get, "/a") for node in nodes]
    assert [reply.result().status for reply in replies] == [508, 508]


def test_a_request_passes_at_most_eight_nodes(cache, origin):
    origin.add("/a", b"x")
    statuses = [cache.get("/a", {"CDN-Loop": ", ".join(f"tessera-{n}" for n in range(hops))}).status
                for hops in (8, 7)]
    assert statuses == [508, 200]
