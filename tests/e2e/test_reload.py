"""SIGHUP."""

import re
import shutil
import signal
import subprocess

import pytest
from clients import ask, in_background, wait_until
from origin import noise
from pictures import noisy_png
from tessera import CHUNK, MIB, run
from tls_client import connect_tls, make_key_pair, trusting


def test_routes_limits_keys_and_policy_change_and_the_cache_stays(cache, origin, make_origin):
    other = make_origin()
    origin.add("/a", b"first")
    other.add("/new/a", b"second")
    cache.get("/a")
    cache.config["routes"].append({"prefix": "/new", "origin": other.url,
                                   "signing_keys": ["k" * 32]})
    cache.config.update(limits={"url_bytes": "256B"},
                        policy={"alpha": 2, "gamma": 0.5, "redirect": {"to": [other.url]}})
    cache.reload()
    assert cache.get("/a").cache == "HIT"
    assert cache.get("/new/a").status == 403
    assert cache.get(run("sign", "/new/a", "--key", "k" * 32).stdout.strip()).body == b"second"
    assert cache.get("/" + "a" * 300).status == 414
    cache.wait_metric("alpha", 2)
    cache.wait_metric("redirect_target_healthy", 1)
    assert "restart" not in cache.log()


def test_a_response_under_way_outlives_its_route(cache, origin, make_origin):
    file = origin.add("/a", noise(4 * CHUNK))
    gate = file.gate(CHUNK)
    reply = in_background(cache.get, "/a")
    gate.wait_reached()
    cache.config["routes"] = [{"origin": make_origin().url}]
    cache.reload()
    gate.open()
    assert reply.result().body == file.body
    assert cache.get("/a").status == 404


def test_a_request_keeps_the_settings_that_it_began_with(cache, origin):
    file = origin.add("/a.png", noisy_png(1), {"Cache-Control": "no-cache"})
    cache.get("/a.png?w=40")
    gate = file.gate()
    thumbnail = in_background(cache.get, "/a.png?w=50")
    gate.wait_reached()
    cache.config["limits"] = {"variants": 1}
    cache.reload()
    gate.open()
    assert thumbnail.result().status == 200
    assert cache.metric("refusals_total", limit="variants") == 0
    cache.get("/a.png?w=60")
    assert cache.metric("refusals_total", limit="variants") > 0


def test_replaced_settings_are_freed(start, origin, tmp_path):
    (tmp_path / "mark.png").write_bytes(noisy_png(1, 580, 580))  # About 1 MiB.
    cache = start({"images": {"watermark": {"image": str(tmp_path / "mark.png")}}})
    if cache.is_sanitized():
        pytest.skip("a sanitizer holds freed memory back")
    origin.add("/a", b"fine")

    def reload(times):
        for _ in range(times):
            cache.reload()
            assert cache.get("/a").body == b"fine"

    reload(10)
    before = cache.resident_bytes()
    reload(100)
    assert cache.resident_bytes() - before < 30 * MIB


@pytest.mark.parametrize("before, after, outcome", [
    ({"request_headers": {"set": {"Host": "a.example"}}},
     {"request_headers": {"set": {"Host": "b.example"}}}, "MISS"),
    ({}, {"request_headers": {"set": {"X-Tenant": "b"}}}, "MISS"),
    ({}, {"request_headers": {"drop": ["X-Tenant"]}}, "MISS"),
    ({"prefix": "/p"}, {"prefix": "/p", "strip_prefix": True}, "MISS"),
    ({"images": {"renditions": "/1/{name}_{size}{ext}"}},
     {"images": {"renditions": "/2/{name}_{size}{ext}"}}, "MISS"),
    ({"request_headers": {"set": {"Host": "a.example", "X-Api-Key": "1", "Authorization": "1"}}},
     {"request_headers": {"set": {"host": "a.example", "X-Api-Key": "2", "Authorization": "2"}}},
     "HIT"),
    ({"request_headers": {"set": {"X-Pass": "1"}, "credentials": ["x-pass"]}},
     {"request_headers": {"set": {"X-Pass": "2"}, "credentials": ["x-pass"]}}, "HIT"),
    ({}, {"prefix": "/p", "stale_if_error": "1h"}, "HIT")])
