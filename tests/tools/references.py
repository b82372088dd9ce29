"""Renews the tables of settings and of metrics in docs/ from the program's own declarations.

usage: references.py TESSERA
"""

import re
import socket
import subprocess
import sys
import tempfile
import urllib.request
from pathlib import Path

DOCS = Path(__file__).resolve().parents[2] / "docs"
FAMILY = re.compile(r"^# HELP (\S+) (.*)\n# TYPE \S+ (\S+)\n((?:[^#].*\n)*)", re.MULTILINE)


def scrape(binary: str) -> str:
    """The metrics of a daemon with an origin, a redirect target and a disk: each is a label."""
    with socket.socket() as deaf, tempfile.TemporaryDirectory() as disk:
        deaf.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{deaf.getsockname()[1]}"
        command = [binary, "serve", "--origin", url, "--listen", "127.0.0.1:0",
                   "--cache-dir", disk, "--set", "storage.disks.0.size=16MiB",
                   "--set", "video.disk_rate=100MB",
                   "--set", "admin.listen=127.0.0.1:0", "--set", f"policy.redirect.to.0={url}"]
        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as daemon:
            try:
                log = ""
                for line in daemon.stderr or ():
                    log += line
                    if found := re.search(r"admin listening on (\S+)", line):
                        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
                        return str(direct.open(f"http://{found[1]}/metrics").read().decode())
                raise RuntimeError(f"the daemon did not start: {log}")
            finally:
                daemon.terminate()
                daemon.communicate()


def describe_labels(samples: str) -> str:
    """Lists the values that are declared. URLs and paths come from the configuration."""
    labels: dict[str, list[str]] = {}
    for name, value in dict.fromkeys(re.findall(r'(\w+)="([^"]*)"', samples)):
        if name != "le":
            labels.setdefault(name, []).extend([] if "/" in value else [value])
    return "; ".join(f"`{name}`: {', '.join(values)}" if values else f"`{name}`"
                     for name, values in labels.items())


def metrics_table(binary: str) -> str:
    rows = [f"| `{name}` | {kind} | {meaning} | {describe_labels(samples)}".rstrip() + " |\n"
            for name, meaning, kind, samples in FAMILY.findall(scrape(binary))]
    return "| Name | Type | Meaning | Label |\n|---|---|---|---|\n" + "".join(rows)


def settings_table(binary: str) -> str:
    return subprocess.check_output([binary, "check-config", "--reference"], text=True)


def renewed_pages(binary: str) -> dict[Path, str]:
    """Each page, with the new table in place of the one that has the same heading."""
    pages = {}
    for name, table in (("configuration.md", settings_table(binary)),
                        ("metrics.md", metrics_table(binary))):
        text = (DOCS / name).read_text()
        heading = table.partition("\n")[0]
        old = re.search(re.escape(heading) + r"\n(\|.*\n)*", text)
        if not old:
            raise RuntimeError(f"docs/{name} has no table that begins {heading}")
        pages[DOCS / name] = text[:old.start()] + table + text[old.end():]
    return pages


if __name__ == "__main__":
    for page, renewed in renewed_pages(sys.argv[1]).items():
        page.write_text(renewed)
