"""What the shipped haproxy.cfg tells the edges, for which a scripted server stands in."""

import socket
import subprocess

import pytest
from clients import request
from tessera import ROOT


@pytest.fixture
def front(origin, tmp_path):
    """The port of a HAProxy whose two edges are both `origin`, and are named in X-Edge."""
    shipped = (ROOT / "deploy" / "haproxy" / "haproxy.cfg").read_text()
    (tmp_path / "haproxy.cfg").write_text(
        shipped.replace("\nbackend edges\n", "\nbackend edges\n    http-send-name-header X-Edge\n"))
    origin.add("/readyz", b"")
    with (socket.create_server(("127.0.0.1", 0)) as clients,
          socket.create_server(("127.0.0.1", 0)) as monitor):
        settings = {"CLIENT_LISTEN": f"fd@{clients.fileno()}",
                    "MONITOR_LISTEN": f"fd@{monitor.fileno()}", "EDGE1": "127.0.0.1",
                    "EDGE2": "127.0.0.1", "EDGE_PORT": str(origin.port),
                    "EDGE_ADMIN_PORT": str(origin.port)}
        with subprocess.Popen(
                ["/usr/sbin/haproxy", "-db", "-f", tmp_path / "haproxy.cfg"],
                env=settings, pass_fds=[clients.fileno(), monitor.fileno()]) as haproxy:
            yield clients.getsockname()[1]
            haproxy.kill()


def test_all_viewers_of_a_segment_meet_on_one_edge(front, origin):
    def edges_of(paths):
        origin.log.clear()
        for path in paths:
            request(front, path)
        return {seen.headers["X-Edge"] for seen in origin.log if seen.target != "/readyz"}

    grants = [f"tessera-grant-{number}-{number:064x}/" for number in range(16)]
    assert len(edges_of(f"/film/{grant}1.ts?a={grant}" for grant in ["", *grants])) == 1
    assert len(edges_of(f"/film/{grants[0]}{number}.ts" for number in range(16))) == 2


def test_no_client_can_claim_a_scheme(front, origin):
    request(front, "/a", {"X-Forwarded-Proto": "https", "X-Forwarded-Ssl": "on"})
    [seen] = [seen.headers for seen in origin.log if seen.target == "/a"]
    assert (seen["X-Forwarded-Proto"], seen["X-Forwarded-Ssl"]) == ("http", None)
