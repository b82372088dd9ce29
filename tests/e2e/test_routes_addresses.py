"""What a client learns of the origin's address, and the origin of the client's scheme."""

import ssl

import pytest
from clients import ask, deaf_address, wait_until
from tessera import CLIENTS
from tls_client import connect_tls, make_key_pair, trusting

VIDEO = {"prefix": "/video/", "strip_prefix": True}
LOCAL = ["127.0.0.1"]
SCHEME_HEADERS = {"X-Forwarded-Port": "443", "X-Forwarded-Prefix": "/p", "X-Forwarded-Ssl": "on",
                  "X-Forwarded-Protocol": "https", "X-Forwarded-Scheme": "https",
                  "X-Url-Scheme": "https", "Front-End-Https": "on"}
POISON = {"Forwarded": "proto=https", "X-Forwarded-Host": "b.example", "X-Original-URL": "/b",
          "X-Rewrite-URL": "/b", "X-HTTP-Method-Override": "DELETE"}


def get_by_tls(cache, tls, target):
    with connect_tls(cache.tls_port, trusting(tls)) as connection:
        return ask(connection, target)


def test_the_origins_address_leaves_location_on_misses_hits_and_relays(start, origin):
    own, other_port = origin.url, f"http://127.0.0.1:{origin.port - 1}/media/a"
    expected = {f"{own}/media/a.mp4": "/video/a.mp4", "/media/a.mp4": "/video/a.mp4",
                f"{own}/login": "/login", "/login": "/login", own: "/", f"{own}?a": "/?a",
                f"{own}/media/a%20b?c=%2f#d": "/video/a%20b?c=%2f#d", "b.mp4": "b.mp4",
                f"{own}/mediation": "/mediation", f"{own.upper()}/media/a": "/video/a",
                f"{own.removeprefix('http:')}/media/a": "/video/a", other_port: other_port,
                "https://elsewhere.example/media/a": "https://elsewhere.example/media/a"}
    cache = start({"origin": own + "/media", **VIDEO})
    for number, (said, shown) in enumerate(expected.items()):
        origin.add(f"/media/{number}", b"", {"Location": said}, status=301)
        replies = [cache.get(f"/video/{number}", method=m) for m in ("GET", "GET", "POST")]
        assert [(reply.cache, reply.headers["Location"]) for reply in replies] == [
            ("MISS", shown), ("HIT", shown), ("BYPASS", shown)], said


def test_a_location_with_two_slashes_does_not_become_another_site(cache, origin):
    origin.add("/a", b"", {"Location": f"{origin.url}//elsewhere.example/a"}, status=302)
    assert cache.get("/a").headers["Location"] == "/.//elsewhere.example/a"


@pytest.mark.parametrize("route, asked", [
    (VIDEO, "/dir"), ({"path_regex": "^/video/(.*)$", "rewrite": "/v/$1/hls"}, "/v/dir/hls")])
@pytest.mark.parametrize("is_whole", [False, True])
def test_a_slash_that_the_origin_adds_goes_on_the_clients_path(start, origin, route, asked,
                                                               is_whole):
    origin.add(asked, b"", {"Location": f"{origin.url * is_whole}{asked}/?a=1"}, status=301)
    assert start(route).get("/video/dir?a=1").headers["Location"] == "/video/dir/?a=1"


@pytest.mark.parametrize("route", [{"preserve_host": True},
                                   {"request_headers": {"set": {"Host": "a.example"}}}], ids=str)
def test_the_host_that_was_sent_with_the_origins_port_is_its_address(start, origin, route):
    origin.add("/a", b"", {"Location": f"http://a.example:{origin.port}/b"}, status=201)
    assert start(route).get("/a", {"Host": "a.example"}, "POST").headers["Location"] == "/b"


def test_location_can_be_left_alone_and_a_reload_changes_stored_ones(start, origin):
    origin.add("/a", b"", {"Location": f"{origin.url}/b"}, status=301)
    cache = start({"rewrite_location": False})
    assert cache.get("/a").headers["Location"] == f"{origin.url}/b"
    cache.config["routes"][0]["rewrite_location"] = True
    cache.reload()
    assert cache.get("/a").headers["Location"] == "/b"


