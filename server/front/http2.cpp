// HTTP/2, framed by nghttp2. One coroutine feeds the session from the socket, one writes what the
// session gives, and each request has its own. They share a loop, and the writer outlives the rest.
#include <boost/asio/post.hpp>
#include <unordered_map>

#include "server/base/token_bucket.hpp"
#include "server/front/http2_stream.hpp"
#include "server/telemetry/metrics.hpp"

namespace tessera::server {
namespace {

using namespace std::chrono_literals;

constexpr std::size_t kRead = 4096;
constexpr std::size_t kFrameHeader = 9;
constexpr std::size_t kLargestFrame = 16UL * 1024;

/// A new response waits behind one batch, and behind about as much that the kernel has not sent.
constexpr std::size_t kBatch = 64UL * 1024;

/// With this many frames waiting to go, nothing more is read.
constexpr std::size_t kLongestQueue = 1000;

/// For request bodies. Each stream's own window, of 64 KiB, is what bounds their buffers.
constexpr std::int32_t kConnectionWindow = 1024 * 1024;

constexpr auto kResetPeriod = 10s;

/// How long a drain waits for the ping that follows the requests already on their way.
constexpr auto kLastCall = 1s;

template <class T>
using Owned = std::unique_ptr<T, void (*)(T*)>;

std::string_view as_text(const std::uint8_t* bytes, std::size_t size) {
  return {reinterpret_cast<const char*>(bytes), size};
}

bool is_request_header(const nghttp2_frame& frame) {
  return frame.hd.type == NGHTTP2_HEADERS && frame.headers.cat == NGHTTP2_HCAT_REQUEST;
}

bool ends_stream(const nghttp2_frame& frame) {
  return (frame.hd.type == NGHTTP2_HEADERS || frame.hd.type == NGHTTP2_DATA) &&
         (frame.hd.flags & NGHTTP2_FLAG_END_STREAM) != 0;
}

class Http2 final : public Protocol {
 public:
  Http2(Transport& transport, const LiveSettings& settings)
      : transport_(transport),
        live_settings_(settings),
        stream_limit_(settings.get_for_thread()->limits.streams),
        session_(make_session()) {
    transport.limit_unsent_bytes(kBatch);
    const std::array<nghttp2_settings_entry, 2> entries{
        {{NGHTTP2_SETTINGS_MAX_CONCURRENT_STREAMS, stream_limit_},
         {NGHTTP2_SETTINGS_NO_RFC7540_PRIORITIES, 1}}};
    nghttp2_submit_settings(session(), NGHTTP2_FLAG_NONE, entries.data(), entries.size());
    nghttp2_session_set_local_window_size(session(), NGHTTP2_FLAG_NONE, 0, kConnectionWindow);
  }

  Task<> serve(Handler& handler) override {
    handler_ = &handler;
    spawn(transport_.executor(), read_frames());
    co_await write_frames();

    ended_ = true;
    for (auto& [id, entry] : streams_) entry.stream->on_close();
    transport_.set_deadline(Clock::now());  // In case the reader is between two waits.
    transport_.interrupt();
    written_.notify();
    while (reading_) co_await output_due_.wait(output_due_.epoch());
    if (!transport_.broken()) co_await transport_.linger();
    transport_.shut_down();
    while (answering_ > 0) co_await output_due_.wait(output_due_.epoch());
  }

  void check_deadlines(Clock::time_point now) override {
    if (ended_) return;
    for (auto& [id, entry] : streams_) {
      if (entry.stream->check_deadline(now, last_data_) || terminated_) continue;
      metrics::refused(metrics::Limit::slow_client);
      terminate(NGHTTP2_ENHANCE_YOUR_CALM);
    }
    if (now >= last_call_ends_) refuse_new_streams();
    if (streams_.empty() && now >= idle_since_ + settings().timeouts.idle) {
      terminate(NGHTTP2_NO_ERROR);
    }
  }

