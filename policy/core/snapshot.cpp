#include "policy/core/snapshot.hpp"

#include <xxhash.h>

#include <cstring>

namespace tessera::policy {
namespace {

constexpr std::uint64_t kFormatVersion = 1;
constexpr std::size_t kChecksumBytes = sizeof(XXH64_hash_t);

std::string checksum(std::string_view policy, std::string_view body) {
  const auto seed = XXH64(policy.data(), policy.size(), kFormatVersion);
  const auto sum = XXH64(body.data(), body.size(), seed);
  return {reinterpret_cast<const char*>(&sum), kChecksumBytes};
}

}  // namespace

std::string encode_snapshot(std::string_view policy, std::span<const SnapshotEntry> entries) {
  std::string snapshot;
  snapshot.reserve(entries.size_bytes() + kChecksumBytes);
  snapshot.append(reinterpret_cast<const char*>(entries.data()), entries.size_bytes());
  snapshot += checksum(policy, snapshot);
  return snapshot;
}

std::vector<SnapshotEntry> decode_snapshot(std::string_view policy, std::string_view snapshot) {
  const std::size_t count = snapshot.size() / sizeof(SnapshotEntry);
  const auto body = snapshot.substr(0, count * sizeof(SnapshotEntry));
  if (count == 0 || snapshot.substr(body.size()) != checksum(policy, body)) return {};
  std::vector<SnapshotEntry> entries(count);
  std::memcpy(static_cast<void*>(entries.data()), body.data(), body.size());
  return entries;
}

}  // namespace tessera::policy
