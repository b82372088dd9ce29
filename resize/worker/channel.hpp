#pragma once

#include <cstdint>
#include <functional>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "resize/job.hpp"

namespace tessera::resize {

/// Where a worker finds its socket.
constexpr int kWorkerDescriptor = 3;

/// Carries jobs and results over a socket that it does not own. Both ends are the same program,
/// but results are checked: a worker has read hostile bytes. After a failure it is out of step.
class Channel {
 public:
  /// `keep_waiting` is asked whenever the socket's timeout passes; false fails the call. No
  /// received field may be longer than `max_field`.
  Channel(int socket, std::uint64_t max_field, std::function<bool()> keep_waiting);

  [[nodiscard]] bool send(const Job& job);
  [[nodiscard]] bool send(const Result& result);
  [[nodiscard]] std::optional<Job> receive_job();
  [[nodiscard]] std::optional<Result> receive_result();

 private:
  bool send_fields(const std::vector<std::string_view>& fields);
  std::optional<std::vector<std::string>> receive_fields(std::size_t count);
  bool write(std::string_view bytes);
  bool read(void* into, std::size_t size);
  bool may_retry();

  int socket_;
  std::uint64_t max_field_;
  std::function<bool()> keep_waiting_;
};

}  // namespace tessera::resize
