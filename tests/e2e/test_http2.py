"""HTTP/2: streams, flow control, limits and the drain."""

import signal

import pytest
from clients import PATIENCE, connect, read_to_end, wait_until
from h2.errors import ErrorCodes
from http2 import LARGEST_WINDOW, WINDOW, Connection
from origin import Pattern, noise
from tessera import CHUNK, KIB, MIB


@pytest.fixture
def protocol():
    return "http2"


def dial(cache, **options):
    return Connection(connect(cache.port), **options)


def test_both_versions_share_a_port_and_a_cache(cache, origin):
    origin.add("/a", b"body", {"Content-Type": "text/plain", "Connection": "keep-alive"})
    with connect(cache.port) as connection:
        connection.sendall(b"GET /a HTTP/1.1\r\nHost: x\r\nConnection: close\r\n\r\n")
        assert read_to_end(connection).endswith(b"body")
    cache.settle()
    reply = cache.get("/a")
    assert (reply.cache, reply.body) == ("HIT", b"body")
    assert reply.headers["Content-Type"] == "text/plain"
    assert cache.get("/none").status == 404
    assert cache.logged("protocol", 3)["/none"] == "HTTP/2.0"


def test_the_authority_picks_the_route_and_cookies_are_joined(start, origin):
    cache = start({"host": "localhost"})
    origin.add("/a", b"body")
    with dial(cache) as client:
        assert client.get("/a", [("cookie", "a=1"), ("cookie", "b=2")]).body == b"body"
        assert client.get("/a", {"host": "other"}).status == 400
    assert origin.log[0].headers.get_all("Cookie") == ["a=1; b=2"]


@pytest.mark.parametrize("announced", [True, False])
def test_a_body_larger_than_the_windows_reaches_the_origin(cache, origin, announced):
    origin.add("/up", b"thanks")
    body = noise(2 * MIB)
    headers = {"Content-Length": str(len(body))} if announced else {}
    assert cache.get("/up", headers, "PUT", body).body == b"thanks"
    assert origin.log[0].body == body


def test_a_client_that_expects_100_gets_it(cache, origin):
    origin.add("/up", b"thanks")
    with dial(cache) as client:
        stream = client.open("/up", {"expect": "100-continue"}, "PUT", has_body=True)
        client.run_until(lambda: stream.interim == [100])
        stream.write(b"hi")
        assert stream.reply().body == b"thanks"


def test_a_body_that_is_not_wanted_is_stopped(start):
    with dial(start({"prefix": "/only"})) as client:
        stream = client.open("/other", method="PUT", has_body=True)
        client.run_until(lambda: stream.reset_code == ErrorCodes.NO_ERROR)
        assert stream.reply().status == 404


def test_a_stalled_stream_holds_back_its_origin_and_no_other_stream(cache, origin):
    video = Pattern(10**10)
    origin.add("/video", video)
    thumb = origin.add("/thumb", noise(5 * KIB))
    with dial(cache) as client:
        stalled = client.open("/video")
        client.run_until(lambda: len(stalled.unread) == WINDOW)
        assert all(client.get(f"/thumb?{n}").body == thumb.body for n in range(20))
        assert cache.metric("origin_bytes_total") < MIB
        assert stalled.read(MIB) == video[:MIB]


def test_thumbnails_overtake_a_video_whose_window_is_wide_open(start, origin):
    cache = start(storage={"chunk": "32MiB", "memory": "256MiB", "disks": []})
    origin.add("/video", Pattern(32 * MIB))
    thumb = origin.add("/thumb", noise(40 * KIB))
    for target in "/video", "/thumb":
        with dial(cache, window=LARGEST_WINDOW) as client:
            hit = client.open(target)
            client.run_until(lambda: hit.ended)
    cache.settle()
    with dial(cache, window=LARGEST_WINDOW) as client:
        video = client.open("/video", {"priority": "u=0"}).await_header()
        thumbs = [client.open("/thumb", {"priority": "u=7"}) for _ in range(10)]
        client.run_until(lambda: all(stream.ended for stream in thumbs))
        assert video.headers["X-Cache"] == "HIT" and len(video.unread) < 16 * MIB
        assert all(stream.unread == thumb.body for stream in thumbs)


@pytest.mark.parametrize("ending", ["cancel", "close"])
def test_a_closed_stream_releases_its_fill(cache, origin, ending):
    origin.add("/video", Pattern(10**10))
    with dial(cache) as client:
        stream = client.open("/video")
        client.run_until(lambda: len(stream.unread) == WINDOW)
        getattr(stream, ending)()
        assert cache.logged("sent", 1)["/video"] <= WINDOW
        cache.settle()
        wait_until(lambda: cache.metric("buffered_bytes") == 0)
    wait_until(lambda: cache.metric("connections") == 0)


