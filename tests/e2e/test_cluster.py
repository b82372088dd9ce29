"""HAProxy, two edges, a parent, an origin and Prometheus, as docker/compose.yaml joins them."""

import contextlib
import json
import math
import os
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from clients import begin, wait_until
from cluster import Cluster, get
from origin import noise
from pictures import noisy_png
from tessera import MIB, ROOT, succeed

PATHS = [f"/{number}.png" for number in range(16)]
PICTURE = noisy_png(1)
FILM = noise(33 * MIB)  # More than an edge's disk.


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    media = tmp_path_factory.mktemp("media")
    for path in PATHS:
        (media / path[1:]).write_bytes(PICTURE)
    (media / "film.mp4").write_bytes(FILM)
    (media / "hit.mp4").write_bytes(FILM[:20 * MIB])  # More than sockets buffer.
    cluster = Cluster(tmp_path_factory.mktemp("cluster"), media)
    try:
        cluster.start()
        yield cluster
    finally:
        cluster.stop()


def fetch(cluster, target, headers=None):
    return get(cluster.address["haproxy"], target, headers)


def on_every_node(cluster, *arguments):
    succeed(*arguments, "--admin", f"nodes:{cluster.admin_port}",
            "--token-file", cluster.token_file, env={**os.environ, **cluster.resolver})


def test_every_size_and_range_of_an_object_is_stored_on_one_edge(cluster):
    on_every_node(cluster, "purge", "--prefix", "/")
    cluster.wait_idle()
    for path in PATHS:
        assert fetch(cluster, path).body == PICTURE
        assert fetch(cluster, path, {"Range": "bytes=5-9"}).body == PICTURE[5:10]
        assert [fetch(cluster, f"{path}?w={width}").status for width in (20, 30)] == [200, 200]
    assert {tuple(cluster.holders(path)) for path in PATHS} == {("edge1",), ("edge2",)}


def test_a_crowd_on_one_object_spills_over_to_the_other_edge(cluster):
    def answered():
        return [cluster.ask_admin(edge, "/object?url=/hit.mp4").json()["decision"] is not None
                for edge in ("edge1", "edge2")]

    port = int(cluster.address["haproxy"].split(":")[1])
    with contextlib.ExitStack() as viewers:
        viewers.enter_context(begin(port, "/hit.mp4"))
        assert answered().count(True) == 1
        for _ in range(7):
            viewers.enter_context(begin(port, "/hit.mp4"))
        assert answered() == [True, True]
    cluster.wait_idle()


def test_the_parent_takes_what_an_edge_declines(cluster):
    reply = fetch(cluster, "/film.mp4", {"Range": f"bytes=0-{len(FILM) - 1}"})
    assert reply.cache == "REDIRECT"
    parent = cluster.address["parent"]
    target = f"http://parent.localhost:{parent.split(':')[1]}"
    assert reply.headers["Location"].startswith(f"{target}/")
    assert get(parent, reply.headers["Location"].removeprefix(target)).body == FILM
    assert "parent" in cluster.holders("/film.mp4")


def test_an_edge_logs_the_address_that_haproxy_saw(cluster):
    fetch(cluster, "/who", {"X-Forwarded-For": "192.0.2.1"})
    [line] = wait_until(lambda: [line for log in cluster.folder.glob("edge?/access.log")
                                 for line in log.read_text().splitlines() if "/who" in line])
    assert json.loads(line)["client"] == "127.0.0.1"


def test_warm_and_purge_reach_every_node(cluster):
    on_every_node(cluster, "warm", PATHS[0])
    assert cluster.holders(PATHS[0]) == {"edge1", "edge2", "parent"}
    on_every_node(cluster, "purge", PATHS[0])
    assert cluster.holders(PATHS[0]) == set()


def test_no_request_fails_once_a_killed_edge_is_marked_down(cluster):
    marked_down = threading.Event()
    under_load = threading.Barrier(5)

    def succeeds(path):
        try:
            return fetch(cluster, path).body == PICTURE
        except Exception:  # A response may be cut anywhere.
            return False

    def client():
        before = all(map(succeeds, PATHS))
        under_load.wait()
        while not marked_down.is_set():
            for path in PATHS:
                succeeds(path)
        return before and all(map(succeeds, 3 * PATHS))

    with ThreadPoolExecutor(4) as pool:
        verdicts = [pool.submit(client) for _ in range(4)]
        under_load.wait()
        try:
            cluster.kill("edge2")
            cluster.wait_marked("edge2", "DOWN")
        finally:
            marked_down.set()
    cluster.start_edge("edge2")
    cluster.wait_marked("edge2", "UP")
    assert [verdict.result() for verdict in verdicts] == [True] * 4


def test_every_query_of_the_dashboard_returns_numbers(cluster):
    dashboard = json.loads((ROOT / "deploy" / "grafana" / "tessera.json").read_text())
    queries = {target["expr"].replace("$instance", ".+").replace("$__rate_interval", "1m")
               for panel in dashboard["panels"] for target in panel.get("targets", [])}
    assert len(queries) > 30

    def all_answered():
        on_every_node(cluster, "purge", PATHS[0])
        fetch(cluster, f"{PATHS[0]}?w=20")
        queries.difference_update(
            [query for query in queries if any(map(math.isfinite, cluster.query(query)))])
        return not queries

    try:
        wait_until(all_answered)
    finally:
        print("unanswered:", *queries, sep="\n")
    wait_until(lambda: cluster.query("up") == [1] * 4, "every target up")
