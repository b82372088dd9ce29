#include "server/front/connection.hpp"

#include "storage/logging.hpp"

namespace tessera::server {
namespace {

using namespace std::chrono_literals;

/// For a refused client to ask, and to hear why.
constexpr auto kRefusalTime = 5s;

/// For a handshake to finish once a drain has begun.
constexpr auto kOpeningInDrain = 1s;

/// A misconfigured balancer fails every connection, so this is said once in ten seconds at most.
void warn_of_proxy(const config::Address& peer, const Failure& failure) {
  static std::atomic<Clock::time_point> next_warning;
  const auto now = Clock::now();
  auto due = next_warning.load();
  if (now < due || !next_warning.compare_exchange_strong(due, now + 10s)) return;
  spdlog::warn("closed a connection from {}: {}", peer.to_string(), failure.message);
}

}  // namespace

Connection::Connection(Socket socket, const LiveSettings& settings)
    : settings_(settings),
      transport_(std::move(socket)),
      expiry_(Clock::now() + settings.get_for_thread()->timeouts.header) {}

Task<bool> Connection::accept_proxy_header() {
  const auto arrived = co_await transport_.accept_proxy_header();
  if (!arrived) warn_of_proxy(peer(), arrived.error());
  co_return arrived.value_or(false);
}

Task<bool> Connection::accept_tls(std::shared_ptr<const Certificates> certificates) {
  return transport_.accept_tls(std::move(certificates));
}

void Connection::refuse(Failure failure) {
  refusal_ = std::move(failure);
  expiry_ = Clock::now() + kRefusalTime;
}

Task<> Connection::serve(Handler& handler) {
  if (!refusal_) expiry_ = Clock::time_point::max();
  Handler& answering = refusal_ ? *this : handler;
  if (transport_.negotiated_protocol() != "h2") {
    protocol_ = make_http1(transport_, settings_);
    co_await protocol_->serve(answering);
  }
  if (!protocol_ || protocol_->found_http2()) {
    protocol_ = make_http2(transport_, settings_);
    co_await protocol_->serve(answering);
  }
  if (transport_.is_tls()) co_await transport_.end_tls();
}

Task<> Connection::handle(Exchange& exchange) {
  protocol_->drain();
  return send_refusal(exchange, *refusal_);
}

void Connection::check_deadlines(Clock::time_point now) {
  if (now >= expiry_) transport_.shut_down();
  transport_.check_deadline(now);
  if (protocol_) protocol_->check_deadlines(now);
}

void Connection::drain() {
  if (protocol_) return protocol_->drain();
  expiry_ = std::min(expiry_, Clock::now() + kOpeningInDrain);
}

}  // namespace tessera::server