@pytest.mark.parametrize("adopt", ["reload", "restart"])
def test_a_change_of_what_chooses_the_object_gives_misses(
        start, origin, before, after, outcome, adopt):
    for target in "/p/a.png", "/a.png":
        origin.add(target, noisy_png(1), {"Cache-Control": "public, max-age=3600"})
    cache = start(before)
    cache.get("/p/a.png?w=50")
    cache.settle()
    cache.config["routes"] = [{"origin": origin.url, **after}]
    getattr(cache, adopt)()
    assert cache.inspect("/p/a.png")["cached"] == (outcome == "HIT")
    assert cache.get("/p/a.png?w=50").cache == outcome


def test_a_renewed_certificate_is_served(start, origin, tls, tmp_path):
    cache = start(tls=tls)
    origin.add("/a", b"fine")
    (tmp_path / "new").mkdir()
    renewed = make_key_pair(tmp_path / "new", "localhost")
    with connect_tls(cache.tls_port, trusting(tls)) as older:
        for part in renewed:
            shutil.copy(renewed[part], tls[part])
        cache.reload()
        with connect_tls(cache.tls_port, trusting(renewed)) as newer:
            assert ask(newer).body == ask(older).body == b"fine"


@pytest.mark.parametrize("change, cause", [
    ({"limits": {"rangs": 1}}, r"tessera.yaml:\d+.*nearest known key is 'ranges'"),
    ({"placement": {"plan": "/no/such/plan"}}, "/no/such/plan"),
    ({"tls": {"certificate": __file__}}, "test_reload.py")])
def test_a_bad_file_leaves_the_old_configuration_and_says_why(start, origin, tls, change, cause):
    cache = start(tls=tls)
    origin.add("/a", b"fine")
    for section, keys in change.items():
        cache.config[section] = {**cache.config.get(section, {}), **keys}
    cache.config["routes"][0]["prefix"] = "/elsewhere"
    cache.reload("failed")
    assert re.search("keeping the old configuration: .*" + cause, cache.log()), cache.log()
    assert cache.get("/a").body == b"fine"


def test_what_needs_a_restart_is_named_and_the_rest_applies(start, origin):
    cache = start(admin={"token": "t" * 32})
    cache.config.update(threads=3, admin={"listen": "off"})
    cache.config["storage"]["memory"] = "1MiB"
    cache.config["routes"][0]["prefix"] = "/elsewhere"
    cache.write_config()
    cache.process.send_signal(signal.SIGHUP)
    wait_until(lambda: "reloaded" in cache.log())
    assert re.findall("a change of (.*) needs a restart", cache.log()) == [
        "admin.listen", "threads", "storage.memory"]
    assert (cache.get("/a").status, cache.admin("/metrics").status) == (404, 401)
    assert not origin.log


def test_twenty_reloads_under_load_fail_no_request(cache, origin):
    origin.add("/a", noise(1000))
    origin.add("/b", noise(1000), {"Cache-Control": "no-store"})
    loads = [subprocess.Popen(["wrk", "-t1", "-c4", "-d300s", "--timeout", "60s", cache.url + path],
                              stdout=subprocess.PIPE, text=True) for path in ("/a", "/b")]
    try:
        for round in range(20):
            for outcome in "hit", "bypass":
                cache.wait_metric("requests_total",
                                  cache.metric("requests_total", outcome=outcome) + 1,
                                  outcome=outcome)
            cache.config["routes"][0]["default_ttl"] = f"{round + 1}h"
            cache.reload()
    finally:
        for load in loads:
            load.send_signal(signal.SIGINT)
    for report in (load.communicate()[0] for load in loads):
        assert "requests in" in report and not re.search("Non-2xx|Socket errors", report), report
    assert sum(seen.target == "/a" for seen in origin.log) == 1
