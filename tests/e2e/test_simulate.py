"""`tessera simulate` and `gen-trace`, and the simulator's agreement with the daemon."""

import csv
import gzip
import html.parser
import io
import json
import random
import statistics

import pytest
from origin import noise
from tessera import MIB, generate, run, simulate

TRACE = "time,object,size\n1,a,100\n2,b,100\n3,a,100\n4,c,100\n5,b,100\n6,c,100\n"


def test_eviction_matches_the_published_counts(shared_data):
    rows = simulate(shared_data / "traces/cloudphysics.csv.gz", "--capacity", "128MiB,1024MiB",
                    "--policy", "fifo,lru,lfu,sieve,s3fifo")
    assert [(row["misses"], row["miss_bytes"]) for row in rows] == [
        (93403, 4213112832), (93374, 4214303232), (91699, 4158632960), (91699, 4158632960),
        (89307, 4040718336), (72140, 3077547520), (71704, 3061662720), (64376, 2696345600),
        (64376, 2696345600), (70355, 2979649536)]


@pytest.mark.parametrize("alpha, expected", [
    (0.5, [0.6056, 0.4257, 0.4758, 0.7401]), (1, [0.4084, 0.4783, 0.4928, 0.6075]),
    (2, [0.2112, 0.5798, 0.6351, 0.6704]), (4, [0.0534, 0.7011, 0.7618, 0.7593])])
def test_efficiencies_match_the_reference_and_adaptive_leads(shared_data, alpha, expected):
    *rows, adaptive = simulate(
        shared_data / "traces/video.csv.gz", "--policy", "lru,xlru,cafe,psychic,adaptive",
        "--capacity", "10000MiB", "--alpha", alpha, "--warmup", 0.5)
    assert [row["efficiency"] for row in rows] == pytest.approx(expected, abs=0.005)
    assert adaptive["efficiency"] >= max(rows[0]["efficiency"], rows[2]["efficiency"]) + 0.01


@pytest.mark.parametrize("seed, duration, capacity", [(2, "2h", "2%"), (3, "300d", "5%")])
def test_adaptive_leads_on_other_seeds_capacities_and_time_scales(
        tmp_path, seed, duration, capacity):
    trace = generate(tmp_path, "video", "--seed", seed, "--duration", duration,
                     "--requests", 40000, "--objects", 12000)
    rows = simulate(trace, "--policy", "lru,cafe,adaptive", "--capacity", capacity,
                    "--alpha", "0.5,1,2", "--warmup", 0.5)
    for lru, cafe, adaptive in zip(*[iter(row["efficiency"] for row in rows)] * 3):
        assert adaptive >= max(lru, cafe) + 0.01


def test_no_policy_beats_optimal(tmp_path):
    trace = generate(tmp_path, "video", "--requests", 400, "--objects", 60)
    for alpha in (0.5, 2):
        *rows, optimal = simulate(
            trace, "--capacity", "10%", "--alpha", alpha, "--policy",
            "fifo,lru,lfu,sieve,s3fifo,xlru,cafe,adaptive,psychic,optimal")
        assert max(row["efficiency"] for row in rows) <= optimal["efficiency"] + 1e-6 < 1


def test_optimal_refuses_a_large_trace_and_takes_a_sample_of_it(tmp_path):
    trace = generate(tmp_path, "video", "--requests", 12000)
    refused = run("simulate", trace, "--policy", "optimal", "--capacity", "5%")
    assert refused.returncode == 2 and "--downsample" in refused.stderr
    cafe, optimal = simulate(trace, "--policy", "cafe,optimal", "--capacity", "5%", "--downsample")
    assert 100 <= cafe["requests"] == optimal["requests"] < 1000
    assert cafe["efficiency"] <= optimal["efficiency"]


def test_a_fill_budget_moves_fills_towards_its_rate(tmp_path):
    trace = generate(tmp_path, "video", "--requests", 10000, "--duration", "3h")
    free, tight, loose = (
        simulate(trace, "--policy", "cafe", "--capacity", "5%", *budget)[0]["filled"]
        for budget in ([], ["--fill-budget", "1KiB"], ["--fill-budget", "1GiB"]))
    assert tight < free < loose


