"""Exact counts for every policy on generated traces, and plain models of the classic ones."""

import csv
import hashlib

import pytest
from tessera import MIB, generate, simulate

CAPACITY = 16 * MIB

# Misses and missed bytes on the `images` trace. The models below reach the same figures.
CLASSIC = {
    "fifo": (15709, 1195030545),
    "lru": (15113, 1156513782),
    "lfu": (12939, 1011623895),
    "sieve": (12933, 1013712410),
    "s3fifo": (12542, 991538580),
}
# Misses and missed bytes. These are recordings: they show only that a policy has changed.
ON_VIDEO = {
    "xlru": (2577, 17217617920),
    "cafe": (2562, 17425235968),
    "adaptive": (2621, 17936941056),
    "psychic": (1880, 12358516736),
}
ON_SESSIONS = {
    "ic": (9072, 19025362944),
    "icc": (9101, 19086180352),
    "lef": (8774, 18400411648),
}


class Fifo:
    def __init__(self):
        self.hits = {}  # Of what is held, the oldest first.

    def admits(self, name, size, is_full):
        return True

    def add(self, name, size):
        self.hits[name] = 0

    def hit(self, name):
        self.hits[name] += 1

    def victim(self):
        return next(iter(self.hits))


class Lru(Fifo):
    def hit(self, name):
        self.hits[name] = self.hits.pop(name) + 1


class Lfu(Lru):
    def victim(self):
        return min(self.hits, key=self.hits.get)


class Sieve(Fifo):
    hand = 0

    def victim(self):
        names = list(self.hits)
        while self.hits[names[self.hand]]:
            self.hits[names[self.hand]] = 0
            self.hand = (self.hand + 1) % len(names)
        name = names[self.hand]
        if name == names[-1]:
            self.hand = 0
        return name


class S3Fifo(Fifo):
    MAIN = CAPACITY - CAPACITY // 10

    def __init__(self):
        super().__init__()
        self.small, self.main, self.ghosts = {}, {}, {}  # Sizes, the oldest first.
        self.returning = None

    def admits(self, name, size, is_full):
        if is_full and size >= CAPACITY // 10:  # It would not fit the small queue.
            return False
        self.returning = self.ghosts.pop(name, None)
        return True

    def add(self, name, size):
        self.hits[name] = 0
        (self.main if self.returning else self.small)[name] = size

    def victim(self):
        main_is_over = sum(self.main.values()) > self.MAIN
        while True:
            queue = self.main if main_is_over or not self.small else self.small
            name = next(iter(queue))
            size, hits = queue.pop(name), min(self.hits[name], 3)
            if hits < (1 if queue is self.main else 2):
                break
            self.main[name], self.hits[name] = size, hits - 1 if queue is self.main else 0
        if queue is self.small:
            self.ghosts[name] = size
            while sum(self.ghosts.values()) > self.MAIN:
                del self.ghosts[next(iter(self.ghosts))]
        return name


MODELS = {"fifo": Fifo, "lru": Lru, "lfu": Lfu, "sieve": Sieve, "s3fifo": S3Fifo}


def misses_of(model, trace):
    sizes, missed = {}, []
    for row in csv.DictReader(trace.read_text().splitlines()):
        name, size = (row["object"], row["width"]), int(row["size"])
        if name in sizes:
            model.hit(name)
            continue
        missed.append(size)
        if not model.admits(name, size, sum(sizes.values()) + size > CAPACITY):
            continue
        while sum(sizes.values()) + size > CAPACITY:
            victim = model.victim()
            del sizes[victim], model.hits[victim]
        sizes[name] = size
        model.add(name, size)
    return len(missed), sum(missed)


@pytest.fixture(scope="module")
def images(tmp_path_factory):
    return generate(tmp_path_factory.mktemp("trace"), "images", "--requests", 20000,
                    "--objects", 1000)


def test_the_generated_trace_is_the_one_that_was_counted(images):
    assert hashlib.sha256(images.read_bytes()).hexdigest()[:16] == "49925d68e985bb9e"


@pytest.mark.parametrize("policy", MODELS)
def test_a_classic_policy_misses_exactly_as_its_model_does(images, policy):
    row, = simulate(images, "--policy", policy, "--capacity", f"{CAPACITY}B", "--chunk", "16MiB")
    assert (row["misses"], row["miss_bytes"]) == CLASSIC[policy]
    assert misses_of(MODELS[policy](), images) == CLASSIC[policy]


@pytest.mark.parametrize("workload, expected", [
    (["video", "--requests", 5000, "--objects", 1000], ON_VIDEO),
    (["sessions", "--clients", 100, "--objects", 10, "--duration", "1h"], ON_SESSIONS),
], ids=["video", "sessions"])
def test_the_policies_for_video_keep_their_counts(tmp_path, workload, expected):
    rows = simulate(generate(tmp_path, *workload), "--policy", ",".join(expected),
                    "--capacity", "1GiB", "--alpha", 2)
    assert {row["policy"]: (row["misses"], row["miss_bytes"]) for row in rows} == expected
