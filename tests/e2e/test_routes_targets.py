"""The path and query that a route sends its origin: rewrite, raw_path and query."""

import pytest
from origin import noise
from pictures import noisy_png, picture
from tessera import CHUNK, CLIENTS, succeed

PHOTOS = {"path_regex": r"^/img/([^/]+)\.png$", "rewrite": "/photo?id=$1"}
RAW = {"raw_path": True}
TOKEN = {"query": {"forward": ["token"]}}


def targets_asked(origin):
    return [seen.target for seen in origin.log]


def outcomes(cache, *targets):
    return [cache.get(target).cache for target in targets]


@pytest.mark.parametrize("pattern, rewrite, target, asked", [
    (r"^/v/(\d+)/(.+)$", "/videos/$1/hls/$2", "/v/7/a/b.ts?x=1", "/videos/7/hls/a/b.ts?x=1"),
    (r"^/(\w)/(\w)", r"/${1}0/\2$0", "/a/b/rest", "/a0/b/a/b"),
    (r"^/a(/b)?(/.*)$", "/x$1$2", "/a/c", "/x/c"),
    (r"^/old(/.*)$", "$1", "/old/%61%20%c3%a9%2F%3F", "/a%20%C3%A9%2F%3F"),
    (r"^/img/(.+)$", "/photo?id=$1", "/img/a?x=1&y=2", "/photo?id=a&x=1&y=2"),
    (r"^/img/(.+)$", "/$1?id=$1", "/img/a&b=c+d;e", "/a&b=c+d;e?id=a%26b%3Dc%2Bd%3Be"),
    (r"^/img/(.+)$", "/x/$1", "/img/$1$0", "/x/$1$0"),
    (r"^/img/(.+)$", "/x/$1", "/img/..a/b..", "/x/..a/b..")])
def test_a_rewrite_is_the_whole_path_after_the_base(start, origin, pattern, rewrite, target, asked):
    cache = start({"origin": origin.url + "/base", "path_regex": pattern, "rewrite": rewrite})
    for method in "GET", "POST":
        cache.get(target, method=method)
    assert targets_asked(origin) == ["/base" + asked] * 2


@pytest.mark.parametrize("spelling", [{}, RAW], ids=str)
def test_a_capture_cannot_leave_the_rewritten_folder(start, origin, spelling):
    cache = start({"path_regex": "^/user-([^/]*)/(.*)$", "rewrite": "/users/$1/$2", **spelling})
    for target in "/user-../a", "/user-./a", "/user-%2e%2E/a", "/user-..%2F/a", "/user-..;/a":
        assert cache.get(target).status == 400, target
    assert not origin.log


def test_a_rewrite_finds_a_file_in_a_folder(start, tmp_path):
    (tmp_path / "site" / "7").mkdir(parents=True)
    (tmp_path / "site" / "7" / "a b.png").write_bytes(noisy_png(1))
    cache = start({"origin": str(tmp_path / "site"), "path_regex": r"^/(\d)-([^.]+)$",
                   "rewrite": "/$1/$2.png"})
    reply = cache.get("/7-a%20b")
    assert (reply.body, reply.headers["Content-Type"]) == (noisy_png(1), "image/png")


def test_every_chunk_of_a_rewritten_object_is_asked_for_by_its_new_path(start, origin):
    file = origin.add("/photo?id=a", noise(6 * CHUNK))
    cache = start(PHOTOS)
    assert cache.get_range("/img/a.png", "0-9").body == file.body[:10]
    assert cache.get_range("/img/a.png", "-10").body == file.body[-10:]
    assert cache.get("/img/a.png").body == file.body
    assert set(targets_asked(origin)) == {"/photo?id=a"}


@pytest.mark.parametrize("scope", [{"url": "/img/a.png"}, {"prefix": "/img/"}], ids=str)
def test_a_rewritten_image_is_resized_and_purged_by_the_clients_url(start, origin, scope):
    origin.add("/photo?id=a", noisy_png(1, 100, 100), {"Content-Type": "image/png"})
    cache = start(PHOTOS)
    old = cache.get("/img/a.png?w=50")
    assert picture(old).width == 50
    assert outcomes(cache, "/img/a.png?w=50", "/img/a.png") == ["HIT", "HIT"]
    assert targets_asked(origin) == ["/photo?id=a"]
    origin.add("/photo?id=a", noisy_png(2, 100, 100), {"Content-Type": "image/png"})
    cache.purge(**scope)
    assert picture(cache.get("/img/a.png?w=50")) != picture(old)


def test_image_parameters_in_a_rewrite_are_the_origins_business(start, origin):
    file = origin.add("/photo", noisy_png(1))
    cache = start({"path_regex": r"^/(\d+)/a.png$", "rewrite": "/photo?w=$1"})
    assert cache.get("/50/a.png").body == file.body
    assert targets_asked(origin) == ["/photo?w=50"]


