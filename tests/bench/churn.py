"""Disk use, write amplification and memory while ten times the disk budget passes through.

Every object is new and `lru` admits them all, so each byte fetched is a byte stored.
"""

import os
import random
import time
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

from bench.support.options import KIB, MIB, Options
from bench.support.report import print_table, require
from bench.support.servers import Server, synthetic_body, synthetic_origin, tessera

# Thumbnails, photos and video segments: (smallest, largest) and share of the objects.
MIX = {(4 * KIB, 64 * KIB): 0.7, (64 * KIB, MIB): 0.25, (MIB, 6 * MIB): 0.05}
MOST_DISK_USE = 1.05
MOST_WRITTEN_PER_BYTE = 1.3
MOST_MEMORY_OVERHEAD = 128 * MIB


def object_sizes(total: int) -> list[int]:
    chance = random.Random(1)
    sizes = []
    while total > 0:
        sizes.append(chance.randint(*chance.choices(list(MIX), list(MIX.values()))[0]))
        total -= sizes[-1]
    return sizes


def allocated_bytes(files: Iterable[str]) -> int:
    """Counts a file once however many names it has, and not at all if it has just gone."""
    blocks = {}
    for file in files:
        with suppress(FileNotFoundError):
            status = os.stat(file)
            blocks[status.st_ino] = status.st_blocks
    return 512 * sum(blocks.values())


def disk_use(folder: Path) -> int:
    # Listing first keeps an evicted file from being counted together with its replacement.
    return allocated_bytes([os.path.join(parent, name)
                            for parent, folders, files in os.walk(folder)
                            for name in folders + files])


def memory_use(server: Server) -> int:
    """The resident set, and the memory tier's large bodies, which are in unmapped memory files."""
    memory_files = []
    for descriptor in Path(f"/proc/{server.pid}/fd").iterdir():
        with suppress(FileNotFoundError):
            if os.readlink(descriptor).startswith("/memfd:"):
                memory_files.append(str(descriptor))
    return server.figure("status", "VmRSS") * KIB + allocated_bytes(memory_files)


def fetch(server: Server, path: str) -> None:
    require(server.get(path)[0] == synthetic_body(path), f"{path} has the wrong body")


def run(options: Options) -> None:
    disk, memory = (64 * MIB, 16 * MIB) if options.quick else (512 * MIB, 64 * MIB)
    sizes = object_sizes(10 * disk)
    settings = [f"storage.disks.0.size={disk}B", f"storage.memory={memory}B", "policy.disk=lru"]
    peak_disk = peak_memory = 0
    with (
        synthetic_origin() as origin,
        tessera(options.scratch, origin, settings) as server,
        ThreadPoolExecutor(4) as clients,
    ):
        fetches = [clients.submit(fetch, server, f"/{size}/{number}.jpg")
                   for number, size in enumerate(sizes)]
        while not fetches[-1].done():
            peak_disk = max(peak_disk, disk_use(options.scratch / "cache"))
            peak_memory = max(peak_memory, memory_use(server))
            time.sleep(0.2)
        for done in fetches:
            done.result()
        written = server.figure("io", "write_bytes") / sum(sizes)

    print(f"{len(sizes)} objects, {sum(sizes) // MIB} MiB, through {disk // MIB} MiB of disk "
          f"and {memory // MIB} MiB of memory.\n")
    figures = [
        ("Peak disk use over the budget", peak_disk / disk, MOST_DISK_USE),
        ("Bytes written per byte stored", written, MOST_WRITTEN_PER_BYTE),
        ("Peak memory beyond storage.memory, MiB", (peak_memory - memory) / MIB,
         MOST_MEMORY_OVERHEAD / MIB),
    ]
    print_table(["Figure", "Measured", "Limit"],
                [[name, f"{value:.2f}", f"{limit:g}"] for name, value, limit in figures])
    require(written > 0.95, "too few writes were counted: bodies went unstored, or the file "
                            "system does not report to /proc/PID/io")
    for name, value, limit in figures:
        require(value <= limit, f"over its limit: {name}")
