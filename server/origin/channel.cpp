#include "server/origin/channel.hpp"

#include <fmt/format.h>

#include <boost/asio/connect.hpp>
#include <boost/asio/ssl.hpp>
#include <boost/asio/write.hpp>

#include "server/http/date.hpp"
#include "server/http/parser.hpp"
#include "server/origin/resolver.hpp"

namespace tessera::server {
namespace {

namespace asio = boost::asio;

constexpr std::size_t kRead = 64UL * 1024;
/// Small enough to be hashed and sent on while the processor's cache still has it.
constexpr std::size_t kLargestRead = 256UL * 1024;
constexpr std::uint32_t kLargestHeader = 64U * 1024;
constexpr int kMostInterimResponses = 16;
constexpr std::chrono::minutes kLongestReuse{5};

class ResponseParser : public Parser<false> {
 public:
  explicit ResponseParser(Response& head) : Parser(head.headers), head_(head) {
    header_limit(kLargestHeader);
  }
  [[nodiscard]] bool is_ambiguous() const { return codings_ > 0 && lengths_ > 0; }

 private:
  void on_response_impl(int status, Text, int, ErrorCode&) override { head_.status = status; }
  Response& head_;
};

class Http1Channel final : public Channel, public std::enable_shared_from_this<Http1Channel> {
 public:
  Http1Channel(const Executor& executor, config::Origin server)
      : server_(std::move(server)), socket_(executor), timer_(executor) {}

  Task<Result<>> connect(TlsContext* tls, Resolver& resolver, config::Duration limit) {
    patience_ = limit;
    ErrorCode error;
    const auto addresses = co_await resolver.resolve(server_.host, limit);
    if (!addresses) co_return failure("cannot be resolved: " + addresses.error(), {});
    for (const auto& address : *addresses) {
      const Tcp::endpoint endpoint(address, server_.port);
      socket_.close(error);
      watch();
      co_await socket_.async_connect(endpoint, into(error));
      if (!error) break;
      resolver.note_unreachable(server_.host, address);
    }
    if (error) co_return failure("is unreachable", error);
    socket_.set_option(Tcp::no_delay(true), error);
    if (server_.kind == config::Origin::Kind::https) {
      SSL* const session = tls_.emplace(socket_, *tls).native_handle();
      if (config::Address::parse(server_.host)) {
        X509_VERIFY_PARAM_set1_ip_asc(SSL_get0_param(session), server_.host.c_str());
      } else {
        SSL_set_tlsext_host_name(session, server_.host.c_str());
        SSL_set1_host(session, server_.host.c_str());
      }
      watch();
      co_await tls_->async_handshake(asio::ssl::stream_base::client, into(error));
      if (const long verdict = SSL_get_verify_result(session); verdict != X509_V_OK) {
        co_return fail(502, fmt::format("the origin has a bad certificate: {}",
                                        X509_verify_cert_error_string(verdict)));
      }
      if (error) co_return failure("failed the TLS handshake", error);
    }
    unwatch();
    co_return Result<>();
  }

  Task<Result<OriginResponse>> ask(const OriginRequest& request,
                                   config::Duration patience) override {
    patience_ = patience;
    parser_.reset();
    answered_ = false;
    auto sent = co_await send_request(request);
    // A server may refuse a body by answering early and closing.
    if (!sent && (sent.error().status != 502 || !request.body))
      co_return tl::unexpected(sent.error());
    sent_whole_ = sent.has_value();
    for (int interim = 0;; ++interim) {
      parser_.emplace(head_).skip(request.method == "HEAD");
      while (true) {
        if (const auto error = parser_->parse(input_))
          co_return failure("sent a bad header", error);
        if (parser_->is_header_done()) break;
        if (const auto error = co_await receive()) co_return failure("did not answer", error);
      }
      if (head_.status >= 200) break;
      if (head_.status == 101) co_return become_tunnel(request);
      if (interim == kMostInterimResponses) co_return failure("sent no final response", {});
      Response head{head_.status, end_to_end(head_.headers.view())};
      if (request.on_interim && head.status > 101) co_await request.on_interim(std::move(head));
    }
    if (parser_->is_ambiguous()) co_return failure("framed its response in two ways", {});
    co_return describe();
  }