def test_a_signature_covers_the_clients_url_and_not_the_rewritten_one(start, origin):
    origin.add("/photo?id=a", noisy_png(1, 100, 100))
    cache = start({**PHOTOS, "signing_keys": ["key"]})
    ours, theirs = succeed("sign", "/img/a.png?w=50", "/photo?id=a", "--key", "key").split()
    assert cache.get("/img/a.png?" + theirs.split("&")[-1]).status == 403
    assert picture(cache.get(ours)).width == 50
    assert targets_asked(origin) == ["/photo?id=a"]


@pytest.mark.parametrize("change, outcome, body", [
    ({"rewrite": "/two/$1"}, "MISS", b"/two/a"),
    ({"path_regex": r"^/\w/(\w)$"}, "MISS", b"/one/b"),
    ({"preserve_host": True}, "MISS", b"/one/a"),
    ({"rewrite": "/one/${1}", "error_ttl": "1m"}, "HIT", b"/one/a")], ids=str)
@pytest.mark.parametrize("adopt", ["reload", "restart"])
def test_a_change_of_what_is_asked_gives_misses(start, origin, change, outcome, body, adopt):
    for target in "/one/a", "/one/b", "/two/a":
        origin.add(target, target.encode())
    cache = start({"host": "a.example", "path_regex": r"^/(\w)/\w$", "rewrite": "/one/$1"})
    cache.get("/a/b", {"Host": "a.example"})
    cache.settle()
    cache.config["routes"][0].update(change)
    getattr(cache, adopt)()
    reply = cache.get("/a/b", {"Host": "a.example"})
    assert (reply.cache, reply.body) == (outcome, body)


@pytest.mark.parametrize("protocol", CLIENTS)
def test_a_raw_path_and_query_reach_the_origin_and_the_key_as_spelled(start, origin):
    targets = ["/a%281%29.jpg", "/a(1).jpg", "/%61(1).jpg", "/%c3%a9", "/%C3%A9", "/a[1]|b",
               "/q?s=%7e%2f", "/q?s=~%2F", "/q?s=a+b", "/q?s=a%20b", "/q?s", "/q?s="]
    for target in targets:
        origin.add(target, target.encode())
    cache = start(RAW)
    for outcome in "MISS", "HIT":
        replies = [cache.get(target) for target in targets]
        assert [(r.cache, r.body.decode()) for r in replies] == [(outcome, t) for t in targets]
    assert targets_asked(origin) == targets


@pytest.mark.parametrize("target", ["/q?a=1&&b=2", "/q?a=1&", "/q?"])
def test_a_raw_query_keeps_its_empty_members(start, origin, target):
    start(RAW).get(target)
    assert targets_asked(origin) == [target]


def test_without_raw_path_all_spellings_are_one_object(cache, origin):
    origin.add("/a(1).jpg", b"a")
    assert outcomes(cache, "/a%281%29.jpg", "/a(1).jpg") == ["MISS", "HIT"]


def test_a_raw_path_is_purged_warmed_and_inspected_as_spelled(start, origin):
    escaped, plain = "/d%281%29/a", "/d(1)/a"
    for target in escaped, plain:
        origin.add(target, b"a")
    cache = start(RAW)
    cache.warm([escaped])
    assert [cache.inspect(url)["cached"] for url in (escaped, plain)] == [True, False]
    assert outcomes(cache, escaped, plain) == ["HIT", "MISS"]
    cache.purge(url=escaped)
    assert outcomes(cache, escaped, plain) == ["MISS", "HIT"]
    cache.purge(prefix="/d%281%29/")
    assert outcomes(cache, escaped) == ["MISS"]


def test_a_raw_route_is_chosen_by_the_canonical_path_and_resolves_dots(start, origin):
    cache = start(routes=[
        {"origin": origin.url, "prefix": "/raw", "strip_prefix": True, **RAW},
        {"origin": origin.url, "prefix": "/raw/closed", "deny": ["all"]}])
    for target in "/raw/%63losed/a", "/raw/x/../closed/a":
        assert cache.get(target).status == 403
    for target in "/r%61w/%28a", "/raw/x/%2e%2E/%28b", "/raw/%28c\\d":
        cache.get(target)
    assert targets_asked(origin) == ["/%28a", "/(b", "/(c%5Cd"]


def test_a_raw_image_is_resized_from_its_source_as_spelled(start, origin):
    origin.add("/a%281%29.png?s=%7e", noisy_png(1, 100, 100))
    assert picture(start(RAW).get("/a%281%29.png?w=50&s=%7e")).width == 50
    assert targets_asked(origin) == ["/a%281%29.png?s=%7e"]


