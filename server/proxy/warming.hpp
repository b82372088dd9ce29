#pragma once

#include <fmt/core.h>

#include <algorithm>

#include <functional>
#include "policy/media/playlist.hpp"
#include "server/http/exchange.hpp"
#include "server/http/reason.hpp"

namespace tessera::server {

/// A GET whose response is counted and thrown away.
class WarmingExchange : public Exchange {
 public:
  explicit WarmingExchange(Request request) : request_(std::move(request)) {
    request_.peer = config::Address::parse("127.0.0.1").value_or(config::Address());
  }

  [[nodiscard]] const Request& request() const override { return request_; }
  Response& response() override { return response_; }
  Task<Result<std::string_view>> read() override { co_return std::string_view(); }
  void abort() override { aborted_ = true; }

  Task<bool> send(storage::Slice bytes) override {
    if (bytes_ == 0 && is_explained_failure() && !bytes.in_file()) {
      const std::string_view text(bytes.data, std::min(bytes.size, kLongestExplanation));
      explanation_.assign(text.begin(),
                          std::ranges::find_if(text, [](char c) { return c < ' ' || c > '~'; }));
    }
    if (bytes_ == 0)
      keeps_body_ = wants_body_ && response_.status == 200 && wants_body_(response_.headers.view());
    keeps_body_ = keeps_body_ && bytes_ + bytes.size <= policy::media::kMostPlaylistBytes &&
                  !bytes.append_to(body_);
    bytes_ += bytes.size;
    co_return true;
  }

  /// Keeps the body, up to the size of a playlist, if `wanted` says so of its headers.
  void keep_body_if(std::function<bool(HeaderView)> wanted) { wants_body_ = std::move(wanted); }
  [[nodiscard]] std::optional<std::string_view> body() const {
    return keeps_body_ && !aborted_ ? std::optional<std::string_view>(body_) : std::nullopt;
  }

  void set_reason(Reason reason) { reason_ = reason; }

  [[nodiscard]] Reason reason() const { return reason_; }
  [[nodiscard]] std::uint64_t bytes() const { return bytes_; }
  [[nodiscard]] std::string_view outcome() const { return header("X-Cache"); }

  /// Why the object was not warmed; empty if it was.
  [[nodiscard]] std::string error() const {
    if (!explanation_.empty()) return explanation_;
    if (response_.status >= 300) return fmt::format("the origin answered {}", response_.status);
    if (aborted_) return "the transfer was cut short";
    if (outcome() != "BYPASS" && reason_ != Reason::too_large) return {};
    return fmt::format("the response was relayed without being stored ({}): {}", name_of(reason_),
                       explain(reason_));
  }

 private:
  static constexpr std::uint64_t kLongestExplanation = 300;

  [[nodiscard]] std::string_view header(std::string_view name) const {
    return response_.headers.view().get(name).value_or("");
  }
  [[nodiscard]] bool is_explained_failure() const {
    return response_.status >= 400 && header("Content-Type").starts_with("text/plain");
  }

  Request request_;
  Response response_;
  std::uint64_t bytes_ = 0;
  std::string explanation_;
  Reason reason_ = Reason::none;
  std::function<bool(HeaderView)> wants_body_;
  std::string body_;
  bool keeps_body_ = false;
  bool aborted_ = false;
};

}  // namespace tessera::server
