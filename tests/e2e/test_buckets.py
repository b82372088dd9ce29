"""Private buckets, against a loopback S3 that has botocore check every signature."""

import http.client
import re
import time
from urllib.parse import quote, unquote

import pytest
import tessera
from botocore.auth import S3SigV4Auth
from botocore.awsrequest import AWSRequest
from botocore.credentials import Credentials
from clients import in_background, wait_until
from origin import noise
from tessera import CHUNK

KEY_ID, SECRET, TOKEN = "TESTKEYID", "test/secret+key", "test/token=="
REGION = "eu-test-1"


class S3:
    """Takes the place of an origin's `files`. `objects` is by "bucket/key".

    An error is a status and a code. `upsets` has one, or None, for each of the next requests, and
    `outage` answers all after those.
    """

    def __init__(self, origin):
        self.origin = origin
        self.objects = {}
        self.upsets = []
        self.outage = None
        self.credentials = Credentials(KEY_ID, SECRET)
        origin.files = self

    def add(self, name, body, headers=None, **options):
        self.objects[name] = self.origin.file(body, headers, **options)
        return self.objects[name]

    def get(self, _target):
        return self.answer

    def authorization_for(self, handler):
        """As botocore signs the object that the request names, in its own spelling."""
        headers = {name: value for name, value in handler.headers.items()
                   if re.fullmatch("host|x-amz-.*", name, re.IGNORECASE)}
        path = quote(unquote(handler.path), safe="/~")
        request = AWSRequest(handler.command, f"http://{headers['Host']}{path}", headers)
        request.context["timestamp"] = headers["X-Amz-Date"]
        signer = S3SigV4Auth(self.credentials, "s3", REGION)
        assert handler.path == path
        assert headers["X-Amz-Content-SHA256"] == signer.payload(request)
        assert headers.get("X-Amz-Security-Token") == self.credentials.token
        text = signer.string_to_sign(request, signer.canonical_request(request))
        signer._inject_signature_to_request(request, signer.signature(text, request))
        return request.headers["Authorization"]

    def answer(self, handler):
        if error := self.upsets.pop(0) if self.upsets else self.outage:
            return self.error(*error, handler)
        if handler.headers["Authorization"] != self.authorization_for(handler):
            return self.error(403, "SignatureDoesNotMatch", handler)
        in_host = re.match(r"(.+)\.localhost", handler.headers["Host"])
        name = unquote(in_host[1] + handler.path if in_host else handler.path[1:])
        return self.objects.get(name) or self.error(404, "NoSuchKey", handler)

    def error(self, status, code, handler):
        """Like Amazon's, it quotes the request."""
        document = f"<Error><Code>{code}</Code><Request>{handler.headers}</Request></Error>"
        return self.origin.file(document.encode(), {"Cache-Control": None}, status=status)


@pytest.fixture
def s3(origin, monkeypatch):
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", KEY_ID)
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", SECRET)
    monkeypatch.delenv("AWS_SESSION_TOKEN", raising=False)
    return S3(origin)


@pytest.fixture
def start_bucket(start, origin, s3):
    def start_daemon(url="s3://media", route=None, **options):
        options = {"endpoint": origin.url, "region": REGION, **options}
        return start({"origin": url, "s3": options, **(route or {})})

    return start_daemon


@pytest.mark.parametrize("style", ["path", "host"])
def test_signatures_agree_with_botocore_on_awkward_keys(start_bucket, s3, origin, style,
                                                        monkeypatch):
    monkeypatch.setenv("RES_OPTIONS", "attempts:0")  # No name server is asked for media.localhost.
    keys = {"/a(1).jpg": "a(1).jpg", "/a+b": "a+b", "/c%2bd": "c+d", "/%61": "a", "/a//b": "a//b",
            "/a/b": "a/b", "/a%20b": "a b", "/%c3%a9%E6%97%A5": "é日", "/a.JPG": "a.JPG",
            "/a.jpg": "a.jpg", "/a%252Fb": "a%2Fb", "/~!$&'*,;=:@": "~!$&'*,;=:@",
            "/%3Facl%23": "?acl#", "/x/../.a..": ".a..", "/%22%5C%5B%0A": '"\\[\n'}
    for key in keys.values():
        s3.add(f"media/my pictures+/{key}", key.encode())
    cache = start_bucket("s3://media/my%20pictures+/", style=style,
                         endpoint=f"http://localhost:{origin.port}")
    assert {target: cache.get(target).body.decode() for target in keys} == keys
    host = {"path": "localhost", "host": "media.localhost"}[style]
    assert {seen.headers["Host"] for seen in origin.log} == {f"{host}:{origin.port}"}


