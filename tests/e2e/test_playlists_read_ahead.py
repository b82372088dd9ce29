"""What reading ahead costs the origin, and what it gains."""

import random

import pytest
from origin import Pattern, noise
from tessera import CHUNK
from test_playlists import HASHES, add_rendition, media_playlist, play, wait_asked


def watch(cache, origin, kind, viewer, length):
    """Plays the opening of a film of its own. Gives the bytes that it took."""
    agent = {"User-Agent": str(viewer)}
    if kind == "file":
        origin.add(f"/{viewer}.mp4", Pattern(64 * CHUNK))
        requests = [(f"/{viewer}.mp4", {**agent, "Range": f"bytes={at}-{at + CHUNK - 1}"})
                    for at in range(0, length * CHUNK, CHUNK)]
    else:
        segments = add_rendition(origin, f"/{viewer}", HASHES, Pattern(CHUNK))
        requests = [(target, agent) for target in [f"/{viewer}/list.m3u8", *segments[:length]]]
    return sum(len(cache.get(*request).body) for request in requests)


@pytest.mark.parametrize("kind", ["file", "segments"])
@pytest.mark.parametrize("lengths", [[4], [3, 4, 5], [1, 1, 2, 2, 3, 4, 5, 6, 7, 9]], ids=str)
def test_short_sessions_cost_the_origin_at_most_a_twentieth_more(cache, origin, kind, lengths):
    choose = random.Random(1).choice
    played = sum(watch(cache, origin, kind, viewer, choose(lengths)) for viewer in range(60))
    cache.stop()
    assert played <= origin.sent <= 1.05 * played


@pytest.mark.parametrize("kind", ["file", "segments"])
def test_long_sessions_are_read_ahead_of(start, origin, kind):
    cache = start(threads=1)
    played = sum(watch(cache, origin, kind, viewer, 50) for viewer in range(4))
    assert cache.metric("read_ahead_bytes_total") > 0.8 * played
    assert origin.sent <= 1.05 * played


def test_a_long_run_is_read_ahead_of_though_all_others_leave(cache, origin):
    for viewer in range(30):
        watch(cache, origin, "segments", viewer, 3)
    watch(cache, origin, "segments", "patient", 22)
    wait_asked(origin, f"/patient/{HASHES[22]}")


@pytest.mark.parametrize("size", [1000, CHUNK, 2 * CHUNK + 5])
def test_a_segment_sent_chunked_counts_as_its_size(cache, origin, size):
    origin.add("/list.m3u8", media_playlist(HASHES[:3]))
    for name in HASHES[:3]:
        origin.add(f"/{name}", noise(size), chunked=True)
    play(cache, ["/list.m3u8", *(f"/{name}" for name in HASHES[:2])])
    cache.wait_metric("read_ahead_bytes_total", size)
    cache.settle()
    assert cache.get(f"/{HASHES[2]}", {"User-Agent": "one"}).cache == "HIT"
    assert cache.metric("read_ahead_bytes_total") == size
    assert cache.metric("read_ahead_used_bytes_total") == size
