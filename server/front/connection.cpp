#include "server/front/connection.hpp"

#include <fmt/compile.h>
#include <spdlog/spdlog.h>
#include <sys/sendfile.h>
#include <sys/socket.h>

#include <boost/asio/post.hpp>
#include <boost/beast/http/status.hpp>

#include "server/front/request_parser.hpp"
#include "server/http/date.hpp"
#include "server/telemetry/metrics.hpp"

namespace tessera::server {
namespace {

namespace http = boost::beast::http;

constexpr std::size_t kHeaderRead = 1024;
constexpr std::size_t kBodyRead = 32UL * 1024;

/// After this many bytes without a wait, a connection lets the others on its loop have a turn.
constexpr std::uint64_t kBytesInTurn = 2UL * 1024 * 1024;

/// How long unread input is drained before closing, so that no reset overtakes the response.
constexpr std::chrono::seconds kLinger{2};

class Http1Connection final : public Connection, public Exchange {
 public:
  Http1Connection(Socket socket, const config::Settings& settings)
      : socket_(std::move(socket)), limits_(settings.limits), timeouts_(settings.timeouts) {
    ErrorCode ignored;
    socket_.set_option(Tcp::no_delay(true), ignored);
    socket_.non_blocking(true, ignored);
    const auto peer = socket_.remote_endpoint(ignored).address();
    request_.peer.bytes =
        (peer.is_v6() ? peer.to_v6() : make_address_v6(boost::asio::ip::v4_mapped, peer.to_v4()))
            .to_bytes();
  }

  Task<> serve(Handler& handler) override {
    while (keep_alive_) {
      // Asio tries a read before it waits. Right after a response that is a wasted system call;
      // once the loop's other connections have had their turn, the next request is often there.
      co_await boost::asio::post(socket_.get_executor(), kAwait);
      begin_request();
      auto arrived = co_await read_header();
      if (!arrived) co_return co_await refuse(std::move(arrived.error()));
      if (!*arrived) co_return;
      try {
        co_await handler.handle(*this);
      } catch (const std::exception& error) {
        spdlog::error("a request failed: {}", error.what());
        if (!header_sent_) response_ = {500, {}, 0};
        keep_alive_ = false;
        if (header_sent_) abort();
      }
      if (!header_sent_ || chunked_) co_await finish();
      if (broken_ || (has_body_ && sent_ != response_.length.value_or(sent_))) co_return;
    }
    if (!parser_->is_done() || !input_.unread().empty()) co_await linger();
  }

  Task<> refuse(Failure failure) override {
    keep_alive_ = false;
    response_.headers.add("Cache-Status", "tessera; detail=error");
    response_.headers.add("X-Cache", "MISS");
    co_await send_failure(*this, std::move(failure));
    co_await linger();
  }

  void check_deadline(Clock::time_point now) override {
    if (now >= deadline_) interrupt();
  }

  void drain() override {
    draining_ = true;
    ErrorCode ignored;
    if (idle_ && socket_.available(ignored) == 0) interrupt();
  }

  [[nodiscard]] const Request& request() const override { return request_; }
  Response& response() override { return response_; }

  Task<Result<std::string_view>> read() override {
    if (std::exchange(expects_continue_, false) && !header_sent_) {
      output_ = "HTTP/1.1 100 Continue\r\n\r\n";
      co_await write(storage::Slice::of(""));
    }
    while (!parser_->is_done()) {
      if (parser_->parse(input_)) co_return fail(400, "the request's body is malformed");
      if (!parser_->piece().empty()) co_return parser_->piece();
      if (parser_->is_done()) break;
      const ErrorCode error = co_await receive(kBodyRead, Clock::now() + timeouts_.client);
      if (error == boost::asio::error::operation_aborted) co_return too_slow();
      if (error) co_return fail(400, "the request's body was cut short");
    }
    co_return std::string_view();
  }

  Task<bool> send(storage::Slice bytes) override {
    if (!header_sent_) serialize_header();
    if (!has_body_) bytes = storage::Slice::of("");
    sent_ += bytes.size;
    if (has_body_ && sent_ > response_.length.value_or(sent_)) abort();
    if (chunked_ && bytes.size > 0) {
      fmt::format_to(std::back_inserter(output_), "{}{:x}\r\n", chunk_end(), bytes.size);
    }
    return write(std::move(bytes));
  }