  void drain() override {
    if (ended_ || std::exchange(draining_, true)) return;
    nghttp2_submit_shutdown_notice(session());
    nghttp2_submit_ping(session(), NGHTTP2_FLAG_NONE, nullptr);
    last_call_ends_ = Clock::now() + kLastCall;
    output_due_.notify();
  }

 private:
  struct Entry {
    std::unique_ptr<Http2Stream> stream;
    bool answering = false;
  };

  [[nodiscard]] nghttp2_session* session() const { return session_.get(); }
  /// Valid until the loop next runs anything else.
  [[nodiscard]] const config::Settings& settings() const {
    return *live_settings_.get_for_thread();
  }

  Http2Stream* find(std::int32_t id) {
    const auto entry = streams_.find(id);
    return entry == streams_.end() ? nullptr : entry->second.stream.get();
  }

  Task<> read_frames() {
    InputBuffer& input = transport_.input();
    for (ErrorCode error; !error && !ended_;) {
      const std::string_view bytes = input.unread();
      const auto* octets = reinterpret_cast<const std::uint8_t*>(bytes.data());
      const ssize_t outcome =
          terminated_ ? 0 : nghttp2_session_mem_recv(session(), octets, bytes.size());
      if (outcome < 0) terminate(NGHTTP2_PROTOCOL_ERROR);
      input.consume(bytes.size());
      output_due_.notify();
      co_await boost::asio::post(transport_.executor(), kAwait);
      while (!ended_ && nghttp2_session_get_outbound_queue_size(session()) > kLongestQueue) {
        co_await written_.wait(written_.epoch());
      }
      if (!ended_) input.commit(co_await transport_.receive(kRead, error));
    }
    if (!ended_) transport_.shut_down();
    reading_ = false;
    output_due_.notify();
  }

  Task<> write_frames() {
    std::string& output = transport_.output();
    while (reading_ && gather(output)) {
      if (!output.empty()) {
        // Between batches, streams finish or bring their next bytes, and new requests join in.
        co_await boost::asio::post(transport_.executor(), kAwait);
        transport_.begin_turn();
        const bool sent = co_await transport_.send(storage::Slice(), settings().timeouts.client);
        if (!sent) break;
        written_.notify();
      } else if (nghttp2_session_want_read(session()) != 0) {
        if (streams_.empty()) output.shrink_to_fit();
        co_await output_due_.wait(output_due_.epoch());
      } else {
        break;
      }
    }
  }

  /// Appends up to a batch of frames. False if the session has failed.
  bool gather(std::string& output) {
    while (output.size() < kBatch) {
      const std::uint8_t* bytes = nullptr;
      const ssize_t size = nghttp2_session_mem_send(session(), &bytes);
      if (size <= 0) return size == 0;
      output += as_text(bytes, size);
    }
    return true;
  }

  Task<> answer(std::int32_t id, Http2Stream& stream) {
    co_await stream.answer(*handler_);
    forget(id);
    --answering_;
    output_due_.notify();
  }

  void forget(std::int32_t id) {
    streams_.erase(id);
    idle_since_ = Clock::now();
  }

  /// Says GOAWAY and ends the connection, with whatever is under way.
  void terminate(std::uint32_t error_code) {
    if (std::exchange(terminated_, true)) return;
    nghttp2_session_terminate_session(session(), error_code);
    output_due_.notify();
  }

  void refuse_new_streams() {
    last_call_ends_ = Clock::time_point::max();
    nghttp2_submit_goaway(session(), NGHTTP2_FLAG_NONE,
                          nghttp2_session_get_last_proc_stream_id(session()), NGHTTP2_NO_ERROR,
                          nullptr, 0);
    output_due_.notify();
  }

  void count_reset() {
    const unsigned limit = settings().limits.stream_resets;
    const auto interval = std::chrono::nanoseconds(kResetPeriod) / limit;
    if (terminated_ || resets_.take(Clock::now(), interval, limit)) return;
    metrics::refused(metrics::Limit::stream_resets);
    terminate(NGHTTP2_ENHANCE_YOUR_CALM);
  }

