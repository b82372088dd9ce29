#include "server/video/stream_index.hpp"

#include "policy/base/text.hpp"
#include "server/http/target.hpp"
#include "storage/hash.hpp"

namespace tessera::server {
namespace {

constexpr std::string_view kDigits = "0123456789";

/// How many of a key's numbers, from its end, are tried as that of a naming.
constexpr int kMostNumbersTried = 16;

/// The run of digits in `key` that has the position `at`.
std::string_view digits_around(std::string_view key, std::size_t at) {
  const std::size_t start = key.find_last_not_of(kDigits, at) + 1;
  return key.substr(start, key.find_first_not_of(kDigits, at) - start);
}

std::uint64_t digest_without(std::string_view key, std::string_view digits) {
  const std::size_t start = digits.data() - key.data();
  return storage::hash(key.substr(start + digits.size()), storage::hash(key.substr(0, start)));
}

}  // namespace

std::uint64_t StreamIndex::digest_of_naming(std::string_view key) {
  const std::size_t at = key.rfind(std::to_string(policy::media::Naming::kPlaceholder));
  // The route may have dropped the parameter that had it.
  return at == key.npos ? 0 : digest_without(key, digits_around(key, at));
}

std::optional<StreamIndex::Found> StreamIndex::find(std::string_view key) const {
  if (!has_any_) return std::nullopt;
  if (auto mention = find_listed_or_named(key)) return Found{std::move(*mention)};
  auto by_path = path_of(key) == key ? std::nullopt : find_listed_or_named(path_of(key));
  return by_path ? std::optional(Found{std::move(*by_path), true}) : std::nullopt;
}

std::optional<Mention> StreamIndex::find_listed_or_named(std::string_view key) const {
  if (auto listed = at(storage::hash(key)); listed || !has_namings_) return listed;
  std::size_t last = key.find_last_of(kDigits);
  for (int tried = 0; tried < kMostNumbersTried && last != key.npos; ++tried) {
    const std::string_view digits = digits_around(key, last);
    const auto value = policy::to_number<std::uint64_t>(digits);
    if (auto named = value ? at(digest_without(key, digits)) : std::nullopt) {
      return Mention{named->rendition, Mention::As::media,
                     named->step == 0 ? named->block : *value / named->step};
    }
    last = key.substr(0, digits.data() - key.data()).find_last_of(kDigits);
  }
  return std::nullopt;
}

std::optional<Mention> StreamIndex::at(std::uint64_t digest) const {
  const Shard& shard = shards_[digest % shards_.size()];
  const Lock lock(shard.mutex);
  const auto found = shard.mentions.find(digest);
  return found == shard.mentions.end() ? std::nullopt : std::optional(found->second);
}

void StreamIndex::put(std::uint64_t digest, Mention mention) {
  if (!has_any_) has_any_ = true;
  if (mention.as == Mention::As::naming) has_namings_ = true;
  Shard& shard = shards_[digest % shards_.size()];
  const Lock lock(shard.mutex);
  std::swap(shard.mentions[digest], mention);
}

void StreamIndex::erase(std::uint64_t digest, const Rendition& owner) {
  Shard& shard = shards_[digest % shards_.size()];
  const Lock lock(shard.mutex);
  const auto found = shard.mentions.find(digest);
  if (found != shard.mentions.end() && found->second.rendition.get() == &owner)
    shard.mentions.erase(found);
}

}  // namespace tessera::server
