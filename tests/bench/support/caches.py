"""Tessera and its peers, each set up for the same job. The peers' settings are in peers/."""

import shutil
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from bench.support.options import BINARY, GIB, KIB, MIB, Options
from bench.support.servers import SERVER_CORE, Server, free_port, pinned, running

PEERS = Path(__file__).parent / "peers"
NGINX_OPEN_FILES = 5000
NGINX_ALARMS = 6000  # Ten minutes of them: see nginx-cache.conf.


@dataclass(frozen=True)
class Setup:
    scratch: Path
    origin: str
    memory: int = 256 * MIB
    disk: int = 2 * GIB
    on_disk: bool = False  # The objects do not fit in `memory`. Varnish has one store or the other.
    ranges: bool = False
    evicting: bool = False  # They do not fit in `disk`. Ranges must then be of whole MiBs.
    logs: bool = False
    tls_port: int | None = None
    core: int | None = SERVER_CORE  # One event loop, on this core. With none, the defaults.

    def folder(self, name: str) -> Path:
        (self.scratch / name).mkdir(parents=True, exist_ok=True)
        return self.scratch / name

    def key_pair(self) -> Path:
        """One file with a certificate and its key."""
        pair = self.folder("tls") / "pair.pem"
        subprocess.run(["openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt",
                        "ec_paramgen_curve:P-256", "-nodes", "-subj", "/CN=localhost",
                        "-keyout", pair, "-out", pair], check=True, capture_output=True)
        return pair


Cache = Callable[[Setup], AbstractContextManager[Server]]


def write_config(template: str, target: Path, **values: object) -> Path:
    """Copies a file of peers/, with each @name@ replaced by its value."""
    text = (PEERS / template).read_text()
    for name, value in values.items():
        text = text.replace(f"@{name}@", str(value))
    target.write_text(text)
    return target


def tessera(setup: Setup, settings: Sequence[str] = (), admin_port: int = 0,
            environment: Sequence[str] = (),
            config: Path | None = None) -> AbstractContextManager[Server]:
    """A setting and a variable are each `key=value`."""
    port, folder = free_port(), setup.folder("tessera")
    usual = [f"admin.listen=127.0.0.1:{admin_port}", f"storage.memory={setup.memory}B",
             f"storage.disks.0.size={setup.disk}B",
             f"access_log={folder / 'access.log' if setup.logs else 'off'}"]
    if setup.core is not None:
        usual.append("threads=1")
    if setup.tls_port:
        pair = setup.key_pair()
        usual += [f"tls.listen=127.0.0.1:{setup.tls_port}", f"tls.certificate={pair}",
                  f"tls.key={pair}"]
    command = [*pinned(setup.core), "env", *environment, str(BINARY), "serve", "--listen",
               f"127.0.0.1:{port}", "--origin", setup.origin, "--cache-dir", str(folder / "cache")]
    if config:
        command += ["--config", str(config)]
    for setting in (*usual, *settings):
        command += ["--set", setting]
    return running("Tessera", command, port, folder)


def run_nginx(folder: Path, site: str, core: int | None, main: str = "", master: bool = False,
              open_files: int = NGINX_OPEN_FILES,
              **values: object) -> AbstractContextManager[Server]:
    """Serves the file `site` of peers/. It is one process, unless it has a `master`.

    A value may itself hold @port@.
    """
    port = free_port()
    write_config("nginx.conf", folder / "nginx.conf", main=main, master="on" if master else "off",
                 open_files=open_files)
    write_config(site, folder / "site.conf", **values, port=port)
    command = [*pinned(core), "/usr/sbin/nginx", "-p", str(folder), "-c", "nginx.conf"]
    return running("nginx", command, port, folder)


def set_alarms(server: Server) -> None:
    """Returns once nginx's cache manager has woken from its first sleep, of ten seconds."""
    awake = time.monotonic() + 10
    for number in range(NGINX_ALARMS):
        server.get(f"/alarm?{number}")
    time.sleep(max(0, awake - time.monotonic()))


