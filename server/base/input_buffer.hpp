#pragma once

#include <algorithm>
#include <boost/asio/buffer.hpp>
#include <cstring>
#include <memory>
#include <string_view>

namespace tessera::server {

/// Bytes received and not yet parsed.
class InputBuffer {
 public:
  [[nodiscard]] std::string_view unread() const { return {data_.get() + begin_, end_ - begin_}; }
  void consume(std::size_t count) { begin_ += count; }
  void commit(std::size_t count) { end_ += count; }

  /// Room for at least `least` bytes. Views of what was consumed end here.
  [[nodiscard]] boost::asio::mutable_buffer room(std::size_t least) {
    const std::string_view kept = unread();
    if (capacity_ - kept.size() < least) {
      capacity_ = 2 * kept.size() + least;
      auto larger = std::make_unique_for_overwrite<char[]>(capacity_);
      std::copy(kept.begin(), kept.end(), larger.get());
      data_ = std::move(larger);
    } else if (begin_ > 0) {
      std::memmove(data_.get(), kept.data(), kept.size());
    }
    begin_ = 0;
    end_ = kept.size();
    return {data_.get() + end_, capacity_ - end_};
  }

 private:
  std::unique_ptr<char[]> data_;
  std::size_t capacity_ = 0;
  std::size_t begin_ = 0;
  std::size_t end_ = 0;
};

}  // namespace tessera::server
