"""The servers under test and their origin, on loopback, each for the length of a `with`."""

import http.client
import os
import random
import socket
import subprocess
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

from bench.support.options import BINARY
from bench.support.report import BenchmarkError, require

NGINX_CONFIG = """
{main}
daemon off; master_process off; pid nginx.pid; error_log stderr;
events {{ worker_connections 1024; }}
http {{
  access_log off; sendfile on; keepalive_requests 1000000000; open_file_cache max=1000;
  client_body_temp_path body; proxy_temp_path proxy; fastcgi_temp_path fastcgi;
  uwsgi_temp_path uwsgi; scgi_temp_path scgi;
  proxy_cache_path cache keys_zone=cache:8m;
  server {{ listen 127.0.0.1:{port}; {server} }}
}}
"""


@dataclass(frozen=True)
class Server:
    pid: int
    port: int

    def url(self, path: str) -> str:
        return f"http://127.0.0.1:{self.port}{path}"

    def get(self, path: str) -> tuple[bytes, str]:
        """The body and X-Cache of a response, which must be a 200."""
        with closing(http.client.HTTPConnection("127.0.0.1", self.port, timeout=60)) as connection:
            connection.request("GET", path)
            response = connection.getresponse()
            require(response.status == 200, f"{self.url(path)} answered {response.status}")
            return response.read(), response.headers.get("X-Cache", "")

    def cpu_seconds(self) -> float:
        """User and system time of all threads, but not of child processes."""
        fields = Path(f"/proc/{self.pid}/stat").read_text().rpartition(")")[2].split()
        user, system = fields[11:13]
        return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")

    def figure(self, file: str, name: str) -> int:
        """The number on the line `name: number` of a file in /proc/PID."""
        lines = Path(f"/proc/{self.pid}/{file}").read_text().splitlines()
        return next(int(line.split()[1]) for line in lines if line.startswith(f"{name}:"))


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
def running(command: Sequence[str], port: int, log: Path) -> Iterator[Server]:
    with log.open("w") as output, subprocess.Popen(command, stderr=output) as process:
        try:
            deadline = time.monotonic() + 60
            while not is_listening(port):
                if process.poll() is not None or time.monotonic() > deadline:
                    raise BenchmarkError(f"{' '.join(command)} did not start: {log.read_text()}")
                time.sleep(0.05)
            yield Server(process.pid, port)
        finally:
            process.terminate()


@contextmanager
def tessera(scratch: Path, origin: str, settings: Sequence[str] = (),
            core: int | None = None) -> Iterator[Server]:
    """The daemon, with logs off and its disk in scratch/cache. A setting is `key=value`."""
    port = free_port()
    command = [*pinned(core), str(BINARY), "serve", "--listen", f"127.0.0.1:{port}",
               "--origin", origin, "--cache-dir", str(scratch / "cache")]
    for setting in ("admin.listen=off", "access_log=off", *settings):
        command += ["--set", setting]
    with running(command, port, scratch / "tessera.log") as server:
        yield server


@contextmanager
def nginx(scratch: Path, server_block: str, main_block: str = "",
          core: int | None = None) -> Iterator[Server]:
    """One nginx process, with logs off and a cache zone called `cache`."""
    port = free_port()
    prefix = scratch / "nginx"
    prefix.mkdir(exist_ok=True)
    config = NGINX_CONFIG.format(main=main_block, port=port, server=server_block)
    (prefix / "nginx.conf").write_text(config)
    command = [*pinned(core), "/usr/sbin/nginx", "-p", str(prefix), "-c", "nginx.conf"]
    with running(command, port, scratch / "nginx.log") as server:
        yield server


def synthetic_body(path: str) -> bytes:
    """The incompressible body of /SIZE/NAME."""
    return random.Random(path).randbytes(int(path.split("/")[1]))


class SyntheticHandler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def do_GET(self) -> None:
        body = synthetic_body(self.path)
        self.send_response_only(200)
        self.send_header("Date", self.date_time_string())
        self.send_header("Content-Type", "image/jpeg")
        self.send_header("Content-Length", str(len(body)))
        self.send_header("Cache-Control", "max-age=86400")
        self.send_header("ETag", '"1"')
        self.end_headers()
        self.wfile.write(body)


@contextmanager
def synthetic_origin() -> Iterator[str]:
    """The URL of an origin that serves `synthetic_body`, whole."""
    with ThreadingHTTPServer(("127.0.0.1", 0), SyntheticHandler) as origin:
        threading.Thread(target=origin.serve_forever).start()
        try:
            yield f"http://127.0.0.1:{origin.server_port}"
        finally:
            origin.shutdown()
