#include "server/origin/resume.hpp"

#include <fmt/core.h>

#include "server/http/caching.hpp"
#include "server/http/hops.hpp"
#include "server/http/range.hpp"

namespace tessera::server {
namespace {

constexpr int kMostResumptions = 4;

/// Which bytes of an object a response holds.
struct Extent {
  std::uint64_t first = 0;
  std::optional<std::uint64_t> end;
  std::optional<std::uint64_t> total;
};

std::optional<Extent> extent_of(const Response& response) {
  if (response.status == 200) return Extent{0, response.length, response.length};
  const auto part = parse_content_range(response.headers.view().get("Content-Range").value_or(""));
  if (response.status != 206 || !part || response.length != part->range.size()) return std::nullopt;
  return Extent{part->range.first, part->range.last + 1, part->total};
}

class ResumingBody final : public BodySource {
 public:
  ResumingBody(const config::Route& route, OriginRequest request, std::string validator,
               Extent extent, OriginResponse& first, AskAgain ask_again)
      : route_(route),
        request_(std::move(request)),
        validator_(std::move(validator)),
        destination_(destination_of(route, first.hops)),
        ask_again_(std::move(ask_again)),
        owed_(extent),
        source_position_(extent.first),
        source_(std::move(first.body)) {}

  Task<Result<std::string_view>> read() override {
    while (source_) {
      auto bytes = co_await source_->read();
      if (!bytes) {
        failure_ = std::move(bytes.error());
        co_await resume();
        continue;
      }
      if (bytes->empty()) co_return bytes;
      // An origin that knows no ranges starts over.
      const std::size_t early = std::min(bytes->size(), owed_.first - source_position_);
      source_position_ += bytes->size();
      bytes->remove_prefix(early);
      owed_.first += bytes->size();
      if (!bytes->empty()) co_return bytes;
    }
    co_return tl::unexpected(failure_);
  }

 private:
  /// Leaves no source if the rest cannot be had.
  Task<> resume() {
    source_.reset();
    if (++resumptions_ > kMostResumptions) co_return;
    Fits fits = [this](const OriginResponse& response) { return holds_the_rest(response); };
    OriginRequest request = request_for_the_rest();
    auto response = co_await ask_again_(std::move(request), std::move(fits));
    if (!response) co_return;
    const Extent extent = *extent_of(response->head);
    source_position_ = extent.first;
    owed_ = {owed_.first, extent.end, extent.total};
    source_ = std::move(response->body);
  }

  [[nodiscard]] OriginRequest request_for_the_rest() const {
    OriginRequest request = request_;
    // With the identity coding, since two origins need not compress alike.
    make_unconditional(request.headers);
    const std::string last = owed_.end ? std::to_string(*owed_.end - 1) : "";
    request.headers.add("Range", fmt::format("bytes={}-{}", owed_.first, last));
    const std::size_t value = validator_.find(": ") + 2;
    request.headers.add("If-Range", validator_.substr(value, validator_.find('\n') - value));
    return request;
  }

  [[nodiscard]] bool holds_the_rest(const OriginResponse& response) const {
    const auto extent = extent_of(response.head);
    return extent && extent->total && extent->total == owed_.total.value_or(*extent->total) &&
           extent->first <= owed_.first && owed_.first <= *extent->end &&
           extent->end == owed_.end.value_or(*extent->total) &&
           destination_of(route_, response.hops) == destination_ &&
           strong_validator(route_, response.head.headers.view()) == validator_;
  }

  const config::Route& route_;
  const OriginRequest request_;
  const std::string validator_;
  const std::string destination_;
  const AskAgain ask_again_;
  Extent owed_;  ///< What the reader has yet to get.
  std::uint64_t source_position_;
  std::unique_ptr<BodySource> source_;
  int resumptions_ = 0;
  Failure failure_;
};

}  // namespace

void make_resumable(const config::Route& route, OriginRequest request, OriginResponse& response,
                    AskAgain ask_again) {
  const auto extent = extent_of(response.head);
  std::string validator = strong_validator(route, response.head.headers.view());
  if (request.method != "GET" || request.body || !extent || validator.empty()) return;
  response.body = std::make_unique<ResumingBody>(route, std::move(request), std::move(validator),
                                                 *extent, response, std::move(ask_again));
}

}  // namespace tessera::server
