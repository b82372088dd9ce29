"""The npm package http-cache-tests, through the daemon. See docs/conformance.md."""

import json
import os
import re
import subprocess

from clients import wait_until
from programs import npm_install
from tessera import ROOT

FOLDER = ROOT / "tests" / "conformance"
SUITE = FOLDER / "node_modules" / "http-cache-tests"
TARGETS = {"required": (140, 157), "optimal": (73, 86)}


def test_http_cache_tests(start, tmp_path):
    npm_install(FOLDER)
    settings = {**os.environ, "npm_config_protocol": "http", "npm_config_port": "0",
                "npm_config_pidfile": str(tmp_path / "pid"), "npm_package_config_id": ""}
    output = tmp_path / "origin.out"
    with output.open("w") as log, subprocess.Popen(
            ["node", FOLDER / "origin.mjs"], cwd=SUITE, env=settings, stdout=log) as server:
        try:
            url = wait_until(lambda: re.search(r"http://127\.0\.0\.1:\d+", output.read_text()))[0]
            cache = start({"origin": url, "default_ttl": "0s"})
            results = subprocess.check_output(["node", "--no-warnings", "cli.mjs"], cwd=SUITE,
                                              env={**settings, "npm_config_base": cache.url})
        finally:
            server.kill()
    rows = json.loads(subprocess.check_output(["node", FOLDER / "score.mjs"], input=results))
    rows = [row for row in rows if row["kind"] in TARGETS]
    failed = [row for row in rows if not row["passed"]]
    print(*failed, sep="\n")
    for kind, (least, total) in TARGETS.items():
        verdicts = [row["passed"] for row in rows if row["kind"] == kind]
        print(kind, sum(verdicts), "of", len(verdicts))
        assert len(verdicts) == total and sum(verdicts) >= least
    explained = (ROOT / "docs" / "conformance.md").read_text()
    assert [row["id"] for row in failed if f"`{row['id']}`" not in explained] == []
