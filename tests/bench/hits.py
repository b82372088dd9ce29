"""Server CPU per cache hit, beside nginx proxy_cache.

The server has one core and wrk another. On large bodies wrk saturates first, so the figure is CPU
time per response, not responses per second. The servers take turns, so that drift hits both.
"""

import os
import re
import subprocess
from statistics import median

from bench.support.options import KIB, MIB, Options
from bench.support.report import print_table, require
from bench.support.servers import Server, nginx, pinned, synthetic_body, synthetic_origin, tessera

SIZES = {"4 KiB": 4 * KIB, "64 KiB": 64 * KIB, "2 MiB": 2 * MIB}
PROXY_CACHE = """location / {{
  proxy_pass {origin}; proxy_cache cache; add_header X-Cache $upstream_cache_status;
}}"""


def check_hit(server: Server, path: str) -> None:
    body, outcome = server.get(path)
    require(body == synthetic_body(path), f"{server.url(path)} has the wrong body")
    require(outcome == "HIT", f"{server.url(path)} is a {outcome}, not a HIT")


def microseconds_per_hit(server: Server, path: str, seconds: int, client_core: int) -> float:
    check_hit(server, path)
    before = server.cpu_seconds()
    report = subprocess.check_output(
        [*pinned(client_core), "wrk", "-t1", "-c64", f"-d{seconds}s", "--timeout", "30s",
         server.url(path)], text=True)
    spent = server.cpu_seconds() - before
    check_hit(server, path)
    require("Non-2xx" not in report and "Socket errors" not in report, f"wrk saw errors:\n{report}")
    return spent * 1e6 / int(re.findall(r"(\d+) requests in", report)[0])


def spread(values: list[float], digits: int) -> str:
    return f"{median(values):.{digits}f} ({min(values):.{digits}f} to {max(values):.{digits}f})"


def run(options: Options) -> None:
    rounds, seconds = (1, 1) if options.quick else (3, 5)
    cores = sorted(os.sched_getaffinity(0))
    server_core, client_core = cores[0], cores[-1]
    rows = []
    with (
        synthetic_origin() as origin,
        tessera(options.scratch, origin, ["threads=1"], core=server_core) as ours,
        nginx(options.scratch, PROXY_CACHE.format(origin=origin), core=server_core) as peer,
    ):
        for label, size in SIZES.items():
            path = f"/{size}/hit.jpg"
            costs: dict[Server, list[float]] = {ours: [], peer: []}
            for server in [ours, peer] * 3:  # A policy may admit only what is asked for again.
                server.get(path)
            for server in [ours, peer] * rounds:
                costs[server].append(microseconds_per_hit(server, path, seconds, client_core))
            ratios = [theirs / mine for mine, theirs in zip(costs[ours], costs[peer])]
            rows.append([label, spread(costs[ours], 1), spread(costs[peer], 1), spread(ratios, 2)])
    print_table(["Body", "Tessera, µs", "nginx, µs", "Hits per CPU second, over nginx's"], rows)
    print(f"\nMedian (range) over {rounds} x {seconds} s.")
