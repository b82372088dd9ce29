"""What one client sends must not change what the others get."""

import pytest
from clients import in_background
from origin import noise
from tessera import CHUNK

UNSTATED = {"Cache-Control": None, "ETag": None}
FORWARDING = {"query": {"forward": ["token"]}}
VIDEO = noise(4 * CHUNK)
LATER = {"Range": f"bytes={3 * CHUNK}-"}


def guard(origin, target, granted, refused):
    origin.files[target] = lambda handler: granted if "token=good" in handler.path else refused


def test_a_bad_token_that_is_redirected_stores_nothing(start, origin):
    origin.add("/denied", b"denied")
    guard(origin, "/a", origin.file(b"secret"),
          origin.file(b"", {"Location": "/denied", **UNSTATED}, status=302))
    cache = start({**FORWARDING, "follow_redirects": True})
    assert [cache.get(f"/a?token={token}").body for token in ("bad", "good")] == [
        b"denied", b"secret"]


@pytest.mark.parametrize("status", [403, 404])
def test_a_bad_token_for_a_missing_chunk_is_refused_alone(start, origin, status):
    refusal = origin.file(b"no", UNSTATED, status=status)
    guard(origin, "/v", origin.file(VIDEO), refusal)
    cache = start(FORWARDING)
    cache.get_range("/v?token=good", "0-9")
    gate = refusal.gate()
    bad = in_background(cache.get, "/v?token=bad", LATER)
    gate.wait_reached()
    good = in_background(cache.get, "/v?token=good", LATER)
    cache.wait_metric("collapsed_requests_total", 1)
    gate.open()
    assert (bad.result().status, good.result().body) == (status, VIDEO[3 * CHUNK:])
    assert cache.get("/v?token=bad", {"Cache-Control": "no-cache"}).status == status
    assert cache.get_range("/v?token=good", "0-9").cache == "HIT"


def test_files_that_a_redirects_query_chooses_are_not_joined(start, origin):
    files = [origin.add(f"/dl?id={n}", noise(len(VIDEO), n), {"ETag": '"same"'}) for n in (0, 1)]
    link = origin.add("/v", b"", {"Location": "/dl?id=0", **UNSTATED}, status=302)
    cache = start({"follow_redirects": True})
    cache.get_range("/v", "0-9")
    link.headers["Location"] = "/dl?id=1"
    assert cache.get("/v").body == files[1].body


@pytest.mark.parametrize("status, headers", [(400, {}), (429, {}), (403, {"Cookie": "a=bad"})])
def test_an_error_that_a_client_provokes_is_not_stored_by_its_class(start, origin, status, headers):
    origin.add("/a", b"no", {"Cache-Control": None}, status=status)
    cache = start({"status_ttl": {"4xx": "1m"}})
    assert cache.get("/a", headers).status == status
    origin.add("/a", b"fine")
    assert cache.get("/a").body == b"fine"


@pytest.mark.parametrize("rule", [{"deny": ["all"]}, {"signing_keys": ["key"]}], ids=str)
def test_slashes_that_an_origin_merges_do_not_lead_past_a_guard(start, origin, rule):
    cache = start(routes=[{"origin": origin.url},
                          {"origin": origin.url, "prefix": "/private", **rule}])
    statuses = [cache.get(path).status for path in ("/private/a", "//private/a", "/private%2fa")]
    assert (statuses, origin.log) == ([403, 400, 400], [])
    assert cache.get("//public/a").status == 404


def test_a_fill_that_nobody_reads_gives_way_to_a_request(start, origin):
    gate = origin.add("/weak", noise(40 * CHUNK), {"ETag": 'W/"1"'}, ranges=False).gate(CHUNK + 1)
    never = origin.files["/weak"].gate(3 * CHUNK)
    origin.add("/other", b"other")
    cache = start(limits={"origin_connections": 1, "origin_queue": 1})
    cache.get_range("/weak", "0-9")
    gate.wait_reached()
    waiting = [in_background(cache.get, f"/other?{n}") for n in range(2)]
    cache.wait_metric("refusals_total", 1, limit="origin_queue")
    gate.open()
    assert sorted(reply.result().status for reply in waiting) == [200, 503]
    never.open()
