"""A folder as the origin: the types of its files, and what it may not read."""

import os
import subprocess

import pytest
import tessera
from clients import wait_until

TYPES = {"flac": "audio/flac", "opus": "audio/ogg", "wav": "audio/wav", "ogv": "video/ogg",
         "mjs": "text/javascript", "wasm": "application/wasm"}


@pytest.fixture
def site(tmp_path):
    (tmp_path / "site" / "album").mkdir(parents=True)
    for name in "a.txt", "album/b.txt":
        (tmp_path / "site" / name).write_text("text")
    return tmp_path / "site"


@pytest.fixture
def forbid(monkeypatch):
    """Takes all permissions off a path. Programs started from now on heed them, even as root."""
    if os.geteuid() == 0:
        popen, powers = subprocess.Popen, "-dac_override,-dac_read_search"
        wrapper = ["setpriv", f"--bounding-set={powers}", f"--inh-caps={powers}"]
        if subprocess.run([*wrapper, "true"]).returncode:
            pytest.skip("root cannot give up its powers here")
        monkeypatch.setattr(subprocess, "Popen",
                            lambda command, **options: popen([*wrapper, *command], **options))
    forbidden = []

    def take_permissions(path):
        forbidden.append(path)
        path.chmod(0)

    yield take_permissions
    for path in forbidden:
        path.chmod(0o700)


def test_a_file_has_the_type_of_its_last_extension_in_any_case(start, site):
    expected = {"wasm": "application/octet-stream", "a.wav.bak": "application/octet-stream"}
    for extension, kind in TYPES.items():
        expected.update({f"a.{extension}": kind, f"b.txt.{extension.upper()}": kind})
    for name in expected:
        (site / name).write_text("bytes")
    cache = start({"origin": str(site)})
    for method in "HEAD", "GET", "GET":
        assert {name: cache.get(f"/{name}?v=1.css", None, method).headers["Content-Type"]
                for name in expected} == expected


def test_modules_are_compressed_and_sound_is_not(start, site):
    for extension in TYPES:
        (site / f"a.{extension}").write_bytes(bytes(4096))
    cache = start({"origin": str(site)})
    replies = {name: cache.get(f"/a.{name}", {"Accept-Encoding": "br"}) for name in TYPES}
    assert [name for name in TYPES if replies[name].headers["Content-Encoding"]] == ["mjs", "wasm"]


@pytest.mark.parametrize("closed", ["", "album", "album/b.txt"], ids=["root", "folder", "file"])
def test_what_may_not_be_read_is_403_and_logged_until_it_may(start, site, forbid, closed):
    cache = start({"origin": str(site)})
    forbid(site / closed)
    reply = cache.get("/album/b.txt")
    assert (reply.status, str(site) in reply.body.decode()) == (403, False)
    assert cache.get("/album/b.txt", None, "HEAD").status == 403
    wait_until(lambda: str(site / "album/b.txt") in cache.log(), "a line in the log")
    assert "Permission denied" in cache.log()
    assert cache.get("/a.txt").status == (200 if closed else 403)
    (site / closed).chmod(0o700)
    assert cache.get("/album/b.txt").body == b"text"


def test_a_missing_file_is_404_and_not_logged(start, site):
    cache = start({"origin": str(site)})
    assert [cache.get(target).status for target in ("/none", "/a.txt/none")] == [404, 404]
    cache.stop()
    assert "none" not in cache.log()


def test_start_up_a_reload_and_check_config_warn_of_an_unreadable_folder(start, site, forbid):
    forbid(site)
    warning = f"cannot read the folder {site}: Permission denied"
    cache = start({"origin": str(site)})
    assert cache.log().count(warning) == 1
    cache.reload()
    wait_until(lambda: cache.log().count(warning) == 2, "a second warning")
    checked = tessera.run("check-config", cache.config_file)
    assert (checked.returncode, warning in checked.stderr) == (0, True)


def test_a_folder_that_may_be_entered_but_not_listed_serves(start, site, forbid):
    site.chmod(0o100)
    cache = start({"origin": str(site)})
    reply = cache.get("/album/b.txt")
    site.chmod(0o700)
    assert (reply.body, "cannot read" in cache.log()) == (b"text", False)
