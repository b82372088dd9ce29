"""Why a response was no plain hit, wherever an operator looks."""

import json
import re

import pytest
from clients import in_background
from origin import noise
from pictures import encode, scene
from tessera import CHUNK, MIB, ROOT, run

PICTURE = encode(scene())
NO_LIFETIME = {"Cache-Control": None, "ETag": None}
ONLY_ABOUT_THE_REQUEST = {"head", "client-no-store", "client-no-cache"}


def reason_of(reply):
    found = re.search(r"; detail=([a-z-]+)$", reply.headers["Cache-Status"])
    return found and found[1]


def assert_told_everywhere(cache, reply, reason, requests=1):
    assert reason_of(reply) == reason
    assert reason in [json.loads(line).get("reason") for line in cache.access_log(requests)]
    assert cache.metric("request_reasons_total", reason=reason) >= 1
    known = cache.inspect("/a")
    assert (known["reason"] == reason and bool(known["explanation"])) == (
        reason not in ONLY_ABOUT_THE_REQUEST)


def test_the_manual_has_every_reason(cache):
    counted = re.findall(r'reason="(.+)"', cache.admin("/metrics").body.decode())
    listed = re.findall(r"(?m)^\| `(.+?)` \|", (ROOT / "docs" / "reasons.md").read_text())
    assert sorted(listed) == sorted(counted)


def test_a_plain_hit_has_no_reason(cache, origin):
    origin.add("/a", b"fine")
    assert cache.inspect("/a")["reason"] is None
    assert [cache.get("/a").headers["Cache-Status"] for _ in range(2)] == [
        "tessera; fwd=uri-miss; stored; detail=absent", "tessera; hit"]
    lines = [json.loads(line) for line in cache.access_log(2)]
    assert {line["outcome"]: line.get("reason") for line in lines} == {
        "MISS": "absent", "HIT": None}
    assert cache.metric("request_reasons_total") == 1


@pytest.mark.parametrize("headers, options, reason", [
    ({"Cache-Control": "private"}, {}, "private"),
    ({"Cache-Control": "no-store"}, {}, "no-store"),
    ({"Set-Cookie": "a=b"}, {}, "set-cookie"),
    ({"Vary": "*"}, {}, "vary-star"),
    (NO_LIFETIME, {}, "no-lifetime"),
    ({"Cache-Control": "no-cache", "ETag": None}, {}, "no-validator"),
    ({**NO_LIFETIME, "Content-Type": "video/mp2t"}, {"chunked": True}, "no-validator")])
def test_what_the_origin_forbids(cache, origin, headers, options, reason):
    origin.add("/a", PICTURE, headers, **options)
    assert_told_everywhere(cache, cache.get("/a"), reason)
    assert reason_of(cache.get_range("/a", "0-9")) == reason_of(cache.get("/a?w=50")) == reason
    assert reason_of(cache.get("/a", None, "HEAD")) == reason
    [result] = cache.admin("/warm", {"urls": ["/a"]}).json()["results"]
    assert result["reason"] == reason and f"({reason})" in result["error"]
    warmed = run("warm", "/a", "--admin", f"127.0.0.1:{cache.admin_port}")
    assert warmed.returncode == 1 and reason in warmed.stdout + warmed.stderr


@pytest.mark.parametrize("method, headers, reason", [
    ("GET", {"Authorization": "a"}, "authorization"),
    ("GET", {"Cache-Control": "no-store"}, "client-no-store"),
    ("HEAD", {}, "head"),
    ("GET", {"Cache-Control": "only-if-cached"}, "error")])
def test_what_the_request_forbids(cache, origin, method, headers, reason):
    origin.add("/a", b"fine")
    assert_told_everywhere(cache, cache.get("/a", headers, method), reason)


@pytest.mark.parametrize("stored, first, second, reason", [
    ({"Vary": "Accept"}, {}, {"Accept": "a/b"}, "vary"),
    ({}, {}, {"Origin": "https://site.example"}, "cors"),
    ({"Cache-Control": "max-age=0"}, {}, {}, "expired"),
    ({}, {}, {"Cache-Control": "no-cache"}, "client-no-cache"),
    ({"Cache-Control": "max-age=0"}, {}, {"Cache-Control": "max-stale"}, "stale"),
    ({}, {"Range": "bytes=0-9"}, {}, "missing-chunks"),
    ({"Cache-Control": None, "Content-Type": "video/mp2t"}, {}, {"Range": f"bytes={MIB}-"},
     "past-end")])
def test_why_what_is_stored_did_not_do(cache, origin, stored, first, second, reason):
    origin.add("/a", noise(3 * CHUNK), stored)
    cache.get("/a", first)
    cache.settle()
    cache.access_log(1)
    assert_told_everywhere(cache, cache.get("/a", second), reason, 2)


def test_what_is_too_large_is_not_reported_as_warmed(start, origin, tmp_path):
    cache = start(access_log="off",
                  storage={"memory": "1MiB", "disks": [{"path": str(tmp_path), "size": "4MiB"}]})
    origin.add("/a", noise(5 * MIB))
    assert cache.get("/a").headers["Cache-Status"] == "tessera; fwd=uri-miss; detail=too-large"
    [result] = cache.admin("/warm", {"urls": ["/a"]}).json()["results"]
    assert "too-large" in result["error"]


def test_what_the_policy_declines(start, origin, make_origin, tmp_path):
    for number, (redirect, reason) in enumerate([([], "declined"),
                                                 ([make_origin().url], "redirect")]):
        cache = start(policy={"alpha": 4, "redirect": {"to": redirect}},
                      storage={"disks": [{"path": str(tmp_path / str(number)), "size": "4MiB"}]})
        origin.add("/a", noise(CHUNK))
        assert {reason_of(cache.get(f"/a?{n}")) for n in range(100)} == {"absent", reason}


def test_the_rarer_reasons(start, origin):
    cache = start({"cors": {"origins": ["*"]}})
    origin.add("/a.jpg", PICTURE)
    origin.add("/moved.jpg", b"", {"Location": "/a.jpg", "Cache-Control": None}, status=302)
    origin.files["/closed"] = lambda handler: handler.wfile.write(
        b"HTTP/1.0 200 OK\r\nCache-Control: max-age=9\r\n\r\nfine") and setattr(
            handler, "close_connection", True)
    assert [reason_of(cache.get(target)) for target in (
        "/a.jpg", "/a.jpg?w=50", "/moved.jpg", "/moved.jpg?w=50", "/closed")] == [
        "absent", "resized", "status", "followed-redirect", "no-length"]
    assert reason_of(cache.get("/a", None, "POST")) == "method"
    preflight = {"Origin": "https://site.example", "Access-Control-Request-Method": "GET"}
    assert reason_of(cache.get("/a", preflight, "OPTIONS")) == "preflight"
    cache.config["routes"][0]["request_headers"] = {"set": {"Host": "other.example"}}
    cache.reload()
    assert reason_of(cache.get("/a.jpg")) == "route-changed"


def test_a_fill_beyond_the_buffers_is_relayed(start, origin):
    cache = start(limits={"buffered": "1MiB"}, storage={"chunk": "2MiB"})
    gate = origin.add("/held", noise(2 * MIB)).gate(9)
    origin.add("/a", b"fine")
    held = in_background(cache.get, "/held")
    cache.wait_metric("buffered_bytes", MIB)
    assert reason_of(cache.get("/a")) == "no-buffers"
    gate.open()
    assert held.result().status == 200