def test_ranges_heads_revalidations_and_probes_are_signed(start_bucket, s3, origin):
    body = noise(3 * CHUNK)
    s3.add("media/p/v", body, {"X-Amz-Meta-Title": "a", "X-Amz-Version-Id": "1"})
    cache = start_bucket("s3://media/p", {"health": {"path": "/probe", "interval": "20ms"}})
    wait_until(lambda: "the probe of /probe failed: it answered 404" in cache.log())
    s3.add("media/p/probe", b"")
    wait_until(lambda: "is healthy" in cache.log())
    assert cache.get("/v", None, "HEAD").headers["Content-Length"] == str(len(body))
    assert cache.get_range("/v", f"{CHUNK}-").body == body[CHUNK:]
    reply = cache.get("/v")
    assert (reply.body, reply.headers["X-Amz-Meta-Title"], reply.headers["X-Amz-Version-Id"]) == (
        body, "a", None)
    assert cache.get("/v", {"Cache-Control": "no-cache"}).cache == "REVALIDATED"
    reply = cache.get("/v", {"Cache-Control": "no-store", "Range": f"bytes={len(body)}-"})
    assert (reply.status, reply.headers["Content-Range"]) == (416, f"bytes */{len(body)}")


def test_only_reading_an_object_reaches_the_bucket(start_bucket, s3, origin):
    s3.add("media/a", b"object")
    cache = start_bucket(route={"request_headers": {"set": {"x-amz-request-payer": "a  b"}}})
    for target in "/", "/?list-type=2", "//", "/folder/", "/a/..", "/%2F", "/a%2fb":
        assert cache.get(target).status == 404, target
    for method in "PUT", "POST", "DELETE", "OPTIONS":
        assert cache.get("/a", None, method).status == 405, method
    assert origin.log == []
    for target in "/a?acl", "/a?versionId=1", "/a?response-content-type=text/html":
        headers = {"X-Amz-Date": "0", "X-Amz-Checksum-Mode": "1", "Authorization": "Basic YTpi",
                   "Cookie": "a=b", "X-Amz-Request-Payer": "client"}
        assert cache.get(target, headers).body == b"object"
    assert [(seen.target, seen.headers["X-Amz-Checksum-Mode"], seen.headers["Cookie"],
             seen.headers["X-Amz-Request-Payer"]) for seen in origin.log
            ] == [("/media/a", None, None, "a  b")] * 3


def test_keys_come_from_a_file_and_are_never_shown(start_bucket, s3, origin, tmp_path):
    s3.credentials = Credentials("FILEKEYID", "file/secret", TOKEN)
    (tmp_path / "keys").write_text(
        "[edge]\naws_access_key_id = FILEKEYID\naws_secret_access_key = file/secret\n"
        f"aws_session_token = {TOKEN}\n")
    s3.add("media/a", b"object")
    cache = start_bucket(credentials_file=str(tmp_path / "keys"), profile="edge")
    assert cache.get("/a").body == b"object"
    missing = cache.get("/b")
    assert (missing.status, missing.body) == (404, b"the bucket answered 404 NoSuchKey\n")
    s3.credentials = Credentials("FILEKEYID", "rotated", TOKEN)
    refused = cache.get("/c")
    assert (refused.status, refused.body) == (
        502, b"the bucket answered 403 SignatureDoesNotMatch\n")
    checked = tessera.run("check-config", cache.config_file)
    assert checked.returncode == 0
    cache.stop()
    shown = cache.log() + checked.stdout + (cache.cache_dir / "access.log").read_text()
    assert "SignatureDoesNotMatch" in shown
    assert not any(key in shown for key in ("FILEKEYID", "file/secret", TOKEN))


def test_a_bucket_without_keys_is_a_mistake_in_the_configuration(s3, origin, monkeypatch):
    monkeypatch.delenv("AWS_SECRET_ACCESS_KEY")
    result = tessera.run("check-config", "--origin", "s3://media", "--set",
                         f"routes.0.s3.endpoint={origin.url}")
    assert result.returncode == 2
    assert "a bucket needs keys: set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY" in result.stderr


