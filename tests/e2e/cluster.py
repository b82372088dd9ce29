"""The services of docker/compose.yaml as local processes, from the files that it mounts.

Only addresses, ports, folders and intervals differ. Each Tessera starts through the image's
entrypoint, has an address of its own, and finds the others by the names that compose gives them.
"""

import csv
import os
import re
import socket
import subprocess
import urllib.parse
from contextlib import closing
from http.client import HTTPConnection

import clients
import yaml
from tessera import BINARY, ROOT

DOCKER = ROOT / "docker"
SERVICES = yaml.safe_load((DOCKER / "compose.yaml").read_text())["services"]
# None is 127.0.0.1, so a name that is mistaken for the loopback reaches nothing.
HOSTS = {"origin": "127.0.0.10", "parent": "127.0.0.11", "edge1": "127.0.0.12",
         "edge2": "127.0.0.13"}


def mounted(service, path):
    """The file of the checkout that a service sees at `path`."""
    for volume in SERVICES[service]["volumes"]:
        source, target = volume.split(":")[:2]
        if path == target or path.startswith(target + "/"):
            return DOCKER / (source + path.removeprefix(target))
    raise AssertionError(f"{service} has nothing at {path}")


def config_file(service):
    return mounted(service, SERVICES[service]["environment"]["TESSERA_CONFIG"])


def names_of(service):
    return [service, *SERVICES[service].get("networks", {}).get("default", {}).get("aliases", [])]


def get(address, target, headers=None):
    host, port = address.split(":")
    with closing(HTTPConnection(host, int(port), clients.PATIENCE)) as connection:
        connection.request("GET", target, headers=headers or {})
        response = connection.getresponse()
        return clients.Reply(response.status, response.headers, response.read())


