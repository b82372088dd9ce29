"""Checks that the folders of server/ and policy/ include one another one way only."""

import os
import re
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

# Each entry may include only itself and those before it. Nothing else may lie at a library's top.
LAYERS = {
    "policy": ["base", "policy.hpp", "core", "logs", "report", "streams", "media", "policies",
               "placement", "sim"],
    "server": ["base", "http", "telemetry", "clients", "origin", "front", "routing", "cache",
               "images", "video", "proxy", "placement", "admin", "daemon", "commands", "main.cpp"],
}
LIBRARIES = ["policy", "resize", "config", "storage", "server"]
SIMULATOR = "policy/sim/"
SIMULATOR_USERS = (SIMULATOR, "server/commands/")
INCLUDE = re.compile(r'^\s*#\s*include\s*["<](.+?)[">]', re.MULTILINE)

# The project files that each source includes, all by their paths from the root.
Includes = dict[str, list[str]]


def read_includes(root: Path) -> Includes:
    includes: Includes = {}
    for library in LIBRARIES:
        for source in sorted((root / library).rglob("*.[ch]pp")):
            candidates = (folder / name for name in INCLUDE.findall(source.read_text())
                          for folder in (source.parent, root))
            includes[os.path.relpath(source, root)] = [
                os.path.relpath(path, root) for path in candidates if path.is_file()]
    return includes


def undeclared_entries(root: Path) -> Iterator[str]:
    for library, layers in LAYERS.items():
        for entry in sorted((root / library).glob("[!.]*")):
            if entry.name not in (*layers, "CMakeLists.txt"):
                remedy = "add it to LAYERS" if entry.is_dir() else "move it into a folder"
                yield f"{library}/{entry.name}: is in no layer; {remedy}"


def upward_includes(includes: Includes) -> Iterator[str]:
    for source, headers in includes.items():
        library, layer = PurePosixPath(source).parts[:2]
        layers = LAYERS.get(library, [])
        later = layers[layers.index(layer) + 1:] if layer in layers else []
        for header in headers:
            for other in later:
                if PurePosixPath(header).is_relative_to(f"{library}/{other}"):
                    yield f"{source}: includes {header}, but {other} comes after {layer}"


def chain_to_simulator(source: str, includes: Includes) -> list[str]:
    """The shortest chain of includes from `source` into the simulator; empty if there is none."""
    chains, seen = [[source]], {source}
    for chain in chains:
        if chain[-1].startswith(SIMULATOR):
            return chain
        for header in includes.get(chain[-1], []):
            if header not in seen:
                seen.add(header)
                chains.append([*chain, header])
    return []


def simulator_includes(includes: Includes) -> Iterator[str]:
    for source in includes:
        if not source.startswith(SIMULATOR_USERS):
            if chain := chain_to_simulator(source, includes):
                yield f"{source}: includes the simulator: {' -> '.join(chain[1:])}"


def violations(root: Path) -> list[str]:
    """One line for each breach of the layering in the checkout at `root`."""
    includes = read_includes(root)
    return [*undeclared_entries(root), *upward_includes(includes), *simulator_includes(includes)]