def test_a_bucket_answers_preflights_and_its_errors_keep_their_cors(start_bucket, s3, origin):
    cors = {"Access-Control-Allow-Origin": "*", "Access-Control-Allow-Methods": "GET"}
    s3.add("media/a", b"", cors)
    s3.objects["media/gone"] = origin.file(b"<Code>NoSuchKey</Code>", cors, status=404)
    cache = start_bucket()
    asked = {"Origin": "https://site.example", "Access-Control-Request-Method": "GET",
             "Access-Control-Request-Headers": "range"}
    for reply, status in (cache.get("/a", asked, "OPTIONS"), 200), (cache.get("/gone", asked), 404):
        assert (reply.status, {name: reply.headers[name] for name in cors}) == (status, cors)
    assert {name: origin.log[0].headers[name] for name in asked} == asked


SLOW_DOWN, INTERNAL, EXPIRED = (503, "SlowDown"), (500, "InternalError"), (400, "ExpiredToken")
VIDEO = noise(8 * CHUNK)
EXPIRES_AT_ONCE = {"Cache-Control": "max-age=0"}

# What a store answers, what the client is told, and how often the store is asked.
FAILURES = {
    "s3": [*[(error, 502, 1) for error in [
        EXPIRED, (400, "InvalidToken"), (400, "TokenRefreshRequired"), (403, "InvalidAccessKeyId"),
        (403, "SignatureDoesNotMatch"), (403, "InvalidSecurity"), (403, "RequestTimeTooSkewed"),
        (403, "AccountProblem"), (403, "AllAccessDisabled"), (403, "NotSignedUp"),
        (400, "AuthorizationHeaderMalformed"), (400, "IllegalLocationConstraintException"),
        (301, "PermanentRedirect"), (307, "TemporaryRedirect"), (404, "NoSuchBucket")]],
        (SLOW_DOWN, 503, 3), (INTERNAL, 502, 3), ((400, "RequestTimeout"), 504, 3)],
    "r2": [*[(error, 502, 1) for error in [
        (401, "Unauthorized"), (400, "ExpiredRequest"), (403, "NotEntitled"),
        (400, "InvalidBucketName")]],
        ((429, "TooManyRequests"), 503, 3), ((503, "ServiceUnavailable"), 503, 3)],
    # MinIO's 400 AccessDenied is for a header that is not signed, or a missing date.
    "minio": [*[(error, 502, 1) for error in [
        (403, "InvalidTokenId"), (400, "InvalidRegion"), (400, "XMinioInsecureClientRequest"),
        (400, "AccessDenied")]],
        ((503, "XMinioServerNotInitialized"), 503, 3), ((507, "XMinioStorageFull"), 502, 3)],
    "balancer": [((403, ""), 502, 1), ((408, ""), 504, 3), ((502, ""), 502, 3),
                 ((504, ""), 504, 3)]}


def name_of(value):
    return "{}{}".format(*value) if isinstance(value, tuple) else None


def errors(cache):
    return cache.metric("origin_errors_total")


@pytest.mark.parametrize("error, status, tries", sum(FAILURES.values(), []), ids=name_of)
def test_a_failure_of_ours_is_counted_never_stored_and_keeps_the_stale_copy(
        start_bucket, s3, origin, error, status, tries):
    cache = start_bucket(route={"stale_if_error": "1h", "status_ttl": {"4xx": "1h", "5xx": "1h"}})
    for name in "GET", "HEAD", "cold":
        s3.add(f"media/{name}", b"object", EXPIRES_AT_ONCE)
    cache.get("/GET")
    cache.get("/HEAD")
    s3.outage = error
    for method in "GET", "HEAD":
        origin.log.clear()
        before = errors(cache)
        assert cache.get("/cold", None, method).status == status
        assert [seen.method for seen in origin.log].count(method) == tries
        assert errors(cache) > before
        before = errors(cache)
        replies = cache.get(f"/{method}", None, method), cache.get(f"/{method}")
        assert [(reply.status, reply.cache) for reply in replies] == [(200, "STALE")] * 2
        assert (replies[1].body, errors(cache) > before) == (b"object", True)
    s3.outage = None
    assert cache.get("/cold").body == b"object"


@pytest.mark.parametrize("method", ["GET", "HEAD"])
@pytest.mark.parametrize("error", [
    (404, "NoSuchKey"), (403, "AccessDenied"), (403, "InvalidObjectState"),
    (400, "KeyTooLongError"), (400, "InvalidObjectName"), (400, "XMinioInvalidObjectName")],
    ids=name_of)
