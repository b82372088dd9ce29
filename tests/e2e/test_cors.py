"""Origins that decide on CORS themselves."""

import itertools

import pytest
from pictures import encode, scene

SITE = "https://site.example"
ALLOWED = "Access-Control-Allow-Origin"
PICTURE = encode(scene())
S3_VARY = "Origin, Access-Control-Request-Headers, Access-Control-Request-Method"

# The CORS headers that an origin gives for a request's Origin.
HABITS = {
    "s3": lambda site: {ALLOWED: site, "Vary": S3_VARY} if site == SITE else {},
    "s3 for all": lambda site: {ALLOWED: "*", "Vary": S3_VARY} if site else {},
    "echo with no vary": lambda site: {ALLOWED: site},
    "for all when asked": lambda site: {ALLOWED: "*"} if site else {},
}


@pytest.mark.parametrize("habit", HABITS)
@pytest.mark.parametrize("query", ["", "?w=50"])
def test_no_request_takes_cors_from_the_others(cache, origin, habit, query):
    def ask(target, site):
        reply = cache.get(target + query, {"Origin": site} if site else {})
        assert not site or reply.headers[ALLOWED] == HABITS[habit](site).get(ALLOWED)
        return reply.cache

    for number, sites in enumerate(itertools.permutations([None, SITE, "https://other.example"])):
        target = f"/{number}.jpg"
        origin.files[target] = lambda handler: origin.file(
            PICTURE, HABITS[habit](handler.headers["Origin"]))
        assert [ask(target, site) for site in 3 * sites][-3:] == ["HIT"] * 3


@pytest.mark.parametrize("route, headers", [
    ({}, {ALLOWED: "*"}),
    ({"cors": {"origins": ["*"]}}, {}),
    ({"response_headers": {"set": {ALLOWED: "*"}}}, {})])
def test_one_copy_serves_all_where_cors_is_the_same_for_all(start, origin, route, headers):
    cache = start(route)
    origin.add("/a", b"fine", headers)
    cache.get("/a")
    reply = cache.get("/a", {"Origin": SITE})
    assert (reply.cache, reply.headers[ALLOWED]) == ("HIT", "*")


def test_a_refused_range_keeps_its_cors(cache, origin):
    origin.add("/a", b"fine", {ALLOWED: "*"})
    cache.get("/a")
    reply = cache.get("/a", {"Origin": SITE, "Range": "bytes=9-"})
    assert (reply.status, reply.headers[ALLOWED]) == (416, "*")
