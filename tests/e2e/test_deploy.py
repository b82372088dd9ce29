"""What ships beside the program: rules, references, the man page and the image's entrypoint."""

import os
import re
import shutil
import subprocess
import sys

import pytest
import yaml
from cluster import SERVICES
from programs import output_of
from tessera import BINARY, ROOT, run, succeed

sys.path.append(str(ROOT / "tests" / "tools"))
import references  # noqa: E402

DEPLOY = ROOT / "deploy"


def test_the_references_are_current():
    for page, text in references.renewed_pages(BINARY).items():
        assert page.read_text() == text, "run ./dev docs"


def test_the_rules_pass_their_tests():
    tests = DEPLOY / "prometheus" / "rules_test.yaml"
    assert b"SUCCESS" in output_of("promtool", "test", "rules", tests)


def test_every_alert_is_tested_explained_and_about_real_metrics():
    rules = (DEPLOY / "prometheus" / "alerts.yaml").read_text()
    alerts = set(re.findall(r"alert: (\w+)", rules))
    for file in DEPLOY / "prometheus" / "rules_test.yaml", ROOT / "docs" / "monitoring.md":
        assert set(re.findall(r"\bTessera[A-Z]\w+", file.read_text())) == alerts
    declared = re.findall(r"tessera_\w+", references.metrics_table(BINARY))
    assert set(re.findall(r"(?<!:)tessera_\w+", rules)) <= set(declared)


@pytest.mark.parametrize("file, override", [
    ("debian/tessera.yaml", "routes.0.origin=."),
    ("kubernetes/tessera.yaml", "admin.token_file=token")])
def test_shipped_configurations_are_valid(file, override, tmp_path):
    (tmp_path / "token").write_text("secret\n")
    succeed("check-config", DEPLOY / file, "--set", override, cwd=tmp_path)


def copy_build_context(target):
    """Copies what .dockerignore lets through. It may only list exceptions and names to drop."""
    first, *rules = re.findall(r"^[^#\n].*", (ROOT / ".dockerignore").read_text(), re.MULTILINE)
    assert first == "*" and all(rule.startswith(("!", "**/")) for rule in rules)
    dropped = shutil.ignore_patterns(*(rule[3:] for rule in rules if rule.startswith("**/")))
    for name in (rule[1:] for rule in rules if rule.startswith("!")):
        (target / name).parent.mkdir(parents=True, exist_ok=True)
        if (ROOT / name).is_dir():
            shutil.copytree(ROOT / name, target / name, ignore=dropped)
        else:
            shutil.copy(ROOT / name, target / name)


def test_the_images_context_configures_and_packages_without_any_test(tmp_path):
    context = tmp_path / "context"
    copy_build_context(context)
    dockerfile = (ROOT / "docker" / "Dockerfile").read_text()
    sources = re.findall(r"^COPY (?!--from)(\S+)", dockerfile, re.MULTILINE)
    assert [source for source in sources if not (context / source).exists()] == []
    shutil.rmtree(context / "tests")

    # All is real but the compiling, for which the program under test stands in.
    cmake = tmp_path / "cmake"
    cmake.write_text(f'''#!/bin/sh
        if [ "$1" = --build ]; then exec cp "{BINARY}" "$2/tessera"; fi
        exec "{shutil.which("cmake")}" "$@"''')
    cmake.chmod(0o755)
    package = output_of(context / "dev", "package", text=True,
                        env={**os.environ, "PATH": f"{tmp_path}:{os.environ['PATH']}"}).strip()
    assert "./usr/bin/tessera\n" in output_of("dpkg-deb", "--contents", package, text=True)
    assert "TESSERA_TESTS:BOOL=OFF" in (context / "build" / "CMakeCache.txt").read_text()
    assert os.access(context / "deploy" / "install-packages", os.X_OK)


