#include "server/placement/classifier.hpp"

#include "policy/core/hash.hpp"
#include "policy/logs/trace.hpp"
#include "resize/layout.hpp"
#include "resize/parameters.hpp"
#include "server/http/target.hpp"

namespace tessera::server {
namespace {

/// Signed URLs are all different, so what is remembered of URLs needs a bound.
constexpr std::size_t kMostKnown = 4'000'000;

/// Stands for every original, since a log tells little about them.
constexpr resize::Source kTypicalPhoto{.width = 4000, .height = 2667};

std::optional<Url> split_name(std::string_view name) {
  if (auto url = split_url(name)) return std::move(*url);
  const std::size_t slash = name.find('/');
  if (slash == name.npos) return std::nullopt;
  return Url{host_of(name.substr(0, slash)), std::string(name.substr(slash))};
}

std::string_view query_of(std::string_view target) {
  const std::size_t mark = target.find('?');
  return mark == target.npos ? std::string_view() : target.substr(mark + 1);
}

std::string as_query(const resize::Parameters& parameters) {
  std::string query;
  for (const auto& [name, value] : parameters) {
    query.append(query.empty() ? "" : "&").append(name).append("=").append(value);
  }
  return query;
}

}  // namespace

std::optional<Located> locate_named(const config::Settings& settings, std::string_view name,
                                    std::string_view query) {
  auto url = split_name(name);
  if (!url) return std::nullopt;
  if (!query.empty()) url->target.append(query_of(url->target).empty() ? "?" : "&").append(query);
  const auto is_invisible = [](unsigned char c) { return c <= ' ' || c == 0x7f; };
  if (std::ranges::any_of(url->target, is_invisible)) return std::nullopt;

  auto resource = locate(settings, url->host, url->target);
  const bool any_host = url->host.empty();
  for (auto route = settings.routes.begin();
       any_host && !resource && route != settings.routes.end(); ++route) {
    if (route->hosts.empty()) continue;
    url->host = route->hosts.front();
    resource = locate(settings, url->host, url->target);
  }
  if (!resource) return std::nullopt;
  return Located{std::move(url->host), std::move(url->target), std::move(*resource)};
}

Classifier::Classifier(Rules rules) : rules_(rules) {
  defaults_.routes.emplace_back();
  defaults_.route_table = config::RouteTable(defaults_.routes);
  has_named_sizes_.resize(settings().routes.size());
}

std::optional<policy::ImageRequest> Classifier::operator()(const policy::LogEntry& entry) {
  if (entry.bypassed) return std::nullopt;
  if (known_.size() >= kMostKnown) known_.clear();
  const std::uint64_t variant = entry.image.empty() ? entry.width : policy::hash_name(entry.image);
  const auto [known, is_new] =
      known_.try_emplace(policy::hash_name(entry.object) + policy::mix(variant));
  if (is_new) known->second = classify(entry);
  const std::optional<ImageRung> size = known->second;
  if (!size) return std::nullopt;
  if (is_new) library_.note_pixels(size->image, size->rung, entry.width, entry.height);
  return policy::ImageRequest{entry.time, size->image, size->rung, entry.size, entry.count};
}

std::vector<double> Classifier::parent_ratios() const {
  std::vector<double> ratios;
  for (const config::Route& route : settings().routes) {
    ratios.push_back(rules_.parent_ratio.value_or(route.images.options.min_parent_ratio));
  }
  return ratios;
}

std::optional<Classifier::ImageRung> Classifier::classify(const policy::LogEntry& entry) {
  auto located = locate_named(settings(), entry.object, "");
  // Without routes to go by, a trace's objects may have any names.
  if (!located && (rules_.settings != nullptr || entry.object.starts_with('/')))
    return std::nullopt;
  std::string name(entry.object);
  std::uint32_t family = 0;
  resize::Parameters parameters;
  if (located) {
    family = located->resource.route - settings().routes.data();
    name = std::string(rules_.settings != nullptr ? "" : without_port(located->host)) +
           located->resource.key;
    if (!entry.image.empty()) located = locate_named(settings(), name, query_of(entry.target));
    if (!located) return std::nullopt;
    parameters = std::move(located->resource.image_parameters);
  }
  if (!parameters.empty()) {
    add_named_sizes(family);
  } else if (entry.width != 0) {
    parameters = {{"w", std::to_string(entry.width)}};
  }
  const auto rung =
      parameters.empty() ? policy::Library::kOriginal : add_rung(family, parameters, entry, false);
  if (!rung) return std::nullopt;
  return ImageRung{library_.add_image(name, family), *rung};
}

std::optional<policy::RungId> Classifier::add_rung(std::uint32_t family,
                                                   const resize::Parameters& parameters,
                                                   const policy::LogEntry& entry, bool named) {
  const config::Images& images = settings().routes[family].images;
  auto asked = resize::parse_request(parameters, {}, images.options);
  if (!asked) return std::nullopt;
  // No log has the Accept header, but Tessera's has the format that it led to.
  std::string_view accept;
  for (const std::string_view type : {"image/webp", "image/avif"}) {
    if (entry.image.empty() || asked->transform.key() == entry.image) break;
    auto other = resize::parse_request(parameters, {.accept = type}, images.options);
    if (other && other->transform.key() == entry.image)
      std::tie(asked, accept) = std::pair(other, type);
  }

  const resize::Transform& transform = asked->transform;
  const resize::Layout layout = resize::lay_out(kTypicalPhoto, transform);
  const bool from_trace = entry.width != 0 && entry.image.empty() && rules_.settings == nullptr;
  const bool is_rendition =
      !images.renditions.empty() && resize::named_size_of(transform, images.options);
  return library_.add_rung(
      transform.key(),
      {.parameters = as_query(parameters),
       .accept = std::string(accept),
       .family = family,
       .width = transform.width,
       .height = transform.height,
       .covers = transform.fit == resize::Fit::cover || transform.fit == resize::Fit::fill,
       .quality = layout.quality,
       .may_be_parent = resize::suits_as_parent(kTypicalPhoto, transform, layout.format),
       .may_have_parent = !transform.cuts_source(),
       .at_origin = rules_.origin_holds_sizes.value_or(from_trace || is_rendition),
       .named = named});
}

void Classifier::add_named_sizes(std::uint32_t family) {
  if (has_named_sizes_[family]) return;
  has_named_sizes_[family] = true;
  const resize::Options& options = settings().routes[family].images.options;
  for (const auto* sizes : {&options.sizes, &resize::built_in_sizes()}) {
    for (const auto& [name, size] : *sizes) add_rung(family, {{"size", name}}, {}, true);
  }
}

}  // namespace tessera::server
