#include "server/cache/compressor.hpp"

#include "server/telemetry/metrics.hpp"

namespace tessera::server {
namespace {

constexpr std::uint64_t kMostWaiting = 8 * kLargestCompressed;

}  // namespace

Task<std::shared_ptr<const storage::Body>> Compressor::compress(std::string_view text,
                                                                Coding coding) {
  std::optional<std::string> coded;
  const auto work = [text, coding] { return server::compress(text, coding); };
  const std::uint64_t waiting = waiting_bytes_ += text.size();
  if (waiting <= kMostWaiting) coded = co_await run_on(threads_, work);
  waiting_bytes_ -= text.size();
  if (!coded) co_return nullptr;
  metrics::count(metrics::Counter::compressions);
  co_return storage::Body::copy_of(*coded);
}

}  // namespace tessera::server
