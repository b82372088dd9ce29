"""Private buckets, against a loopback S3 that has botocore check every signature."""

import re
from urllib.parse import quote, unquote

import pytest
import tessera
from botocore.auth import S3SigV4Auth
from botocore.awsrequest import AWSRequest
from botocore.credentials import Credentials
from clients import wait_until
from origin import noise
from tessera import CHUNK

KEY_ID, SECRET, TOKEN = "TESTKEYID", "test/secret+key", "test/token=="
REGION = "eu-test-1"


class S3:
    """Takes the place of an origin's `files`. `objects` is by "bucket/key"."""

    def __init__(self, origin):
        self.origin = origin
        self.objects = {}
        self.credentials = Credentials(KEY_ID, SECRET)
        origin.files = self

    def add(self, name, body, headers=None):
        self.objects[name] = self.origin.file(body, headers)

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
    assert (refused.status, refused.body.decode()) == (
        502, f"the origin {origin.url}/media answered 403 SignatureDoesNotMatch\n")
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