  void abort() override {
    broken_ = true;
    // Where closing is how the body ends, only a reset tells the client that it is incomplete.
    ErrorCode ignored;
    if (!chunked_ && !response_.length) socket_.set_option(Socket::linger(true, 0), ignored);
  }

 private:
  void begin_request() {
    parser_.emplace(request_);
    parser_->header_limit(limits_.header_bytes + limits_.url_bytes);
    request_.method.clear();
    response_.status = 200;
    response_.headers.clear();
    response_.length.reset();
    header_sent_ = chunked_ = in_chunk_ = false;
    sent_ = 0;
  }

  /// False if the client has left, or has sent nothing in time.
  Task<Result<bool>> read_header() {
    std::optional<Clock::time_point> due;
    while (true) {
      while (!parser_->got_some() && input_.unread().starts_with("\r\n")) input_.consume(2);
      if (auto parsed = parse_header(); !parsed) co_return tl::unexpected(parsed.error());
      if (parser_->is_header_done()) co_return true;

      idle_ = !parser_->got_some();
      if (idle_ && draining_ && std::exchange(used_, true)) co_return false;
      if (!idle_ && !due) due = Clock::now() + timeouts_.header;
      deadline_ = due ? *due : Clock::now() + timeouts_.idle;
      ErrorCode error;
      input_.commit(co_await socket_.async_read_some(input_.room(kHeaderRead), into(error)));
      deadline_ = Clock::time_point::max();
      bytes_in_turn_ = 0;
      const bool was_idle = std::exchange(idle_, false);
      if (error == boost::asio::error::operation_aborted && !was_idle) co_return too_slow();
      if (error) co_return false;
    }
  }

  Result<> parse_header() {
    const std::string_view line = input_.unread().substr(0, input_.unread().find('\n'));
    const bool in_first_line = request_.method.empty();
    const ErrorCode error = parser_->parse(input_);
    const bool done = !error && parser_->is_header_done();
    if ((in_first_line && line.size() > limits_.url_bytes + 64) ||
        (done && request_.target.size() > limits_.url_bytes)) {
      metrics::refused(metrics::Limit::url_bytes);
      return fail(414, "the URL is longer than limits.url_bytes");
    }
    const std::size_t size = request_.headers.text().size() + (done ? 0 : input_.unread().size());
    if (error == http::error::header_limit ||
        size > limits_.header_bytes + (done ? 0 : line.size())) {
      metrics::refused(metrics::Limit::header_bytes);
      return fail(431, "the header is larger than limits.header_bytes");
    }
    if (error) return fail(400, "the request is malformed: " + error.message());
    if (!done) return {};
    used_ = true;
    keep_alive_ = parser_->keep_alive();
    expects_continue_ =
        !parser_->is_done() && !parser_->is_http_1_0() &&
        equals_ignoring_case(request_.headers.view().get("Expect").value_or(""), "100-continue");
    return parser_->finish_header();
  }

  static tl::unexpected<Failure> too_slow() {
    metrics::refused(metrics::Limit::slow_client);
    return fail(408, "the request came too slowly");
  }

  Task<ErrorCode> receive(std::size_t room, Clock::time_point deadline) {
    deadline_ = deadline;
    ErrorCode error;
    input_.commit(co_await socket_.async_read_some(input_.room(room), into(error)));
    deadline_ = Clock::time_point::max();
    co_return error;
  }

  void serialize_header() {
    header_sent_ = true;
    const unsigned status = response_.status;
    const bool bodiless = status == 204 || status == 304;
    const bool old_client = parser_ && parser_->is_http_1_0();
    has_body_ = !bodiless && request_.method != "HEAD";
    chunked_ = has_body_ && !response_.length && !old_client;
    keep_alive_ = keep_alive_ && !draining_ && parser_->is_done() &&
                  (!has_body_ || response_.length || chunked_);

    const auto out = std::back_inserter(output_);
    const std::string_view reason = http::obsolete_reason(static_cast<http::status>(status));
    fmt::format_to(out, FMT_COMPILE("HTTP/1.1 {} {}\r\n"), status, reason);
    output_ += response_.headers.text();
    if (!response_.headers.view().has("Date")) {
      const auto now = std::chrono::floor<std::chrono::seconds>(std::chrono::system_clock::now());
      fmt::format_to(out, "Date: {}\r\n", format_date(now));
    }
    if (response_.length && !bodiless) {
      fmt::format_to(out, FMT_COMPILE("Content-Length: {}\r\n"), *response_.length);
    }
    if (chunked_) output_ += "Transfer-Encoding: chunked\r\n";
    if (!keep_alive_) output_ += "Connection: close\r\n";
    if (keep_alive_ && old_client) output_ += "Connection: keep-alive\r\n";
    output_ += "\r\n";
  }

