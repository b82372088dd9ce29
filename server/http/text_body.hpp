#pragma once

#include <string>
#include <utility>

#include "server/http/exchange.hpp"

namespace tessera::server {

/// A body that is at hand, and is read in one piece.
class TextBody final : public BodySource {
 public:
  explicit TextBody(std::string text) : text_(std::move(text)) {}
  TextBody(const TextBody&) = delete;

  Task<Result<std::string_view>> read() override { co_return std::exchange(unread_, ""); }

 private:
  const std::string text_;
  std::string_view unread_ = text_;
};

}  // namespace tessera::server