  void on_begin_headers(const nghttp2_frame& frame) {
    if (!is_request_header(frame)) return;
    const std::int32_t id = frame.hd.stream_id;
    // A request that was reset may still wait on the origin, and nghttp2 no longer counts it.
    if (streams_.size() >= 2UL * stream_limit_) {
      nghttp2_submit_rst_stream(session(), NGHTTP2_FLAG_NONE, id, NGHTTP2_REFUSED_STREAM);
      return;
    }
    streams_[id].stream = std::make_unique<Http2Stream>(
        session(), id, output_due_, live_settings_.get_for_thread(), transport_);
    // All streams take turns, whatever the client prefers, so that none can starve another.
    const nghttp2_extpri in_turns{NGHTTP2_EXTPRI_DEFAULT_URGENCY, 1};
    nghttp2_session_change_extpri_stream_priority(session(), id, &in_turns, 1);
  }

  void on_field(const nghttp2_frame& frame, std::string_view name, std::string_view value) {
    Http2Stream* stream = find(frame.hd.stream_id);
    if (stream && is_request_header(frame)) stream->on_field(name, value);  // Trailers are dropped.
  }

  void on_body(std::int32_t id, std::string_view bytes) {
    nghttp2_session_consume_connection(session(), bytes.size());
    if (Http2Stream* stream = find(id)) stream->on_body(bytes);
  }

  void on_frame_received(const nghttp2_frame& frame) {
    if (frame.hd.type == NGHTTP2_RST_STREAM) count_reset();
    if (frame.hd.type == NGHTTP2_PING && (frame.hd.flags & NGHTTP2_FLAG_ACK) != 0 &&
        last_call_ends_ != Clock::time_point::max()) {
      refuse_new_streams();
    }
    const std::int32_t id = frame.hd.stream_id;
    Http2Stream* stream = find(id);
    if (!stream) return;
    if (ends_stream(frame)) stream->on_request_end();
    if (!is_request_header(frame)) return;
    stream->on_header_end(ends_stream(frame));
    streams_[id].answering = true;
    ++answering_;
    spawn(transport_.executor(), answer(id, *stream));
  }

  void on_frame_sent(const nghttp2_frame& frame) {
    if (frame.hd.type == NGHTTP2_RST_STREAM) {
      // A client that provokes resets costs as much as one that sends them.
      const std::uint32_t code = frame.rst_stream.error_code;
      if (code != NGHTTP2_NO_ERROR && code != NGHTTP2_INTERNAL_ERROR && code != NGHTTP2_CANCEL) {
        count_reset();
      }
    }
    Http2Stream* stream = find(frame.hd.stream_id);
    if (stream && frame.hd.type == NGHTTP2_HEADERS) stream->on_header_sent();
    if (stream && ends_stream(frame)) stream->on_response_end();
  }

  void on_frame_unsent(const nghttp2_frame& frame) {
    Http2Stream* stream = find(frame.hd.stream_id);
    if (stream && frame.hd.type == NGHTTP2_HEADERS) stream->abort();
  }

  int on_data_due(Http2Stream& stream, std::string_view frame_header, std::size_t size) {
    std::string& output = transport_.output();
    const std::size_t before = output.size();
    output += frame_header;
    if (!stream.take_body(size, output)) {
      output.resize(before);
      return NGHTTP2_ERR_TEMPORAL_CALLBACK_FAILURE;
    }
    last_data_ = Clock::now();
    return output.size() < kBatch ? 0 : NGHTTP2_ERR_PAUSE;
  }

  void on_stream_closed(std::int32_t id) {
    const auto entry = streams_.find(id);
    if (entry == streams_.end()) return;
    entry->second.stream->on_close();
    if (!entry->second.answering) forget(id);
  }

  /// A callback that passes its frame to `Method`.
  template <void (Http2::*Method)(const nghttp2_frame&)>
  static int with_frame(nghttp2_session*, const nghttp2_frame* frame, void* self) {
    (static_cast<Http2*>(self)->*Method)(*frame);
    return 0;
  }