  Task<Result<std::string_view>> read() override {
    return is_tunnel_ ? read_tunnel() : read_body();
  }

  Task<bool> write(std::string_view bytes) override { co_return !co_await send(bytes); }

  void close() override {
    ErrorCode ignored;
    socket_.close(ignored);
  }

  Task<Result<std::string_view>> read_into(std::span<char> room) override {
    const auto left = parser_->is_done() ? boost::none : parser_->content_length_remaining();
    if (room.empty() || !left || !input_.unread().empty()) return read();
    return read_plain(room.first(std::min({room.size(), *left, kLargestRead})));
  }

  [[nodiscard]] bool was_closed_unanswered() const override { return !answered_ && !timed_out_; }

  bool reusable() override {
    if (is_tunnel_ || Clock::now() - opened_at_ > kLongestReuse) return false;
    if (!sent_whole_ || !parser_ || !parser_->is_header_done()) return false;
    if (!parser_->is_done() && (parser_->parse(input_) || !parser_->piece().empty())) return false;
    return parser_->is_done() && parser_->keep_alive() && input_.unread().empty();
  }

  bool is_quiet() override {
    char byte = 0;
    return ::recv(socket_.native_handle(), &byte, 1, MSG_PEEK | MSG_DONTWAIT) < 0 &&
           errno == EAGAIN;
  }

 private:
  OriginResponse describe() {
    OriginResponse response{{head_.status, end_to_end(head_.headers.view())}};
    if (const auto length = parser_->content_length()) response.head.length = *length;
    response.ends_by_close = !parser_->is_done() && !parser_->chunked() && !response.head.length;
    if (!response.head.headers.view().has("Date"))
      response.head.headers.add("Date", current_date());
    return response;
  }

  Result<OriginResponse> become_tunnel(const OriginRequest& request) {
    const auto asked = request.headers.view().get("Upgrade");
    is_tunnel_ = true;
    if (!asked || !equals_ignoring_case(*asked, head_.headers.view().joined("Upgrade"))) {
      return failure("switched to a protocol that was not asked for", {});
    }
    OriginResponse response{{101, end_to_end(head_.headers.view())}};
    response.head.headers.add("Upgrade", *asked);
    response.tunnel = shared_from_this();
    return response;
  }

  Task<Result<>> send_request(const OriginRequest& request) {
    const bool chunked = request.body && !request.body_length;
    std::string text =
        fmt::format("{} {}{} HTTP/1.1\r\n", request.method, server_.base_path, request.target);
    if (!request.headers.view().has("Host")) text += "Host: " + server_.authority + "\r\n";
    text += request.headers.text();
    if (chunked) text += "Transfer-Encoding: chunked\r\n";
    if (request.body && !chunked)
      text += fmt::format("Content-Length: {}\r\n", *request.body_length);
    text += "\r\n";
    for (bool more = request.body != nullptr;;) {
      if (const auto error = co_await send(text)) co_return failure("took no request", error);
      if (!more) co_return Result<>();
      const auto bytes = co_await request.body->read();
      if (!bytes) co_return tl::unexpected(bytes.error());
      more = !bytes->empty();
      text = chunked ? fmt::format("{:x}\r\n{}\r\n", bytes->size(), *bytes) : std::string(*bytes);
    }
  }

  Task<ErrorCode> send(std::string_view bytes) {
    ErrorCode error;
    watch();
    if (tls_) {
      co_await asio::async_write(*tls_, asio::buffer(bytes), into(error));
    } else {
      co_await asio::async_write(socket_, asio::buffer(bytes), into(error));
    }
    unwatch();
    co_return error;
  }

  Task<Result<std::string_view>> read_body() {
    while (!parser_->is_done()) {
      if (const auto error = parser_->parse(input_)) co_return failure("sent a bad body", error);
      if (!parser_->piece().empty()) co_return parser_->piece();
      if (parser_->is_done()) break;
      ErrorCode error = co_await receive();
      const bool closed = error == asio::error::eof || error == asio::ssl::error::stream_truncated;
      if (closed) parser_->put_eof(error);
      if (error) co_return failure("cut the body short", error);
    }
    co_return std::string_view();
  }

