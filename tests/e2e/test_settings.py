"""Listen addresses, secrets, units, and what is said of a mistaken configuration."""

import os
import re
import socket
import subprocess
import textwrap

import pytest
from clients import PATIENCE, ask, request
from tessera import BINARY, run, succeed
from tls_client import connect_tls, trusting

ORIGIN = "origin: http://127.0.0.1:1"
MARK = "# here"


@pytest.fixture
def check(tmp_path):
    """Runs check-config on a text."""
    def check_text(text):
        (tmp_path / "tessera.yaml").write_text(text)
        return run("check-config", tmp_path / "tessera.yaml")

    return check_text


def routes(*each):
    """A file of routes, each given as its lines, and with an origin after them."""
    return "routes:\n" + "".join(
        "  - " + textwrap.indent(f"{lines}\n{ORIGIN}\n", "    ").lstrip() for lines in each)


def marked_place(text):
    return f"tessera.yaml:{text[:text.index(MARK)].count(chr(10)) + 1}: "


def signed(target, key):
    return succeed("sign", target, "--key", key).strip()


def test_every_listen_address_serves_one_cache_with_its_own_scheme(start, origin, tls):
    origin.add("/a", b"a")
    cache = start(listen=["127.0.0.1:0", "127.0.0.1:0", "127.0.0.2:0"],
                  tls={**tls, "listen": ["127.0.0.1:0", "localhost:0"]})
    addresses = list(zip(["127.0.0.1", "127.0.0.1", "127.0.0.2"], cache.ports, strict=True))
    connections = [socket.create_connection(address, PATIENCE) for address in addresses]
    connections += [connect_tls(port, trusting(tls)) for port in cache.tls_ports]
    outcomes = []
    for number, connection in enumerate(connections):
        with connection:
            outcomes.append(ask(connection).cache)
            ask(connection, f"/{number}")
    assert outcomes == ["MISS"] + ["HIT"] * 4
    assert [seen.headers["X-Forwarded-Proto"] for seen in origin.log[1:]] == [
        "http", "http", "http", "https", "https"]


def test_a_change_of_the_addresses_needs_a_restart(start, origin):
    origin.add("/a", b"a")
    cache = start(listen=["127.0.0.1:0"] * 2)
    cache.reload()
    assert "restart" not in cache.log()
    cache.config["listen"].pop()
    cache.reload()
    assert "a change of listen needs a restart" in cache.log()
    assert [request(port, "/a").body for port in cache.ports] == [b"a"] * 2


def test_a_later_address_that_is_in_use_is_named(cache, tmp_path):
    taken = f"127.0.0.1:{cache.port}"
    (tmp_path / "second.yaml").write_text(
        f"listen: [127.0.0.1:0, {taken}]\nadmin: {{listen: off}}\n" + routes(""))
    result = run("serve", "--config", tmp_path / "second.yaml")
    assert result.returncode == 1
    assert taken in result.stderr and "in use" in result.stderr


@pytest.mark.parametrize("setting, shown", [
    ("listen: 8080", ["listen 0.0.0.0:8080"]),
    ('listen: [8080, "[::1]:81"]', ["listen 0.0.0.0:8080", "listen [::1]:81"]),
    ("storage: {memory: 512M}", ["memory 512MiB"]),
    ("storage: {memory: 512m}", ["memory 512MiB"]),
    ("storage: {memory: 1.5G}", ["memory 1536MiB"]),
    ("storage: {memory: 2gb}", ["memory 2GB"]),
    ("storage: {memory: 2gib}", ["memory 2GiB"]),
    ("storage: {memory: 64k}", ["memory 64KiB"])], ids=str)
def test_the_spellings_of_other_servers_are_understood(check, setting, shown):
    result = check(f"{setting}\n{routes('')}")
    assert (result.returncode, result.stderr) == (0, "")
    assert set(shown) <= {" ".join(line.split()) for line in result.stdout.splitlines()}


def test_a_year_has_365_days(start, origin):
    for days in 364, 366:
        origin.add(f"/{days}", b"a", {"Age": str(days * 86400), "Cache-Control": None})
    cache = start({"status_ttl": {200: "1y"}})
    assert [cache.get(target).cache for target in ("/364", "/364", "/366", "/366")] == [
        "MISS", "HIT", "MISS", "REVALIDATED"]


