// The keys of a route. Defaults are in settings.hpp and resize/options.hpp.

#include <algorithm>

#include "config/schema.hpp"

namespace tessera::config {
namespace {

Value<Duration> lifetime() { return duration(0s, std::chrono::days(3650)); }

Schema declare(QueryRules& query) {
  Schema s;
  s.add("keep", query.keep, maybe(list(parameter_name())),
        "The only query parameters that count in the key and reach the origin. Unset, all do");
  s.add("drop", query.drop, list(parameter_name()), "Parameters that never count, such as `utm_*`");
  return s;
}

Schema declare(HeaderRules& rules) {
  Schema s;
  s.add("set", rules.set, headers(), "Headers to add or replace");
  s.add("drop", rules.drop, list(header_name()), "Headers to remove");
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
  s.add("image", mark.image, watermark_file(), "A picture laid over every transformed image");
  s.add("position", mark.position,
        choice<resize::Corner>({"center", "top-left", "top-right", "bottom-left", "bottom-right"}),
        "Where it goes");
  s.add("opacity", mark.opacity, number(0.0, 1.0), "1 hides what is below it");
  s.add("scale", mark.scale, number(0.01, 1.0), "The share of the width and height it may fill");
  return s;
}

Schema declare(Images& images) {
  resize::Options& options = images.options;
  Schema s;
  s.add("enabled", images.enabled, boolean(), "Whether image parameters transform images");
  s.add("sizes", options.sizes, named_sizes(), "Names for `size=`, besides or over the built-in");
  s.add("only_named_sizes", options.only_named_sizes, boolean(),
        "Refuses every image parameter but `size` and `fm`");
  s.add("width_steps", options.width_steps, list(number(1, 16384)),
        "`w`, or a lone `h`, is rounded up to the next of these, or down to the largest");
  s.add("renditions", images.renditions, rendition_pattern(),
        "Where the origin stores each named size");
  s.add("signing_keys", images.signing_keys, list(secret()),
        "If any, a transform must be signed with one of them");
  s.add("auto_format", options.auto_format, boolean(), "Treats a missing `fm` as `fm=auto`");
  s.add("client_hints", options.client_hints, boolean(), "Honours Sec-CH-DPR and Sec-CH-Width");
  s.add("allow_avif", options.allow_avif, boolean(), "Accepts AVIF sources");
  s.add("allow_heic", options.allow_heic, boolean(), "Accepts HEIC sources");
  s.add("allow_tiff", options.allow_tiff, boolean(), "Accepts TIFF sources");
  s.add("watermark", declare(options.watermark));
  s.add("max_source_bytes", options.max_source_bytes, size(KiB, GiB), "The largest source file");
  s.add("max_pixels", options.max_pixels, number<std::uint64_t>(1, 10'000'000'000),
        "Of a source or an output, over all its frames");
  s.add("max_frames", options.max_frames, number(1, 100'000), "Of an animated source");
  s.add("min_parent_ratio", options.min_parent_ratio, number(1.0, 100.0),
        "A cached variant is a parent only of sizes at least this many times smaller");
  s.add("keep_parent", options.keep_parent, boolean(),
        "Keeps a mid-size parent of an original that is likely to be resized again");
  s.check([&options](const Node&) { std::ranges::sort(options.width_steps); });
  return s;
}

}  // namespace

Schema declare_route(Route& route) {
  Schema s;
  s.add("host", route.host, host(), "The Host this route serves. Unset, any");
  s.add("prefix", route.prefix, url_path(), "The paths it serves. The longest prefix wins");
  s.add("origin", route.origin, origin(), "Where objects come from");
  s.require();
  s.add("strip_prefix", route.strip_prefix, boolean(), "Hides the prefix from the origin");
  s.add("ca_file", route.ca_file, path(), "PEM certificates to trust for an https origin");
  s.add("follow_redirects_to", route.follow_redirects_to, list(url()),
        "Where an origin's redirect is followed to, besides the origin itself");
  s.add("default_ttl", route.default_ttl, lifetime(),
        "Freshness of images and video whose origin states none. `0s` turns it off");
  s.add("ttl", route.ttl, maybe(lifetime()), "Overrides the freshness that the origin states");
  s.add("error_ttl", route.error_ttl, lifetime(), "How long an origin's error is cached");
  s.add("stale_while_revalidate", route.stale_while_revalidate, lifetime(),
        "How long a stale object is served while it is renewed, unless the origin says");
  s.add("stale_if_error", route.stale_if_error, lifetime(),
        "How long a stale object is served while the origin fails, unless the origin says");
  s.add("ignore_client_no_cache", route.ignore_client_no_cache, boolean(),
        "Keeps clients from forcing a revalidation");
  s.add("validator", route.validator, choice<Validator>({"auto", "etag", "last-modified"}),
        "The header that proves two origin responses to be of one version");
  s.add("query", declare(route.query));
  s.add("request_headers", declare(route.request_headers));
  s.add("response_headers", declare(route.response_headers));
  s.add("cors", declare(route.cors));
  s.add("signing_keys", route.signing_keys, list(secret()),
        "If any, every request must be signed with one of them");
  s.add("images", declare(route.images));
  s.check([&route](const Node& node) {
    std::error_code ignored;
    if (!route.ca_file.empty() && !std::filesystem::is_regular_file(route.ca_file, ignored)) {
      node.closest("ca_file").fail("there is no file " + route.ca_file.string());
    }
  });
  return s;
}

}  // namespace tessera::config