  Task<Result<std::string_view>> read_tunnel() {
    if (input_.unread().empty()) co_await receive();
    const std::string_view bytes = input_.unread();
    input_.consume(bytes.size());
    co_return bytes;
  }

  Task<Result<std::string_view>> read_plain(std::span<char> room) {
    ErrorCode error;
    watch();
    const std::string_view bytes(room.data(),
                                 co_await read_some(asio::buffer(room.data(), room.size()), error));
    unwatch();
    if (!error) error = parser_->skip_over(bytes);
    if (error) co_return failure("cut the body short", error);
    co_return bytes;
  }

  Task<ErrorCode> receive() {
    ErrorCode error;
    watch();
    const std::size_t count = co_await read_some(input_.room(kRead), error);
    unwatch();
    input_.commit(count);
    answered_ = answered_ || count > 0;
    co_return error;
  }

  Task<std::size_t> read_some(asio::mutable_buffer room, ErrorCode& error) {
    return tls_ ? tls_->async_read_some(room, into(error))
                : socket_.async_read_some(room, into(error));
  }

  /// Closes the socket unless `unwatch` comes in time. The timer is set only if it would be late,
  /// and so about once for each `patience_` rather than for each operation.
  void watch() {
    if (is_tunnel_) return;
    timed_out_ = false;
    deadline_ = Clock::now() + patience_;
    if (!is_timing_ || timer_.expiry() > *deadline_) set_timer(*deadline_);
  }

  void unwatch() { deadline_.reset(); }

  void set_timer(Clock::time_point time) {
    is_timing_ = true;
    timer_.expires_at(time);
    timer_.async_wait([weak = weak_from_this()](ErrorCode error) {
      const auto self = weak.lock();
      if (!error && self) self->check_deadline();
    });
  }

  void check_deadline() {
    is_timing_ = false;
    if (!deadline_) return;
    if (*deadline_ > Clock::now()) return set_timer(*deadline_);
    timed_out_ = true;
    close();
  }

  [[nodiscard]] tl::unexpected<Failure> failure(std::string_view what, ErrorCode error) const {
    const std::string cause = timed_out_ ? ": timed out after " + config::format_duration(patience_)
                              : error    ? ": " + error.message()
                                         : "";
    return fail(timed_out_ ? 504 : 502, fmt::format("the origin {}{}", what, cause));
  }

  const config::Origin server_;
  const Clock::time_point opened_at_ = Clock::now();
  Socket socket_;
  std::optional<asio::ssl::stream<Socket&>> tls_;
  Timer timer_;
  config::Duration patience_{};
  std::optional<Clock::time_point> deadline_;
  bool is_timing_ = false;
  InputBuffer input_;
  Response head_;
  std::optional<ResponseParser> parser_;
  bool sent_whole_ = false;
  bool answered_ = false;
  bool timed_out_ = false;
  bool is_tunnel_ = false;
};

}  // namespace

std::shared_ptr<TlsContext> make_tls_context(const std::filesystem::path& ca_file) {
  auto context = std::make_shared<TlsContext>(TlsContext::tls_client);
  context->set_verify_mode(asio::ssl::verify_peer);
  SSL_CTX_set_min_proto_version(context->native_handle(), TLS1_2_VERSION);
  ErrorCode error;
  if (ca_file.empty()) {
    context->set_default_verify_paths(error);
  } else {
    context->load_verify_file(ca_file, error);
  }
  if (!error) return context;
  throw std::runtime_error(
      fmt::format("cannot use ca_file {}: {}", ca_file.string(), error.message()));
}

Task<Result<std::shared_ptr<Channel>>> Channel::open(const config::Origin& server, TlsContext* tls,
                                                     Resolver& resolver, config::Duration limit) {
  const Executor executor = co_await asio::this_coro::executor;
  const auto channel = std::make_shared<Http1Channel>(executor, server);
  const auto connected = co_await channel->connect(tls, resolver, limit);
  if (!connected) co_return tl::unexpected(connected.error());
  co_return channel;
}

Task<Result<std::shared_ptr<Channel>>> Channel::open(const config::Origin& server, TlsContext* tls,
                                                     config::Duration limit) {
  Resolver resolver;
  co_return co_await open(server, tls, resolver, limit);
}

}  // namespace tessera::server