def test_secrets_come_from_the_environment_and_from_files(start, origin, tmp_path, monkeypatch):
    monkeypatch.setenv("SIGNING_KEY", "hush-new")
    monkeypatch.setenv("ADMIN_TOKEN", "hush-" + "t" * 32)
    (tmp_path / "old-key").write_bytes(b"hush-old\r\n")
    (tmp_path / "auth").write_text("Bearer hush-origin\n")
    origin.add("/a", b"a")
    cache = start({"signing_keys": [{"env": "SIGNING_KEY"}, {"file": "../old-key"}],
                   "request_headers": {"set": {"Authorization": {"file": "../auth"}}}},
                  admin={"token": {"env": "ADMIN_TOKEN"}})
    assert [cache.get(signed("/a", key)).status
            for key in ("hush-new", "hush-old", "SIGNING_KEY")] == [200, 200, 403]
    assert origin.log[0].headers["Authorization"] == "Bearer hush-origin"
    assert succeed("sign", "/a", "--config", cache.config_file).strip() == signed("/a", "hush-new")
    assert cache.admin("/metrics").status == 401
    assert cache.admin("/metrics", None, {"Authorization": "Bearer hush-" + "t" * 32}).status == 200
    checked = run("check-config", cache.config_file)
    assert checked.returncode == 0 and "hush" not in checked.stdout + checked.stderr + cache.log()


def test_a_single_secret_is_a_list_of_one(check, monkeypatch):
    monkeypatch.setenv("SIGNING_KEY", "key")
    result = check(routes("signing_keys: {env: SIGNING_KEY}"))
    assert (result.returncode, result.stderr) == (0, "")


def test_a_reload_reads_a_secret_again_and_keeps_the_old_if_it_is_gone(start, origin, tmp_path):
    secret = tmp_path / "secret"
    secret.write_text("one")
    origin.add("/a", b"a")
    cache = start({"signing_keys": [{"file": str(secret)}],
                   "request_headers": {"set": {"X-Api-Key": {"file": str(secret)}}}})
    cache.get(signed("/a", "one"))
    secret.write_text("two")
    cache.reload()
    secret.unlink()
    cache.reload("failed")
    assert str(secret) in cache.log()
    assert cache.get(signed("/a", "one")).status == 403
    assert cache.get(signed("/a", "two")).cache == "HIT"
    cache.get(signed("/b", "two"))
    assert [seen.headers["X-Api-Key"] for seen in origin.log] == ["one", "two"]


@pytest.mark.parametrize("source, cause", [
    ("{env: UNSET_KEY}", "UNSET_KEY"), ("{env: EMPTY_KEY}", "EMPTY_KEY"), ("{env: BROKEN_KEY}", ""),
    ("{file: absent}", "absent"), ("{file: empty}", "empty"), ("{file: lines}", "lines"),
    ("{file: .}", ""), ("{env: EMPTY_KEY, file: lines}", "{env: NAME}"),
    ("{vault: a}", "{env: NAME}")])
def test_a_secret_that_cannot_be_had_is_an_error_that_does_not_show_it(check, tmp_path, monkeypatch,
                                                                       source, cause):
    monkeypatch.setenv("EMPTY_KEY", "")
    monkeypatch.setenv("BROKEN_KEY", "hush\r\nX-More: hush")
    (tmp_path / "empty").write_text("\n")
    (tmp_path / "lines").write_text("hush\nhush\n")
    for text in [routes(f"signing_keys:\n- fine\n- {source} {MARK}"),
                 routes(f"images:\n  signing_keys: [{source}] {MARK}"),
                 routes(f"request_headers:\n  set:\n    X-Api-Key: {source} {MARK}"),
                 f"admin:\n  token: {source} {MARK}\n" + routes("")]:
        result = check(text)
        assert result.returncode == 2 and marked_place(text) in result.stderr, result.stderr
        assert cause in result.stderr and "hush" not in result.stderr


@pytest.mark.parametrize("lines, advice", [
    ("request_headers:\n  set:\n    Host: $host", "preserve_host"),
    ("request_headers:\n  set:\n    X-Real-IP: $remote_addr", "not expanded"),
    ("request_headers:\n  set:\n    Authorization: Bearer ${TOKEN}", "{env: NAME}"),
    ("response_headers:\n  set:\n    X-Cache-Status: $upstream_cache_status", "not expanded"),
    ("response_headers:\n  set_on_success:\n    Link: https://$host/a", "not expanded"),
    ('signing_keys: ["${KEY}"]', "{env: NAME}"),
    ("signing_keys:\n- fine\n- $KEY", "{env: NAME}"),
    ('images:\n  signing_keys: "${KEY:-none}"', "{env: NAME}"),
    ("prefix: /img/*", "*"),
    ("host: .example.com", "*.example.com"),
    ("request_headers: {drop: [cookie]}\nbypass_cookies: [SESS*]", "drops the cookie"),
    ("prefix: /a%281%29", "/a(1)"),
    ("prefix: /a/../b", "never match"),
    ("cache: false\nttl: 1h", "cache: false"),
    ("cache: false\nstatus_ttl: {301: 1h}", "cache: false")])
