"""A server on loopback for the length of a `with`, and what it uses of the machine."""

import http.client
import os
import socket
import subprocess
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from bench.support.options import KIB
from bench.support.report import BenchmarkError, require

SERVER_CORE = min(os.sched_getaffinity(0))
CLIENT_CORE = max(os.sched_getaffinity(0))


def allocated_bytes(files: Iterable[str]) -> int:
    """Counts a file once however many names it has, and not at all if it has just gone."""
    blocks = {}
    for file in files:
        with suppress(FileNotFoundError):
            status = os.stat(file)
            blocks[status.st_ino] = status.st_blocks
    return 512 * sum(blocks.values())


def figure(pid: int, file: str, name: str) -> int:
    """The number on the line `name: number` of a file in /proc/PID."""
    lines = Path(f"/proc/{pid}/{file}").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(f"{name}:"))


@dataclass(frozen=True)
class Server:
    name: str
    pid: int
    port: int
    folder: Path
    host: str = ""  # What requests name in Host, if not its address.

    def url(self, path: str) -> str:
        return f"http://127.0.0.1:{self.port}{path}"

    def get(self, path: str, headers: Mapping[str, str] | None = None) -> tuple[bytes, str]:
        """The body and X-Cache of a response, which must be a 200 or a 206."""
        with closing(http.client.HTTPConnection("127.0.0.1", self.port, timeout=60)) as connection:
            named = {"Host": self.host} if self.host else {}
            connection.request("GET", path, headers={**named, **(headers or {})})
            response = connection.getresponse()
            require(response.status in (200, 206),
                    f"{self.name} answered {response.status} for {path}")
            return response.read(), response.headers.get("X-Cache", "")

    def processes(self) -> list[int]:
        children = subprocess.run(["pgrep", "--parent", str(self.pid)], stdout=subprocess.PIPE)
        return [self.pid, *map(int, children.stdout.split())]

    def cpu_seconds(self) -> float:
        """Of all threads, child processes included."""
        # This is the id that clock_getcpuclockid(3) gives; /proc counts only in steps of 10 ms.
        return sum(time.clock_gettime(~pid << 3 | 2) for pid in self.processes())

    def settle(self) -> float:
        """Waits for work in the background to end, and gives `cpu_seconds`."""
        before = self.cpu_seconds()
        for _ in range(600):
            time.sleep(0.1)
            if (now := self.cpu_seconds()) - before < 0.01:
                return now
            before = now
        raise BenchmarkError(f"{self.name} is still busy a minute after its last request")

    def descriptors(self, child: int | None = None) -> dict[str, str]:
        """Each one's path in /proc, and what it is open on."""
        targets = {}
        for descriptor in Path(f"/proc/{child or self.pid}/fd").iterdir():
            with suppress(FileNotFoundError):
                targets[str(descriptor)] = os.readlink(descriptor)
        return targets

    def disk_use(self) -> int:
        """Of its folder, with the files there that it has deleted and still holds open."""
        # Listing first keeps an evicted file from being counted together with its replacement.
        named = [os.path.join(parent, name) for parent, folders, files in os.walk(self.folder)
                 for name in folders + files]
        held = [path for pid in self.processes() for path, target in self.descriptors(pid).items()
                if target.startswith(f"{self.folder}/") and target.endswith(" (deleted)")]
        return allocated_bytes(held + named)

    def own_memory(self) -> int:
        """The main process's resident set, and its memory files, which are not mapped."""
        return figure(self.pid, "status", "VmRSS") * KIB + allocated_bytes(
            path for path, target in self.descriptors().items() if target.startswith("/memfd:"))

    def memory(self) -> int:
        """With what child processes do not share. The page cache is not counted."""
        return self.own_memory() + KIB * sum(
            figure(pid, "smaps_rollup", "Pss") for pid in self.processes()[1:])


def pinned(core: int | None) -> list[str]:
    """What to put before a command to hold it to one core."""
    return [] if core is None else ["taskset", "--cpu-list", str(core)]


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return int(listener.getsockname()[1])


def is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@contextmanager
def running(name: str, command: Sequence[str], port: int, folder: Path) -> Iterator[Server]:
    log = folder / "output"
    with (
        log.open("w") as output,
        subprocess.Popen(command, stdout=output, stderr=output) as process,
    ):
        try:
            deadline = time.monotonic() + 60
            while not is_listening(port):
                if process.poll() is not None or time.monotonic() > deadline:
                    raise BenchmarkError(f"{' '.join(command)} did not start: {log.read_text()}")
                time.sleep(0.01)
            yield Server(name, process.pid, port, folder)
        finally:
            process.terminate()