def test_an_archive_log_by_month_with_and_without_heavy_clients_and_duplicates(tmp_path):
    trace = generate(tmp_path, "archive", "--requests", 6000, "--objects", 3000)
    lines = trace.read_text().splitlines(keepends=True)
    random.Random(1).shuffle(lines)
    trace.write_text("".join(lines))
    rows = simulate(trace, "--policy", "lru", "--capacity", "100GB", "--per", "month",
                    "--heavy-clients", "both", "--duplicates", "both", "--high-watermark", 0.9,
                    "--low-watermark", 0.45, "--minimum-stay", "7d")
    everyone, no_repeats, no_bulk, _ = rows
    assert everyone["requests"] == 6000 > no_repeats["requests"]
    assert no_bulk["requests"] == sum("bulk" not in line for line in lines)
    assert everyone["miss_bytes"] == everyone["misses"] * 250_000_000
    assert everyone["periods"][0]["period"] == "2008-01"
    assert everyone["deviation"] == pytest.approx(
        statistics.stdev(period["hit_ratio"] for period in everyone["periods"]))
    assert no_bulk["deviation"] < everyone["deviation"]


def test_the_order_of_files_in_two_formats_makes_no_difference(tmp_path):
    traces = [generate(tmp_path, kind, "--requests", 50) for kind in ("video", "archive")]
    one, other = (simulate(*order, "--policy", "lru", "--capacity", "1GB")
                  for order in (traces, traces[::-1]))
    assert one == other


@pytest.mark.parametrize("kind", ["video", "images", "archive"])
def test_a_seed_fixes_the_trace(kind):
    first, again, other = (run("gen-trace", kind, "--requests", 50, "--seed", seed).stdout
                           for seed in (1, 1, 2))
    assert first == again != other


@pytest.mark.parametrize("data", [
    TRACE.encode(), TRACE.encode("utf-16"), TRACE.encode("utf-8-sig"),
    TRACE.replace("\n", "\r\n\r\n").encode(), TRACE.replace("\n", "\r").encode(),
    TRACE.replace(",", ";").upper().encode(), TRACE.replace(",", "\t").encode(),
    ("My trace\n" + TRACE).encode(), gzip.compress(TRACE[:29].encode()) + gzip.compress(
        TRACE[29:].encode(), mtime=0),
    b"object,size,time\nc,100,6\nb,100,5\nc,100,4\na,100,3\nb,100,2\na,100,1",
    b"time,object,size\n2020-01-01T01:00:01+01:00,a,100\n2020/01/01 00:00:02,b,100\n"
    b"31/Dec/2019:19:00:03 -0500,a,100\n2020-01-01 00:00:04.5Z,c,100\n"
    b"2020-01-01 00:01,b,100\n2020-01-02,c,100\n",
], ids=range(11))
def test_spellings_of_one_trace_give_one_result(tmp_path, data):
    (tmp_path / "t").write_bytes(data)
    row, = simulate(tmp_path / "t", "--policy", "lru", "--capacity", "200B")
    assert (row["requests"], row["misses"], row["miss_bytes"]) == (6, 4, 400)


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be"])
@pytest.mark.parametrize("padding", ["", "x"])
def test_utf16_names_stay_distinct_across_blocks_and_with_lone_surrogates(
        tmp_path, encoding, padding):
    names = [padding + "\U0001f600" * 20000, "\ud800", "\ud801", "\udc00"]
    text = "\ufefftime,size,object" + "".join(f"\n1,100,{name}" for name in names * 2)
    (tmp_path / "t").write_bytes(text.encode(encoding, "surrogatepass"))
    row, = simulate(tmp_path / "t", "--policy", "lru", "--capacity", "1KiB")
    assert (row["requests"], row["misses"]) == (8, 4)


@pytest.mark.parametrize("text, options, cause", [
    (TRACE + "7,a,many\n", [], 'line 8: size "many"'),
    (TRACE + "01/02/2024,a,1\n", [], 'line 8: time "01/02/2024"'),
    (TRACE + "7,a,1,2\n", [], "line 8: 4 fields"),
    (TRACE + '7,"a,1\n', [], "line 8: size is empty"),
    ("scene,user,03.12.2008 12:31:03\n", [], 'line 1: time "03.12.2008'),
    ("time,object\n1,a\n", [], 'no "size" column'),
    ("time,object,size,first\n1,a,5,5\n", [], "line 2: first 5"),
    ("dear diary\n", [], "line 1: expected a CSV header"),
    ("", [], "no requests"),
    (TRACE, ["--policy", "lgpb"], "need --train"),
    (TRACE, ["--alpha", "nan"], "--alpha"),
    (TRACE, ["--capacity", "lots"], "--capacity"),
    (TRACE, ["--heavy-clients", "drop"], "client column"),
    (TRACE, ["--train", "1d"], "nothing to test"),
])
def test_bad_input_names_its_cause(text, options, cause):
    result = run("simulate", "-", "--capacity", "1MiB", *options, input=text)
    assert (result.returncode, result.stdout) == (2, "") and cause in result.stderr, result.stderr


