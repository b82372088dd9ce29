"""Routes, keys, and the kinds of origin."""

import contextlib
import ssl
import subprocess

import pytest
from clients import connect, deaf_address, in_background, raw, wait_until
from origin import noise
from tessera import CHUNK


def test_spellings_of_one_url_share_a_key_and_others_do_not(cache, origin):
    groups = [["/a(1).jpg", "/a%281%29.jpg"], ["/a+b"], ["/a%2Bb", "/a%2bb"], ["/a//b"], ["/a/b"],
              ["/a", "/%61", "/x/../a"], ["/a%2Fb", "/a%2fb"], ["/a%20b"], ["/%C3%A9", "/%c3%a9"],
              ["/a.JPG"], ["/a.jpg"], ["/q?x=%2F", "/q?%78=%2f"], ["/q?x=/"]]
    for group in groups:
        origin.add(group[0], group[0].encode())
    for group in groups:
        assert {cache.get(target).body for target in group} == {group[0].encode()}
    assert [seen.target for seen in origin.log] == [group[0] for group in groups]
    for group in groups:
        cache.purge(url=group[-1])
        assert cache.get(group[0]).cache == "MISS"
    cache.purge(url="/é")
    assert cache.get("/%C3%A9").cache == "MISS"


def test_nothing_outside_a_folder_is_served(start, tmp_path):
    root = tmp_path / "public"
    (root / "sub").mkdir(parents=True)
    (root / "a b+é.txt").write_text("inside")
    (tmp_path / "public-secret").write_text("secret")
    (root / "link").symlink_to(tmp_path / "public-secret")
    (root / "up").symlink_to(tmp_path)
    (root / "alias").symlink_to(root / "a b+é.txt")
    cache = start({"origin": str(root)})
    assert cache.get("/a%20b+%C3%A9.txt").body == cache.get("/alias").body == b"inside"
    for target in ["/../public-secret", "/%2e%2e/public-secret", "/sub/..%2F..%2Fpublic-secret",
                   "/link", "/up/public-secret", f"/{tmp_path}/public-secret", "/alias%00", "/sub"]:
        assert cache.get(target).status in (400, 404), target


def test_nothing_outside_a_prefix_is_served(start, origin):
    cache = start({"prefix": "/public", "strip_prefix": True, "origin": origin.url + "/base"})
    for target in ["/public/../x", "/public/%2e%2e/x", "/public/..%2Fx", "/public../x",
                   "/public/..;/x", "/public/..%5Cx"]:
        assert cache.get(target).status in (400, 404), target
    cache.get("/public/x?y")
    assert [seen.target for seen in origin.log] == ["/base/x?y"]


def test_cors_comes_from_the_route(start, origin):
    cache = start({"cors": {"origins": ["https://a.example"]}})
    origin.add("/a", b"x", {"Access-Control-Allow-Origin": "https://wrong.example"})
    for asker, allowed in [(None, None), ("https://a.example",) * 2, ("https://b.example", None)]:
        reply = cache.get("/a", {"Origin": asker} if asker else {})
        assert (reply.headers["Access-Control-Allow-Origin"], reply.headers["Vary"]) == (
            allowed, "Origin")
    preflight = cache.get("/a", {"Origin": "https://a.example",
                                 "Access-Control-Request-Method": "GET"}, "OPTIONS")
    assert (preflight.status, len(origin.log)) == (204, 1)


def test_routes_go_by_host_then_longest_prefix(start, origin):
    cache = start(routes=[{"origin": f"{origin.url}/{name}", **match} for name, match in {
        "short": {"prefix": "/a/"}, "long": {"prefix": "/a/b/"}, "host": {"host": "x.example"},
    }.items()])
    for host, target in ("y", "/a/1"), ("y", "/a/b/1"), ("X.example:80", "/a/b/1"), ("y", "/z"):
        cache.get(target, {"Host": host})
    assert [seen.target for seen in origin.log] == ["/short/a/1", "/long/a/b/1", "/host/a/b/1"]


