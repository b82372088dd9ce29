"""Runs every linter over the checkout, or over the files named, and fails if any objects."""

import hashlib
import json
import os
import re
import shlex
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path

from tools.layers import violations

ROOT = Path(__file__).resolve().parents[2]
PASSED = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "tessera" / "tidy"
TIDY = "clang-tidy-16"
ESLINT = ["npx", "--yes", "eslint@8.57.1", "--max-warnings=0"]
# For sources that CMake does not build, such as the fuzz targets.
PLAIN_FLAGS = ["-std=c++20", f"-I{ROOT}"]
PROJECT_INCLUDE = re.compile(r'^#include "(.+?)"', re.MULTILINE)
GCC_ONLY_FLAG = re.compile(r' -include ("[^"]*|\S*)cmake_pch\.hxx"?| --param=\S+')
BARE_MUTEX = re.compile(
    r"std::(\w*mutex|condition_variable\w*|lock_guard|(unique|shared|scoped)_lock)\b")


def checkout_files() -> list[Path]:
    """What git tracks or would track. An unpacked archive has no git to ask."""
    if not (ROOT / ".git").exists():
        return [
            path for path in ROOT.rglob("*")
            if path.is_file() and "node_modules" not in path.parts
            and not path.relative_to(ROOT).parts[0].startswith("build")
        ]
    names = subprocess.check_output(
        ["git", "ls-files", "-z", "--cached", "--others", "--exclude-standard"], text=True)
    return [ROOT / name for name in names.split("\0") if (ROOT / name).is_file()]


def is_shell_script(path: Path) -> bool:
    with path.open("rb") as file:
        return re.match(rb"#!.*\b(ba)?sh\b", file.readline(80)) is not None


def needs_types(path: Path) -> bool:
    return not path.is_relative_to(ROOT / "tests" / "e2e")


def project_inputs(source: Path) -> list[Path]:
    """The source and every project header that it includes, however indirectly."""
    inputs = [source]
    for path in inputs:
        for name in PROJECT_INCLUDE.findall(path.read_text()):
            for header in (ROOT / name, path.parent / name):
                if header.is_file() and header not in inputs:
                    inputs.append(header)
    return inputs


@cache
def compile_commands() -> dict[Path, str]:
    """Without GCC's precompiled headers: clang cannot read them, and they hide missing includes."""
    entries = json.loads((ROOT / "build" / "compile_commands.json").read_text())
    return {Path(entry["file"]): GCC_ONLY_FLAG.sub("", entry["command"]) for entry in entries}


def fingerprint(source: Path, tool_version: str) -> str:
    """Covers all that clang-tidy's verdict depends on, but not where the checkout is."""
    settings = [folder / ".clang-tidy" for folder in source.parents if folder.is_relative_to(ROOT)]
    texts = [path.read_text() for path in settings + project_inputs(source) if path.exists()]
    flags = compile_commands().get(source, " ".join(PLAIN_FLAGS)).replace(str(ROOT), "")
    return hashlib.sha256(json.dumps([tool_version, flags, texts]).encode()).hexdigest()


def tidy(source: Path, stamp: Path) -> bool:
    command = compile_commands().get(source)
    flags = ["--", *(shlex.split(command)[1:] if command else PLAIN_FLAGS)]
    result = subprocess.run([TIDY, "--quiet", str(source), *flags], capture_output=True, text=True)
    findings = f"\n{result.stdout}{result.stderr}" if result.returncode else ""
    print(f"  {source.relative_to(ROOT)}{findings}", flush=True)
    if result.returncode == 0:
        stamp.touch()
    return result.returncode == 0


def tidy_all(sources: list[Path]) -> bool:
    PASSED.mkdir(parents=True, exist_ok=True)
    version = subprocess.check_output(["dpkg-query", "--show", TIDY], text=True)
    stamps = {source: PASSED / fingerprint(source, version) for source in sources}
    due = {source: stamp for source, stamp in stamps.items() if not stamp.exists()}
    print(f"{TIDY}: {len(due)} files; {len(sources) - len(due)} more passed before", flush=True)
    with ThreadPoolExecutor(len(os.sched_getaffinity(0))) as pool:
        return all(list(pool.map(tidy, due.keys(), due.values())))


def check(command: list[str], files: list[Path]) -> bool:
    print(f"{command[0]}: {len(files)} files", flush=True)
    return not files or subprocess.run([*command, *map(str, files)]).returncode == 0


def check_mutexes(files: list[Path]) -> bool:
    """Clang's thread-safety analysis knows only the types of mutex.hpp."""
    findings = [
        f"{path.relative_to(ROOT)}:{number}: use policy/base/mutex.hpp in place of {found[0]}"
        for path in files if path.stem != "mutex" and not path.is_relative_to(ROOT / "tests")
        for number, line in enumerate(path.read_text().splitlines(), 1)
        if (found := BARE_MUTEX.search(line.partition("//")[0]))
    ]
    print(f"mutexes: {len(files)} files", *findings, sep="\n", flush=True)
    return not findings


def check_layers() -> bool:
    found = violations(ROOT)
    print(f"layers: {len(found)} violations", *found, sep="\n  ", flush=True)
    return not found


def main() -> None:
    named = [Path(name).resolve() for name in sys.argv[1:]]
    os.chdir(ROOT)
    files = sorted(named or checkout_files())
    cpp = [path for path in files if path.suffix in (".cpp", ".hpp")]
    python = [path for path in files if path.suffix == ".py"]
    verdicts = {
        "layers": check_layers(),
        "clang-format": check(["clang-format-16", "--dry-run", "--Werror"], cpp),
        "mutexes": check_mutexes(cpp),
        "flake8": check(["flake8"], python),
        "mypy": check(["mypy"], list(filter(needs_types, python))),
        "shellcheck": check(["shellcheck"], list(filter(is_shell_script, files))),
        "eslint": check(ESLINT, [path for path in files if path.suffix in (".js", ".mjs")]),
        "clang-tidy": tidy_all([path for path in cpp if path.suffix == ".cpp"]),
    }
    if failed := [name for name, passed in verdicts.items() if not passed]:
        sys.exit(f"lint failed: {', '.join(failed)}")


if __name__ == "__main__":
    main()
