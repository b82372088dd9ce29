#include "server/images/variants.hpp"

#include <fmt/format.h>

#include "server/cache/reader.hpp"

namespace tessera::server {
namespace {

struct Description {
  std::string_view key;
  resize::Variant variant;
  std::string_view identity;
};

std::optional<Description> parse(std::string_view text) {
  const std::size_t first = text.find('\n');
  const std::size_t last = text.rfind('\n');
  if (first == last) return std::nullopt;
  const auto variant = resize::Variant::decode(text.substr(first + 1, last - first - 1));
  if (!variant) return std::nullopt;
  return Description{text.substr(0, first), *variant, text.substr(last + 1)};
}

std::optional<Image> as_image(const Transaction& transaction, const storage::ObjectPtr& object,
                              std::string_view key, const storage::Part& part, storage::Slice bytes,
                              Source source) {
  const auto description = parse(part.description);
  if (!description || description->key != key) return std::nullopt;
  transaction.count_hit(*object, part_of(key), bytes.size);
  return Image{std::move(bytes), description->variant, std::string(description->identity), source,
               object};
}

}  // namespace

std::vector<StoredVariant> list_variants(const storage::Object& object) {
  std::vector<StoredVariant> variants;
  for (const auto& [id, part] : object.parts(storage::kFirstVariant)) {
    if (const auto description = parse(part.description)) {
      variants.push_back({std::string(description->key), description->variant});
    }
  }
  return variants;
}

std::optional<Image> resident_variant(const Transaction& transaction,
                                      const storage::ObjectPtr& object, std::string_view key) {
  const auto part = object->part(part_of(key));
  if (!part || !part->body) return std::nullopt;
  return as_image(transaction, object, key, *part, part->body->slice(), Source::memory);
}

Task<std::optional<Image>> read_variant(const Transaction& transaction, storage::ObjectPtr object,
                                        std::string key) {
  if (auto image = resident_variant(transaction, object, key)) co_return image;
  const auto part = object->part(part_of(key));
  if (!part) co_return std::nullopt;
  auto bytes = co_await read_from_disk(transaction.store(), object, part_of(key));
  if (!bytes) co_return std::nullopt;
  co_return as_image(transaction, object, key, *part, std::move(*bytes), Source::disk);
}

Image keep_variant(Transaction& transaction, const storage::ObjectPtr& object, std::string_view key,
                   std::string_view bytes, const resize::Variant& variant, std::string identity) {
  const auto body = storage::Body::copy_of(bytes);
  offer_variant(transaction, object, key, body,
                fmt::format("{}\n{}\n{}", key, variant.encode(), identity));
  return Image{body->slice(), variant, std::move(identity), Source::resize, object};
}

}  // namespace tessera::server
