// HTTP/1.1 and 1.0: one request at a time, with buffers that the next one reuses.
#include <fmt/compile.h>

#include <boost/asio/post.hpp>
#include <boost/beast/http/status.hpp>

#include "server/front/protocol.hpp"
#include "server/front/request_id.hpp"
#include "server/front/request_parser.hpp"
#include "server/http/date.hpp"
#include "storage/logging.hpp"

namespace tessera::server {
namespace {

namespace http = boost::beast::http;

constexpr std::size_t kHeaderRead = 1024;
constexpr std::size_t kBodyRead = 32UL * 1024;

constexpr std::string_view kHttp2Preface = "PRI * HTTP/2.0";

class Http1 final : public Protocol, public Exchange {
 public:
  Http1(Transport& transport, const LiveSettings& settings)
      : transport_(transport),
        input_(transport.input()),
        output_(transport.output()),
        live_settings_(settings) {
    request_.peer = transport.peer();
    request_.over_tls = transport.is_tls();
  }

  Task<> serve(Handler& handler) override {
    while (keep_alive_) {
      // Asio tries a read before it waits. Right after a response that is a wasted system call;
      // once the loop's other connections have had their turn, the next request is often there.
      co_await boost::asio::post(transport_.executor(), kAwait);
      begin_request();
      auto arrived = co_await read_header();
      if (!arrived && found_http2()) co_return;
      if (!arrived) co_return co_await refuse(std::move(arrived.error()));
      if (!*arrived) co_return;
      assign_request_id(*settings_, request_);
      try {
        co_await handler.handle(*this);
      } catch (const std::exception& error) {
        spdlog::error("a request failed: {}", error.what());
        if (!header_sent_) response_ = {500, {}, 0};
        keep_alive_ = false;
        if (header_sent_) abort();
      }
      if (!header_sent_ || chunked_) co_await finish();
      if (has_body_ && sent_ != response_.length.value_or(sent_)) abort();
      if (transport_.broken()) co_return;
    }
    if (!parser_->is_done() || !input_.unread().empty() || is_tunnel())
      co_await transport_.linger();
  }

  [[nodiscard]] bool found_http2() const override {
    return !used_ && !transport_.is_tls() && input_.unread().starts_with(kHttp2Preface);
  }

  void drain() override {
    draining_ = true;
    if (idle_ && !transport_.has_input()) transport_.interrupt();
    if (is_tunnel()) abort();
  }

  [[nodiscard]] const Request& request() const override { return request_; }
  Response& response() override { return response_; }

  Task<Result<std::string_view>> read() override {
    return is_tunnel() ? read_tunnel() : read_body();
  }

  Task<> send_interim(const Response& interim) override {
    if (header_sent_ || parser_->is_http_1_0()) co_return;
    serialize_head(interim);
    output_ += "\r\n";
    co_await write(storage::Slice::of(""));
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

  /// Where closing is how the body ends, only a reset tells the client that it is incomplete.
  void abort() override {
    if (!is_tunnel()) return transport_.abort(!chunked_ && !response_.length);
    tunnel_ended_ = true;
    transport_.interrupt();
  }

 private:
  [[nodiscard]] const config::Timeouts& timeouts() const { return settings_->timeouts; }

  [[nodiscard]] bool is_tunnel() const { return header_sent_ && response_.status == 101; }

  Task<Result<std::string_view>> read_body() {
    if (std::exchange(expects_continue_, false)) {
      const Response go_on{100};
      co_await send_interim(go_on);
    }
    while (!parser_->is_done()) {
      if (parser_->parse(input_)) co_return fail(400, "the request's body is malformed");
      if (!parser_->piece().empty()) co_return parser_->piece();
      if (parser_->is_done()) break;
      transport_.set_deadline(Clock::now() + timeouts().client);
      ErrorCode error;
      input_.commit(co_await transport_.receive(kBodyRead, error));
      transport_.clear_deadline();
      if (error == boost::asio::error::operation_aborted) co_return request_too_slow();
      if (error) co_return fail(400, "the request's body was cut short");
    }
    co_return std::string_view();
  }

  Task<Result<std::string_view>> read_tunnel() {
    if (input_.unread().empty() && !tunnel_ended_) {
      ErrorCode ended;
      input_.commit(co_await transport_.receive(kBodyRead, ended));
    }
    const std::string_view bytes = input_.unread();
    input_.consume(bytes.size());
    co_return bytes;
  }

  Task<> refuse(Failure failure) {
    used_ = true;
    keep_alive_ = false;
    co_await send_refusal(*this, std::move(failure));
    co_await transport_.linger();
  }

  void begin_request() {
    parser_.emplace(request_);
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
      if (!parser_->got_some()) {
        settings_ = live_settings_.get_for_thread();
        parser_->header_limit(settings_->limits.header_bytes + settings_->limits.url_bytes);
      }
      while (!parser_->got_some() && input_.unread().starts_with("\r\n")) input_.consume(2);
      if (auto parsed = parse_header(); !parsed) co_return tl::unexpected(parsed.error());
      if (parser_->is_header_done()) co_return true;

      idle_ = !parser_->got_some();
      if (idle_ && draining_ && used_) co_return false;
      if (!idle_ && !due) due = Clock::now() + timeouts().header;
      transport_.set_deadline(due ? *due : Clock::now() + timeouts().idle);
      if (idle_) settings_.reset();
      ErrorCode error;
      input_.commit(co_await transport_.receive(kHeaderRead, error));
      transport_.clear_deadline();
      transport_.begin_turn();
      const bool was_idle = std::exchange(idle_, false);
      if (error == boost::asio::error::operation_aborted && !was_idle) co_return request_too_slow();
      if (error) co_return false;
    }
  }