def test_a_broken_response_resets_only_its_stream(cache, origin):
    origin.add("/cut", noise(CHUNK), {"ETag": None}, cut_once_at=100)
    origin.add("/a", b"fine")
    with dial(cache) as client:
        stream = client.open("/cut")
        client.run_until(stream.is_over)
        assert (stream.ended, stream.reset_code) == (False, ErrorCodes.INTERNAL_ERROR)
        assert client.get("/a").body == b"fine"


def test_streams_over_the_limit_are_refused(start, origin):
    gate = origin.add("/a", b"fine").gate()
    with dial(start(limits={"streams": 3})) as client:
        streams = [client.open("/a") for _ in range(4)]
        client.run_until(streams[3].is_over)
        assert streams[3].reset_code == ErrorCodes.REFUSED_STREAM
        assert client.state.remote_settings.max_concurrent_streams == 3
        gate.open()
        assert [stream.reply().body for stream in streams[:3]] == [b"fine"] * 3


def test_cancelled_requests_that_still_wait_on_the_origin_are_bounded(start, origin):
    gate = origin.add("/a", b"fine").gate()
    cache = start(limits={"streams": 1})
    with dial(cache) as client:
        for count in 1, 2:
            stream = client.open(f"/a?{count}")
            client.flush()
            wait_until(lambda: len(origin.log) == count)
            stream.cancel()
        third = client.open("/a?3")
        client.run_until(third.is_over)
        assert third.reset_code == ErrorCodes.REFUSED_STREAM
        gate.open()
        cache.access_log(2)
        assert client.get("/a?3").body == b"fine"


@pytest.mark.parametrize("by", ["client", "server"])
def test_too_many_resets_end_the_connection(start, origin, by):
    cache = start(limits={"stream_resets": 5})
    origin.add("/a", b"fine")

    def reset(count):
        for _ in range(count):
            if by == "client":
                client.state.reset_stream(client.open("/a").number)
            else:
                client.open("/a", {"content-length": "1"})

    with dial(cache) as client:
        reset(5)
        assert client.get("/a").body == b"fine"
        reset(60)
        client.run_until(lambda: client.closed)
        assert client.goaways[-1][0] == ErrorCodes.ENHANCE_YOUR_CALM
    assert cache.metric("refusals_total", limit="stream_resets") == 1
    assert cache.get("/a").body == b"fine"


@pytest.mark.parametrize("status, limit, target, headers", [
    (414, "url_bytes", "/" + "a" * 9 * KIB, []),
    (431, "header_bytes", "/a", [("x", "a" * 33 * KIB)]),
    (431, "header_bytes", "/a", [("x", "a" * 2000)] * 1000),
], ids=["url", "one field", "one field indexed many times"])
def test_an_oversized_request_is_refused_alone(cache, origin, status, limit, target, headers):
    origin.add("/a", b"fine")
    with dial(cache) as client:
        reply = client.get(target, headers)
        assert reply.status == status and f"limits.{limit}".encode() in reply.body
        assert origin.log == []
        assert client.get("/a").body == b"fine"
    assert cache.metric("refusals_total", limit=limit) == 1


def test_an_idle_connection_is_told_to_go(start):
    with dial(start(timeouts={"idle": "1s"})) as client:
        assert client.get("/none").status == 404
        client.run_until(lambda: client.closed)
        assert client.goaways == [(ErrorCodes.NO_ERROR, 1)]


def test_an_unfinished_header_ends_the_connection(start):
    cache = start(timeouts={"header": "200ms"})
    with dial(cache) as client:
        client.open("/a", {"x": "y" * 100})
        client.socket.sendall(client.state.data_to_send()[:-10])
        read_to_end(client.socket)
    assert cache.metric("refusals_total", limit="slow_client") == 1


def test_stalled_streams_time_out_alone(start, origin):
    origin.add("/video", Pattern(10**10))
    with dial(start(timeouts={"client": "300ms"})) as client:
        download = client.open("/video")
        upload = client.open("/video?up", method="PUT", has_body=True)
        client.run_until(lambda: download.is_over() and upload.is_over())
        assert (download.reset_code, upload.status) == (ErrorCodes.CANCEL, 408)
        assert client.get("/none").status == 404


def test_a_malformed_frame_ends_the_connection(cache):
    with dial(cache) as client:
        assert client.get("/none").status == 404
        client.flush()
        client.socket.sendall(bytes(9))  # DATA that belongs to no stream.
        client.run_until(lambda: client.closed)
        assert client.goaways[-1][0] == ErrorCodes.PROTOCOL_ERROR


def test_sigterm_says_goaway_and_lets_streams_finish(start, origin):
    cache = start(timeouts={"drain": "1h"})
    file = origin.add("/a", noise(3 * CHUNK))
    gate = file.gate(10)
    with dial(cache) as client:
        stream = client.open("/a").await_header()
        cache.process.send_signal(signal.SIGTERM)
        client.run_until(lambda: len(client.goaways) == 2)
        assert client.goaways == [(0, 2**31 - 1), (0, stream.number)]
        gate.open()
        assert stream.read() == file.body
        client.run_until(lambda: client.closed)
    assert cache.process.wait(PATIENCE) == 0