class Cluster:
    def __init__(self, folder, media):
        self.folder = folder
        self.media = media
        self.token_file = folder / "admin-token"
        self.token_file.write_text("made-for-this-test\n")
        self.processes = {}
        self.address = {}
        self.admin = {}
        (folder / "hosts").write_text("".join(
            f"{host} {name}\n" for service, host in HOSTS.items() for name in names_of(service)))
        # Stands in for Docker's DNS. No name server is asked.
        self.resolver = {"LD_PRELOAD": "libnss_wrapper.so", "NSS_WRAPPER_HOSTS": folder / "hosts",
                         "NSS_WRAPPER_DISABLE_DEEPBIND": "1", "RES_OPTIONS": "attempts:0",
                         "ASAN_OPTIONS": "verify_asan_link_order=0"}

    def start(self):
        self._start_tessera("origin", ROUTES__0__ORIGIN=self.media)
        self._start_cache("parent")
        # As in containers, the caches differ in address and not in port.
        self.admin_port = self.admin["parent"].split(":")[1]
        self._edge_port = 0
        for edge in "edge1", "edge2":
            self.start_edge(edge)
            self._edge_port = self.address[edge].split(":")[1]
        self._start_haproxy()
        self._start_prometheus()

    def stop(self):
        for name in list(self.processes):
            self.kill(name)

    def kill(self, name):
        process = self.processes.pop(name)
        process.kill()
        process.wait()

    def start_edge(self, name):
        [target] = yaml.safe_load(config_file(name).read_text())["policy"]["redirect"]["to"]
        self._start_cache(name, port=self._edge_port, admin_port=self.admin_port,
                          POLICY__REDIRECT__TO__0=self._with_port_of("parent", target),
                          TRUSTED_PROXIES__0="127.0.0.0/8", STORAGE__DISKS__0__SIZE="32MiB")

    def _with_port_of(self, service, url):
        """A shipped URL, with the free port that stands for the one that `service` ships with."""
        shipped = yaml.safe_load(config_file(service).read_text())["listen"].split(":")[1]
        name, port = url.rsplit(":", 1)
        assert port == shipped
        return f"{name}:{self.address[service].split(':')[1]}"

    def ask_admin(self, node, target):
        bearer = {"Authorization": f"Bearer {self.token_file.read_text().strip()}"}
        return get(self.admin[node], target, bearer)

    def holders(self, path):
        return {node for node in ("edge1", "edge2", "parent")
                if self.ask_admin(node, f"/object?url={path}").json()["cached"]}

    def wait_marked(self, edge, status):
        clients.wait_until(lambda: self._proxy_stats()[edge]["status"] == status, status)

    def wait_idle(self):
        clients.wait_until(lambda: self._proxy_stats()["BACKEND"]["scur"] == "0")

    def query(self, expression):
        reply = get(self.address["prometheus"],
                    "/api/v1/query?" + urllib.parse.urlencode({"query": expression}))
        if reply.status == 503:  # Still starting.
            return []
        assert reply.status == 200, reply.body
        return [float(series["value"][1]) for series in reply.json()["data"]["result"]]

    def _proxy_stats(self):
        table = get(self.address["monitor"], "/;csv").body.decode().splitlines()
        return {row["svname"]: row for row in csv.DictReader(table) if row["# pxname"] == "edges"}

    def _spawn(self, name, command, environment=None, **options):
        with (self.folder / f"{name}.log").open("w") as log:
            self.processes[name] = subprocess.Popen(
                command, stdout=log, stderr=log, env={**os.environ, **(environment or {})},
                **options)

    def _await_log(self, name, pattern):
        def found():
            log = (self.folder / f"{name}.log").read_text()
            assert self.processes[name].poll() is None, log
            return re.search(pattern, log)

        return clients.wait_until(found, f"{name} listening")[1]

    def _start_tessera(self, name, port=0, admin_port=0, **settings):
        settings.update(LISTEN=f"{HOSTS[name]}:{port}", ADMIN__LISTEN=f"{HOSTS[name]}:{admin_port}")
        self._spawn(name, [DOCKER / "entrypoint", "serve"], {
            "PATH": f"{BINARY.parent}:{os.environ['PATH']}",
            "TESSERA_CONFIG": config_file(name), **self.resolver,
            **{f"TESSERA__{key}": value for key, value in settings.items()}})
        self.admin[name] = self._await_log(name, r"admin listening on (\S+)\s")
        self.address[name] = self._await_log(name, r": listening on (\S+)\s")

    def _start_cache(self, name, **settings):
        [route] = yaml.safe_load(config_file(name).read_text())["routes"]
        self._start_tessera(name, ADMIN__TOKEN_FILE=self.token_file,
                            ROUTES__0__ORIGIN=self._with_port_of("origin", route["origin"]),
                            STORAGE__DISKS__0__PATH=self.folder / name, **settings)

    def _start_haproxy(self):
        file = mounted("haproxy", "/usr/local/etc/haproxy/haproxy.cfg")
        with (socket.create_server(("127.0.0.1", 0)) as front,
              socket.create_server(("127.0.0.1", 0)) as monitor):
            self.address["haproxy"] = f"127.0.0.1:{front.getsockname()[1]}"
            self.address["monitor"] = f"127.0.0.1:{monitor.getsockname()[1]}"
            self._spawn("haproxy", ["/usr/sbin/haproxy", "-db", "-f", file], {
                "CLIENT_LISTEN": f"fd@{front.fileno()}", "MONITOR_LISTEN": f"fd@{monitor.fileno()}",
                "EDGE1": HOSTS["edge1"], "EDGE2": HOSTS["edge2"],
                "EDGE_PORT": self._edge_port, "EDGE_ADMIN_PORT": self.admin_port,
            }, pass_fds=[front.fileno(), monitor.fileno()])

    def _start_prometheus(self):
        config = yaml.safe_load(mounted("prometheus", "/etc/prometheus/prometheus.yml").read_text())
        config["global"].update(scrape_interval="1s", evaluation_interval="1s")
        config["rule_files"] = [str(mounted("prometheus", path)) for path in config["rule_files"]]
        local = {"haproxy:8404": self.address["monitor"],
                 **{f"{name}:8081": address for name, address in self.admin.items()}}
        for job in config["scrape_configs"]:
            if "authorization" in job:
                job["authorization"]["credentials_file"] = str(self.token_file)
            for group in job["static_configs"]:
                group["targets"] = [local[target] for target in group["targets"]]
        (self.folder / "prometheus.yml").write_text(yaml.safe_dump(config))
        self._spawn("prometheus", [
            "prometheus", "--config.file=prometheus.yml", "--storage.tsdb.path=series",
            "--web.listen-address=127.0.0.1:0"], cwd=self.folder)
        self.address["prometheus"] = self._await_log("prometheus", r'Listening on" address=(\S+)\s')
