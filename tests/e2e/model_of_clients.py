"""A model whose origin answers each client, and each site, differently.

The oracle is what the origin could have given that very client, on a site that the route named
while the request ran. Every resource that a redirect leads to has the same ETag and length.
"""

import functools
import io
import re

from origin import noise
from PIL import Image
from pictures import encode
from tessera import CHUNK

USERS = ["nobody", "ann", "bob"]
HOPS = {
    "private": {"Cache-Control": "private, no-store", "Vary": "Cookie"},
    "bare": {"Cache-Control": None},
    "moving": {"Cache-Control": "max-age=0"},
    "varying": {"Cache-Control": "max-age=3600", "Vary": "Cookie"},
}
UNSTATED = {"Cache-Control": None}
FILM_SIZE, SEGMENT_SIZE, LARGEST_RECORDING = 4 * CHUNK, 5000, 40 * CHUNK


@functools.cache
def content(size, *name):
    return noise(size, repr(name))


@functools.cache
def portrait(site, user, move):
    return encode(Image.new("RGB", (64, 64), (site, user, move)), "png", compress_level=0)


class ModelOfClients:
    def __init__(self, origin):
        self.origin = origin
        origin.files = self
        self.route = {"request_headers": {"set": {"Host": "site0"}}}
        # The sites that the route has named, and the last that it is known to have adopted.
        self.sites, self.adopted = [0], 0
        self.moves, self.moves_purged = 0, 0
        self.recorded, self.listed = 1000, 3

    def get(self, _target):
        return self.answer

    def answer(self, handler):
        site, user = int(handler.headers["Host"][-1]), int(handler.headers["Cookie"] or 0)
        file, same_tag = self.origin.file, {"ETag": '"1"'}
        match handler.path.split("/")[1:]:
            case ["me", hop]:
                return file(b"", {"Location": f"/portrait/{user}/{self.moves}", **HOPS[hop]},
                            status=302)
            case ["portrait", owner, move]:
                return file(portrait(site, int(owner), int(move) % 256), same_tag)
            case ["film"] if user:
                return file(b"", {"Location": f"/film/{user}", **HOPS["private"]}, status=302)
            case ["film", *owner]:
                return file(content(FILM_SIZE, site, *owner), same_tag)
            case ["recording.ts"]:
                return file(content(LARGEST_RECORDING, site)[:self.recorded], UNSTATED)
            case ["live.m3u8"]:
                first = self.listed - 3
                return file((f"#EXTM3U\n#EXT-X-MEDIA-SEQUENCE:{first}\n" + "".join(
                    f"#EXTINF:1,\nlive/{first + n}.ts\n" for n in range(3))).encode(),
                    {"Cache-Control": "no-cache"})
            case ["live", name]:
                number = int(name.removesuffix(".ts"))
                written = SEGMENT_SIZE if number < self.listed else 100
                return file(content(SEGMENT_SIZE, site, number)[:written], UNSTATED)

    def changes(self, cache, rng):
        def move():
            self.moves += 1

        def grow():
            self.recorded = min(self.recorded + rng.randrange(CHUNK // 2), LARGEST_RECORDING)
            self.listed += 1

        def change_the_route():
            self.sites.append(1 - self.sites[-1])
            cache.config["routes"][0]["request_headers"]["set"]["Host"] = f"site{self.sites[-1]}"
            cache.reload()
            self.adopted = len(self.sites) - 1

        return [move, grow, grow, change_the_route]

    def purge(self, cache, _rng):
        moves = self.moves
        cache.purge(prefix="/me/")
        self.moves_purged = moves

    def check_a_request(self, ask, rng):
        """`ask` gives the reply and whether it is whole."""
        user, since = rng.randrange(len(USERS)), self.adopted
        check = rng.choice([self.check_portrait, self.check_film, self.check_recording,
                            self.check_broadcast])

        def ask_as_user(target, span=None):
            headers = {"Cookie": str(user)} if user else {}
            if span:
                headers["Range"] = f"bytes={span.start}-{span.stop - 1}"
            return ask(target, headers)

        def expect_bytes(reply, whole, of_site):
            assert any(reply.body == (right if whole else right[:len(reply.body)])
                       for right in map(of_site, self.sites[since:])), "wrong bytes"

        return check(ask_as_user, expect_bytes, rng, user, since)

    def check_portrait(self, ask, _expect_bytes, rng, user, since):
        hop = rng.choice(list(HOPS))
        oldest = self.moves_purged if hop == "varying" else self.moves
        resized = rng.random() < 0.7
        reply, whole = ask(f"/me/{hop}?w={rng.choice([8, 32])}" if resized else f"/me/{hop}")
        assert reply.status == (200 if resized else 302), reply.body
        if not resized:
            owner, move = map(int, reply.headers["Location"].split("/")[2:])
            assert owner == user and move >= oldest
        elif whole:
            site, owner, move = Image.open(io.BytesIO(reply.body)).convert("RGB").getpixel((0, 0))
            assert owner == user and site in self.sites[since:]
            assert move in {each % 256 for each in range(oldest, self.moves + 1)}
        return reply, whole

    def check_film(self, ask, expect_bytes, rng, user, _since):
        first = rng.randrange(FILM_SIZE - 100)
        span = slice(first, first + 100)
        reply, whole = ask("/film", span)
        if reply.status == 302:
            assert user and reply.headers["Location"] == f"/film/{user}"
        else:
            expect_bytes(reply, whole, lambda site: content(FILM_SIZE, site)[span])
        return reply, whole

    def check_recording(self, ask, expect_bytes, rng, *_):
        end = self.recorded
        span = slice(rng.randrange(max(0, end - CHUNK), end), end)
        reply, whole = ask("/recording.ts", span)
        expect_bytes(reply, whole, lambda site: content(LARGEST_RECORDING, site)[span])
        return reply, whole

    def check_broadcast(self, ask, expect_bytes, rng, *_):
        if rng.random() < 0.3:
            return ask(f"/live/{self.listed}.ts")  # A client that guesses may get anything.
        reply, whole = ask("/live.m3u8")
        for number in map(int, re.findall(rb"live/(\d+)\.ts\n", reply.body)):
            reply, whole = ask(f"/live/{number}.ts")
            expect_bytes(reply, whole, lambda site: content(SEGMENT_SIZE, site, number))
        return reply, whole
