"""Where variants come from, the workers that make them, and signed URLs."""

import os
import re
import signal
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from clients import in_background, wait_until
from pictures import FORMATS, encode, picture, psnr, scene
from tessera import KIB, MIB, succeed

PHOTO = encode(scene(3000, 2000))
RENDITIONS = {"images": {"renditions": "{dir}/{name}_{size}{ext}"}}


def made_from(cache):
    return [cache.metric("resizes_total", **{"from": kind}) for kind in ("original", "parent")]


def workers(cache):
    """The process ids of the daemon's children."""
    found = []
    for file in Path("/proc").glob("[0-9]*/status"):
        try:
            if f"PPid:\t{cache.process.pid}\n" in file.read_text():
                found.append(int(file.parent.name))
        except OSError:
            continue
    return found


def status_of(pid):
    return dict(re.findall(r"(\w+):\s*(\S+)", Path(f"/proc/{pid}/status").read_text()))


def only_worker(cache):
    (worker,) = wait_until(lambda: workers(cache))
    return worker


def test_sizes_come_from_the_original_then_from_a_parent(start, origin):
    cache = start({"images": {"keep_parent": False}})
    origin.add("/p", PHOTO)
    cache.get("/p")
    for width, counts in (900, [1, 0]), (700, [2, 0]), (500, [2, 1]), (200, [2, 2]):
        reply = cache.get(f"/p?w={width}")
        assert (reply.cache, made_from(cache)) == ("RESIZED", counts)
        assert psnr(picture(reply), scene(width, round(width * 2 / 3))) > 35
    assert len(origin.log) == 1


def test_once_images_come_in_several_sizes_each_is_decoded_once(cache, origin):
    for index in range(4):
        origin.add(f"/{index}", PHOTO)
        before = made_from(cache)[0]
        for width in 320, 500, 800:
            assert picture(cache.get(f"/{index}?w={width}")).width == width
    assert made_from(cache)[0] == before + 1


def test_concurrent_requests_share_the_fetch_and_the_resize(cache, origin):
    gate = origin.add("/p", PHOTO).gate()
    waiting = [in_background(cache.get, f"/p?w={300 + index % 2}") for index in range(20)]
    cache.wait_metric("collapsed_requests_total", 19)
    gate.open()
    assert {picture(each.result()).width for each in waiting} == {300, 301}
    assert (len(origin.log), cache.metric("resizes_total")) == (1, 2)


def test_a_rendition_is_fetched_alone_and_serves_as_a_parent(start, origin):
    cache = start(RENDITIONS)
    origin.add("/a/p.jpg", PHOTO)
    large = origin.add("/a/p_large.jpg", encode(scene(1024, 683))).body
    for outcome in "MISS", "HIT":
        reply = cache.get("/a/p.jpg?size=large")
        assert (reply.cache, reply.body == large) == (outcome, True)
    reply = cache.get("/a/p.jpg?w=300")
    assert (reply.cache, picture(reply).size) == ("RESIZED", (300, 200))
    assert [seen.target for seen in origin.log] == ["/a/p_large.jpg"]
    assert picture(cache.get("/a/p.jpg?w=2000")).width == 2000


def test_a_missing_or_broken_rendition_is_made_from_the_original(start, origin):
    cache = start(RENDITIONS)
    origin.add("/q_medium.jpg", encode(scene(500, 333))[:2000])
    for path in "/p.jpg", "/q.jpg":
        origin.add(path, PHOTO)
        assert psnr(picture(cache.get(f"{path}?size=medium")), scene(500, 333)) > 35


def test_killing_a_worker_loses_at_most_its_own_request(start, origin):
    cache = start(resize={"workers": 1})
    origin.add("/p", PHOTO)
    cache.get("/p?w=10")
    worker = only_worker(cache)
    os.kill(worker, signal.SIGSTOP)
    waiting = [in_background(cache.get, f"/p?w={1200 + index}") for index in range(8)]
    cache.wait_metric("resize_queued", 7)
    os.kill(worker, signal.SIGKILL)
    assert sorted(each.result().status for each in waiting)[:7] == [200] * 7
    assert cache.metric("resize_worker_restarts_total") == 1
    assert all(cache.get(f"/p?w={1200 + index}").status == 200 for index in range(8))


