#pragma once

#include "server/base/task.hpp"

#include <boost/asio/basic_waitable_timer.hpp>
#include <boost/asio/ip/tcp.hpp>
#include <boost/asio/redirect_error.hpp>
#include <boost/asio/use_awaitable.hpp>

// Asio's types on the concrete executor, which spares every operation a virtual call.
namespace tessera::server {

using Clock = std::chrono::steady_clock;
using ErrorCode = boost::system::error_code;
using Tcp = boost::asio::ip::tcp;
using Socket = boost::asio::basic_stream_socket<Tcp, Executor>;
using Timer = boost::asio::basic_waitable_timer<Clock, boost::asio::wait_traits<Clock>, Executor>;

inline constexpr boost::asio::use_awaitable_t<Executor> kAwait;

/// Awaits an operation, and puts its error in `error` instead of throwing it.
[[nodiscard]] inline auto into(ErrorCode& error) {
  return boost::asio::redirect_error(kAwait, error);
}

}  // namespace tessera::server