def test_the_unit_allows_the_calls_that_read_without_waiting():
    unit = (DEPLOY / "debian" / "tessera.service").read_text()
    # Either of these fails openat2, whatever the filter says.
    assert not re.search(r"^(RestrictSUIDSGID|DynamicUser)=", unit, re.MULTILINE)
    [allowed] = re.findall(r"^SystemCallFilter=([^~].*)", unit, re.MULTILINE)
    assert {"@system-service", "cachestat"} <= set(allowed.split())


def test_compose_publishes_on_loopback_only():
    ports = [port for service in SERVICES.values() for port in service.get("ports", [])]
    assert {port.split(":")[0] for port in ports} == {"127.0.0.1"}


def test_kubernetes_tells_haproxy_of_every_edge():
    objects = {each["kind"]: each["spec"] for name in ("edges.yaml", "proxy.yaml")
               for each in yaml.safe_load_all((DEPLOY / "kubernetes" / name).read_text())}
    [proxy] = objects["Deployment"]["template"]["spec"]["containers"]
    edges = [f"EDGE{number + 1}" for number in range(objects["StatefulSet"]["replicas"])]
    assert [each["name"] for each in proxy["env"] if each["name"].startswith("EDGE")] == edges
    servers = re.findall(r"server \w+ \"\$\{(\w+)", (DEPLOY / "haproxy/haproxy.cfg").read_text())
    assert servers == edges


def entrypoint(tmp_path, *arguments, **environment):
    return subprocess.run(
        [ROOT / "docker" / "entrypoint", *arguments], capture_output=True, text=True,
        env={"PATH": f"{BINARY.parent}:{os.environ['PATH']}", "TMPDIR": tmp_path,
             "TESSERA_ORIGIN": tmp_path, **environment})


def test_the_entrypoint_takes_settings_from_the_environment(tmp_path):
    summary = entrypoint(tmp_path, "check-config", TESSERA__STORAGE__DISKS__0__SIZE="3GiB").stdout
    assert "3GiB in /var/cache/tessera" in summary
    assert "0.0.0.0:8080" in summary and "127.0.0.1:8081" in summary
    assert "0.0.0.0:8081" in entrypoint(tmp_path, "check-config", TESSERA_ADMIN_TOKEN="t").stdout
    mistaken = entrypoint(tmp_path, "check-config", TESSERA__STORAGE__MEMROY="1GiB")
    assert mistaken.returncode == 2 and "storage.memroy" in mistaken.stderr


def test_the_health_check_follows_the_daemon(cache, tmp_path):
    listener = {"TESSERA__ADMIN__LISTEN": f"0.0.0.0:{cache.admin_port}"}
    assert entrypoint(tmp_path, "health", **listener).returncode == 0
    cache.stop()
    assert entrypoint(tmp_path, "health", **listener).returncode == 1


def test_the_man_page_and_completion_cover_every_command_and_flag():
    describe = DEPLOY / "debian" / "describe_commands.py"
    man, bash = (output_of(sys.executable, describe, kind, BINARY, text=True)
                 for kind in ("man", "bash"))
    sections = man.replace("\\-", "-").split(".SS \\&tessera ")[1:]

    def complete(*words):
        script = bash + 'COMP_WORDS=("$@") COMP_CWORD=$(($# - 1)); _tessera; echo "${COMPREPLY[@]}"'
        return output_of("bash", "-c", script, "bash", "tessera", *words, text=True).split()

    commands = re.findall(r"^  (\S+)", run("--help").stdout.split("Subcommands:")[1], re.MULTILINE)
    assert complete("pu") == ["purge"] and set(commands) <= set(complete(""))
    assert [section.split()[0] for section in sections] == commands
    for command, section in zip(commands, sections):
        flags = re.findall(r"^ +(?:-\w,)?(--[\w-]+)", run(command, "--help").stdout, re.MULTILINE)
        assert set(flags) <= set(complete(command, "--")) & set(re.findall(r"--[\w-]+", section))