def test_a_full_queue_refuses_new_work_while_hits_go_on(start, origin):
    cache = start(resize={"workers": 1, "queue": 1})
    origin.add("/p", PHOTO)
    cache.get("/p?w=10")
    worker = only_worker(cache)
    os.kill(worker, signal.SIGSTOP)
    waiting = [in_background(cache.get, f"/p?w={width}") for width in (100, 101)]
    wait_until(lambda: cache.metric("resize_queued") == cache.metric("resize_workers_busy") == 1)
    refused = cache.get("/p?w=102")
    assert refused.status == 503 and int(refused.headers["Retry-After"]) > 0
    assert cache.get("/p?w=10").cache == "HIT"
    os.kill(worker, signal.SIGCONT)
    assert [each.result().status for each in waiting] == [200, 200]
    assert cache.get("/p?w=102").status == 200


def test_a_worker_is_confined_and_dies_with_the_daemon(start, origin):
    cache = start(resize={"workers": 1})
    origin.add("/p", PHOTO)
    cache.get("/p?w=10")
    worker = only_worker(cache)
    assert (status_of(worker)["Seccomp"], status_of(worker)["NoNewPrivs"]) == ("2", "1")
    files = [os.readlink(link) for link in Path(f"/proc/{worker}/fd").iterdir()]
    assert sum(file.startswith("socket:") for file in files) == 1
    assert not any(file.startswith(str(cache.cache_dir)) for file in files)
    os.kill(worker, signal.SIGSTOP)
    cache.kill()

    def is_gone():
        try:
            return status_of(worker)["State"] == "Z"
        except OSError:
            return True

    wait_until(is_gone)


def test_a_job_over_its_time_fails_alone(start, origin):
    cache = start(resize={"workers": 1, "timeout": "3s"})
    origin.add("/p", PHOTO)
    wait_until(lambda: cache.get("/p?w=10").status == 200)
    os.kill(only_worker(cache), signal.SIGSTOP)
    reply = cache.get("/p?fm=avif")
    assert reply.status == 422 and b"resize.timeout" in reply.body
    assert picture(cache.get("/p?w=20")).width == 20


def test_a_large_avif_over_its_memory_fails_alone(start, origin):
    cache = start(resize={"workers": 1, "memory_limit": "300MiB", "timeout": "50s"})
    origin.add("/large", encode(scene(9000, 6000)))
    origin.add("/p", encode(scene()))
    reply = cache.get("/large?fm=avif")
    assert reply.status == 422 and b"resize.memory_limit" in reply.body
    assert picture(cache.get("/p?w=20")).width == 20


def test_memory_levels_off_over_thousands_of_resizes(start, origin):
    # A sanitizer holds freed memory back, up to 256 MiB; the first round fills that.
    cache = start(resize={"workers": 1, "memory_limit": "4GiB"})
    for format in FORMATS[:4]:
        origin.add(f"/{format}", encode(scene(200, 150), format), {"Cache-Control": "no-store"})

    def resident_after(jobs):
        targets = [f"/{FORMATS[index % 4]}?w={8 + index % 41}&fm={FORMATS[index % 3]}"
                   for index in range(jobs)]
        with ThreadPoolExecutor(4) as clients:
            assert {reply.status for reply in clients.map(cache.get, targets)} == {200}
        return int(status_of(worker)["RssAnon"]) * KIB

    worker = only_worker(cache)
    warm = resident_after(1000)
    assert resident_after(1000) < warm * 1.1 + 8 * MIB


def test_signed_urls_expire_and_survive_a_rotation(start, origin):
    old, new = "old-key-0123456789abcdef", "new-key-0123456789abcdef"
    cache = start({"images": {"signing_keys": [new, old]}})
    origin.add("/p", encode(scene()))

    def signed(key, *arguments):
        return succeed("sign", "--key", key, *arguments).strip()

    lasting = signed(old, "--expires", "1h", "/p?w=90")
    assert picture(cache.get(signed(new, "/p?w=90"))).width == 90
    assert cache.get(lasting).cache == "HIT"
    for target in ("/p?w=90", signed("unknown-0123456789abcdef", "/p?w=90"),
                   lasting.replace("w=90", "w=91"), lasting.replace("expires=", "expires=1"),
                   signed(new, "/p?w=90&expires=1000")):
        assert cache.get(target).status == 403, target
    assert [seen.target for seen in origin.log] == ["/p"]


def test_a_tag_that_only_a_rendition_carries_purges_it(start, origin):
    cache = start(RENDITIONS)
    for size, width in ("thumb", 100), ("small", 240):
        origin.add(f"/p_{size}.jpg", encode(scene(width, width // 2)), {"Cache-Tag": size})
        cache.get(f"/p.jpg?size={size}")
    cache.purge(tag="small")
    assert cache.get("/p.jpg?size=small").cache == "MISS"