def test_a_changed_file_in_a_folder_is_served_anew(start, tmp_path):
    (tmp_path / "media").mkdir()
    cache = start({"origin": str(tmp_path / "media"), "default_ttl": "0s"})
    for seed in 1, 2:
        (tmp_path / "media" / "a.mp4").write_bytes(noise(3 * CHUNK + seed, seed))
        reply = cache.get_range("/a.mp4", f"{CHUNK}-")
        assert reply.body == noise(3 * CHUNK + seed, seed)[CHUNK:]
        assert reply.headers["Content-Type"] == "video/mp4"
        wait_until(lambda: cache.get("/a.mp4").cache != "PARTIAL")


@pytest.mark.parametrize("name, days, trusted, complaint", [
    ("localhost", 1, True, None), ("localhost", 1, False, "self-signed certificate"),
    ("other.example", 1, True, "hostname mismatch"),
    ("localhost", -1, True, "certificate has expired")])
def test_an_https_origin_is_verified(start, make_origin, tmp_path, name, days, trusted, complaint):
    certificate, key = tmp_path / "cert.pem", tmp_path / "key.pem"
    request = subprocess.run(
        ["openssl", "req", "-new", "-newkey", "ed25519", "-nodes", "-subj", "/CN=test",
         "-addext", f"subjectAltName=DNS:{name}", "-keyout", key], check=True, capture_output=True)
    subprocess.run(["openssl", "x509", "-req", "-key", key, "-days", str(days), "-copy_extensions",
                    "copy", "-out", certificate], input=request.stdout, check=True,
                   capture_output=True)
    tls, names = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER), []
    tls.load_cert_chain(certificate, key)
    tls.sni_callback = lambda _socket, server_name, _context: names.append(server_name)
    secure = make_origin(tls=tls)
    file = secure.add("/a", noise(3 * CHUNK))
    trust = {"ca_file": str(certificate)} if trusted else {}
    reply = start({"origin": secure.url, **trust}).get("/a")
    assert names == ["localhost"]
    refusal = f"the origin has a bad certificate: {complaint}\n".encode()
    assert (reply.status, reply.body, len(secure.log)) == (
        (502, refusal, 0) if complaint else (200, file.body, 1))


def test_an_unreachable_origin_is_named_in_the_log_alone(start):
    with deaf_address() as address:
        url = f"http://{address}"
        cache = start({"origin": url})
        reply = cache.get("/a")
    assert (reply.status, reply.body.decode()) == (
        502, "the origin is unreachable: Connection refused\n")
    assert url in cache.log()


def test_a_silent_origin_fills_only_its_own_queue(start, origin, make_origin):
    silent = make_origin()
    gate = silent.add("/silent/a", b"late").gate()
    origin.add("/a", b"fine")
    cache = start(limits={"origin_connections": 1, "origin_queue": 1},
                  routes=[{"origin": origin.url}, {"prefix": "/silent/", "origin": silent.url}])
    replies = [in_background(cache.get, f"/silent/a?{n}") for n in range(4)]
    cache.wait_metric("refusals_total", 2, limit="origin_queue")
    assert cache.get("/a").body == b"fine"
    gate.open()
    assert sorted(reply.result().status for reply in replies) == [200, 200, 503, 503]


def test_connections_are_reused_and_a_get_is_retried_once(start, origin):
    cache = start(threads=1)
    file = origin.add("/a", b"fine")

    def hang_up_once(handler):
        origin.files["/b"] = file
        handler.close_connection = True

    origin.files["/b"] = hang_up_once
    assert cache.get("/a").body == cache.get("/b").body == b"fine"
    first, reused, retried = [seen.peer for seen in origin.log]
    assert first == reused != retried


def test_route_rules_for_lifetime_query_and_headers(start, origin):
    cache = start({"ttl": "1h", "ignore_client_no_cache": True, "query": {"drop": ["utm_*"]},
                   "request_headers": {"set": {"X-Edge": "1"}, "drop": ["Cookie"]},
                   "response_headers": {"set": {"X-Site": "a"}, "drop": ["X-Debug"]}})
    origin.add("/a", b"x", {"Cache-Control": "max-age=0", "X-Debug": "1"})
    cache.get("/a?v=1&utm_source=x", {"Cookie": "a=b", "X-Forwarded-For": "192.0.2.1",
                                      "Connection": "close, X-Hop", "X-Hop": "1"})
    reply = cache.get("/a?utm_term=y&v=1", {"Cache-Control": "no-cache"})
    assert (reply.cache, reply.headers["X-Site"], reply.headers["X-Debug"]) == ("HIT", "a", None)
    [seen] = origin.log
    assert seen.target == "/a?v=1"
    assert [seen.headers[name] for name in ("X-Edge", "Cookie", "X-Hop", "Via", "X-Forwarded-For")
            ] == ["1", None, None, "1.1 tessera", "192.0.2.1, 127.0.0.1"]


