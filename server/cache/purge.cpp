#include "server/cache/purge.hpp"

#include "server/telemetry/metrics.hpp"

namespace tessera::server {

Task<Result<>> purge_each(storage::Store& store, storage::Purge purge,
                          std::vector<std::string> values) {
  metrics::count(metrics::Counter::purges);
  Result<> result;
  for (std::string& value : values) {
    purge.value = std::move(value);
    const auto start = [&](auto done) { store.purger().purge(purge, std::move(done)); };
    const auto saved = co_await await_callback<tl::expected<void, std::string>>(start);
    if (!saved) result = fail(503, "the purge may not survive a restart: " + saved.error());
  }
  co_return result;
}

}  // namespace tessera::server
