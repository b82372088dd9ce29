"""Shared fills, and freshness."""

import http.client

import pytest
from clients import in_background, wait_until
from origin import noise
from tessera import CHUNK, CLIENTS

BODY = noise(4 * CHUNK)
EXPIRED = {"Cache-Control": "max-age=60", "Age": "60"}


@pytest.fixture(params=CLIENTS)
def protocol(request):
    return request.param


def test_a_hundred_clients_stream_from_one_request(cache, origin):
    file = origin.add("/v", BODY)
    header, halfway = file.gate(), file.gate(2 * CHUNK + 100)
    waiting = [in_background(cache.begin, "/v") for _ in range(100)]
    cache.wait_metric("collapsed_requests_total", 99)
    header.open()
    responses = [future.result() for future in waiting]
    for late in False, True:
        responses += [cache.begin("/v")] if late else []
        for response in responses[-1:] if late else responses:
            assert response.read(halfway.at) == BODY[:halfway.at]
    halfway.open()
    assert all(response.read() == BODY[halfway.at:] for response in responses)
    assert len(origin.log) == 1


def test_only_lack_of_progress_times_out(start, origin):
    cache = start(timeouts={"origin": "2s"})
    file = origin.add("/slow", BODY)
    gates = [file.gate(at) for at in (10, 20, 30, 40)]
    hasty = start(timeouts={"origin": "600ms"})
    origin.add("/silent", BODY).gate()
    with cache.begin("/slow") as response:
        # Each of these takes its timeout, so the four outlast that of the slow transfer.
        for gate in gates:
            assert hasty.get("/silent").status == 504
            gate.open()
        assert response.read() == BODY
    assert [seen.target for seen in origin.log].count("/slow") == 1


def test_the_others_go_on_when_the_first_client_leaves(cache, origin):
    gate = origin.add("/v", BODY).gate(100)
    first, second = cache.begin("/v"), cache.begin("/v")
    first.close()
    gate.open()
    assert second.read() == BODY
    assert len(origin.log) == 1


def test_a_fill_stops_at_the_end_of_its_chunk_when_all_leave(cache, origin):
    file = origin.add("/v", BODY)
    gates = [file.gate(at) for at in range(100, 2000, 100)]
    cache.begin("/v").close()
    for gate in gates:
        cache.wait_metric("origin_bytes_total", gate.at)
        gate.open()
    cache.settle()
    chunks = cache.inspect("/v")["versions"][0]["chunks"]
    assert [(chunk["index"], chunk["bytes"]) for chunk in chunks] == [(0, CHUNK)]


@pytest.mark.parametrize("header", [{"Cache-Control": "private"}, {"Set-Cookie": "a=b"}])
def test_no_waiter_gets_a_private_answer_and_none_queues_later(cache, origin, header):
    gate = origin.file(b"").gate()

    def personal(handler):
        if handler.headers["X-Wait"]:
            gate.hold()
        return origin.file(handler.headers["X-User"].encode(), header)

    origin.files["/me"] = personal
    replies = [in_background(cache.get, "/me", {"X-User": str(n), "X-Wait": "1"}) for n in range(5)]
    cache.wait_metric("collapsed_requests_total", 4)
    gate.open()
    assert [reply.result().body for reply in replies] == [b"0", b"1", b"2", b"3", b"4"]

    gate = origin.file(b"").gate()
    held = in_background(cache.get, "/me", {"X-User": "slow", "X-Wait": "1"})
    gate.wait_reached()
    assert cache.get("/me", {"X-User": "quick"}).body == b"quick"
    gate.open()
    assert held.result().body == b"slow"


def test_none_queues_behind_a_private_one_of_several_responses(cache, origin):
    origin.add("/a", b"public", {"Vary": "X-Kind"})
    cache.get("/a", {"X-Kind": "public"})
    private = origin.add("/a", b"private", {"Vary": "X-Kind", "Cache-Control": "private"})
    cache.get("/a", {"X-Kind": "own"})
    gate = private.gate()
    waiting = [in_background(cache.get, "/a", {"X-Kind": "own"}) for _ in range(3)]
    wait_until(lambda: len(origin.log) == 5, "a request each")
    gate.open()
    assert [each.result().body for each in waiting] == [b"private"] * 3