  Result<> parse_header() {
    const std::string_view line = input_.unread().substr(0, input_.unread().find('\n'));
    const bool in_first_line = request_.method.empty();
    const ErrorCode error = parser_->parse(input_);
    const bool done = !error && parser_->is_header_done();
    const config::Limits& limits = settings_->limits;
    if ((in_first_line && line.size() > limits.url_bytes + 64) ||
        (done && request_.target.size() > limits.url_bytes)) {
      return url_too_long();
    }
    const std::size_t size = request_.headers.text().size() + (done ? 0 : input_.unread().size());
    if (error == http::error::header_limit ||
        size > limits.header_bytes + (done ? 0 : line.size())) {
      return header_too_large();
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

  void serialize_head(const Response& response) {
    const std::string_view reason =
        response.status == 103 ? "Early Hints"
                               : http::obsolete_reason(static_cast<http::status>(response.status));
    fmt::format_to(std::back_inserter(output_), FMT_COMPILE("HTTP/1.1 {} {}\r\n"), response.status,
                   reason);
    output_ += response.headers.text();
  }

  void serialize_header() {
    header_sent_ = true;
    serialize_head(response_);
    if (is_tunnel()) {
      has_body_ = true;
      keep_alive_ = false;
      output_ += "Connection: Upgrade\r\n\r\n";
      return;
    }
    const bool bodiless = response_.status == 204 || response_.status == 304;
    const bool old_client = parser_ && parser_->is_http_1_0();
    has_body_ = !bodiless && request_.method != "HEAD";
    chunked_ = has_body_ && !response_.length && !old_client;
    keep_alive_ = keep_alive_ && !draining_ && parser_->is_done() &&
                  (!has_body_ || response_.length || chunked_);

    const auto out = std::back_inserter(output_);
    if (!response_.headers.view().has("Date")) {
      fmt::format_to(out, "Date: {}\r\n", current_date());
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

  Task<bool> write(storage::Slice bytes) {
    return transport_.send(std::move(bytes), timeouts().client);
  }

  Transport& transport_;
  InputBuffer& input_;
  std::string& output_;
  const LiveSettings& live_settings_;
  bool used_ = false;  ///< A connection not yet used gets one request, even in a drain.
  bool idle_ = false;
  bool draining_ = false;
  bool keep_alive_ = true;

  // Of the current request.
  config::SettingsPtr settings_;
  Request request_;
  Response response_;
  std::optional<RequestParser> parser_;
  std::uint64_t sent_ = 0;
  bool expects_continue_ = false;
  bool header_sent_ = false;
  bool has_body_ = false;
  bool chunked_ = false;
  bool in_chunk_ = false;
  bool tunnel_ended_ = false;
};

}  // namespace

std::unique_ptr<Protocol> make_http1(Transport& transport, const LiveSettings& settings) {
  return std::make_unique<Http1>(transport, settings);
}

}  // namespace tessera::server