def test_the_origin_of_a_failure_is_in_the_log_and_not_in_the_answer(start, make_origin, tmp_path):
    def say(data):
        def answer(handler):
            handler.wfile.write(data)
            handler.close_connection = True
        return answer

    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(*make_key_pair(tmp_path, "localhost").values())
    origins = {name: make_origin() for name in ("silent", "closing", "garbled", "cut", "looping")}
    gate = origins["silent"].add("/a.png", b"late").gate()
    origins["closing"].files["/a.png"] = say(b"")
    origins["garbled"].files["/a.png"] = say(b"not HTTP\r\n\r\n")
    origins["cut"].files["/a.png"] = say(b"HTTP/1.1 200 OK\r\nContent-Length: 99\r\n\r\nshort")
    origins["looping"].add("/a.png", b"", {"Location": origins["looping"].url + "/a.png"},
                           status=302)
    origins["untrusted"] = make_origin(tls=context)
    with deaf_address() as dead:
        urls = {"dead": f"http://{dead}", **{name: each.url for name, each in origins.items()}}
        cache = start(routes=[{"prefix": f"/{name}", "strip_prefix": True, "origin": url}
                              for name, url in urls.items()], timeouts={"origin": "500ms"})
        for name, url in urls.items():
            host, port = url.split("//")[1].split(":")
            replies = [cache.get(f"/{name}/a.png?w=50")]
            if name not in ("cut", "looping"):
                replies += [cache.get(f"/{name}/a.png", method=m) for m in ("GET", "POST")]
                wait_until(lambda: f"{host}:{port}" in cache.log(), f"{name} in the log")
            for reply in replies:
                shown = reply.body.decode() + reply.headers.get("Location", "")
                assert reply.status >= 300 and host not in shown and port not in shown, shown
    gate.open()


def test_an_error_of_a_folder_does_not_name_it(start, tmp_path):
    (tmp_path / "site" / "dir").mkdir(parents=True)
    (tmp_path / "site" / "link").symlink_to(tmp_path)
    cache = start({"origin": str(tmp_path / "site")})
    for target in "/gone", "/dir", "/link/a", "/gone.png?w=5", "/" + "a" * 300:
        reply = cache.get(target)
        assert reply.status >= 400 and tmp_path.name.encode() not in reply.body


@pytest.mark.parametrize("protocol", CLIENTS)
@pytest.mark.parametrize("trusted, claimed, told", [
    ([], None, "http"), ([], "https", "http"), (["192.0.2.0/24"], "https", "http"),
    (LOCAL, None, "http"), (LOCAL, "https", "https"), (LOCAL, "HTTPS", "https"),
    (LOCAL, "gopher", "http")], ids=str)
def test_only_a_trusted_proxy_may_name_the_scheme(start, origin, trusted, claimed, told):
    cache = start(trusted_proxies=trusted)
    claim = {"X-Forwarded-Proto": claimed} if claimed else {}
    for target, method in ("/a", "GET"), ("/b.png?w=5", "GET"), ("/a", "POST"):
        cache.get(target, {"X-Forwarded-For": "192.0.2.9", **claim}, method)
    assert [seen.headers.get_all("X-Forwarded-Proto") for seen in origin.log] == [[told]] * 3


@pytest.mark.parametrize("trusted", [[], LOCAL], ids=str)
def test_other_forwarding_headers_pass_only_from_a_trusted_proxy_or_never(start, origin, trusted):
    start(trusted_proxies=trusted).get("/a", {**SCHEME_HEADERS, **POISON})
    passed = {name for name in [*SCHEME_HEADERS, *POISON] if name in origin.log[0].headers}
    assert passed == set(SCHEME_HEADERS if trusted else [])


@pytest.mark.parametrize("rules, told", [({"set": {"X-Forwarded-Proto": "https"}}, ["https"]),
                                         ({"drop": ["X-Forwarded-Proto"]}, None)], ids=str)
def test_a_route_has_the_last_word_on_the_scheme(start, origin, rules, told):
    start({"request_headers": rules}).get("/a")
    assert origin.log[0].headers.get_all("X-Forwarded-Proto") == told


@pytest.mark.parametrize("vary, shown", [(None, b"https"), ("X-Forwarded-Proto", b"http")])
def test_both_schemes_share_an_object_unless_it_varies_by_them(start, origin, tls, vary, shown):
    origin.files["/a"] = lambda asked: origin.file(asked.headers["X-Forwarded-Proto"].encode(),
                                                   {"Vary": vary})
    cache = start(tls=tls)
    for _ in range(2):
        assert get_by_tls(cache, tls, "/a").body == b"https"
        assert cache.get("/a", {"X-Forwarded-Proto": "https"}).body == shown
    assert len(origin.log) == (2 if vary else 1)


@pytest.mark.parametrize("preserve_host", [False, True])
def test_a_stored_redirect_to_https_does_not_loop(start, origin, tls, preserve_host):
    def insist_on_https(asked):
        if asked.headers["X-Forwarded-Proto"] == "https":
            return origin.file(b"secure")
        return origin.file(b"", {"Location": f"https://{asked.headers['Host']}/a"}, status=301)

    origin.files["/a"] = insist_on_https
    cache = start({"preserve_host": preserve_host}, tls=tls)
    for outcome in "MISS", "HIT":
        reply = cache.get("/a", {"Host": "x"})
        assert (reply.cache, reply.headers["Location"]) == (outcome, "https://x/a")
    cache.restart()
    assert [get_by_tls(cache, tls, "/a").body for _ in range(2)] == [b"secure"] * 2
    assert len(origin.log) == 2
