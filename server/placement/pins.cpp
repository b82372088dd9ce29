#include "server/placement/pins.hpp"

#include "resize/layout.hpp"
#include "server/images/variants.hpp"

namespace tessera::server {
namespace {

std::optional<Pin> pin_of(const policy::Plan::Entry& entry, const config::Settings& settings) {
  auto located = locate_named(settings, entry.object, entry.parameters);
  if (!located) return std::nullopt;
  const Resource& resource = located->resource;
  Pin pin{.key = resource.key,
          .request = {.method = "GET",
                      .target = located->target,
                      .host = located->host,
                      .over_tls = settings.expects_https()},
          .in_memory = entry.in_memory || settings.storage.disks.empty(),
          .bytes = entry.bytes,
          .last = (std::max<std::uint64_t>(entry.bytes, 1) - 1) / settings.storage.chunk};
  if (entry.accept == "image/webp" || entry.accept == "image/avif") {
    pin.request.headers.add("Accept", entry.accept);
  }
  if (resource.image_parameters.empty()) return pin;
  const auto asked = resize::parse_request(resource.image_parameters,
                                           {pin.request.headers.view().get("Accept").value_or("")},
                                           resource.route->images.options);
  if (!asked) return std::nullopt;
  pin.transform = asked->transform;
  pin.first = pin.last = part_of(asked->transform.key());
  return pin;
}

}  // namespace

std::vector<Pin> pins_of(const policy::Plan& plan, const config::Settings& settings) {
  std::uint64_t capacity = settings.storage.disks.empty() ? settings.storage.memory : 0;
  for (const config::Disk& disk : settings.storage.disks) capacity += disk.size;
  // A plan made for a larger cache is cut, or its tail would be fetched only to be evicted.
  auto room = static_cast<std::uint64_t>(settings.placement.share * static_cast<double>(capacity));
  std::vector<Pin> pins;
  for (const policy::Plan::Entry& entry : plan.entries) {
    auto pin = entry.bytes > room ? std::nullopt : pin_of(entry, settings);
    if (!pin) continue;
    room -= entry.bytes;
    pins.push_back(std::move(*pin));
  }
  return pins;
}

storage::Pins parts_of(const std::vector<Pin>& pins, double share) {
  storage::Pins parts{share};
  for (const Pin& pin : pins) {
    for (std::uint64_t i = 0; i <= pin.last - pin.first; ++i) {
      parts.disk.push_back({storage::hash(pin.key), pin.first + i});
      if (pin.in_memory) parts.memory.push_back(parts.disk.back());
    }
  }
  return parts;
}

bool is_in_place(const Pin& pin, const storage::ObjectPtr& object) {
  if (!object) return false;
  for (std::uint64_t i = 0; i <= pin.last - pin.first; ++i) {
    if (!pin.transform && object->record()->chunk_bytes(i) == 0) break;
    const auto part = object->part(pin.first + i);
    if (!part || !(pin.in_memory ? part->in_memory : part->on_disk())) return false;
  }
  return true;
}

bool is_second_hand(const Pin& pin, const storage::ObjectPtr& object) {
  if (!object || !pin.transform) return false;
  const resize::Transform& transform = *pin.transform;
  return std::ranges::any_of(list_variants(*object), [&](const StoredVariant& stored) {
    const resize::Variant& variant = stored.variant;
    return stored.key == transform.key() && !variant.may_be_parent && !variant.rendition &&
           resize::suits_as_parent(variant.source, transform, variant.format);
  });
}

}  // namespace tessera::server
