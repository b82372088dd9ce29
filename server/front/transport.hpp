#pragma once

#include "server/base/token.hpp"

#include "server/base/failure.hpp"
#include "server/base/input_buffer.hpp"
#include "server/front/tls.hpp"
#include "storage/body.hpp"

namespace tessera::server {

/// The bytes of one client's connection, plain or under TLS. One read and one write may be under
/// way at once, on its loop.
///
/// OpenSSL works on the socket itself: Asio's TLS stream would hold 68 KiB of buffers for every
/// idle connection.
class Transport {
 public:
  explicit Transport(Socket socket);

  [[nodiscard]] Executor executor() { return socket_.get_executor(); }
  [[nodiscard]] const config::Address& peer() const { return peer_; }
  [[nodiscard]] InputBuffer& input() { return input_; }
  [[nodiscard]] std::string& output() { return output_; }

  /// Reads a PROXY header and nothing after it, and makes its client the peer. False if the
  /// connection ends first.
  [[nodiscard]] Task<Result<bool>> accept_proxy_header();

  /// False if the handshake fails.
  [[nodiscard]] Task<bool> accept_tls(std::shared_ptr<const Certificates> certificates);
  [[nodiscard]] bool is_tls() const { return tls_ != nullptr; }
  [[nodiscard]] std::string_view negotiated_protocol() const;  ///< By ALPN.

  /// Reads into at least `room` bytes at the end of `input`, and gives the count to commit. A
  /// deadline or an interruption is `operation_aborted`.
  [[nodiscard]] Task<std::size_t> receive(std::size_t room, ErrorCode& error) {
    if (tls_) return receive_tls(input_.room(room), error);
    return socket_.async_read_some(input_.room(room), into(error));
  }
  [[nodiscard]] bool has_input();

  /// Sends `output` and then `bytes`. Waits only when the socket is full, and each time for up to
  /// `patience`. False once the transport is broken.
  [[nodiscard]] Task<bool> send(storage::Slice bytes, Clock::duration patience);

  /// Keeps the kernel's queue short, so that what is sent next does not wait behind much.
  void limit_unsent_bytes(int bytes);

  /// Tells a TLS client that nothing was cut off. No `send` may follow.
  [[nodiscard]] Task<> end_tls();

  /// Ends the output, and drains the input for a while so that no reset overtakes a response.
  [[nodiscard]] Task<> linger();

  /// Sends nothing more. With `reset`, what the kernel still holds is dropped on closing.
  void abort(bool reset);
  [[nodiscard]] bool broken() const { return broken_; }

  /// Ends both directions, so that every wait fails. The descriptor stays ours: OpenSSL holds it.
  void shut_down();

  /// For the wait that follows.
  void set_deadline(Clock::time_point deadline) { deadline_ = deadline; }
  void clear_deadline() { deadline_ = Clock::time_point::max(); }
  void check_deadline(Clock::time_point now) {
    if (now >= deadline_) interrupt();
  }

  /// Fails the waits now under way.
  void interrupt();

  /// Notes that the loop's other connections have just had their turn.
  void begin_turn() { bytes_in_turn_ = 0; }

 private:
  Task<std::size_t> receive_tls(boost::asio::mutable_buffer room, ErrorCode& error);
  Task<ErrorCode> await_tls(int outcome);

  // Both are like write(2).
  ssize_t write_plain(std::string_view head, const storage::Slice& bytes);
  ssize_t write_record(std::string_view head, storage::Slice bytes);

  Socket socket_;
  std::shared_ptr<const Certificates> certificates_;
  TlsSession tls_;
  config::Address peer_;
  InputBuffer input_;
  std::string output_;
  Clock::time_point deadline_ = Clock::time_point::max();
  std::uint64_t bytes_in_turn_ = 0;
  bool broken_ = false;
};

}  // namespace tessera::server
