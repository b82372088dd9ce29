#pragma once

#include <memory>
#include <string>
#include <utility>

#include "server/http/exchange.hpp"

namespace tessera::server {

/// A body of which some has been read already.
class RestoredBody final : public BodySource {
 public:
  /// `last` is what the last read gave.
  RestoredBody(std::string read, Result<> last, std::unique_ptr<BodySource> rest)
      : read_(std::move(read)), last_(std::move(last)), rest_(std::move(rest)) {}

  Task<Result<std::string_view>> read() override {
    if (!std::exchange(replayed_, true) && !read_.empty()) co_return read_;
    if (!last_) co_return tl::unexpected(last_.error());
    if (!rest_) co_return std::string_view();
    co_return co_await rest_->read();
  }

 private:
  const std::string read_;
  const Result<> last_;
  const std::unique_ptr<BodySource> rest_;
  bool replayed_ = false;
};

}  // namespace tessera::server
