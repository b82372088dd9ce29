"""Runs the real daemon."""

import contextlib
import json
import os
import re
import signal
import subprocess
import urllib.parse
from pathlib import Path

import clients
import http2
import yaml

ROOT = Path(__file__).resolve().parents[2]
BINARY = Path(os.environ.get("TESSERA_BINARY", ROOT / "build" / "tessera"))
SHARED_DATA = ROOT.parent / "shared" / "data"

KIB = 1024
MIB = 1024 * KIB
CHUNK = 64 * KIB

PLAN_HEADER = "# tessera-plan 1\ntier,object,parameters,accept,bytes\n"
CLIENTS = {"http1": clients, "http2": http2}


def run(*arguments, **options):
    """Runs a command to its end."""
    return subprocess.run([BINARY, *map(str, arguments)], capture_output=True, text=True,
                          timeout=5 * clients.PATIENCE, **options)


def succeed(*arguments, **options):
    """The standard output of a command that must succeed."""
    result = run(*arguments, **options)
    assert result.returncode == 0, result.stderr
    return result.stdout


def simulate(trace, *arguments, **options):
    return json.loads(succeed("simulate", trace, "--json", *arguments, **options))


def generate(folder, kind, *arguments):
    """The path of a new trace."""
    path = folder / f"{kind}.csv"
    path.write_text(succeed("gen-trace", kind, *arguments))
    return path


def body_files(disk):
    """The segments and chunk files of a cache directory."""
    return sorted([*disk.glob("segments/*"), *disk.glob("chunks/*/*")])


def body_bytes(disk):
    total = 0
    for path in body_files(disk):
        with contextlib.suppress(FileNotFoundError):
            total += path.stat().st_size
    return total


class Daemon:
    def __init__(self, folder, config, protocol="http1"):
        self.client = CLIENTS[protocol]
        self.folder = folder
        self.config = config
        self.config_file = folder / "tessera.yaml"
        self.cache_dir = folder / "cache"
        self.process = None
        self._starts = 0

    def start(self):
        self._starts += 1
        self._log_file = self.folder / f"stderr.{self._starts}"
        self.write_config()
        with self._log_file.open("wb") as log:
            self.process = subprocess.Popen([BINARY, "serve", "--config", self.config_file],
                                            stderr=log)

        def listeners():
            assert self.process.poll() is None, self.log()
            found = re.findall(r"(admin |tls |)listening on \S+:(\d+)", self.log())
            return "admin " in dict(found) and found

        found = clients.wait_until(listeners, "listening")
        self.ports, self.tls_ports, [self.admin_port] = (
            [int(port) for kind, port in found if kind == wanted]
            for wanted in ("", "tls ", "admin "))
        self.port = self.ports[0]
        self.tls_port = self.tls_ports[0] if self.tls_ports else 0
        self.url = f"http://127.0.0.1:{self.port}"
        return self

    def stop(self):
        """Drains, and fails on a crash or a sanitizer's report."""
        process, self.process = self.process, None
        if process:
            process.send_signal(signal.SIGTERM)
            try:
                assert process.wait(clients.PATIENCE) == 0, self.log()
            finally:
                process.kill()
            assert "Sanitizer" not in self.log(), self.log()

    def kill(self):
        process, self.process = self.process, None
        assert process.poll() is None, self.log()
        process.kill()
        process.wait()

    def restart(self):
        self.stop()
        self.start()

    def write_config(self):
        self.config_file.write_text(yaml.safe_dump(self.config))

    def reload(self, result="applied"):
        before = self.metric("reloads_total", result=result)
        self.write_config()
        self.process.send_signal(signal.SIGHUP)
        self.wait_metric("reloads_total", before + 1, result=result)

    def log(self):
        return self._log_file.read_text(errors="replace")

    def access_log(self, count):
        """The lines of the log, once there are `count`."""
        def lines():
            whole = (self.cache_dir / "access.log").read_text().split("\n")[:-1]
            return len(whole) >= count and whole

        return clients.wait_until(lines, f"line {count} of the access log")

    def logged(self, field, count):
        """The `field` of each target in the JSON log."""
        return {line["target"]: line[field] for line in map(json.loads, self.access_log(count))}

    def get(self, target, headers=None, method="GET", body=None):
        return self.client.request(self.port, target, headers, method, body)

    def get_range(self, target, span):
        return self.get(target, {"Range": f"bytes={span}"})

    def begin(self, target, headers=None):
        return self.client.begin(self.port, target, headers)

    def admin(self, target, document=None, headers=None):
        """GETs, or POSTs `document` as JSON."""
        if document is None:
            return clients.request(self.admin_port, target, headers)
        headers = {"Content-Type": "application/json", **(headers or {})}
        return clients.request(self.admin_port, target, headers, "POST", json.dumps(document))

    def purge(self, **what):
        reply = self.admin("/purge", what)
        assert reply.status == 200, reply.body

    def warm(self, urls):
        answer = self.admin("/warm", {"urls": urls}).json()
        assert answer["failed"] == 0, answer

    def inspect(self, url):
        return self.admin("/object?url=" + urllib.parse.quote(url)).json()

    def is_on_disk(self, url):
        """Whether any chunk of the object is."""
        versions = self.inspect(url)["versions"]
        return any(chunk["disk"] for version in versions for chunk in version["chunks"])

    def metric(self, name, **labels):
        """The sum of the series of `tessera_<name>` that have these labels."""
        lines = self.admin("/metrics").body.decode().splitlines()
        values = [float(line.rsplit(" ", 1)[1]) for line in lines
                  if re.match(rf"tessera_{name}[ {{]", line)
                  and all(f'{key}="{value}"' in line for key, value in labels.items())]
        assert values, f"no metric {name} {labels}"
        return sum(values)

    def wait_metric(self, name, at_least, **labels):
        clients.wait_until(lambda: self.metric(name, **labels) >= at_least, f"{name} {at_least}")

    def settle(self):
        """Waits until every fill has ended and is on disk."""
        clients.wait_until(
            lambda: self.metric("fills_active") + self.metric("disk_pending_writes") == 0)

    def body_files(self):
        return body_files(self.cache_dir)

    def is_sanitized(self):
        return bool(re.search("lib[at]san", Path(f"/proc/{self.process.pid}/maps").read_text()))

    def resident_bytes(self):
        status = Path(f"/proc/{self.process.pid}/status").read_text()
        return int(re.search(r"RssAnon:\s+(\d+)", status)[1]) * KIB
