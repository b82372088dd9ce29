import contextlib
import itertools

import pytest
from origin import Origin
from tessera import SHARED_DATA, Daemon
from tls_client import make_key_pair


@pytest.fixture
def make_origin():
    with contextlib.ExitStack() as stack:
        yield lambda **options: stack.enter_context(contextlib.closing(Origin(**options)))


@pytest.fixture
def origin(make_origin):
    return make_origin()


@pytest.fixture
def protocol():
    """What a daemon's `get` and `begin` speak. Parametrise it with `tessera.CLIENTS` for both."""
    return "http1"


@pytest.fixture
def start(tmp_path, origin, protocol):
    """Starts a daemon in front of `origin`, with 64 KiB chunks and one disk.

    `route` adds to its one route; other arguments are settings, merged one level deep.
    """
    numbers = itertools.count()

    def start_daemon(route=None, **settings):
        folder = tmp_path / f"daemon{next(numbers)}"
        folder.mkdir()
        config = {
            "listen": "127.0.0.1:0",
            "threads": 2,
            "admin": {"listen": "127.0.0.1:0"},
            "storage": {"memory": "64MiB", "chunk": "64KiB",
                        "disks": [{"path": str(folder / "cache"), "size": "256MiB"}]},
            "timeouts": {"drain": "5s"},
            "routes": [{"origin": origin.url, **(route or {})}],
        }
        for key, value in settings.items():
            merges = isinstance(value, dict) and key in config
            config[key] = {**config[key], **value} if merges else value
        daemon = Daemon(folder, config, protocol)
        stack.callback(daemon.stop)
        return daemon.start()

    with contextlib.ExitStack() as stack:
        yield start_daemon


@pytest.fixture
def cache(start):
    return start()


@pytest.fixture
def tls(tmp_path):
    """Settings for a TLS listener, with a certificate for localhost."""
    return {"listen": "127.0.0.1:0", **make_key_pair(tmp_path, "localhost")}


@pytest.fixture
def shared_data():
    if not SHARED_DATA.is_dir():
        pytest.skip(f"the reference data is not at {SHARED_DATA}")
    return SHARED_DATA
