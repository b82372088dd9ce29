"""Chunk decisions a second, on a synthetic trace and on ten times as much."""

import json
import subprocess

from bench.support.options import BINARY, Options
from bench.support.report import print_table, require

POLICIES = ["lru", "s3fifo", "cafe", "adaptive"]


def rates(options: Options, requests: int) -> list[float]:
    trace = options.scratch / "video.csv"
    with trace.open("w") as file:
        subprocess.run([BINARY, "gen-trace", "video", "--requests", str(requests), "--objects",
                        str(requests // 3)], stdout=file, check=True)
    rows = json.loads(subprocess.check_output(
        [BINARY, "simulate", trace, "--policy", ",".join(POLICIES), "--capacity", "5%", "--timing",
         "--json"]))
    return [row["chunk_decisions"] / row["seconds"] / 1e6 for row in rows]


def run(options: Options) -> None:
    requests = 20_000 if options.quick else 100_000
    short, long = rates(options, requests), rates(options, 10 * requests)
    print_table(
        ["Policy", "Millions a second", "At ten times the trace and capacity", "Time over lru's"],
        [[name, f"{one:.2f}", f"{ten:.2f}", f"{short[0] / one:.2f}"]
         for name, one, ten in zip(POLICIES, short, long)])
    require(long[POLICIES.index("cafe")] >= 1, "cafe makes under a million decisions a second")