def test_the_table_csv_and_report_tell_the_same_run(tmp_path):
    trace = tmp_path / "<script>.csv"
    trace.write_text(TRACE)
    options = [trace, "--policy", "lru,fifo", "--capacity", "200B,300B", "--alpha", "1,2"]
    misses = [str(row["misses"]) for row in simulate(*options)]
    table = run("simulate", *options, "--report", tmp_path / "out.html").stdout
    assert [line.split()[4] for line in table.splitlines()] == ["misses", *misses]
    rows = csv.DictReader(io.StringIO(run("simulate", *options, "--csv").stdout))
    assert [row["misses"] for row in rows] == misses

    tags = []
    parser = html.parser.HTMLParser()
    parser.handle_starttag = lambda tag, attributes: tags.append((tag, dict(attributes)))
    parser.feed((tmp_path / "out.html").read_text())
    assert not any(tag == "script" or {"src", "href"} & set(keys) for tag, keys in tags)
    assert {"Efficiency by alpha", "Efficiency by capacity", "Fill against redirect",
            "Hit ratio over time"} <= {keys.get("aria-label") for _, keys in tags}
    assert run("simulate", *options, "--report", trace).returncode == 2
    assert trace.read_text() == TRACE


@pytest.mark.parametrize("policy", ["lru", "cafe"])
def test_the_daemon_agrees_with_the_simulator_on_its_own_log(
        start, origin, make_origin, tmp_path, policy):
    trace = generate(tmp_path, "video", "--requests", 1200, "--objects", 300)
    # As by default, a chunk is too large to be packed. The simulator has no segments.
    chunk = 132 * 1024
    cache = start(storage={"memory": "1MiB", "chunk": f"{chunk}B",
                           "disks": [{"path": str(tmp_path / "d"), "size": "33MiB"}]},
                  policy={"disk": policy, "redirect": {"to": [make_origin().url]}},
                  access_log=str(tmp_path / "access.log"))
    for row in csv.DictReader(trace.open()):
        size, first, last = (int(row[name]) * chunk // (2 * MIB)
                             for name in ("size", "first", "last"))
        if "/" + row["object"] not in origin.files:
            origin.add("/" + row["object"], noise(size))
        cache.get_range("/" + row["object"], f"{first}-{last}")
        cache.settle()
    requested = cache.metric("requested_bytes_total")
    measured = {"efficiency": cache.metric("efficiency"),
                "filled": cache.metric("filled_bytes_total") / requested,
                "redirected": cache.metric("redirected_bytes_total") / requested}
    capacity = int(cache.metric("tier_capacity_bytes", tier="disk") * chunk / (chunk + 512))
    cache.stop()
    row, = simulate(tmp_path / "access.log", "--policy", policy, "--capacity", f"{capacity}B",
                    "--chunk", f"{chunk}B")
    assert 0.1 < measured["efficiency"] < 0.9 and row["requests"] >= 1000
    assert {name: row[name] for name in measured} == pytest.approx(measured, abs=0.02)


def test_the_papers_experiments_run_with_their_plots(tmp_path):
    def experiment(name, sessions):
        result = run("simulate", "--experiment", name, "--sessions", sessions, "--json",
                     "--report", tmp_path / "out.html")
        return json.loads(result.stdout), (tmp_path / "out.html").read_text()

    rows, page = experiment("memory", 150)
    assert {row["policy"] for row in rows} == {"lru", "ic", "icc", "lef"}
    for title in "Hit ratio by memory size", "Cache needed by sessions", "Disk traffic over time":
        assert f"{title} (early leavers)" in page
    rows, page = experiment("copies", 3000)

    def total(column, copies, homes):
        return sum(row[column] for row in rows
                   if row["copies"] == copies and (row["copy_share"] > 0) == homes)

    none, implicit, explicit = (total("hit_rate", name, homes=False)
                                for name in ("none", "lru", "explicit"))
    assert none < implicit < explicit and page.count("<figure>") == 8
    assert {row["catalogue"] for row in rows} == {"films", "mixed", "news"}
    assert total("hit_rate", "none", homes=True) < total("hit_rate", "explicit", homes=True)
    assert total("copies_made", "explicit", homes=True) < total("copies_made", "lru", homes=True)


def test_generated_sessions_drive_the_stream_policies():
    trace = run("gen-trace", "sessions", "--clients", 300, "--duration", "30m", "--early-leavers")
    rows = run("simulate", "-", "--policy", "lru,lef", "--capacity", "500MiB", "--json",
               input=trace.stdout)
    lru, lef = (row["hit_ratio"] for row in json.loads(rows.stdout))
    assert lef > 1.5 * lru > 0