@contextmanager
def nginx(setup: Setup) -> Iterator[Server]:
    options = []
    if setup.logs:
        options.append("access_log access.log combined buffer=64k flush=1s;")
    if setup.ranges:
        options.append(r"location ~ \.mp4$ { proxy_pass http://origin; slice 2m; "
                       "proxy_cache_key $uri$slice_range; }")
    if setup.evicting:
        # A request that waits for another's fetch otherwise looks again only after 500 ms.
        options.append("proxy_cache_lock_timeout 10ms;")
        options.append("location = /alarm { proxy_pass http://origin/status; proxy_cache alarms; "
                       "proxy_cache_key $args; proxy_cache_min_uses 2; }")
    if setup.tls_port:
        pair = setup.key_pair()
        options.append(f"listen 127.0.0.1:{setup.tls_port} ssl http2; ssl_protocols TLSv1.3; "
                       f"ssl_certificate {pair}; ssl_certificate_key {pair};")
    # With all its files open, it would hold on to those that it has evicted, beyond its budget.
    open_files = min(NGINX_OPEN_FILES, setup.disk // (200 * KIB))
    # Only a master starts the manager, which evicts. Root's workers would otherwise run as nobody.
    with run_nginx(setup.folder("nginx"), "nginx-cache.conf", setup.core,
                   "user root;" if setup.evicting else "", master=setup.evicting,
                   open_files=open_files, disk=setup.disk,
                   origin=setup.origin.removeprefix("http://"),
                   options=" ".join(options)) as server:
        if setup.evicting:
            set_alarms(server)
        yield server


@contextmanager
def varnish(setup: Setup) -> Iterator[Server]:
    port, folder = free_port(), setup.folder("varnish")
    store = f"file,{folder / 'store'},{setup.disk}" if setup.on_disk else f"malloc,{setup.memory}"
    origin = setup.origin.removeprefix("http://")
    backend = ["-b", origin]
    if setup.evicting:
        rules = write_config("varnish-ranges.vcl", folder / "ranges.vcl", origin=origin)
        # Or it fails a fetch that must evict over 50 objects, and a 206 that it did not expect.
        backend = ["-f", str(rules), "-p", "nuke_limit=10000", "-p", "http_range_support=off"]
    # Its log is a mapped file, which belongs in memory.
    with tempfile.TemporaryDirectory(dir="/dev/shm") as work:
        command = [*pinned(setup.core), "/usr/sbin/varnishd", "-F", "-j", "none", "-T", "none",
                   "-n", work, "-a", f"127.0.0.1:{port}", *backend, "-s", store,
                   "-p", "thread_pools=1", "-p", "vsl_space=8M", "-p", "timeout_idle=75",
                   "-p", "listen_depth=4096"]
        with running("Varnish", command, port, folder) as server:
            yield server


def traffic_server(setup: Setup) -> AbstractContextManager[Server]:
    port, folder = free_port(), setup.folder("traffic-server")
    shutil.copytree("/etc/trafficserver", folder, dirs_exist_ok=True)
    ports = f"{port}:ip-in=127.0.0.1"
    if setup.tls_port:
        ports += f" {setup.tls_port}:ssl:ip-in=127.0.0.1"
        pair = setup.key_pair()
        (folder / "ssl_multicert.config").write_text(f"dest_ip=* ssl_cert_name={pair}\n")
    # This keeps each range as an object. Without it, a range that misses is relayed and not stored.
    plugin = " @plugin=cache_range_requests.so" if setup.evicting else ""
    (folder / "remap.config").write_text(f"map / {setup.origin}/{plugin}\n")
    (folder / "storage.config").write_text(f"{folder} {setup.disk}\n")
    write_config("traffic-server-records.config", folder / "records.config", ports=ports,
                 memory=setup.memory)
    root = write_config("traffic-server-runroot.yaml", folder / "runroot.yaml", folder=folder)
    command = [*pinned(setup.core), "/usr/bin/traffic_server", f"--run-root={root}"]
    return running("Traffic Server", command, port, folder)


ALL: Sequence[Cache] = (tessera, nginx, varnish, traffic_server)


def name_of(cache: Cache) -> str:
    return cache.__name__.replace("_", "-")


def chosen(options: Options, caches: Sequence[Cache] = ALL) -> list[Cache]:
    return [cache for cache in caches if cache is tessera or name_of(cache) in options.only]


@contextmanager
def side_by_side(options: Options, setup: Setup,
                 caches: Sequence[Cache] = ALL) -> Iterator[list[Server]]:
    with ExitStack() as stack:
        yield [stack.enter_context(cache(setup)) for cache in chosen(options, caches)]
