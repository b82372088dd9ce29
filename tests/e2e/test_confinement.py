"""What the daemon makes of CPU quotas and system call filters."""

import ctypes
import errno
import os
import re
import subprocess
from pathlib import Path

import pytest
from clients import wait_until
from origin import noise
from tessera import MIB

PROCESSORS = len(os.sched_getaffinity(0))
needs_two_processors = pytest.mark.skipif(PROCESSORS < 2, reason="one processor is the least")


@pytest.fixture
def start_confined(start, monkeypatch):
    """As `start`, but through a `wrapper` command, or after `confine` has run in its process."""
    popen = subprocess.Popen

    def start_daemon(confine=None, wrapper=(), **settings):
        with monkeypatch.context() as patch:
            patch.setattr(subprocess, "Popen", lambda command, **options: popen(
                [*wrapper, *command], preexec_fn=confine, **options))
            return start(**settings)

    return start_daemon


def own_cgroup(kind, controller):
    """The folder of this process's cgroup, if that kind is mounted."""
    options = ["--options", controller] if controller else []
    mounts = subprocess.run(["findmnt", "--noheadings", "--raw", "--output", "TARGET,FSROOT",
                             "--types", kind, *options], capture_output=True, text=True).stdout
    for line in Path("/proc/self/cgroup").read_text().splitlines():
        _, controllers, path = line.split(":", 2)
        if mounts and controller in controllers.split(","):
            point, top = mounts.split()[:2]
            return Path(point) / os.path.relpath(path, top)
    return None


@pytest.fixture
def cgroups():
    """A new cgroup with the CPU controller, and its child."""
    own = own_cgroup("cgroup", "cpu") or own_cgroup("cgroup2", "")
    if not own or not os.access(own, os.W_OK):
        pytest.skip("a cgroup cannot be made here")
    parent = own / f"tessera-test-{os.getpid()}"
    (parent / "child").mkdir(parents=True)
    try:
        if not any(parent.glob("cpu.max")) and not any(parent.glob("cpu.cfs_quota_us")):
            pytest.skip("the CPU controller is not delegated here")
        yield parent, parent / "child"
    finally:
        wait_until(lambda: not (parent / "child" / "cgroup.procs").read_text(), "an empty cgroup")
        (parent / "child").rmdir()
        parent.rmdir()


def assert_runs(cache, loops, workers):
    def count_loops():
        names = Path(f"/proc/{cache.process.pid}/task").glob("*/comm")
        return [name.read_text() for name in names].count("loop\n")

    wait_until(lambda: count_loops() >= loops and cache.metric("resize_workers") >= workers)
    assert (count_loops(), cache.metric("resize_workers")) == (loops, workers)


@needs_two_processors
def test_auto_follows_the_quota_of_an_ancestor_cgroup(cgroups, start_confined):
    parent, child = cgroups
    if (parent / "cpu.max").exists():
        (parent / "cpu.max").write_text("90000 100000")
    else:
        (parent / "cpu.cfs_quota_us").write_text("90000")

    def join():
        (child / "cgroup.procs").write_text("0")

    assert_runs(start_confined(join, threads="auto"), 1, 1)
    assert_runs(start_confined(join, threads=3, resize={"workers": 2}), 3, 2)


@needs_two_processors
@pytest.mark.parametrize("limit, count", [("50000", 1), ("150000", 2), ("999900000", PROCESSORS)])
def test_auto_follows_cpu_max_up_to_the_processors_there_are(start_confined, limit, count):
    """The quota is a plain file over the mount, so that this runs where v1 has the controller."""
    own = own_cgroup("cgroup2", "")
    if not own or subprocess.run(["unshare", "--mount", "true"]).returncode:
        pytest.skip("cgroup v2 cannot be covered here")
    script = 'mount -t tmpfs tmpfs "$1" && echo "$2 100000" >"$1/cpu.max" && shift 2 && exec "$@"'
    wrapper = ["unshare", "--mount", "sh", "-c", script, "sh", own, limit]
    assert_runs(start_confined(wrapper=wrapper, threads="auto"), count, count)


def refusing(call, error):
    """A seccomp filter that fails `call`; preadv2 only with RWF_NOWAIT."""
    class Comparison(ctypes.Structure):
        _fields_ = [("argument", ctypes.c_uint), ("operator", ctypes.c_int),
                    ("value", ctypes.c_uint64), ("unused", ctypes.c_uint64)]

    allow, fail, equals, cachestat = 0x7fff0000, 0x50000, 4, 451
    seccomp = ctypes.CDLL("libseccomp.so.2")
    seccomp.seccomp_init.restype = ctypes.c_void_p
    rules = ctypes.c_void_p(seccomp.seccomp_init(allow))
    number = (cachestat if call == "cachestat"
              else seccomp.seccomp_syscall_resolve_name(call.encode()))
    no_wait = Comparison(5, equals, os.RWF_NOWAIT)
    assert seccomp.seccomp_rule_add_array(rules, fail | error, number, int(call == "preadv2"),
                                          ctypes.byref(no_wait)) == 0
    return lambda: seccomp.seccomp_load(rules)


def missing_fast_paths(cache):
    return set(re.findall(r"warning: storage: (\w+) is unavailable", cache.log()))


@pytest.mark.parametrize("name, call, error", [
    ("RWF_NOWAIT", "preadv2", errno.EOPNOTSUPP), ("RESOLVE_CACHED", "openat2", errno.ENOSYS),
    ("cachestat", "cachestat", errno.EPERM)])
def test_a_refused_fast_path_is_named_at_start_and_hits_stay_whole(start, start_confined, origin,
                                                                   name, call, error):
    lacking_here = missing_fast_paths(start())
    cache = start_confined(refusing(call, error), storage={"memory": "0", "chunk": "1MiB"})
    assert missing_fast_paths(cache) == lacking_here | {name}
    assert f"{name} is unavailable in {cache.cache_dir} ({os.strerror(error)})" in cache.log()
    for size in 100, MIB // 16, MIB:
        body = origin.add(f"/{size}", noise(size)).body
        cache.get(f"/{size}")
        cache.settle()
        replies = [cache.get(f"/{size}") for _ in range(2)]
        assert [(reply.cache, reply.body) for reply in replies] == [("HIT", body)] * 2
    assert cache.metric("storage_faults_total") == 0


def test_nothing_is_missed_on_a_new_kernel_and_an_ordinary_file_system(start, tmp_path):
    kernel = tuple(map(int, re.findall(r"\d+", os.uname().release)[:2]))
    kind = subprocess.check_output(["findmnt", "-no", "FSTYPE", "--target", tmp_path], text=True)
    is_filtered = "Seccomp:\t0" not in Path("/proc/self/status").read_text()
    if kernel < (6, 5) or kind.split()[-1] not in ("ext4", "xfs") or is_filtered:
        pytest.skip("this machine may lack a fast path")
    assert missing_fast_paths(start()) == set()
