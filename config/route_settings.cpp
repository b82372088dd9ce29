// The keys of a route. Defaults are in settings.hpp and resize/options.hpp.

#include <algorithm>

#include "config/bucket.hpp"
#include "config/route_checks.hpp"
#include "config/route_identity.hpp"
#include "config/schema.hpp"

namespace tessera::config {
namespace {

Schema declare(HealthRules& health) {
  Schema s;
  s.add("path", health.path, url_path(),
        "What to probe on each origin, for a 2xx. Unset, only requests show an origin's health");
  s.add("interval", health.interval, duration(10ms, 1h), "Time between probes");
  s.add("failures", health.failures, number(1U, 1000U),
        "Failed requests in a row that mark an origin as down");
  s.add("back_off", health.back_off, duration(1ms, 1h),
        "How long it is then passed over. Each failed trial doubles this");
  s.add("max_back_off", health.max_back_off, duration(1ms, 24h), "Where the doubling stops");
  s.check([&health](const Node& node) {
    if (node.find("max_back_off") == nullptr) {
      health.max_back_off = std::max(health.max_back_off, health.back_off);
    }
    expect(health.max_back_off >= health.back_off, node.closest("max_back_off"),
           "no less than back_off");
  });
  return s;
}

Schema declare(S3& s3) {
  Schema s;
  s.add("endpoint", s3.endpoint, maybe(url()),
        "The server of an `s3://` origin. Unset, Amazon's for the region");
  s.add("region", s3.region, region(), "The region that requests are signed for");
  s.add("style", s3.style, choice<S3::Style>({"auto", "path", "host"}),
        "Where a request names the bucket. `auto` is `path` with an `endpoint`");
  s.add("credentials_file", s3.credentials_file, path(),
        "Keys in the format of `~/.aws/credentials`. Unset, they come from the environment");
  s.add("profile", s3.profile, profile_name(), "The section of that file");
  s.check([&s3](const Node& node) {
    if (node.find("profile") != nullptr && s3.credentials_file.empty()) {
      node.closest("profile").fail("needs s3.credentials_file");
    }
  });
  return s;
}

Schema declare(QueryRules& query) {
  Schema s;
  s.add("keep", query.keep, maybe(list(parameter_name())),
        "The only query parameters that count in the key and reach the origin. Unset, all do");
  s.add("drop", query.drop, list(parameter_name()), "Parameters that never count, such as `utm_*`");
  s.add("forward", query.forward, list(parameter_name()),
        "Parameters that reach the origin and do not count. A hit does not check them");
  s.add("sort", query.sort, boolean(), "Orders the parameters of the key by name");
  return s;
}

Schema declare(HeaderRules& rules) {
  Schema s;
  s.add("set", rules.set, headers(), "Headers to add or replace");
  s.add("drop", rules.drop, list(header_name()), "Headers to remove");
  return s;
}

Schema declare(RequestHeaderRules& rules) {
  Schema s = declare(static_cast<HeaderRules&>(rules));
  auto names = list(header_name());
  names.show = [](const auto& shown) { return fmt::format("[{}]", fmt::join(shown, ", ")); };
  s.add("credentials", rules.credentials, names,
        "Headers whose rules may change while stored objects stay hits. A name may begin with `*`");
  return s;
}

Schema declare(ResponseHeaderRules& rules) {
  Schema s = declare(static_cast<HeaderRules&>(rules));
  s.add("set_on_success", rules.set_on_success, headers(), "Likewise set, on a 2xx or 304 only");
  return s;
}

Schema declare(Cors& cors) {
  Schema s;
  s.add("origins", cors.origins, list(cors_origin()),
        "Sites whose scripts may read responses. With none, CORS is left to the origin");
  s.add("max_age", cors.max_age, lifetime(), "How long a browser keeps a preflight's answer");
  return s;
}

Schema declare(resize::Watermark& mark) {
  Schema s;
  s.add("image", mark.image, picture_file(), "A picture laid over every transformed image");
  s.add("position", mark.position,
        choice<resize::Corner>({"center", "top-left", "top-right", "bottom-left", "bottom-right"}),
        "Where it goes");
  s.add("opacity", mark.opacity, number(0.0, 1.0), "1 hides what is below it");
  s.add("scale", mark.scale, number(0.01, 1.0), "The share of the width and height it may fill");
  return s;
}

Schema declare(resize::Qualities& quality) {
  Schema s;
  s.add("jpeg", quality.jpeg, number(1, 100), "Of a JPEG that is asked for without `q`");
  s.add("webp", quality.webp, number(1, 100), "Likewise of a WebP");
  s.add("avif", quality.avif, number(1, 100), "Likewise of an AVIF, on the scale of `q`");
  return s;
}

Schema declare(Images& images) {
  resize::Options& options = images.options;
  Schema s;
  s.add("enabled", images.enabled, boolean(), "Whether image parameters transform images");
  s.add("sizes", options.sizes, named_sizes(), "Names for `size=`, besides or over the built-in");
  s.add("only_named_sizes", options.only_named_sizes, boolean(),
        "Requires `size`, and refuses every other image parameter but `fm` and `download`");
  s.add("width_steps", options.width_steps, list(number(1, 16384)),
        "`w`, or a lone `h`, is rounded up to the next of these, or down to the largest");
  s.add("renditions", images.renditions, rendition_pattern(),
        "Where the origin stores each named size");
  s.add("signing_keys", images.signing_keys, secrets(),
        "If any, a transform must be signed with one of them");
  s.add("auto_format", options.auto_format, boolean(), "Treats a missing `fm` as `fm=auto`");
  s.add("client_hints", options.client_hints, boolean(), "Honours Sec-CH-DPR and Sec-CH-Width");
  s.add("quality", declare(options.quality));
  s.add("progressive", options.progressive, boolean(), "Treats a missing `progressive` as 1");
  s.add("keep_copyright", options.keep_copyright, boolean(),
        "Keeps the Copyright and Artist of a source's EXIF");
  s.add("fallback", images.fallback, picture_file(),
        "Is transformed in place of a source that is missing or refused");
  s.add("refuse_other_files", images.refuse_other_files, boolean(),
        "Answers 415 to a transform of what is no image, and does not serve it as it is");
  s.add("allow_avif", options.allow_avif, boolean(), "Accepts AVIF sources");
  s.add("allow_heic", options.allow_heic, boolean(), "Accepts HEIC sources");
  s.add("allow_tiff", options.allow_tiff, boolean(), "Accepts TIFF sources");
  s.add("watermark", declare(options.watermark));
  s.add("max_source_bytes", options.max_source_bytes, size(KiB, GiB), "The largest source file");
  s.add("max_pixels", options.max_pixels, number<std::uint64_t>(1, 10'000'000'000),
        "Of a source or an output, over the frames that are decoded");
  s.add("max_frames", options.max_frames, number(1, 100'000), "Of an animated result");
  s.add("min_parent_ratio", options.min_parent_ratio, number(1.0, 100.0),
        "A cached variant is a parent only of sizes at least this many times smaller");
  s.add("keep_parent", options.keep_parent, boolean(),
        "Keeps a mid-size parent of an original that is likely to be resized again");
  s.check([&options](const Node&) { std::ranges::sort(options.width_steps); });
  return s;
}

/// Gives buckets their servers and keys, which are written beside `origin`.
void complete_origins(Route& route, const Node& node) {
  bool has_bucket = false;
  for (auto origin = route.origins.begin(); origin != route.origins.end(); ++origin) {
    if (!origin->bucket.empty()) {
      *origin = or_fail(node.closest("s3"), locate_bucket(*origin, route.s3));
      has_bucket = true;
    }
    if (std::ranges::count(route.origins.begin(), origin, origin->name, &Origin::name) != 0) {
      node.closest("origin").fail(fmt::format("{} is listed twice", origin->name));
    }
  }
  route.origin = route.origins.front();
  if (has_bucket) route.s3.keys = or_fail(node.closest("s3"), read_s3_keys(route.s3));
}

void complete_rewrite(Route& route, const Node& node) {
  if (!route.path_regex) node.fail("needs path_regex, whose captures it takes");
  if (route.strip_prefix) node.fail("set either rewrite or strip_prefix");
  route.rewrite = or_fail(node, route.path_regex->check_rewrite(route.rewrite));
}

}  // namespace

Schema declare_route(Route& route) {
  Schema s;
  s.add("host", route.hosts, list(host()), "The hosts that this route serves. Unset, any");
  s.add("prefix", route.prefix, url_path(), "The paths it serves. The longest prefix wins");
  s.add("extensions", route.extensions, list(extension()), "Narrows it to paths that end so");
  s.add("path_regex", route.path_regex, maybe(path_pattern()), "Narrows it to paths that match");
  s.add("origin", route.origins, origins(),
        "Where objects come from. Those of a list must hold the same objects");
  s.require();
  s.add("balance", route.balance, choice<Balance>({"hash", "order"}),
        "Which healthy origin is asked: one chosen by the URL, or the first listed");
  s.add("health", declare(route.health));
  s.add("s3", declare(route.s3));
  s.add("strip_prefix", route.strip_prefix, boolean(), "Hides the prefix from the origin");
  s.add("rewrite", route.rewrite, rewrite_target(),
        "The origin's path, from the captures of `path_regex`");
  s.add("raw_path", route.raw_path, boolean(), "Keys on, and forwards, the client's own spelling");
  s.add("preserve_host", route.preserve_host, boolean(), "Sends the origin the client's Host");
  s.add("ca_file", route.ca_file, path(),
        "PEM certificates to trust for an https origin, in place of the system's");
  s.add("follow_redirects", route.follow_redirects, boolean(),
        "Follows an origin's redirects, and stores the result under the first URL");
  s.add("follow_redirects_to", route.follow_redirects_to, list(url()),
        "Where an origin's redirect is followed to, besides the route's origins");
  s.add("cache", route.cache, boolean(), "`false` relays every request");
  s.add("bypass_cookies", route.bypass_cookies, list(parameter_name()),
        "A request with one of these cookies is relayed");
  s.add("set_cookie", route.set_cookie, choice<SetCookie>({"pass", "strip"}),
        "`strip` removes the origin's cookies, so that the response can be stored");
  s.add("default_ttl", route.default_ttl, lifetime(),
        "Freshness of images, video and sound whose origin states none, and of a folder's files. "
        "`0s` turns it off");
  s.add("ttl", route.ttl, maybe(lifetime()), "Overrides the freshness that the origin states");
  s.add("error_ttl", route.error_ttl, lifetime(),
        "Freshness of a 404 or 410 whose origin states none");
  s.add("status_ttl", route.status_ttl, status_lifetimes(),
        "Freshness by status, where the origin states none");
  s.add("stale_while_revalidate", route.stale_while_revalidate, lifetime(),
        "How long a stale object is served while it is renewed, unless the origin says");
  s.add("stale_if_error", route.stale_if_error, lifetime(),
        "How long a stale object is served while the origin fails, unless the origin says");
  s.add("ignore_client_no_cache", route.ignore_client_no_cache, boolean(),
        "Keeps clients from forcing a revalidation");
  s.add("validator", route.validator, choice<Validator>({"auto", "etag", "last-modified"}),
        "The header that proves two origin responses to be of one version");
  s.add("max_whole_fill", route.max_whole_fill, size(0, 1024 * GiB),
        "The largest object that is fetched whole for want of such proof, or of a length");
  s.add("query", declare(route.query));
  s.add("request_headers", declare(route.request_headers));
  s.add("response_headers", declare(route.response_headers));
  s.add("rewrite_location", route.rewrite_location, boolean(),
        "Takes the origin's own address out of Location");
  s.add("compress", route.compress, boolean(), "Sends text as Brotli or gzip");
  s.add("cors", declare(route.cors));
  s.add("methods", route.methods, list(method()), "If any, others get 405. GET includes HEAD");
  s.add("https_only", route.https_only, boolean(), "Redirects a request over http to https");
  s.add("allow", route.allow, list(network()), "If any, the only clients that may ask");
  s.add("deny", route.deny, list(network()), "Clients that get 403. The narrowest network decides");
  s.add("purge_from", route.purge_from, list(network()), "Clients that may send PURGE");
  s.add("signing_keys", route.signing_keys, secrets(),
        "If any, every request must be signed with one of them");
  s.add("images", declare(route.images));
  s.check([&route](const Node& node) {
    complete_origins(route, node);
    if (!route.rewrite.empty()) complete_rewrite(route, node.closest("rewrite"));
    check_route(route, node);
    route.selectors = digest_selectors(route);
    route.relays_cors = relays_cors(route);
    route.compress = route.compress && route.cache && !governs_coding(route);
  });
  return s;
}

}  // namespace tessera::config
