#include "server/images/renditions.hpp"

#include <fmt/format.h>

#include <boost/algorithm/string/replace.hpp>

#include "server/http/target.hpp"
#include "server/http/vary.hpp"
#include "server/images/variants.hpp"

namespace tessera::server {
namespace {

/// What is known of the original, from any variant that was made from it.
std::optional<resize::Source> known_original(const storage::ObjectPtr& object) {
  if (!object) return std::nullopt;
  for (const StoredVariant& stored : list_variants(*object)) {
    if (!stored.variant.rendition) return stored.variant.source;
  }
  return std::nullopt;
}

std::string name_at_origin(const Transaction& transaction, std::string_view target) {
  return fmt::format("{} {} {}", Provenance::of(transaction.route()), transaction.resource.host(),
                     target);
}

/// A purge of a tag that only a rendition carries must reach it too.
void add_tags(storage::Store& store, const storage::ObjectPtr& object,
              const std::vector<std::string>& tags) {
  for (const std::string& tag : tags) {
    if (std::ranges::count(object->record()->tags, tag) > 0) continue;
    store.objects().update(object, [&](storage::Record& record) { record.tags.push_back(tag); });
  }
}

/// A placeholder like the record of a rendition. Another size of the image may have made it
/// meanwhile. Null if the original, or a directory of originals, has come meanwhile and knows
/// better.
storage::ObjectPtr find_or_make_placeholder(const Transaction& transaction,
                                            storage::Record record) {
  using Kind = storage::Record::Kind;
  record.key = transaction.resource.key;
  record.origin = Provenance::of(transaction.route());
  record.status = 0;
  record.length = 0;

  const Lock lock(transaction.cache.directories);
  auto object = transaction.store().objects().find(record.key);
  if (const auto held = object ? object->record() : nullptr) {
    const bool is_fresh = reuse(held->freshness, {}, storage::now()) == Reuse::fresh;
    if (held->kind() == Kind::directory || (is_fresh && held->kind() == Kind::response))
      return nullptr;
    if (is_fresh && held->origin == record.origin &&
        held->purge_sequence == record.purge_sequence &&
        answers_cors(transaction.route(), *held, transaction.request.headers.view())) {
      return object;
    }
  }
  return transaction.store().objects().insert(std::move(record));
}

}  // namespace

std::optional<std::string> rendition_target(const Images& images, const Transaction& transaction,
                                            const resize::Transform& transform) {
  const config::Images& settings = transaction.route().images;
  if (settings.renditions.empty()) return std::nullopt;
  const auto size = resize::named_size_of(transform, settings.options);
  if (!size) return std::nullopt;

  const std::string_view source = transaction.resource.target();
  const std::string_view path = path_of(source);
  const std::string_view file = path.substr(path.rfind('/') + 1);
  const std::string_view name = file.substr(0, file.rfind('.'));
  // A canonical path has no braces, so one replacement cannot feed the next.
  std::string target = settings.renditions;
  boost::replace_all(target, "{size}", *size);
  boost::replace_all(target, "{dir}", path.substr(0, path.rfind('/')));
  boost::replace_all(target, "{name}", name);
  boost::replace_all(target, "{ext}", file.substr(name.size()));
  if (!target.starts_with('/')) target.insert(0, "/");
  if (source.size() > path.size()) {
    target += target.find('?') == std::string::npos ? '?' : '&';
    target += source.substr(path.size() + 1);
  }
  if (images.missing_renditions.recall(name_at_origin(transaction, target))) {
    return std::nullopt;
  }
  return target;
}

Task<std::optional<Image>> fetch_rendition(Images& images, Transaction& transaction,
                                           std::string target, const resize::Transform& transform,
                                           storage::ObjectPtr object) {
  const config::Route& route = transaction.route();
  const auto purges_seen = transaction.store().purger().snapshot();
  OriginRequest request = transaction.origin_request();
  request.target = target;
  request.follow_redirects = false;
  const auto began = std::chrono::steady_clock::now();
  const storage::Time requested_at = storage::now();
  OriginRequest sent = request;
  auto response = co_await transaction.cache.origins.fetch(transaction.upstream(), std::move(sent));
  if (!response) co_return std::nullopt;
  if (response->head.status == 404)
    images.missing_renditions.remember(name_at_origin(transaction, target), true);
  if (response->head.status != 200 || response->ends_by_close) co_return std::nullopt;
  auto record = storable_record(
      {route, target, request.headers.view(), response->head, requested_at, storage::now()});
  if (!record || !record->vary.empty()) co_return std::nullopt;

  const auto body = co_await read_all(*response->body, route.images.options.max_source_bytes);
  if (!body || !*body) co_return std::nullopt;
  const std::string& bytes = **body;
  images.costs.record_fetch(bytes.size(), std::chrono::duration_cast<resize::Cost>(
                                              std::chrono::steady_clock::now() - began));
  const auto variant = resize::describe_rendition(bytes, transform, known_original(object));
  if (!variant) co_return std::nullopt;

  const std::vector<std::string> tags = record->tags;
  record->purge_sequence = *purges_seen;
  if (!object) object = find_or_make_placeholder(transaction, std::move(*record));
  if (!object) co_return std::nullopt;
  add_tags(transaction.store(), object, tags);
  auto image = keep_variant(transaction, object, transform.key(), bytes, *variant,
                            fmt::format("{:x}", storage::hash(bytes)));
  image.source = Source::origin;
  image.needed_origin = true;
  co_return image;
}

}  // namespace tessera::server
