#pragma once

#include <atomic>
#include <memory>

#include "server/base/task.hpp"
#include "server/http/coding.hpp"
#include "storage/body.hpp"
#include "storage/work_queue.hpp"

namespace tessera::server {

/// Compresses on threads of its own. Thread-safe.
class Compressor {
 public:
  /// Null if too much is waiting already. `text` must outlive the wait.
  [[nodiscard]] Task<std::shared_ptr<const storage::Body>> compress(std::string_view text,
                                                                    Coding coding);

 private:
  std::atomic<std::uint64_t> waiting_bytes_ = 0;
  storage::WorkQueue threads_{"compressor", 2};
};

}  // namespace tessera::server