@pytest.mark.parametrize("chunked", [False, True])
def test_an_unsafe_method_is_relayed_with_its_body_and_invalidates(cache, origin, chunked):
    origin.add("/a", b"x")
    cache.get("/a")
    body = noise(5 * CHUNK)
    assert cache.get("/a", None, "POST", iter([body[:9], body[9:]]) if chunked else body).cache == (
        "BYPASS")
    assert origin.log[-1].body == body
    assert cache.get("/a").cache == "MISS"


def test_vary_keeps_a_bounded_number_of_responses(start, origin):
    cache = start(limits={"variants": 2})
    origin.files["/a"] = lambda handler: origin.file(handler.headers["X"].encode(), {"Vary": "X"})

    def outcomes(values):
        replies = [cache.get("/a", {"X": value}) for value in values]
        assert b"".join(reply.body for reply in replies) == values.encode()
        return [reply.cache for reply in replies]

    assert outcomes("abab") == ["MISS", "MISS", "HIT", "HIT"]
    cache.restart()
    assert outcomes("acba") == ["HIT", "MISS", "HIT", "MISS"]
    cache.purge(url="/a")
    assert outcomes("ac") == ["MISS", "MISS"]


def test_playlists_and_missing_files_are_kept_about_a_second(cache, origin):
    origin.add("/live.m3u8", b"#EXTM3U", {"Cache-Control": None})
    assert (cache.get("/live.m3u8").status, cache.get("/next.ts").status) == (200, 404)
    new = origin.add("/live.m3u8", b"#EXTM3U\nnext.ts", {"Cache-Control": None})
    origin.add("/next.ts", b"segment")
    wait_until(lambda: cache.get("/live.m3u8").body == new.body)
    wait_until(lambda: cache.get("/next.ts").status == 200)


def test_a_connection_that_still_owes_an_answer_is_not_reused(start, origin):
    def ponder(handler):
        handler.wfile.write(b"HTTP/1.1 102 Processing\r\n\r\n" * 17)
        handler.rfile.readline()
        handler.wfile.write(b"HTTP/1.1 200 OK\r\nContent-Length: 5\r\n\r\nwrong")
        handler.close_connection = True

    origin.files["/slow"] = ponder
    origin.add("/other", b"right")
    cache = start(threads=1)
    assert raw(cache.port, b"GET /slow HTTP/1.0\r\n\r\n").startswith(b"HTTP/1.1 502 ")
    assert cache.get("/other").body == b"right"


def test_an_origins_queue_is_first_come_first_served(start, origin):
    gate = origin.add("/a", b"fine").gate()
    cache = start(threads=1, limits={"origin_connections": 1})
    with contextlib.ExitStack() as stack:
        for number in range(8):
            stack.enter_context(connect(cache.port)).sendall(
                b"GET /a?%d HTTP/1.1\r\nHost: h\r\n\r\n" % number)
            cache.wait_metric("connections", number + 1)
        gate.open()
        wait_until(lambda: len(origin.log) == 8)
    assert [seen.target for seen in origin.log] == [f"/a?{number}" for number in range(8)]


@pytest.mark.parametrize("location", ["{origin}/b", "/b", "/shop/b", "b"])
def test_a_location_is_purged_on_a_route_that_strips_its_prefix(start, origin, location):
    cache = start({"prefix": "/shop", "strip_prefix": True})
    origin.add("/a", b"made", {"Location": location.format(origin=origin.url)}, status=201)
    origin.add("/b", b"body")
    assert [cache.get("/shop/b").cache for _ in range(2)] == ["MISS", "HIT"]
    assert cache.get("/shop/a", method="POST", body=b"x").status == 201
    assert cache.get("/shop/b").cache == "MISS"


def test_an_origins_own_failures_are_counted(cache, origin):
    for status in 404, 500:
        origin.add(f"/{status}", b"no", {"Cache-Control": "no-store"}, status=status)
        assert cache.get(f"/{status}").status == status
    assert cache.metric("origin_errors_total") == 1
