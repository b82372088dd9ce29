"""The origin of a live HLS stream. It follows the clock, and states no lifetimes."""

import json
import multiprocessing
import re
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

from bench.support.origin import body_of_size
from bench.support.servers import Server

PLAYLIST = "/live.m3u8"
SEGMENT_BYTES = 300_000
SEGMENT_SECONDS = 2
LISTED = 6


@dataclass(frozen=True)
class Schedule:
    began: float  # By time.monotonic, which all processes share. The playlist is full from then.

    def published(self, number: int) -> float:
        return self.began + (number - LISTED) * SEGMENT_SECONDS

    def newest(self) -> int:
        return LISTED + int((time.monotonic() - self.began) / SEGMENT_SECONDS)


def playlist(newest: int) -> bytes:
    numbers = range(newest - LISTED + 1, newest + 1)
    return (f"#EXTM3U\n#EXT-X-VERSION:6\n#EXT-X-TARGETDURATION:{SEGMENT_SECONDS}\n"
            f"#EXT-X-SERVER-CONTROL:CAN-BLOCK-RELOAD=YES\n#EXT-X-MEDIA-SEQUENCE:{numbers[0]}\n"
            + "".join(f"#EXTINF:{SEGMENT_SECONDS},\ns{n}.ts\n" for n in numbers)).encode()


class Studio(ThreadingHTTPServer):
    request_queue_size = 4096

    def __init__(self) -> None:
        super().__init__(("127.0.0.1", 0), Handler)
        self.schedule = Schedule(time.monotonic())
        self.log: list[tuple[float, str]] = []
        self.segment = body_of_size(SEGMENT_BYTES)


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True
    server: Studio

    def log_message(self, format: str, *arguments: object) -> None:
        pass

    def do_GET(self) -> None:
        schedule = self.server.schedule
        self.server.log.append((time.monotonic(), self.path))
        if self.path.startswith(PLAYLIST):
            awaited = re.search(r"_HLS_msn=(\d+)", self.path)
            number = int(awaited[1]) if awaited else 0
            time.sleep(max(0, schedule.published(number) - time.monotonic()))
            newest = max(number, schedule.newest())
            self.answer(playlist(newest), "application/vnd.apple.mpegurl", str(newest))
        elif self.path.endswith(".ts"):
            self.answer(self.server.segment, "video/mp2t", self.path)
        else:
            self.answer(json.dumps(self.server.log).encode(), "application/json", "log")

    def answer(self, body: bytes, kind: str, version: str) -> None:
        unchanged = self.headers["If-None-Match"] == f'"{version}"'
        self.send_response(304 if unchanged else 200)
        self.send_header("ETag", f'"{version}"')
        self.send_header("Content-Type", kind)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        if not unchanged:
            self.wfile.write(body)


@dataclass(frozen=True)
class Broadcast:
    server: Server
    schedule: Schedule

    def requests(self) -> list[tuple[float, str]]:
        """When each came, and its target."""
        return [(when, target) for when, target in json.loads(self.server.get("/log")[0])]


@contextmanager
def broadcast(folder: Path) -> Iterator[Broadcast]:
    """In a process of its own, so that the viewers do not hold it up."""
    with Studio() as studio:
        process = multiprocessing.get_context("fork").Process(target=studio.serve_forever)
        process.start()
        try:
            yield Broadcast(Server("the origin", process.pid or 0, studio.server_port, folder),
                            studio.schedule)
        finally:
            process.terminate()
            process.join()