def test_the_objects_own_answer_is_no_failure_and_ends_the_stale_copy(start_bucket, s3, origin,
                                                                      error, method):
    cache = start_bucket(route={"stale_if_error": "1h"})
    s3.add("media/a", b"object", EXPIRES_AT_ONCE)
    cache.get("/a")
    s3.outage = error
    assert (cache.get("/a", None, method).status, errors(cache)) == (error[0], 0)
    assert [seen.method for seen in origin.log[1:]].count(method) == 1
    s3.outage = EXPIRED
    assert cache.get("/a").status != 200


def test_a_heads_error_is_learnt_from_one_byte_whatever_its_conditions(start_bucket, s3, origin):
    reply = start_bucket().get("/a", {"If-None-Match": '"1"', "Range": "bytes=5-"}, "HEAD")
    head, get = origin.log
    assert (reply.status, head.method, get.method) == (404, "HEAD", "GET")
    assert (get.headers["Range"], get.headers["If-None-Match"]) == ("bytes=0-0", None)


@pytest.mark.parametrize("body", [b"object", b""])
def test_a_failure_that_only_the_head_met_keeps_the_stale_copy(start_bucket, s3, body):
    cache = start_bucket(route={"stale_if_error": "1h"})
    s3.add("media/a", body, EXPIRES_AT_ONCE)
    assert cache.get("/a").status == 200
    s3.upsets = [(403, "InvalidAccessKeyId")]
    reply = cache.get("/a", None, "HEAD")
    assert (reply.status, reply.headers["Content-Length"]) == (200, str(len(body)))
    s3.outage = EXPIRED
    reply = cache.get("/a")
    assert (reply.cache, reply.body) == ("STALE", body)


def test_a_silent_or_absent_bucket_keeps_the_stale_copy(start, s3, origin):
    cache = start({"origin": "s3://media", "s3": {"endpoint": origin.url, "region": REGION},
                   "stale_if_error": "1h"}, timeouts={"origin": "1s"})
    files = [s3.add(f"media/{name}", b"object", EXPIRES_AT_ONCE) for name in "ab"]
    cache.get("/a")
    cache.get("/b")
    gate = files[0].gate()
    assert (cache.get("/a", None, "HEAD").cache, errors(cache)) == ("STALE", 1)
    gate.open()
    origin.kill()
    assert (cache.get("/b").cache, errors(cache)) == ("STALE", 2)


def test_a_failed_refresh_in_the_background_keeps_the_copy(start_bucket, s3):
    cache = start_bucket(route={"stale_while_revalidate": "1h"})
    s3.add("media/a", b"object", EXPIRES_AT_ONCE)
    cache.get("/a")
    s3.outage = EXPIRED
    cache.get("/a", None, "HEAD")
    cache.wait_metric("origin_errors_total", 1)
    cache.restart()
    reply = cache.get("/a")
    assert (reply.cache, reply.body) == ("STALE", b"object")


@pytest.mark.parametrize("method", ["GET", "HEAD"])
@pytest.mark.parametrize("route", [{}, {"cache": False}], ids=["stored", "relayed"])
def test_two_passing_failures_are_retried_after_pauses(start_bucket, s3, origin, route, method):
    cache = start_bucket(route=route)
    s3.add("media/a", b"object")
    s3.upsets = [SLOW_DOWN, INTERNAL]
    began = time.monotonic()
    reply = cache.get("/a", None, method)
    assert time.monotonic() - began >= 0.25
    assert (reply.status, reply.headers["Content-Length"], len(origin.log)) == (200, "6", 3)


def test_waiting_clients_share_the_retries(start_bucket, s3, origin):
    cache = start_bucket()
    gate = s3.add("media/a", b"object").gate()
    s3.upsets = [SLOW_DOWN, SLOW_DOWN]
    replies = [in_background(cache.get, "/a") for _ in range(6)]
    cache.wait_metric("collapsed_requests_total", 5)
    gate.open()
    assert ({reply.result().body for reply in replies}, len(origin.log)) == ({b"object"}, 3)


@pytest.fixture
def playing(start, s3, origin):
    """A daemon that has only the first chunk of /v.mp4."""
    cache = start({"origin": "s3://media", "s3": {"endpoint": origin.url, "region": REGION}},
                  video={"read_ahead": 0})
    s3.add("media/v.mp4", VIDEO)
    cache.get_range("/v.mp4", "0-9")
    cache.settle()
    return cache


@pytest.mark.parametrize("protocol", tessera.CLIENTS)
@pytest.mark.parametrize("error", [SLOW_DOWN, INTERNAL, (429, "TooManyRequests"),
                                   (400, "RequestTimeout"), (503, "RequestTimeout")], ids=name_of)