def test_one_conditional_request_renews_every_chunk(cache, origin):
    file = origin.add("/v", noise(100 * CHUNK), EXPIRED)
    cache.get("/v")
    cache.settle()
    del file.headers["Age"]
    assert cache.get_range("/v", "5-5").cache == "REVALIDATED"
    cache.restart()
    reply = cache.get("/v")
    assert (reply.cache, reply.body, len(origin.log)) == ("HIT", file.body, 2)


@pytest.mark.parametrize("ending", ["error", "timeout", "hang-up"])
def test_a_failed_refresh_can_be_tried_again(start, origin, ending):
    cache = start(timeouts={"origin": "1s"})
    origin.add("/v", b"old", EXPIRED)
    cache.get("/v")
    cache.settle()
    if ending == "hang-up":
        origin.files["/v"] = lambda handler: setattr(handler, "close_connection", True)
    elif ending == "timeout":
        origin.add("/v", b"late").gate()
    else:
        origin.add("/v", b"", {"Cache-Control": None}, status=500)
    assert cache.get("/v").status >= 500
    origin.add("/v", b"new")
    assert cache.get("/v").body == b"new"


def test_stale_stands_in_for_a_failing_origin_which_is_spared(cache, origin):
    origin.add("/v", b"old", {**EXPIRED, "Cache-Control": "max-age=60, stale-if-error=600"})
    cache.get("/v")
    cache.settle()
    origin.add("/v", b"", status=500)
    assert {(r.status, r.cache, r.body) for r in map(cache.get, ["/v"] * 100)} == {
        (200, "STALE", b"old")}
    assert len(origin.log) < 10
    origin.add("/v", b"new")
    wait_until(lambda: cache.get("/v").body == b"new")


def test_stale_while_revalidate_answers_without_waiting(cache, origin):
    origin.add("/v", b"old", {**EXPIRED, "Cache-Control": "max-age=60, stale-while-revalidate=600"})
    cache.get("/v")
    cache.settle()
    gate = origin.add("/v", b"new").gate()
    assert [(r.cache, r.body) for r in map(cache.get, ["/v"] * 3)] == [("STALE", b"old")] * 3
    gate.open()
    wait_until(lambda: cache.get("/v").body == b"new")
    assert len(origin.log) == 2


def test_age_counts_from_the_origin_and_across_a_restart(cache, origin):
    origin.add("/old", b"x", {"Age": "1000"})
    origin.add("/v", b"x", {"Cache-Control": "max-age=60", "Age": "59"})
    cache.get("/old")
    assert cache.get("/v").headers["Age"] in ("59", "60")

    def renewed():
        reply = cache.get("/v")
        assert reply.cache != "HIT" or int(reply.headers["Age"]) <= 60
        return reply.cache == "REVALIDATED"

    wait_until(renewed)
    cache.restart()
    assert 1001 <= int(cache.get("/old").headers["Age"]) < 1100


def test_a_body_cut_short_is_resumed(cache, origin):
    origin.add("/v", BODY, cut_once_at=CHUNK + 7)
    assert cache.get("/v").body == BODY
    assert origin.ranges_asked() == [None, f"bytes={CHUNK + 7}-{len(BODY) - 1}"]


@pytest.mark.parametrize("chunked", [False, True])
def test_a_body_that_cannot_be_resumed_is_broken_and_not_stored(cache, origin, chunked):
    origin.add("/v", BODY, {"ETag": None}, cut_once_at=CHUNK + 7, chunked=chunked)
    with pytest.raises(http.client.IncompleteRead):
        cache.get("/v")
    reply = cache.get("/v")
    assert (reply.cache, reply.body) == ("MISS", BODY)
