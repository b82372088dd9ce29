"""Clients that load or time a server, from a core of their own."""

import http.client
import os
import random
import re
import subprocess
import tempfile
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from statistics import quantiles

from bench.support.origin import Get
from bench.support.report import require
from bench.support.servers import CLIENT_CORE, Server, pinned

SCRIPT = Path(__file__).parent / "requests.lua"
BODIES_CHECKED = 8


@dataclass(frozen=True)
class Load:
    requests: int
    seconds: float
    median_ms: float
    p99_ms: float
    longest_ms: float

    @staticmethod
    def of(milliseconds: Sequence[float], seconds: float) -> "Load":
        percentiles = quantiles(milliseconds, n=100)
        return Load(len(milliseconds), seconds, percentiles[49], percentiles[98], max(milliseconds))


def wrk(server: Server, gets: Sequence[Get], seconds: int, connections: int = 64,
        once: bool = False) -> Load:
    """Asks for `gets` in order, round and round. Then checks the bodies of some that it reached."""
    with tempfile.NamedTemporaryFile("w") as listing:
        listing.writelines(f"{get.path} {get.range_header()}\n" for get in gets)
        listing.flush()
        host = ["--header", f"Host: {server.host}"] if server.host else []
        report = subprocess.check_output(
            [*pinned(CLIENT_CORE), "wrk", "-t1", f"-c{connections}", f"-d{seconds}s", "--timeout",
             "30s", *host, "--script", str(SCRIPT), server.url("/"), "--", listing.name,
             "once" if once else "again"], text=True)
    requests, errors, duration, *latencies = map(float, report.splitlines()[-1].split())
    require(errors == 0 and requests > 0, f"wrk saw errors from {server.name}:\n{report}")
    reached = gets[:int(requests)]
    for get in random.sample(reached, min(len(reached), BODIES_CHECKED)):
        get.check(server)
    return Load(int(requests), duration / 1e6, *(microseconds / 1000 for microseconds in latencies))


def once_each(server: Server, gets: Sequence[Get], connections: int = 16) -> Load:
    load = wrk(server, gets, 1800, connections, once=True)
    require(load.requests >= len(gets), f"{server.name} did not finish in half an hour")
    return load


def probe(server: Server, get: Get, seconds: int) -> Load:
    """Times one request every 2 ms. Under full load, the wait would be in the client's queue."""
    def time_requests() -> list[float]:
        os.sched_setaffinity(0, [CLIENT_CORE])
        times = []
        with closing(http.client.HTTPConnection("127.0.0.1", server.port)) as connection:
            for _ in range(500 * seconds):
                began = time.perf_counter()
                connection.request("GET", get.path)
                body = connection.getresponse().read()
                times.append((time.perf_counter() - began) * 1000)
                require(body == get.body(), f"{server.name} gave the wrong bytes for {get}")
                time.sleep(0.002)
        return times

    with ThreadPoolExecutor(1) as own_thread:
        return Load.of(own_thread.submit(time_requests).result(), seconds)


def h2load(url: str, size: int, seconds: int) -> Load:
    """Eight connections of eight streams, under TLS 1.3 with AES-128-GCM."""
    with tempfile.NamedTemporaryFile("r") as log:
        report = subprocess.check_output(
            [*pinned(CLIENT_CORE), "h2load", "-c8", "-m8", f"-D{seconds}", "--npn-list=h2",
             "--tls13-ciphers=TLS_AES_128_GCM_SHA256", f"--log-file={log.name}", url], text=True)
        answers = [line.split()[1:] for line in log]
    body_bytes = int(re.findall(r"\((\d+)\) data", report)[0])
    require(" 0 failed" in report and {status for status, _ in answers} == {"200"}
            and len(answers) <= body_bytes / size <= len(answers) + 64,
            f"h2load saw errors:\n{report}")
    return Load.of([int(microseconds) / 1000 for _, microseconds in answers], seconds)
