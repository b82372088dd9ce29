#include "server/front/http2_stream.hpp"

#include "server/front/request_id.hpp"
#include "server/http/date.hpp"
#include "server/http/target.hpp"
#include "server/telemetry/metrics.hpp"
#include "storage/logging.hpp"

namespace tessera::server {
namespace {

/// nghttp2 copies the field, and puts its name in lower case.
nghttp2_nv field(std::string_view name, std::string_view value) {
  const auto bytes = [](std::string_view text) {
    return reinterpret_cast<std::uint8_t*>(const_cast<char*>(text.data()));
  };
  return {bytes(name), bytes(value), name.size(), value.size(), NGHTTP2_NV_FLAG_NONE};
}

std::vector<nghttp2_nv> fields_of(const fmt::format_int& status, HeaderView headers) {
  std::vector<nghttp2_nv> fields{field(":status", {status.data(), status.size()})};
  for (const auto& [name, value] : headers.fields()) fields.push_back(field(name, value));
  return fields;
}

}  // namespace

Http2Stream::Http2Stream(nghttp2_session* session, std::int32_t id, Signal& output_due,
                         config::SettingsPtr settings, const Transport& transport)
    : session_(session),
      id_(id),
      output_due_(output_due),
      settings_(std::move(settings)),
      deadline_(Clock::now() + settings_->timeouts.header),
      request_{.peer = transport.peer(), .over_tls = transport.is_tls(), .protocol = "HTTP/2.0"} {}

void Http2Stream::on_field(std::string_view name, std::string_view value) {
  if (!verdict_) return;
  if (name == ":path") {
    if (value.size() > settings_->limits.url_bytes) verdict_ = url_too_long();
    request_.target = value;
    return;
  }
  if (name == ":method") request_.method = value;
  header_bytes_ += name.size() + value.size() + 4;  // As HTTP/1.1 would write it.
  if (header_bytes_ > settings_->limits.header_bytes) {
    verdict_ = header_too_large();
  } else if (name == ":authority") {
    authority_ = value;
  } else if (name == "cookie") {
    cookies_.append(cookies_.empty() ? "" : "; ").append(value);
  } else if (!name.starts_with(':')) {
    request_.headers.add(name, value);
  }
}

void Http2Stream::on_header_end(bool ends_request) {
  waiting_ = Wait::none;
  if (verdict_) verdict_ = complete_request(ends_request);
}

/// Makes the request look as it would have over HTTP/1.1. nghttp2 has checked its syntax.
Result<> Http2Stream::complete_request(bool ends_request) {
  Headers& headers = request_.headers;
  if (!cookies_.empty()) headers.add("Cookie", cookies_);
  const auto host = headers.view().get("Host");
  if (host && !authority_.empty() && !equals_ignoring_case(*host, authority_)) {
    return fail(400, "Host differs from :authority");
  }
  request_.host = host_of(host.value_or(authority_));
  if (!host) headers.add("Host", authority_);

  const auto length = parse_digits(headers.view().get("Content-Length").value_or(""), INT64_MAX);
  const bool is_get = request_.method == "GET" || request_.method == "HEAD";
  request_.body_length = ends_request ? 0 : length;
  request_.has_body = request_.body_length != 0U || (length && !is_get);
  expects_continue_ =
      !ends_request &&
      equals_ignoring_case(headers.view().get("Expect").value_or(""), "100-continue");
  assign_request_id(*settings_, request_);
  return {};
}

void Http2Stream::on_body(std::string_view bytes) {
  received_ += bytes;
  changed_.notify();
}

void Http2Stream::on_request_end() {
  request_ended_ = true;
  changed_.notify();
}

void Http2Stream::on_header_sent() {
  header_sent_ = interims_queued_ == 0;
  if (!header_sent_) --interims_queued_;
  changed_.notify();
}

void Http2Stream::on_response_end() {
  response_ended_ = true;
  if (!request_ended_) reset(NGHTTP2_NO_ERROR);  // The rest of the request is not wanted.
}

void Http2Stream::on_close() {
  closed_ = broken_ = true;
  changed_.notify();
}

void Http2Stream::reset(std::uint32_t error_code) {
  if (std::exchange(broken_, true)) return;
  nghttp2_submit_rst_stream(session_, NGHTTP2_FLAG_NONE, id_, error_code);
  output_due_.notify();
  changed_.notify();
}

Task<> Http2Stream::answer(Handler& handler) {
  try {
    if (!verdict_) {
      co_await send_refusal(*this, verdict_.error());
    } else if (!broken_) {
      co_await handler.handle(*this);
    }
  } catch (const std::exception& error) {
    spdlog::error("a request failed: {}", error.what());
    if (header_submitted_) abort();
    response_ = {500, {}, 0};
  }
  end_response();
  while (!closed_) co_await wait(Wait::output);
}

void Http2Stream::end_response() {
  if (broken_) return;
  if (!header_submitted_) {
    if (!response_.length && request_.method != "HEAD") response_.length = 0;
    submit_header();
  }
  if (!has_body_ || body_complete_) return;
  if (response_.length) return abort();
  body_complete_ = true;
  resume_body();
}

Task<> Http2Stream::send_interim(const Response& interim) {
  if (header_submitted_ || broken_) co_return;
  const fmt::format_int status(interim.status);
  const std::vector<nghttp2_nv> fields = fields_of(status, interim.headers.view());
  if (nghttp2_submit_headers(session_, NGHTTP2_FLAG_NONE, id_, nullptr, fields.data(),
                             fields.size(), nullptr) == 0) {
    ++interims_queued_;
  }
  output_due_.notify();
}

Task<Result<std::string_view>> Http2Stream::read() {
  if (std::exchange(expects_continue_, false)) {
    const Response go_on{100};
    co_await send_interim(go_on);
  }
  while (received_.empty() && !request_ended_) {
    if (broken_) co_return fail(400, "the request's body was cut short");
    if (timed_out_) co_return request_too_slow();
    co_await wait(Wait::input);
  }
  being_read_ = std::exchange(received_, {});
  nghttp2_session_consume_stream(session_, id_, being_read_.size());
  output_due_.notify();
  co_return std::string_view(being_read_);
}

Task<bool> Http2Stream::send(storage::Slice bytes) {
  if (!header_submitted_ && !broken_) submit_header();
  if (has_body_ && !broken_ && bytes.size > 0) {
    accepted_ += bytes.size;
    if (accepted_ > response_.length.value_or(accepted_)) abort();
    body_complete_ = accepted_ == response_.length;
    unsent_ = std::move(bytes);
    resume_body();
  }
  while (!broken_ && (!header_sent_ || unsent_.size > 0)) co_await wait(Wait::output);
  unsent_ = {};
  co_return response_ended_ || !broken_;
}

void Http2Stream::submit_header() {
  header_submitted_ = true;
  const bool bodiless = response_.status == 204 || response_.status == 304;
  has_body_ = !bodiless && request_.method != "HEAD" && response_.length != 0U;

  const HeaderView headers = response_.headers.view();
  const fmt::format_int status(response_.status);
  const fmt::format_int length(response_.length.value_or(0));
  std::string date;
  std::vector<nghttp2_nv> fields = fields_of(status, headers);
  if (!headers.has("Date")) {
    date = current_date();
    fields.push_back(field("date", date));
  }
  if (response_.length && !bodiless) {
    fields.push_back(field("content-length", {length.data(), length.size()}));
  }
  const nghttp2_data_provider body{{.ptr = this}, offer_body};
  if (nghttp2_submit_response(session_, id_, fields.data(), fields.size(),
                              has_body_ ? &body : nullptr) != 0) {
    abort();
  }
  output_due_.notify();
}

void Http2Stream::resume_body() {
  nghttp2_session_resume_data(session_, id_);
  output_due_.notify();
}

/// Only says how long the next frame is. `take_body` gives its bytes.
ssize_t Http2Stream::offer_body(nghttp2_session*, std::int32_t, std::uint8_t*, std::size_t room,
                                std::uint32_t* flags, nghttp2_data_source* source, void*) {
  const auto& stream = *static_cast<const Http2Stream*>(source->ptr);
  const std::uint64_t unsent = stream.unsent_.size;
  if (stream.broken_ || (unsent == 0 && !stream.body_complete_)) return NGHTTP2_ERR_DEFERRED;
  *flags |= NGHTTP2_DATA_FLAG_NO_COPY;
  if (stream.body_complete_ && unsent <= room) *flags |= NGHTTP2_DATA_FLAG_EOF;
  return static_cast<ssize_t>(std::min<std::uint64_t>(unsent, room));
}

bool Http2Stream::take_body(std::size_t count, std::string& output) {
  if (count == 0) return true;
  storage::Slice frame = unsent_;
  frame.narrow(0, count);
  if (frame.append_to(output)) return false;
  unsent_.narrow(count);
  deadline_ = Clock::now() + settings_->timeouts.client;
  if (unsent_.size == 0) changed_.notify();
  return true;
}

Task<> Http2Stream::wait(Wait reason) {
  waiting_ = reason;
  deadline_ = Clock::now() + settings_->timeouts.client;
  co_await changed_.wait(changed_.epoch());
  waiting_ = Wait::none;
}

bool Http2Stream::check_deadline(Clock::time_point now, Clock::time_point last_data) {
  if (waiting_ == Wait::none || now < deadline_) return true;
  if (waiting_ == Wait::header) return false;
  if (waiting_ == Wait::input) {
    timed_out_ = true;
    changed_.notify();
  } else if (!broken_ && (now >= last_data + settings_->timeouts.client ||
                          nghttp2_session_get_stream_remote_window_size(session_, id_) <= 0)) {
    metrics::refused(metrics::Limit::slow_client);
    reset(NGHTTP2_CANCEL);
  }
  return true;
}

}  // namespace tessera::server