def test_a_viewer_does_not_notice_passing_failures_in_the_middle(playing, s3, error):
    playing.get_range("/v.mp4", f"{4 * CHUNK}-{4 * CHUNK + 9}")
    s3.upsets = [error, error, None, error, error]
    reply = playing.get("/v.mp4")
    assert (reply.cache, reply.body == VIDEO, s3.upsets) == ("PARTIAL", True, [])
    assert playing.get("/v.mp4").cache == "HIT"


def test_the_rest_of_a_broken_transfer_is_retried_too(start_bucket, s3):
    cache = start_bucket()
    s3.add("media/v.mp4", VIDEO, cut_once_at=3 * CHUNK + 9)
    s3.upsets = [None, SLOW_DOWN, INTERNAL]
    assert (cache.get("/v.mp4").body == VIDEO, s3.upsets) == (True, [])


@pytest.mark.parametrize("error, status", [(SLOW_DOWN, 503), (EXPIRED, 502),
                                           ((404, "NoSuchBucket"), 502)], ids=name_of)
def test_a_lasting_failure_in_the_middle_keeps_the_stored_chunks(playing, s3, error, status):
    s3.outage = error
    assert playing.get_range("/v.mp4", f"{CHUNK}-").status == status
    try:
        assert playing.get("/v.mp4").status == status
    except http.client.IncompleteRead as cut:
        assert VIDEO.startswith(cut.partial)
    assert playing.get_range("/v.mp4", "0-9").cache == "HIT"
    s3.outage = None
    reply = playing.get("/v.mp4")
    assert (reply.cache, reply.body == VIDEO) == ("PARTIAL", True)


@pytest.fixture
def keys(tmp_path):
    return tmp_path / "keys"


def issue_keys(s3, path, name, token=None):
    """They become the only ones that the bucket accepts. All names give a file of one size."""
    s3.credentials = Credentials(f"KEY{name}", f"secret/{name}", token)
    path.write_text(f"[default]\naws_access_key_id = KEY{name}\n"
                    f"aws_secret_access_key = secret/{name}\n"
                    + (f"aws_session_token = {token}\n" if token else ""))


@pytest.mark.parametrize("how", ["in place", "renamed", "relinked"])
def test_changed_keys_sign_the_next_request_and_keep_what_is_stored(start_bucket, s3, keys, how):
    issue_keys(s3, keys, 0)
    cache = start_bucket(credentials_file=str(keys))
    s3.add("media/a", b"object")
    for number, token in enumerate([None, None, TOKEN, None], 1):
        new = keys if how == "in place" else keys.with_name(f"keys{number}")
        issue_keys(s3, new, number, token)
        if how == "relinked":
            keys.with_name("link").symlink_to(new)
            new = keys.with_name("link")
        new.replace(keys)
        assert cache.get(f"/a?{number}").body == b"object"
    assert (cache.get("/a?1").cache, errors(cache)) == ("HIT", 0)


@pytest.mark.parametrize("broken", [
    None, "", "[default]\naws_access_key_id = KEY9\n", "secret/9\0\xff",
    "[other]\naws_access_key_id = KEY9\naws_secret_access_key = secret/9\n",
    "[default]\naws_access_key_id = KEY9\naws_secret_access_key =\n"],
    ids=["missing", "empty", "half", "junk", "other-profile", "blank"])
def test_the_last_good_keys_serve_while_the_file_is_broken(start_bucket, s3, keys, broken):
    issue_keys(s3, keys, 0)
    cache = start_bucket(credentials_file=str(keys))
    s3.add("media/a", b"object")
    issue_keys(s3, keys, 1)
    cache.get("/a")
    keys.unlink()
    if broken is not None:
        keys.write_text(broken)
    assert [cache.get(f"/a?{number}").body for number in range(3)] == [b"object"] * 3
    issue_keys(s3, keys, 2)
    assert cache.get("/a?mended").body == b"object"
    cache.stop()
    assert (cache.log().count(str(keys)), re.findall(r"KEY\d|secret/\d", cache.log())) == (1, [])


def test_keys_that_a_reload_read_are_the_last_good_ones(start_bucket, s3, keys):
    issue_keys(s3, keys, 0)
    cache = start_bucket(credentials_file=str(keys))
    s3.add("media/a", b"object")
    cache.get("/a")
    issue_keys(s3, keys, 1)
    cache.reload()
    keys.unlink()
    assert cache.get("/a?new").body == b"object"
