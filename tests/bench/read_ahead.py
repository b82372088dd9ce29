"""What reading ahead costs the origin and gains the viewers, on synthetic sessions.

Each chunk of `gen-trace sessions` is one range request for a smaller chunk, in order and at once.
Only a chunk's first play can have been read ahead, so popular videos lower the last column.
"""

import csv
import http.client
import subprocess
from contextlib import closing
from typing import NamedTuple

from bench.support.caches import Setup, tessera
from bench.support.metrics import metrics
from bench.support.options import BINARY, KIB, MIB, Options
from bench.support.origin import Get, Origin, synthetic_origin
from bench.support.report import print_table, require
from bench.support.servers import free_port

CHUNK = 64 * KIB
SCALE = 2 * MIB // CHUNK
LONG = ["--video-length", "10m"]
VIEWERS: dict[str, list[str]] = {
    "Whole sessions": LONG,
    "Early leavers": [*LONG, "--early-leavers"],
    "Early leavers who seek": [*LONG, "--early-leavers", "--between-seeks", "2m"],
    "Short sessions": ["--video-length", "2m", "--early-leavers", "--objects", "100000"],
}


class Play(NamedTuple):
    viewer: str
    get: Get


class Bytes(NamedTuple):
    from_origin: int
    read_ahead: float
    used: float


def plays_of(options: Options, name: str) -> list[Play]:
    trace = subprocess.check_output(
        [BINARY, "gen-trace", "sessions", "--clients", "20" if options.quick else "100",
         "--duration", "30m", *VIEWERS[name]], text=True)
    return [Play(row["client"], Get(f"/{int(row['size']) // SCALE}/{row['object']}.mp4",
                                    range(int(row["first"]) // SCALE,
                                          int(row["last"]) // SCALE + 1)))
            for row in csv.DictReader(trace.splitlines())]


def replay(setup: Setup, origin: Origin, plays: list[Play], *settings: str) -> Bytes:
    admin, before = free_port(), origin.body_bytes()
    with (
        tessera(setup, [f"storage.chunk={CHUNK}B", *settings], admin) as server,
        closing(http.client.HTTPConnection("127.0.0.1", server.port)) as connection,
    ):
        for viewer, get in plays:
            connection.request("GET", get.path, None,
                               {"Range": get.range_header(), "User-Agent": viewer})
            require(connection.getresponse().read() == get.body(), "a body is wrong")
        server.settle()
        counts = metrics(server, admin)
    return Bytes(origin.body_bytes() - before, counts["tessera_read_ahead_bytes_total"],
                 counts["tessera_read_ahead_used_bytes_total"])


def row(options: Options, name: str) -> list[str]:
    plays, scratch = plays_of(options, name), options.scratch / name.replace(" ", "-")
    sizes = {Get(play.get.path).size() for play in plays}
    with synthetic_origin(scratch, sizes, metered=True) as origin:
        on = replay(Setup(scratch / "on", origin.url, core=None), origin, plays)
        off = replay(Setup(scratch / "off", origin.url, core=None), origin, plays,
                     "video.read_ahead=0")
    sessions = {(play.viewer, play.get.path) for play in plays}
    return [name, f"{len(plays) / len(sessions):.1f}",
            f"{on.used / on.read_ahead:.2f}" if on.read_ahead else "none read",
            f"{on.from_origin / off.from_origin:.3f}", f"{on.used / (len(plays) * CHUNK):.2f}"]


def run(options: Options) -> None:
    print_table(["Viewers", "Chunks a session", "Share used", "Origin bytes over none ahead",
                 "Share of plays read ahead"], [row(options, name) for name in VIEWERS])
