#include "server/placement/calibration.hpp"

#include <fcntl.h>
#include <fmt/core.h>

#include <algorithm>
#include <random>

#include "config/load.hpp"
#include "server/origin/origins.hpp"
#include "storage/file.hpp"

namespace tessera::server {
namespace {

using Clock = std::chrono::steady_clock;

constexpr std::uint64_t kScratchBytes = 32 * config::MiB;
constexpr int kDiskReads = 41;
constexpr int kFetches = 5;
constexpr std::uint64_t kMostFetched = 16 * config::MiB;

double ms_since(Clock::time_point start) {
  return std::chrono::duration<double, std::milli>(Clock::now() - start).count();
}

double median(std::vector<double> values) {
  std::ranges::sort(values);
  return values[values.size() / 2];
}

Task<Result<policy::Delay>> time_fetch(Origins& origins, const Upstream& upstream,
                                       OriginRequest request) {
  const auto asked = Clock::now();
  auto response = co_await origins.fetch(upstream, std::move(request));
  if (!response) co_return tl::unexpected(response.error());
  if (response->head.status != 200) {
    co_return fail(502, fmt::format("it answered {}", response->head.status));
  }
  const double latency = ms_since(asked);
  std::uint64_t bytes = 0;
  while (bytes < kMostFetched) {
    const auto piece = co_await response->body->read();
    if (!piece) co_return tl::unexpected(piece.error());
    if (piece->empty()) break;
    bytes += piece->size();
  }
  if (bytes < 64 * config::KiB) co_return fail(502, "the file is under 64KiB; name a larger one");
  co_return policy::Delay{latency, (ms_since(asked) - latency) * 1e6 / static_cast<double>(bytes)};
}

Task<> time_fetches(Origins& origins, Upstream upstream, std::string target,
                    Result<policy::Delay>& result) {
  std::vector<double> latencies;
  std::vector<double> rates;
  for (int i = 0; i < kFetches; ++i) {
    OriginRequest request{.target = target, .follow_redirects = true};
    result = co_await time_fetch(origins, upstream, std::move(request));
    if (!result) co_return;
    latencies.push_back(result->latency_ms);
    rates.push_back(result->ms_per_megabyte);
  }
  result = policy::Delay{median(latencies), median(rates)};
}

}  // namespace

tl::expected<policy::Delay, std::string> measure_disk(const std::filesystem::path& folder) {
  const auto failed = [&](std::error_code error) {
    return tl::unexpected(fmt::format("cannot measure {}: {}", folder.string(), error.message()));
  };
  std::string name = folder / "calibrate-XXXXXX";
  const storage::File file(::mkstemp(name.data()));
  if (!file) return failed(storage::last_error());
  ::unlink(name.c_str());
  std::mt19937_64 random(std::random_device{}());
  std::string bytes(kScratchBytes, '\0');  // Random, for a file system that compresses.
  std::ranges::generate(bytes, [&] { return static_cast<char>(random()); });
  if (const auto error = storage::write_at(file.get(), 0, bytes)) return failed(error);
  if (::fsync(file.get()) != 0) return failed(storage::last_error());
  ::posix_fadvise(file.get(), 0, 0, POSIX_FADV_RANDOM);

  std::vector<double> medians;
  for (const std::uint64_t size : {4 * config::KiB, config::MiB}) {
    std::vector<double> times;
    for (int i = 0; i < kDiskReads; ++i) {
      ::posix_fadvise(file.get(), 0, 0, POSIX_FADV_DONTNEED);
      const std::uint64_t offset = random() % (kScratchBytes / size) * size;
      const auto began = Clock::now();
      const auto error = storage::read_at(file.get(), offset, {bytes.data(), size});
      if (error) return failed(error);
      times.push_back(ms_since(began));
    }
    medians.push_back(median(times));
  }
  return policy::Delay{medians[0], std::max(medians[1] - medians[0], 0.0) * 1e6 / config::MiB};
}

tl::expected<policy::Delay, std::string> measure_origin(const std::string& url) {
  const std::size_t scheme = url.find("://");
  const std::size_t path = scheme == url.npos ? url.npos : url.find('/', scheme + 3);
  if (path == url.npos) return tl::make_unexpected("--origin: expected the URL of a file");
  const auto settings = config::load({.origin = url.substr(0, path)});
  if (!settings) return tl::unexpected(settings.error());

  boost::asio::io_context loop(1);
  const auto shared = std::make_shared<const config::Settings>(*settings);
  Origins origins(shared);
  Result<policy::Delay> result = fail(500, "the fetch did not end");
  spawn(loop.get_executor(),
        time_fetches(origins, {shared, shared->routes[0]}, url.substr(path), result));
  loop.run();
  origins.close();
  if (!result)
    return tl::unexpected(fmt::format("cannot measure {}: {}", url, result.error().message));
  return *result;
}

}  // namespace tessera::server
