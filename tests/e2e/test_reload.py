"""SIGHUP."""

import re
import shutil
import signal
import subprocess

import pytest
from clients import ask, in_background, wait_until
from origin import noise
from tessera import CHUNK, run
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
