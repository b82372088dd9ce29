"""Memory hits of 4 KiB with one route, and with 1,000 prefixes, hosts or patterns.

The target is the column "Over 1 route" for Tessera, which is 1 if more routes cost nothing.
Every server gets the same request. It matches only the last route, so a wrong choice is a 404.
"""

import json
from collections.abc import Sequence
from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass, replace
from statistics import median

from bench.support.caches import Setup, run_nginx, tessera
from bench.support.contest import Turn, take_turns
from bench.support.load import wrk
from bench.support.options import KIB, Options
from bench.support.origin import Get, synthetic_origin
from bench.support.report import print_table, require
from bench.support.servers import Server

SIZE = 4 * KIB
COUNT = 1000
HIT = Get(f"/{SIZE}/site{COUNT}/hit.jpg")
HOST = f"img.site{COUNT}.example"
BASE = "1 route"


@dataclass(frozen=True)
class Table:
    """Routes that differ in one setting."""

    setting: str
    values: Sequence[str]


NUMBERS = range(1, COUNT + 1)
TABLES = {
    BASE: Table("prefix", ["/"]),
    f"{COUNT:,} prefixes": Table("prefix", [f"/{SIZE}/site{n}/" for n in NUMBERS]),
    # Every fourth is a wildcard, and so is the last, which is tried only after the exact names.
    f"{COUNT:,} hosts": Table(
        "host", [f"{'img' if n % 4 else '*'}.site{n}.example" for n in NUMBERS]),
    f"{COUNT:,} patterns": Table(
        "path_regex", [rf"^/\d+/site{n}/[^/]+\.(jpg|png)$" for n in NUMBERS]),
}


def tessera_with(table: Table, setup: Setup) -> AbstractContextManager[Server]:
    config = setup.folder("tessera") / "routes.yaml"
    routes = [{table.setting: value, "origin": setup.origin} for value in table.values]
    config.write_text(json.dumps({"routes": routes}))
    return tessera(setup, config=config)


def nginx_with(table: Table, setup: Setup) -> AbstractContextManager[Server]:
    def location(match: str) -> str:
        return f"location {match} {{ proxy_pass http://origin; }}\n"

    def server(body: str, options: str = "") -> str:
        return f"server {{ listen 127.0.0.1:@port@ {options};\n{body}}}\n"

    default = "default_server backlog=4096"
    if table.setting == "host":
        servers = server("return 404;", default) + "".join(
            server(f"server_name {name}; {location('/')}") for name in table.values)
    else:
        modifier = "~ " if table.setting == "path_regex" else ""
        servers = server("".join(location(modifier + value) for value in table.values), default)
    return run_nginx(setup.folder("nginx"), "nginx-routes.conf", setup.core, "pcre_jit on;",
                     origin=setup.origin.removeprefix("http://"), servers=servers)


def ratio(turns: Sequence[Turn], others: Sequence[Turn]) -> str:
    """Of their CPU for each request, as the median and range of the rounds."""
    ratios = [turn.microseconds / other.microseconds for turn, other in zip(turns, others)]
    return f"{median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f})"


def run(options: Options) -> None:
    starters = {"Tessera": tessera_with}
    if "nginx" in options.only:
        starters["nginx"] = nginx_with
    servers: dict[tuple[str, str], Server] = {}
    with synthetic_origin(options.scratch, [SIZE]) as origin, ExitStack() as stack:
        for name, start in starters.items():
            for number, (label, table) in enumerate(TABLES.items()):
                setup = Setup(options.scratch / str(number), origin.url)
                servers[name, label] = replace(stack.enter_context(start(table, setup)), host=HOST)
        for server in [*servers.values()] * 3:  # A policy may admit only what is asked for again.
            HIT.check(server)
        taken = take_turns(options, list(servers.values()), origin,
                           lambda server, _: wrk(server, [HIT], options.seconds))

    turns = {key: taken[server] for key, server in servers.items()}
    rows = []
    for (name, label), own in turns.items():
        require(not any(turn.fetches for turn in own), f"{name} missed with {label}")
        rows.append([name, label, f"{median(turn.microseconds for turn in own):.1f}",
                     "" if label == BASE else ratio(own, turns[name, BASE]),
                     "" if name == "Tessera" else ratio(own, turns["Tessera", label])])
    print_table(["4 KiB hits", "Routes", "CPU µs each", "Over 1 route", "CPU over Tessera's"], rows)