  std::string_view chunk_end() { return std::exchange(in_chunk_, true) ? "\r\n" : ""; }

  Task<> finish() {
    if (!header_sent_) {
      if (!response_.length && request_.method != "HEAD") response_.length = 0;
      serialize_header();
    }
    if (chunked_) fmt::format_to(std::back_inserter(output_), "{}0\r\n\r\n", chunk_end());
    co_await write(storage::Slice::of(""));
  }

  /// Sends `output_` and then `bytes`, and waits only when the socket is full.
  Task<bool> write(storage::Slice bytes) {
    std::string_view head = output_;
    while (!broken_ && head.size() + bytes.size > 0) {
      const ssize_t count = write_some(head, bytes);
      ErrorCode error;
      if (count > 0) {
        const std::size_t of_head = std::min<std::size_t>(count, head.size());
        head.remove_prefix(of_head);
        bytes.narrow(count - of_head);
        bytes_in_turn_ += count;
        if (bytes_in_turn_ <= 2 * kBytesInTurn) continue;
        co_await boost::asio::post(socket_.get_executor(), kAwait);
      } else if (count < 0 && errno == EAGAIN) {
        deadline_ = Clock::now() + timeouts_.client;
        co_await socket_.async_wait(Socket::wait_write, into(error));
        deadline_ = Clock::time_point::max();
        if (error) metrics::refused(metrics::Limit::slow_client);
        if (error) abort();
      } else if (count == 0 || errno != EINTR) {
        abort();
      }
      bytes_in_turn_ = 0;
    }
    output_.clear();
    co_return !broken_;
  }

  ssize_t write_some(std::string_view head, const storage::Slice& bytes) {
    const int socket = socket_.native_handle();
    if (bytes.in_file() && head.empty()) {
      auto offset = static_cast<off_t>(bytes.offset);
      return ::sendfile(socket, bytes.descriptor, &offset, std::min(bytes.size, kBytesInTurn));
    }
    const bool file_follows = bytes.in_file() && bytes.size > 0;
    std::array<iovec, 2> pieces{{{const_cast<char*>(head.data()), head.size()},
                                 {const_cast<char*>(bytes.data), bytes.size}}};
    const msghdr message{.msg_iov = pieces.data(), .msg_iovlen = bytes.in_file() ? 1U : 2U};
    return ::sendmsg(socket, &message, MSG_NOSIGNAL | (file_follows ? MSG_MORE : 0));
  }

  Task<> linger() {
    ErrorCode error;
    socket_.shutdown(Socket::shutdown_send, error);
    for (const auto until = Clock::now() + kLinger; !error && Clock::now() < until;) {
      input_.consume(input_.unread().size());
      error = co_await receive(kHeaderRead, until);
    }
  }

  void interrupt() {
    ErrorCode ignored;
    socket_.cancel(ignored);
  }

  Socket socket_;
  const config::Limits& limits_;
  const config::Timeouts& timeouts_;
  Clock::time_point deadline_ = Clock::time_point::max();
  InputBuffer input_;
  std::string output_;
  std::uint64_t bytes_in_turn_ = 0;
  bool used_ = false;  ///< A connection not yet used gets one request, even in a drain.
  bool idle_ = false;
  bool draining_ = false;
  bool keep_alive_ = true;
  bool broken_ = false;

  // Of the current request.
  Request request_;
  Response response_;
  std::optional<RequestParser> parser_;
  std::uint64_t sent_ = 0;
  bool expects_continue_ = false;
  bool header_sent_ = false;
  bool has_body_ = false;
  bool chunked_ = false;
  bool in_chunk_ = false;
};

}  // namespace

std::unique_ptr<Connection> Connection::make(Socket socket, const config::Settings& settings) {
  return std::make_unique<Http1Connection>(std::move(socket), settings);
}

}  // namespace tessera::server