def test_check_config_warns_of_a_sure_mistake_and_goes_on(check, lines, advice):
    text = routes("prefix: /first", f"{lines} {MARK}")
    result = check(text)
    [warning] = result.stderr.splitlines()
    assert result.returncode == 0 and "valid" in result.stdout
    assert warning.startswith("warning: ") and marked_place(text) in warning and advice in warning


def test_a_folder_that_cannot_be_read_is_warned_of(tmp_path):
    (tmp_path / "closed").mkdir(0)
    unprivileged = ["setpriv", "--bounding-set=-dac_override,-dac_read_search"]
    result = subprocess.run([*(unprivileged if os.geteuid() == 0 else []), BINARY, "check-config",
                             "--origin", tmp_path / "closed"], capture_output=True, text=True)
    (tmp_path / "closed").rmdir()
    assert result.returncode == 0, result.stderr
    assert re.search(f"warning: .*{tmp_path}/closed", result.stderr)


def test_start_up_and_a_reload_warn_and_go_on(start, origin):
    origin.add("/a", b"a")
    cache = start({"request_headers": {"set": {"X-Site": "$host"}}})
    assert re.search(r"warn.*tessera.yaml:\d+: routes.0.request_headers.set.X-Site", cache.log())
    assert cache.get("/a").body == b"a" and origin.log[0].headers["X-Site"] == "$host"
    cache.config["routes"] = [{"origin": origin.url, "prefix": "/img/*"}]
    cache.reload()
    assert re.search(r"warn.*tessera.yaml:\d+: routes.0.prefix", cache.log())
    assert (cache.log().count("X-Site"), cache.get("/a").status) == (1, 404)


@pytest.mark.parametrize("lines", [
    "path_regex: '^/(a'", "path_regex: '*.jpg'", "path_regex: '^/(?!private)'",
    r"path_regex: '^/(a)\1'", "path_regex: '^/a{2000}'", "path_regex: '^/a b'",
    "path_regex: '^/é'", "path_regex: '^img/'", "path_regex: '^https://a.example/'",
    r"path_regex: '^/a\.php\?id=1'", "path_regex: '^/a%281%29'",
    "prefix: /img\npath_regex: '^/video/'", "prefix: /img\npath_regex: '^/images/'",
    "rewrite: /a", "path_regex: '^/(a)'\nrewrite: /$2", "path_regex: '^/(a)'\nrewrite: /$name",
    "path_regex: '^/(a)'\nrewrite: b/$1", "path_regex: '^/(a)'\nrewrite: http://a.example/$1",
    "path_regex: '^/(a)'\nrewrite: /../$1", "path_regex: a\nstrip_prefix: true\nrewrite: /b",
    "host: a.example:8080", "host: 'a.*.example'", "host: '*example.com'", "host: 'www.*'",
    "host: https://a.example", "host: a.example b.example", "host:\n- a.example\n- '*.'",
    "extensions: ['*.jpg']", "extensions: [tar.gz]", "extensions: jpg|png", "extensions: ['']",
    "status_ttl:\n  301: 1h\n  600: 1h", "status_ttl: {304: 1h}", "status_ttl: {1xx: 1h}",
    "status_ttl: {301: soon}", "methods: [get]", "methods: GET POST", "set_cookie: drop",
    "allow: [10.0.0.0/33]", "deny: [a.example]", "purge_from: ['10.0.*']",
    "deny: [10.0.0.0/8]\nallow: [10.0.0.0/8]", "bypass_cookies: ['*_session']",
    "query:\n  drop: [token]\n  forward: [token]", "query:\n  drop: ['t*']\n  forward: [token]",
    "request_headers: {set: {host: a.example}}\npreserve_host: true", "ttl: 1M",
    "max_whole_fill: 5Mb"])
def test_a_bad_pattern_or_a_rule_that_can_never_match_is_named_with_its_line(check, lines):
    text = routes("prefix: /first", f"{lines} {MARK}")
    result = check(text)
    assert marked_place(text) + "routes.1." in result.stderr
    assert result.returncode == 2


@pytest.mark.parametrize("setting", ["listen: 65536", "listen: []", "listen:\n- 8080\n- eighty",
                                     "listen: [127.0.0.1:8080, 127.0.0.1:8080]",
                                     "admin:\n  listen: 8081"])
