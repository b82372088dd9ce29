"""500 viewers of one live HLS stream: origin requests, CPU, and the delay to the live edge.

Players either poll as RFC 8216 says, or wait on blocking reloads. The delay runs from a segment's
publication until a viewer has all of it. It includes the wait for the one process that plays them
all. Tessera has its default settings, and nginx a worker for each core.
"""

import asyncio
import re
import socket
import time
from collections.abc import Callable
from contextlib import AbstractContextManager
from statistics import median, quantiles
from typing import NamedTuple

from bench.support.broadcast import PLAYLIST, SEGMENT_BYTES, SEGMENT_SECONDS, Schedule, broadcast
from bench.support.caches import Setup, run_nginx
from bench.support.options import BINARY, KIB, Options
from bench.support.report import print_table, require
from bench.support.servers import Server, free_port, running

VIEWERS = 500
PATIENCE = 30


class Figures(NamedTuple):
    segment_requests: float
    playlist_requests: float
    microseconds: float
    median_delay: float
    p99_delay: float


def tessera(setup: Setup) -> AbstractContextManager[Server]:
    port, folder = free_port(), setup.folder("tessera")
    return running("Tessera", [
        str(BINARY), "serve", "--listen", f"127.0.0.1:{port}", "--origin", setup.origin,
        "--cache-dir", str(folder / "cache"), "--set", "admin.listen=127.0.0.1:0",
        "--set", "access_log=off"], port, folder)


def nginx(setup: Setup) -> AbstractContextManager[Server]:
    return run_nginx(setup.folder("nginx"), "nginx-live.conf", None,
                     "user root; worker_processes auto;", master=True,
                     origin=setup.origin.removeprefix("http://"))


class Player:
    """One connection. Of a response it keeps only the beginning."""

    DISCARDED = memoryview(bytearray(SEGMENT_BYTES))

    def __init__(self, connection: socket.socket, name: str) -> None:
        self.connection = connection
        self.name = name

    async def get(self, target: str) -> tuple[bytes, int]:
        """The beginning of the body, which is all of a playlist, and its length."""
        loop = asyncio.get_running_loop()
        await loop.sock_sendall(self.connection, (
            f"GET {target} HTTP/1.1\r\nHost: live\r\nUser-Agent: {self.name}\r\n\r\n").encode())
        received = b""
        while b"\r\n\r\n" not in received:
            received += await self.receive()
        head, _, body = received.partition(b"\r\n\r\n")
        require(head.startswith(b"HTTP/1.1 200"), f"{target} was answered with {head!r}")
        length = int(re.findall(rb"(?i)content-length: (\d+)", head)[0])
        while len(body) < min(length, KIB):
            body += await self.receive()
        left = length - len(body)
        while left:
            count = await loop.sock_recv_into(self.connection, self.DISCARDED[:left])
            require(count > 0, f"{target} was cut short")
            left -= count
        return body, length

    async def receive(self) -> bytes:
        data = await asyncio.get_running_loop().sock_recv(self.connection, 4 * KIB)
        require(bool(data), "a connection was closed")
        return data

    async def play(self, last: int, blocking: bool) -> dict[int, float]:
        """From the live edge up to segment `last`. Gives when it had each."""
        had: dict[int, float] = {}
        newest = 0
        while newest < last:
            began = time.monotonic()
            query = f"?_HLS_msn={newest + 1}" if blocking and had else ""
            playlist, _ = await self.get(PLAYLIST + query)
            listed = [int(number) for number in re.findall(rb"s(\d+)\.ts", playlist)]
            new = [number for number in listed if number > newest] if had else listed[-1:]
            for newest in new:
                _, length = await self.get(f"/s{newest}.ts")
                require(length == SEGMENT_BYTES, "a segment has the wrong length")
                had[newest] = time.monotonic()
            if not blocking and newest < last:
                await sleep_until(began + SEGMENT_SECONDS / (1 if new else 2))
        return had


async def sleep_until(moment: float) -> None:
    await asyncio.sleep(moment - time.monotonic())


async def watch(server: Server, schedule: Schedule, measured: range,
                blocking: bool) -> tuple[float, list[float]]:
    """The server's CPU seconds while the measured segments are the newest, and their delays."""
    async def viewer(number: int) -> list[float]:
        await asyncio.sleep(number / VIEWERS * SEGMENT_SECONDS)
        with socket.create_connection(("127.0.0.1", server.port)) as connection:
            connection.setblocking(False)
            had = await Player(connection, f"viewer {number}").play(measured.stop, blocking)
        require(set(measured) <= set(had), f"a viewer of {server.name} missed a segment")
        return [had[segment] - schedule.published(segment) for segment in measured]

    async def cpu_before(segment: int) -> float:
        await sleep_until(schedule.published(segment) - 0.1)
        return server.cpu_seconds()

    cpu = asyncio.gather(cpu_before(measured.start), cpu_before(measured.stop))
    delays = await asyncio.wait_for(asyncio.gather(*map(viewer, range(VIEWERS))),
                                    len(measured) * SEGMENT_SECONDS + PATIENCE)
    before, after = await cpu
    return after - before, [delay for own in delays for delay in own]


def measure(options: Options, cache: Callable[[Setup], AbstractContextManager[Server]],
            blocking: bool) -> Figures:
    scratch = options.scratch / ("blocking" if blocking else "polling")
    with broadcast(scratch) as origin, cache(Setup(scratch, origin.server.url(""))) as server:
        first = origin.schedule.newest() + 2  # All have joined by then.
        measured = range(first, first + (2 if options.quick else 15))
        cpu, delays = asyncio.run(watch(server, origin.schedule, measured, blocking))
        requests = origin.requests()
    start, stop = map(origin.schedule.published, (measured.start, measured.stop))
    segments = {f"/s{number}.ts" for number in measured}
    reloads = sum(start <= when < stop for when, target in requests if target.startswith(PLAYLIST))
    return Figures(sum(target in segments for _, target in requests) / len(measured),
                   reloads / len(measured), 1e6 * cpu / (VIEWERS * (stop - start)),
                   1000 * median(delays), 1000 * quantiles(delays, n=100)[-1])


def run(options: Options) -> None:
    rows = []
    for players, blocking in ("Polling", False), ("Blocking", True):
        ours = measure(options, tessera, blocking)
        results = {"Tessera": ours}
        if "nginx" in options.only:
            results["nginx"] = measure(options, nginx, blocking)
        for name, figures in results.items():
            rows.append([players, name, *(f"{figure:.{places}f}" for figure, places
                                          in zip(figures, (2, 2, 0, 0, 0)))])
        if peer := results.get("nginx"):
            rows.append([players, "nginx over Tessera",
                         *(f"{theirs / own:.2f}" for theirs, own in zip(peer, ours))])
    print_table(["Players", "Cache", "Origin requests a segment", "A playlist change",
                 "CPU µs a viewer-second", "Median delay, ms", "p99 delay, ms"], rows)
