#pragma once

#include <nghttp2/nghttp2.h>

#include "server/front/protocol.hpp"

namespace tessera::server {

/// One request of an HTTP/2 connection. It holds one slice of the response at a time, and `send`
/// resumes when flow control has let all of it out. It lives until it is closed and `answer`, if
/// called, has returned.
class Http2Stream final : public Exchange {
 public:
  /// `output_due` is notified whenever `session` has been given something to send.
  Http2Stream(nghttp2_session* session, std::int32_t id, Signal& output_due,
              config::SettingsPtr settings, const Transport& transport);

  // What the connection's callbacks report.
  void on_field(std::string_view name, std::string_view value);
  void on_header_end(bool ends_request);
  void on_body(std::string_view bytes);
  void on_request_end();
  void on_header_sent();
  void on_response_end();
  void on_close();

  /// Appends the next `count` bytes of the response's body. False if they cannot be read.
  [[nodiscard]] bool take_body(std::size_t count, std::string& output);

  /// Runs `handler`, ends the response, and waits for the stream to close.
  [[nodiscard]] Task<> answer(Handler& handler);

  /// `last_data` is when the connection last sent a body's bytes: a stream that only waits for its
  /// turn is not stalled. False if the request's header is overdue, which blocks the connection.
  [[nodiscard]] bool check_deadline(Clock::time_point now, Clock::time_point last_data);

  void reset(std::uint32_t error_code);

  [[nodiscard]] const Request& request() const override { return request_; }
  Response& response() override { return response_; }
  Task<Result<std::string_view>> read() override;
  Task<bool> send(storage::Slice bytes) override;
  Task<> send_interim(const Response& interim) override;
  void abort() override { reset(NGHTTP2_INTERNAL_ERROR); }

 private:
  enum class Wait : std::uint8_t { none, header, input, output };

  static ssize_t offer_body(nghttp2_session*, std::int32_t, std::uint8_t*, std::size_t room,
                            std::uint32_t* flags, nghttp2_data_source* source, void*);

  Result<> complete_request(bool ends_request);
  void submit_header();
  void resume_body();
  void end_response();
  Task<> wait(Wait reason);

  nghttp2_session* const session_;
  const std::int32_t id_;
  Signal& output_due_;
  const config::SettingsPtr settings_;
  Signal changed_;
  Wait waiting_ = Wait::header;
  Clock::time_point deadline_;
  bool broken_ = false;  ///< Nothing more may be sent.
  bool closed_ = false;

  Request request_;
  Result<> verdict_;  ///< A failure is sent in place of the handler's answer.
  std::size_t header_bytes_ = 0;
  std::string authority_;
  std::string cookies_;
  std::string received_;  ///< No more than the stream's window.
  std::string being_read_;
  bool expects_continue_ = false;
  bool request_ended_ = false;
  bool timed_out_ = false;

  Response response_;
  storage::Slice unsent_;
  std::uint64_t accepted_ = 0;    ///< Body bytes given to `send`.
  unsigned interims_queued_ = 0;  ///< Their headers go before the response's.
  bool header_submitted_ = false;
  bool header_sent_ = false;
  bool has_body_ = false;
  bool body_complete_ = false;
  bool response_ended_ = false;
};

}  // namespace tessera::server