def test_a_bad_listen_address_is_named_with_its_line(check, setting):
    text = f"{routes('')}{setting} {MARK}\n"
    result = check(text)
    assert result.returncode == 2 and marked_place(text) in result.stderr, result.stderr


def test_a_folder_cannot_have_a_raw_path(check):
    result = check("routes:\n- origin: .\n  raw_path: true\n")
    assert result.returncode == 2 and "tessera.yaml:3: routes.0.raw_path" in result.stderr


@pytest.mark.parametrize("earlier, hidden", [
    (["prefix: /a"], "prefix: /a"),
    (["host: [a.example, b.example]"], "host: B.example"),
    (["host: '*.example'"], "host: '*.example'"),
    (["extensions: [jpg, png]"], "extensions: [PNG]"),
    (["extensions: [jpg]", "extensions: [png]"], "extensions: [jpg, png]"),
    (["extensions: [jpg]"], "extensions: [jpg]\npath_regex: thumb"),
    (["path_regex: thumb"], "path_regex: thumb\nextensions: [jpg]"),
    (["prefix: /img"], "path_regex: '^/img/.*\\.jpg$'"),
    (["path_regex: '.*'"], "extensions: [jpg]"),
    (["path_regex: '^/img/'"], "path_regex: '^/img/thumbs/'")], ids=str)
def test_a_route_whose_requests_all_go_elsewhere_is_named_with_its_rival(check, earlier, hidden):
    text = routes(*earlier, f"error_ttl: 1s {MARK}\n{hidden}")
    result = check(text)
    assert result.returncode == 2 and marked_place(text) in result.stderr
    assert f"routes.{len(earlier) - 1} at " in result.stderr


@pytest.mark.parametrize("each", [
    *[[f"prefix: /img\npath_regex: '{pattern}'"] for pattern in [
        "^/img$", "^/i", "/video/", "^/video/|^/img/", "^/video/|jpg$", "^/(video|img)/",
        "(?i)^/IMG/", "^/images?|^/img", "^/imgs?/", "^/(v/)?img", "^/v*img", "^.*/thumb",
        "^/[a-z]+/", r"\A/img/", "^?/video", "^/video/[|]|/img", r"^/\x69mg/", "(^/video)?/a"]],
    ["path_regex: '^/a%20b%2F%C3%A9'"], ["path_regex: '^/a?b'"],
    ["extensions: [jpg]\npath_regex: '\\.(jpg|png)$'"], ["extensions: [.jpg, mp4, 7z, 264]"],
    ["prefix: /img/a", "path_regex: '^/img/a'"], ["prefix: /img", "path_regex: '^/img'"],
    ["prefix: /img\nextensions: [png]", "path_regex: '^/img/'"],
    ["host: a.example\nprefix: /img", "path_regex: '^/img/'"],
    ["path_regex: '^/img/thumbs/'", "path_regex: '^/img/'"],
    ["extensions: [jpg]", "extensions: [jpg, png]"], ["", "extensions: [jpg]"],
    ["path_regex: thumb\nextensions: [jpg]", "extensions: [jpg]"],
    ["host: '*.example'", "host: a.example", "host: '*.a.example'", "host: example", ""],
    ["host: a.example\nextensions: [jpg]", "host: [a.example, b.example]\nextensions: [jpg]"],
    ["allow: [10.0.0.0/8]\ndeny: [10.0.0.0/16]"], ["query: {drop: [t], forward: ['t*']}"],
    ["signing_keys: [a$b, $2y$10$abc]"], ["prefix: /a%20b/$x"], ["cache: true\nttl: 1h"],
    ["response_headers: {set: {X-Price: $5, X-Currency: US$}}"]], ids=str)
def test_a_valid_look_alike_is_neither_refused_nor_warned_of(check, each):
    result = check(routes(*each))
    assert (result.returncode, result.stderr) == (0, "")


def test_a_bad_pattern_stops_start_up_and_fails_a_reload(cache, origin):
    origin.add("/a", b"a")
    cache.config["routes"][0]["path_regex"] = "^/(b"
    cache.reload("failed")
    line = cache.config_file.read_text().splitlines().index("  path_regex: ^/(b") + 1
    place = f"tessera.yaml:{line}: routes.0.path_regex"
    assert place in cache.log() and cache.get("/a").body == b"a"
    result = run("serve", "--config", cache.config_file)
    assert result.returncode == 2 and place in result.stderr


def test_a_route_merges_a_list_of_anchors_the_first_winning(check):
    result = check("routes:\n- &a {prefix: /a, origin: 'http://a'}\n"
                   "- &b {prefix: /b, origin: 'http://b'}\n- {<<: [*b, *a], prefix: /c}\n")
    assert "/c from http://b" in result.stdout