def test_a_rewrite_on_a_raw_route_keeps_the_spelling_of_its_captures(start, origin):
    start({**RAW, "path_regex": "^/img/(.+)$", "rewrite": "/x/$1"}).get("/img/a%281%29")
    assert targets_asked(origin) == ["/x/a%281%29"]


@pytest.mark.parametrize("rules, asked, same, different", [
    ({"forward": ["t*"]}, "?v=1&token=a&x=1", "?v=1&x=1&tag=b", "?v=1&token=a&x=2"),
    ({"keep": ["v"], "forward": ["token"]}, "?v=1&token=a", "?x=2&v=1", "?v=2&token=a"),
    ({"keep": ["v"], "forward": ["*"]}, "?v=1&token=a&x=1", "?v=1&y=2", "?token=a&x=1"),
    ({"drop": ["x"], "forward": ["*"], "keep": ["v"]}, "?v=1&token=a", "?v=1", "?v=2"),
    ({"sort": True}, "?v=1&token=a&x=1", "?x=1&token=a&v=1", "?x=1&token=1&v=a"),
    ({}, "?v=1&token=a&x=1", "?v=1&token=a&x=1", "?x=1&token=a&v=1")], ids=str)
def test_query_rules_choose_what_counts_and_what_is_sent(start, origin, rules, asked, same,
                                                         different):
    origin.add("/a", b"a")
    cache = start({"query": rules})
    assert outcomes(cache, "/a?v=1&token=a&x=1", "/a" + same, "/a" + different) == [
        "MISS", "HIT", "MISS"]
    assert origin.log[0].target == "/a" + asked


def test_sorting_keeps_the_order_of_a_repeated_name_and_applies_to_purges(start, origin):
    origin.add("/a", b"a")
    cache = start({"query": {"sort": True}})
    assert outcomes(cache, "/a?b=2&a=1&b=1", "/a?a=1&b=2&b=1", "/a?a=1&b=1&b=2") == [
        "MISS", "HIT", "MISS"]
    cache.purge(url="/a?b=2&b=1&a=1")
    assert outcomes(cache, "/a?a=1&b=2&b=1", "/a?a=1&b=1&b=2") == ["MISS", "HIT"]


def test_each_request_to_the_origin_has_the_token_of_its_own_client(start, origin):
    origin.add("/a", noise(8 * CHUNK))
    origin.add("/a.png", noisy_png(1, 100, 100))
    cache = start(TOKEN, video={"read_ahead": 0})
    cache.get_range("/a?token=1", "0-1")
    cache.get_range("/a?token=2", f"{5 * CHUNK}-{5 * CHUNK}")
    cache.get("/a?token=3", {"Cache-Control": "no-cache", "Range": "bytes=0-1"})
    assert outcomes(cache, "/a.png?token=4&w=50", "/a.png?w=50&token=5") == ["MISS", "HIT"]
    assert targets_asked(origin) == ["/a?token=1", "/a?token=2", "/a?token=3", "/a.png?token=4"]


@pytest.mark.parametrize("status", [302, 403, 404, 500])
def test_a_bad_token_refuses_nobody_else(start, origin, status):
    origin.add("/a?token=good", b"a")
    origin.add("/a?token=bad", b"no", status=status)
    cache = start(TOKEN)
    bad = cache.get("/a?token=bad")
    assert bad.status == status and "detail=forwarded-query" in bad.headers["Cache-Status"]
    assert cache.get("/a?token=good").body == b"a"
    assert outcomes(cache, "/a?token=bad", "/a") == ["HIT", "HIT"]


@pytest.mark.parametrize("headers", [{"Range": "bytes=-1"}, {"Cache-Control": "no-cache"}], ids=str)
def test_a_refused_token_does_not_cost_others_what_is_stored(start, origin, headers):
    origin.add("/a?token=good", noise(8 * CHUNK))
    origin.add("/a?token=bad", b"no", status=403)
    cache = start(TOKEN, video={"read_ahead": 0})
    cache.get_range("/a?token=good", "0-1")
    assert cache.get("/a?token=bad", headers).status >= 400
    assert cache.get_range("/a?token=good", "0-1").cache == "HIT"


def test_a_route_that_forwards_stores_a_404_only_by_status_ttl(start, origin):
    origin.add("/refused", b"no", {"Cache-Control": None}, status=403)
    cache = start({**TOKEN, "status_ttl": {404: "1h", 403: "1h"}})
    assert outcomes(cache, "/gone?token=1", "/gone?token=2") == ["MISS", "HIT"]
    assert outcomes(cache, "/refused?token=1", "/refused?token=1") == ["BYPASS"] * 2