  static Owned<nghttp2_session_callbacks> make_callbacks() {
    using Bytes = const std::uint8_t*;
    nghttp2_session_callbacks* all = nullptr;
    if (nghttp2_session_callbacks_new(&all) != 0) throw std::bad_alloc();
    nghttp2_session_callbacks_set_on_begin_headers_callback(all,
                                                            with_frame<&Http2::on_begin_headers>);
    nghttp2_session_callbacks_set_on_frame_recv_callback(all,
                                                         with_frame<&Http2::on_frame_received>);
    nghttp2_session_callbacks_set_on_frame_send_callback(all, with_frame<&Http2::on_frame_sent>);
    nghttp2_session_callbacks_set_on_frame_not_send_callback(
        all, [](nghttp2_session* session, const nghttp2_frame* frame, int, void* self) {
          return with_frame<&Http2::on_frame_unsent>(session, frame, self);
        });
    nghttp2_session_callbacks_set_on_header_callback(
        all, [](nghttp2_session*, const nghttp2_frame* frame, Bytes name, std::size_t name_size,
                Bytes value, std::size_t value_size, std::uint8_t, void* self) {
          static_cast<Http2*>(self)->on_field(*frame, as_text(name, name_size),
                                              as_text(value, value_size));
          return 0;
        });
    nghttp2_session_callbacks_set_on_data_chunk_recv_callback(
        all, [](nghttp2_session*, std::uint8_t, std::int32_t id, Bytes bytes, std::size_t size,
                void* self) {
          static_cast<Http2*>(self)->on_body(id, as_text(bytes, size));
          return 0;
        });
    nghttp2_session_callbacks_set_send_data_callback(
        all, [](nghttp2_session*, nghttp2_frame*, Bytes header, std::size_t size,
                nghttp2_data_source* source, void* self) {
          return static_cast<Http2*>(self)->on_data_due(*static_cast<Http2Stream*>(source->ptr),
                                                        as_text(header, kFrameHeader), size);
        });
    nghttp2_session_callbacks_set_on_stream_close_callback(
        all, [](nghttp2_session*, std::int32_t id, std::uint32_t, void* self) {
          static_cast<Http2*>(self)->on_stream_closed(id);
          return 0;
        });
    return {all, nghttp2_session_callbacks_del};
  }

  Owned<nghttp2_session> make_session() {
    static const auto callbacks = make_callbacks();
    nghttp2_option* options = nullptr;
    if (nghttp2_option_new(&options) != 0) throw std::bad_alloc();
    const Owned<nghttp2_option> owner(options, nghttp2_option_del);
    nghttp2_option_set_no_auto_window_update(options, 1);
    nghttp2_option_set_no_closed_streams(options, 1);
    // These two leave it to limits.stream_resets and limits.header_bytes to refuse first.
    const config::Limits& limits = settings().limits;
    nghttp2_option_set_stream_reset_rate_limit(options, UINT32_MAX, UINT32_MAX);
    nghttp2_option_set_max_continuations(
        options, 8 + (limits.header_bytes + limits.url_bytes) / kLargestFrame);
    nghttp2_session* session = nullptr;
    if (nghttp2_session_server_new2(&session, callbacks.get(), this, options) != 0)
      throw std::bad_alloc();
    return {session, nghttp2_session_del};
  }

  Transport& transport_;
  const LiveSettings& live_settings_;
  const unsigned stream_limit_;  ///< As announced to the client.
  const Owned<nghttp2_session> session_;
  Handler* handler_ = nullptr;
  std::unordered_map<std::int32_t, Entry> streams_;
  Signal output_due_;  ///< Also notified when another coroutine ends.
  Signal written_;
  TokenBucket resets_;
  Clock::time_point idle_since_ = Clock::now();
  Clock::time_point last_data_;
  Clock::time_point last_call_ends_ = Clock::time_point::max();
  unsigned answering_ = 0;
  bool reading_ = true;
  bool draining_ = false;
  bool terminated_ = false;
  bool ended_ = false;  ///< The writer has stopped.
};

}  // namespace

std::unique_ptr<Protocol> make_http2(Transport& transport, const LiveSettings& settings) {
  return std::make_unique<Http2>(transport, settings);
}

}  // namespace tessera::server
