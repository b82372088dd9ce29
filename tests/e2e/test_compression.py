"""Text is sent as Brotli or gzip, each made once and stored as a variant."""

import gzip
import http.client

import brotli
import pytest
from clients import connect, in_background, raw, wait_until
from origin import noise
from programs import curl
from tessera import CHUNK, CLIENTS, KIB, MIB

DECODERS = {"br": brotli.decompress, "gzip": gzip.decompress, None: bytes}
CODINGS = ["br", "gzip"]
BR, GZIP = ({"Accept-Encoding": coding} for coding in CODINGS)
DATE = "Mon, 01 Jan 2024 00:00:00 GMT"


def prose(size, seed=0):
    """It compresses to about half."""
    return noise(size // 2 + 1, seed).hex().encode()[:size]


def playlist(segments):
    lines = b"".join(b"#EXTINF:6.000,\nsegment-%05d.ts\n" % n for n in range(segments))
    return b"#EXTM3U\n#EXT-X-TARGETDURATION:6\n" + lines + b"#EXT-X-ENDLIST\n"


TEXT = prose(8 * KIB)


def decoded(reply):
    """The coding, and the plain bytes."""
    assert reply.status == 200, reply.body
    coding = reply.headers["Content-Encoding"]
    return coding, DECODERS[coding](reply.body)


def varies_by(reply):
    listed = ",".join(reply.headers.get_all("Vary", []))
    return sorted(name.strip().lower() for name in listed.split(",") if name)


def compressions(cache):
    return cache.metric("compressions_total")


@pytest.mark.parametrize("protocol", CLIENTS)
@pytest.mark.parametrize("size", [256, CHUNK, 5 * CHUNK + 1])
def test_each_coding_is_made_once_from_one_plain_fetch(cache, origin, size):
    body = origin.add("/a.txt", prose(size)).body
    replies = [cache.get("/a.txt", asks) for _ in range(2) for asks in (BR, GZIP, {})]
    assert [decoded(reply) for reply in replies] == [("br", body), ("gzip", body), (None, body)] * 2
    assert [reply.cache for reply in replies] == ["MISS"] + ["HIT"] * 5
    for reply in replies:
        assert reply.headers["Content-Length"] == str(len(reply.body))
        assert varies_by(reply) == ["accept-encoding"]
    assert compressions(cache) == 2
    assert [seen.headers["Accept-Encoding"] for seen in origin.log] == ["identity"]


def test_a_long_playlist_costs_a_viewer_a_tenth(cache, origin):
    body = origin.add("/a.m3u8", playlist(1500)).body
    for asks in BR, GZIP:
        reply = cache.get("/a.m3u8", asks)
        assert decoded(reply)[1] == body
        assert len(reply.body) < len(body) / 10


@pytest.mark.parametrize("chunked", [False, True])
def test_concurrent_misses_share_the_fetch_and_the_work(cache, origin, chunked):
    file = origin.add("/a.txt", prose(MIB), chunked=chunked)
    gate = file.gate()
    replies = [in_background(cache.get, "/a.txt", asks) for asks in [BR, GZIP] * 6]
    cache.wait_metric("collapsed_requests_total", 11)
    gate.open()
    assert [decoded(reply.result()) for reply in replies] == [
        ("br", file.body), ("gzip", file.body)] * 6
    assert (compressions(cache), len(origin.log)) == (2, 1)


def test_concurrent_hits_share_the_work(cache, origin):
    body = origin.add("/a.txt", prose(4 * MIB)).body
    cache.get("/a.txt")
    replies = [in_background(cache.get, "/a.txt", GZIP) for _ in range(8)]
    assert {decoded(reply.result()) for reply in replies} == {("gzip", body)}
    assert compressions(cache) == 1


@pytest.mark.parametrize("size", [8 * KIB, 5 * CHUNK])
@pytest.mark.parametrize("tag", ['"1"', None])
def test_codings_and_their_tags_outlast_a_restart(cache, origin, size, tag):
    origin.add("/a.txt", prose(size), {"ETag": tag})
    before = [cache.get("/a.txt", asks) for asks in (BR, GZIP)]
    cache.settle()
    cache.restart()
    after = [cache.get("/a.txt", asks) for asks in (BR, GZIP)]
    assert [(reply.cache, reply.headers["ETag"], reply.body) for reply in after] == [
        ("HIT", reply.headers["ETag"], reply.body) for reply in before]
    assert [decoded(reply)[0] for reply in after] == CODINGS
    assert (compressions(cache), len(origin.log)) == (0, 1)


@pytest.mark.parametrize("storage", [{"disks": []}, {"memory": "0"}], ids=["memory", "disk"])
def test_one_tier_is_enough_to_compress_once(start, origin, storage):
    cache = start(storage=storage)
    body = origin.add("/a.txt", prose(3 * CHUNK)).body
    for _ in range(3):
        assert decoded(cache.get("/a.txt", BR)) == ("br", body)
    assert (compressions(cache), len(origin.log)) == (1, 1)


def test_the_chunks_that_a_range_left_out_are_fetched_first(cache, origin):
    body = origin.add("/a.txt", prose(6 * CHUNK)).body
    cache.get_range("/a.txt", f"{2 * CHUNK}-{2 * CHUNK + 9}")
    reply = cache.get("/a.txt", BR)
    assert (reply.cache, decoded(reply)) == ("PARTIAL", ("br", body))


def test_text_that_changed_under_its_stored_chunks_is_not_mixed(cache, origin):
    origin.add("/a.txt", prose(6 * CHUNK))
    cache.get_range("/a.txt", "0-9")
    cache.settle()
    new = origin.add("/a.txt", prose(6 * CHUNK, 1)).body
    assert [decoded(cache.get("/a.txt", BR)) for _ in range(2)] == [("br", new)] * 2


@pytest.mark.parametrize("protocol", CLIENTS)
@pytest.mark.parametrize("size", [KIB, 2 * CHUNK, 3 * CHUNK + 1])
def test_text_of_unknown_length_is_compressed_from_the_first_request(cache, origin, size):
    body = origin.add("/a.txt", prose(size), chunked=True, ranges=False).body
    assert [decoded(cache.get("/a.txt", BR)) for _ in range(2)] == [("br", body)] * 2
    assert (compressions(cache), len(origin.log)) == (1, 1)


def test_text_that_is_slow_to_end_is_sent_plain_and_compressed_later(cache, origin):
    file = origin.add("/a.txt", TEXT, chunked=True, ranges=False)
    gate = file.gate(KIB)
    with cache.begin("/a.txt", BR) as response:
        assert (response.headers["Content-Encoding"], varies_by(response)) == (
            None, ["accept-encoding"])
        assert response.read(KIB) == TEXT[:KIB]
        gate.open()
        assert response.read() == TEXT[KIB:]
    assert decoded(cache.get("/a.txt", BR)) == ("br", TEXT)
    assert len(origin.log) == 1


@pytest.mark.parametrize("chunked", [False, True])
def test_text_that_is_cut_short_is_never_passed_off_as_whole(cache, origin, chunked):
    body = origin.add("/a.txt", prose(3 * CHUNK), {"ETag": 'W/"1"'}, chunked=chunked,
                      ranges=False, cut_once_at=CHUNK + 9).body
    try:
        reply = cache.get("/a.txt", BR)
        assert reply.status == 502 or decoded(reply)[1] == body
    except http.client.IncompleteRead:
        pass
    assert decoded(cache.get("/a.txt", BR)) == ("br", body)


def test_weights_choose_the_coding(cache, origin):
    origin.add("/a.txt", TEXT)
    chosen = {
        "gzip, deflate, br, zstd": "br", "gzip, deflate": "gzip", "GZIP": "gzip", "*": "br",
        "br;q=0.5, gzip": "gzip", "br;q=0.5, gzip;q=0.500": "br", "br;q=0, *": "gzip",
        "br ; Q=0.1 ,gzip ; q=0.2": "gzip", "gzip;q=0.001": "gzip", ",,gzip,": "gzip",
        "gzip, identity;q=0": "gzip", "gzip;q=1.0, identity;q=0.5, *;q=0": "gzip",
        "br;q=0, gzip;q=0.000": None, "*;q=0, identity": None, "identity, br;q=0.5": None,
        "deflate, zstd": None, "brotli, gzipped": None, "br;q=much": None, "": None}
    assert {accepted: decoded(cache.get("/a.txt", {"Accept-Encoding": accepted}))
            for accepted in chosen} == {key: (coding, TEXT) for key, coding in chosen.items()}


def test_accept_encoding_may_be_missing_or_on_several_lines(cache, origin):
    origin.add("/a.txt", TEXT)

    def body_for(lines):
        return raw(cache.port, b"GET /a.txt HTTP/1.0\r\n%s\r\n" % lines).split(b"\r\n\r\n", 1)[1]

    assert body_for(b"") == TEXT
    assert gzip.decompress(body_for(b"Accept-Encoding: zstd\r\nAccept-Encoding: gzip\r\n")) == TEXT


def test_the_type_says_what_is_text_and_the_extension_stands_in(cache, origin):
    text = ["application/vnd.apple.mpegurl", "application/x-mpegURL", "application/dash+xml",
            "text/vtt", "application/x-subrip", "application/ttml+xml", "image/svg+xml",
            "application/json; charset=utf-8", "application/ld+json", "application/xml",
            "application/javascript", "application/wasm", "font/ttf", "font/otf", "TEXT/HTML",
            "Image/SVG+XML", "text/css;charset=UTF-8"]
    other = ["text/event-stream", "text/event-stream; charset=utf-8", "image/png", "video/mp2t",
             "font/woff2", "application/zip"]
    vague = [None, "application/octet-stream", "binary/octet-stream"]
    expected = {**{("bin", kind): "br" for kind in text}, **{("txt", kind): None for kind in other},
                **{(extension, kind): coding for kind in vague
                   for extension, coding in (("vtt", "br"), ("SVG", "br"), ("mp4", None))}}
    found = {}
    for number, (extension, kind) in enumerate(expected):
        origin.add(f"/{number}.{extension}", TEXT, {"Content-Type": kind})
        reply = cache.get(f"/{number}.{extension}?v=a.css", BR)
        found[extension, kind], body = decoded(reply)
        assert (body, reply.headers["Content-Type"]) == (TEXT, kind)
        assert bool(varies_by(reply)) == bool(found[extension, kind])
    assert found == expected


@pytest.mark.parametrize("chunked", [False, True])
@pytest.mark.parametrize("size, coding", [(0, None), (255, None), (256, "gzip"), (8 * MIB, "gzip"),
                                          (8 * MIB + 1, None)])
def test_only_256_bytes_to_8_mib_are_compressed(cache, origin, size, coding, chunked):
    body = origin.add("/a.txt", b"a" * size, chunked=chunked).body
    assert decoded(cache.get("/a.txt", GZIP))[1] == body
    assert decoded(cache.get("/a.txt", GZIP)) == (coding, body)
    assert compressions(cache) == bool(coding)


def test_other_statuses_and_coded_or_untouchable_responses_are_left_alone(cache, origin):
    files = {"/missing.txt": origin.file(TEXT, status=404),
             "/203.txt": origin.file(TEXT, status=203),
             "/coded.txt": origin.file(gzip.compress(TEXT, 0), {"Content-Encoding": "gzip"}),
             "/fixed.txt": origin.file(TEXT, {"Cache-Control": "max-age=60, No-Transform"})}
    origin.files.update(files)
    for target, file in [*files.items()] * 2:
        reply = cache.get(target, {"Accept-Encoding": "gzip, br"})
        assert (reply.status, reply.body, reply.headers["Content-Encoding"]) == (
            file.status, file.body, file.headers.get("Content-Encoding"))
    assert compressions(cache) == 0


def test_text_that_does_not_shrink_is_tried_once_and_sent_plain(cache, origin):
    file = origin.add("/a.txt", noise(8 * KIB))
    for _ in range(3):
        reply = cache.get("/a.txt", GZIP)
        assert (decoded(reply), reply.headers["ETag"]) == ((None, file.body), file.headers["ETag"])
    assert compressions(cache) == 1


def test_a_client_may_refuse_a_transform_or_insist_on_a_version(cache, origin):
    origin.add("/a.txt", TEXT, {"ETag": '"1"'})
    for asks in [{"Cache-Control": "no-transform"}, {"If-Match": '"1"'}] * 2:
        reply = cache.get("/a.txt", {**BR, **asks})
        assert (decoded(reply), varies_by(reply)) == ((None, TEXT), ["accept-encoding"])
        assert decoded(cache.get("/a.txt", BR)) == ("br", TEXT)


@pytest.mark.parametrize("protocol", CLIENTS)
def test_a_range_is_of_the_plain_bytes(cache, origin):
    origin.add("/a.txt", TEXT, {"ETag": '"1"'})
    for _ in "cold", "compressed":
        reply = cache.get("/a.txt", {**BR, "Range": "bytes=10-999"})
        assert (reply.status, reply.body, varies_by(reply)) == (
            206, TEXT[10:1000], ["accept-encoding"])
        assert [reply.headers[name] for name in ("Content-Range", "Content-Encoding", "ETag")] == [
            f"bytes 10-999/{len(TEXT)}", None, '"1"']
        coded = cache.get("/a.txt", BR)
    resumed = cache.get("/a.txt", {**BR, "Range": "bytes=10-", "If-Range": coded.headers["ETag"]})
    assert decoded(resumed) == (None, TEXT)
    several = cache.get("/a.txt", {**BR, "Range": "bytes=0-9,500-509"})
    assert (several.status, varies_by(several)) == (206, ["accept-encoding"])
    assert TEXT[500:510] in several.body


@pytest.mark.parametrize("tag", ['"1"', 'W/"1"', None])
def test_each_coding_has_a_weak_tag_of_its_own(cache, origin, tag):
    origin.add("/a.txt", TEXT, {"ETag": tag, "Accept-Ranges": "bytes", "Content-MD5": "plain"})
    tags = {coding: cache.get("/a.txt", {"Accept-Encoding": coding}).headers["ETag"]
            for coding in CODINGS}
    assert len({each.removeprefix("W/") for each in tags.values()} | {'"1"'}) == 3
    for coding, other in CODINGS, CODINGS[::-1]:
        assert tags[coding].startswith('W/"')
        reply = cache.get("/a.txt", {"Accept-Encoding": coding, "If-None-Match": tags[other]})
        assert decoded(reply) == (coding, TEXT)
        assert (reply.headers["Accept-Ranges"], reply.headers["Content-MD5"]) == (None, None)
        assert decoded(cache.get("/a.txt", {"If-None-Match": tags[coding]})) == (None, TEXT)


@pytest.mark.parametrize("protocol", CLIENTS)
def test_a_304_confirms_the_coding_that_the_client_holds(cache, origin):
    origin.add("/a.txt", TEXT, {"ETag": '"1"', "Last-Modified": DATE})
    tag = cache.get("/a.txt", BR).headers["ETag"]
    for condition, confirmed in [({"If-None-Match": f'"x", {tag}'}, tag),
                                 ({"If-None-Match": '"1"'}, '"1"'),
                                 ({"If-Modified-Since": DATE}, tag)]:
        for _ in "stored", "purged":
            reply = cache.get("/a.txt", {**BR, **condition})
            assert (reply.status, reply.headers["ETag"], reply.body, varies_by(reply)) == (
                304, confirmed, b"", ["accept-encoding"])
            cache.purge(url="/a.txt")
        cache.get("/a.txt", BR)


@pytest.mark.parametrize("protocol", CLIENTS)
def test_a_head_describes_what_a_get_is_sent(cache, origin):
    origin.add("/a.txt", TEXT)
    cache.get("/a.txt")
    names = "Content-Encoding", "Content-Length", "ETag", "Vary", "Accept-Ranges"
    for asks in BR, GZIP, {}:
        head, get = cache.get("/a.txt", asks, "HEAD"), cache.get("/a.txt", asks)
        assert [head.headers[name] for name in names] == [get.headers[name] for name in names]
    assert compressions(cache) == 2


@pytest.mark.parametrize("method, asks", [("HEAD", {}), ("GET", {"Cache-Control": "no-store"})])
def test_text_varies_by_coding_even_for_a_request_that_stores_nothing(cache, origin, method, asks):
    origin.add("/a.txt", TEXT)
    reply = cache.get("/a.txt", {**BR, **asks}, method)
    assert (reply.status, varies_by(reply)) == (200, ["accept-encoding"])


def test_a_connection_stays_in_step_through_heads_and_304s(cache, origin):
    origin.add("/a.txt", TEXT, {"Last-Modified": DATE})
    coded = cache.get("/a.txt", GZIP).body
    with connect(cache.port) as connection:
        for method, line in [("HEAD", "X: y"), ("GET", f"If-Modified-Since: {DATE}"),
                             ("GET", "Connection: close")]:
            connection.sendall(f"{method} /a.txt HTTP/1.1\r\nHost: x\r\n"
                               f"Accept-Encoding: gzip\r\n{line}\r\n\r\n".encode())
        *heads, body = connection.makefile("rb").read().split(b"\r\n\r\n", 3)
    assert ([head[:12] for head in heads], body) == (
        [b"HTTP/1.1 200", b"HTTP/1.1 304", b"HTTP/1.1 200"], coded)


def test_one_304_renews_every_coding(cache, origin):
    file = origin.add("/a.txt", TEXT)
    tags = [cache.get("/a.txt", asks).headers["ETag"] for asks in (BR, GZIP)]
    cache.purge(url="/a.txt", soft=True)
    file.headers["Cache-Control"] = "max-age=7200"
    replies = [cache.get("/a.txt", asks) for asks in (BR, GZIP)]
    assert [(reply.cache, reply.headers["ETag"], reply.headers["Cache-Control"], decoded(reply))
            for reply in replies] == [("REVALIDATED", tags[0], "max-age=7200", ("br", TEXT)),
                                      ("HIT", tags[1], "max-age=7200", ("gzip", TEXT))]
    assert [seen.headers["If-None-Match"] for seen in origin.log] == [None, file.headers["ETag"]]
    assert compressions(cache) == 2


@pytest.mark.parametrize("headers", [{}, {"ETag": None}], ids=["tagged", "untagged"])
def test_a_changed_text_replaces_every_coding_and_its_tag(cache, origin, headers):
    origin.add("/a.txt", TEXT, headers)
    tags = [cache.get("/a.txt", asks).headers["ETag"] for asks in (BR, GZIP)]
    new = origin.add("/a.txt", prose(len(TEXT), 1), headers).body
    cache.get("/a.txt", {"Cache-Control": "no-cache"})
    for coding, tag in zip(CODINGS, tags):
        reply = cache.get("/a.txt", {"Accept-Encoding": coding, "If-None-Match": tag})
        assert decoded(reply) == (coding, new)


def test_one_purge_takes_every_coding_for_good(cache, origin):
    origin.add("/a.txt", TEXT, {"ETag": '"1"'})
    for asks in BR, GZIP:
        cache.get("/a.txt", asks)
    cache.settle()
    new = origin.add("/a.txt", prose(len(TEXT), 1), {"ETag": '"1"'}).body
    cache.purge(url="/a.txt")
    assert decoded(cache.get("/a.txt", BR)) == ("br", new)
    cache.restart()
    assert decoded(cache.get("/a.txt", GZIP)) == ("gzip", new)


def test_a_stale_text_is_compressed_while_the_origin_fails(start, origin):
    cache = start({"stale_if_error": "1h"})
    origin.add("/a.txt", TEXT, {"Cache-Control": "max-age=0"})
    cache.get("/a.txt")
    origin.add("/a.txt", b"down", {"Cache-Control": None}, status=503)
    reply = cache.get("/a.txt", BR)
    assert (reply.cache, decoded(reply)) == ("STALE", ("br", TEXT))


@pytest.mark.parametrize("vary", ["Accept-Language", "accept-encoding, Accept-Language"])
def test_each_response_that_vary_chooses_has_codings_of_its_own(cache, origin, vary):
    texts = {"en": prose(KIB, 1), "fr": prose(KIB, 2)}
    origin.files["/a.txt"] = lambda handler: origin.file(
        texts[handler.headers["Accept-Language"]], {"Vary": vary})
    for coding in CODINGS * 2:
        for language, text in texts.items():
            reply = cache.get("/a.txt", {"Accept-Encoding": coding, "Accept-Language": language})
            assert (decoded(reply), varies_by(reply)) == (
                (coding, text), ["accept-encoding", "accept-language"])
    assert (compressions(cache), len(origin.log)) == (4, 2)


@pytest.mark.parametrize("route, others", [
    ({"cors": {"origins": ["https://a.example"]}}, ["origin"]),
    ({"response_headers": {"set": {"Vary": "Cookie"}}}, ["cookie"]),
    ({"response_headers": {"drop": ["Vary"]}}, [])], ids=["cors", "set", "drop"])
def test_a_route_cannot_take_the_coding_out_of_vary(start, origin, route, others):
    origin.add("/a.txt", TEXT)
    reply = start(route).get("/a.txt", BR)
    assert (decoded(reply), varies_by(reply)) == (("br", TEXT), ["accept-encoding", *others])


@pytest.mark.parametrize("route", [
    {"compress": False}, {"response_headers": {"drop": ["content-encoding"]}},
    {"response_headers": {"set": {"Content-Encoding": "identity"}}},
    {"response_headers": {"set_on_success": {"Content-Encoding": "identity"}}}],
    ids=["off", "drop", "set", "set_on_success"])
def test_some_routes_do_not_compress(start, origin, route):
    cache = start(route)
    origin.add("/a.txt", TEXT)
    reply = cache.get("/a.txt", BR)
    assert (reply.body, varies_by(reply), compressions(cache)) == (TEXT, [], 0)


def test_a_reload_that_turns_compression_off_hides_the_stored_codings(cache, origin):
    origin.add("/a.txt", TEXT)
    assert decoded(cache.get("/a.txt", BR)) == ("br", TEXT)
    cache.config["routes"][0]["compress"] = False
    cache.reload()
    reply = cache.get("/a.txt", BR)
    assert (reply.cache, decoded(reply)) == ("HIT", (None, TEXT))


@pytest.mark.parametrize("protocol", CLIENTS)
@pytest.mark.parametrize("chunked", [False, True])
@pytest.mark.parametrize("headers", [{"Cache-Control": "no-store"}, {"Set-Cookie": "a=b"}],
                         ids=["no-store", "cookie"])
def test_a_relayed_playlist_is_compressed_each_time(cache, origin, headers, chunked):
    for count, coding in enumerate(CODINGS * 2, 1):
        body = origin.add("/a.m3u8", playlist(100 + count), headers, chunked=chunked).body
        reply = cache.get("/a.m3u8", {"Accept-Encoding": coding})
        assert (reply.cache, decoded(reply), varies_by(reply)) == (
            "BYPASS", (coding, body), ["accept-encoding"])
        assert compressions(cache) == count
    plain = cache.get("/a.m3u8")
    assert (decoded(plain), varies_by(plain)) == ((None, body), ["accept-encoding"])
    part = cache.get("/a.m3u8", {**BR, "Range": "bytes=0-999"})
    assert (part.status, part.body) == (206, body[:1000])


@pytest.mark.parametrize("chunked", [False, True])
def test_a_long_playlist_and_other_text_are_relayed_plain(cache, origin, chunked):
    for target, body in ("/a.m3u8", playlist(100) + b"#" * 4 * 1024 * 1024), ("/a.txt", TEXT):
        origin.add(target, body, {"Cache-Control": "no-store"}, chunked=chunked)
        assert decoded(cache.get(target, BR)) == (None, body)


def test_without_caching_the_origin_chooses_the_coding(start, origin):
    cache = start({"cache": False})
    body = playlist(100)
    origin.add("/plain.m3u8", body)
    origin.add("/coded.m3u8", gzip.compress(body), {"Content-Encoding": "gzip"})
    assert decoded(cache.get("/plain.m3u8", GZIP)) == (None, body)
    assert decoded(cache.get("/coded.m3u8", GZIP)) == ("gzip", body)
    assert [seen.headers["Accept-Encoding"] for seen in origin.log] == ["gzip"] * 2


def test_viewers_of_a_live_playlist_get_each_new_one_compressed(cache, origin):
    for count in 20, 21:
        body = playlist(count).removesuffix(b"#EXT-X-ENDLIST\n")
        origin.add("/live.m3u8", body, {"Cache-Control": None})
        wait_until(lambda: decoded(cache.get("/live.m3u8", GZIP)) == ("gzip", body))
    assert compressions(cache) == 2


def test_an_edge_compresses_what_its_shield_sends_plain(start, origin):
    origin.add("/a.txt", TEXT)
    shield = start()
    edge = start({"origin": shield.url})
    for coding in CODINGS:
        reply = edge.get("/a.txt", {"Accept-Encoding": coding})
        assert (decoded(reply), varies_by(reply)) == ((coding, TEXT), ["accept-encoding"])
    assert (compressions(edge), compressions(shield), shield.metric("requests_total")) == (2, 0, 1)


@pytest.mark.parametrize("version", ["--http1.0", "--http1.1", "--http2"])
def test_curl_decodes_a_folders_text_over_tls(start, tls, tmp_path, version):
    (tmp_path / "site").mkdir()
    (tmp_path / "site" / "a.vtt").write_bytes(body := prose(3 * CHUNK))
    cache = start({"origin": str(tmp_path / "site")}, tls=tls)
    for coding, asks in ("br", []), ("gzip", ["-H", "Accept-Encoding: gzip"]):
        assert curl("--compressed", version, "--no-alpn" if version == "--http1.0" else "--alpn",
                    *asks, "--cacert", tls["certificate"], "-w", "%header{content-encoding}",
                    f"https://localhost:{cache.tls_port}/a.vtt") == body + coding.encode()
