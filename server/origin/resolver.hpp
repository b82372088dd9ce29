#pragma once

#include "server/base/task.hpp"

#include <boost/asio/ip/address.hpp>
#include <map>
#include <string>
#include <tl/expected.hpp>

#include "policy/base/mutex.hpp"
#include "storage/work_queue.hpp"

namespace tessera::server {

/// The addresses of host names. Thread-safe.
///
/// A name is looked up once however many ask, and again when it is used after 30 s. For 30 s more
/// nobody waits for that. While look-ups fail, the last addresses serve for up to an hour.
class Resolver {
 public:
  using Address = boost::asio::ip::address;
  /// At least one address, or why there is none.
  using Answer = tl::expected<std::vector<Address>, std::string>;
  using Time = std::chrono::steady_clock::time_point;

  /// Asks the system.
  Resolver();
  /// `look_up` may block.
  Resolver(std::function<Answer(const std::string&)> look_up, std::function<Time()> now);

  /// In the order in which to try them. Waits no longer than `limit`.
  [[nodiscard]] Task<Answer> resolve(const std::string& host, std::chrono::milliseconds limit);

  /// Puts `address` last, and has the name looked up again soon.
  void note_unreachable(const std::string& host, const Address& address);

  /// Waits for running look-ups. Call it before a loop that has asked is destroyed.
  void finish() { threads_.finish(); }

 private:
  /// Never removed. All but `refreshed` needs `mutex_`.
  struct Name {
    std::vector<Address> addresses;
    std::string error;  ///< Of the last look-up, if that failed.
    Time found_at;
    Time refresh_at = Time::min();
    bool refreshing = false;
    Signal refreshed;
  };

  [[nodiscard]] bool found_within(const Name& name, std::chrono::seconds age) const
      REQUIRES(mutex_);
  [[nodiscard]] Answer answer_for(const Name& name, std::chrono::milliseconds limit) const
      REQUIRES(mutex_);
  void refresh(const std::string& host, Name& name);

  const std::function<Answer(const std::string&)> look_up_;
  const std::function<Time()> now_;
  Mutex mutex_;
  std::map<std::string, Name> names_ GUARDED_BY(mutex_);
  storage::WorkQueue threads_{"resolver", 4};
};

}  // namespace tessera::server
