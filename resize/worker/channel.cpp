#include "resize/worker/channel.hpp"

#include <sys/socket.h>

#include <algorithm>
#include <cerrno>
#include <cstring>
#include <type_traits>

namespace tessera::resize {
namespace {

/// A message is the lengths of its fields, then the fields. These are the first fields.
struct JobHead {
  Transform transform;
  std::optional<Variant> parent;
  bool keep_parent;
  bool allow_avif;
  bool allow_heic;
  bool allow_tiff;
  std::uint64_t max_source_bytes;
  std::uint64_t max_pixels;
  int max_frames;
  double min_parent_ratio;
  Corner position;
  double opacity;
  double scale;
};

struct ResultHead {
  std::int64_t error_kind;  ///< Negative on success.
  Cost cpu;
};

template <typename Plain>
std::string_view bytes_of(const Plain& plain) {
  static_assert(std::is_trivially_copyable_v<Plain>);
  return {reinterpret_cast<const char*>(&plain), sizeof plain};
}

template <typename Plain>
bool read_plain(std::string_view bytes, Plain& plain) {
  if (bytes.size() != sizeof plain) return false;
  std::memcpy(&plain, bytes.data(), sizeof plain);
  return true;
}

std::string one_line(std::string text) {
  text.resize(std::min<std::size_t>(text.size(), 300));
  std::replace_if(
      text.begin(), text.end(), [](char each) { return each < ' ' || each > '~'; }, ' ');
  return text;
}

}  // namespace

Channel::Channel(int socket, std::uint64_t max_field, std::function<bool()> keep_waiting)
    : socket_(socket), max_field_(max_field), keep_waiting_(std::move(keep_waiting)) {}

bool Channel::send(const Job& job) {
  const Options& options = job.options;
  const Watermark& mark = options.watermark;
  const JobHead head{.transform = job.transform,
                     .parent = job.parent,
                     .keep_parent = job.keep_parent && options.keep_parent,
                     .allow_avif = options.allow_avif,
                     .allow_heic = options.allow_heic,
                     .allow_tiff = options.allow_tiff,
                     .max_source_bytes = options.max_source_bytes,
                     .max_pixels = options.max_pixels,
                     .max_frames = options.max_frames,
                     .min_parent_ratio = options.min_parent_ratio,
                     .position = mark.position,
                     .opacity = mark.opacity,
                     .scale = mark.scale};
  return send_fields(
      {bytes_of(head), job.source, mark.image ? mark.image->bytes : std::string_view()});
}

std::optional<Job> Channel::receive_job() {
  auto fields = receive_fields(3);
  JobHead head{};
  if (!fields || !read_plain(fields->at(0), head)) return std::nullopt;
  Watermark mark{nullptr, head.position, head.opacity, head.scale};
  if (!fields->at(2).empty()) {
    mark.image = std::make_shared<PictureFile>(PictureFile{std::move(fields->at(2))});
  }
  return Job{.source = std::move(fields->at(1)),
             .transform = head.transform,
             .options = {.allow_avif = head.allow_avif,
                         .allow_heic = head.allow_heic,
                         .allow_tiff = head.allow_tiff,
                         .watermark = std::move(mark),
                         .max_source_bytes = head.max_source_bytes,
                         .max_pixels = head.max_pixels,
                         .max_frames = head.max_frames,
                         .min_parent_ratio = head.min_parent_ratio},
             .parent = head.parent,
             .keep_parent = head.keep_parent};
}

bool Channel::send(const Result& result) {
  if (!result) {
    const ResultHead head{static_cast<std::int64_t>(result.error().kind), {}};
    return send_fields({bytes_of(head), result.error().message, "", "", ""});
  }
  const ResultHead head{-1, result->cpu};
  const auto& parent = result->parent;
  return send_fields({bytes_of(head), result->bytes, result->variant.encode(),
                      parent ? parent->bytes : std::string_view(),
                      parent ? parent->variant.encode() : ""});
}

std::optional<Result> Channel::receive_result() {
  auto fields = receive_fields(5);
  ResultHead head{};
  if (!fields || !read_plain(fields->at(0), head)) return std::nullopt;
  if (head.error_kind > static_cast<std::int64_t>(Error::Kind::timed_out)) return std::nullopt;
  if (head.error_kind >= 0) {
    return tl::unexpected(
        Error{static_cast<Error::Kind>(head.error_kind), one_line(std::move(fields->at(1)))});
  }
  const auto variant = Variant::decode(fields->at(2));
  if (!variant) return std::nullopt;
  Output output{.bytes = std::move(fields->at(1)), .variant = *variant, .cpu = head.cpu};
  if (const auto parent = Variant::decode(fields->at(4))) {
    output.parent = KeptParent{std::move(fields->at(3)), *parent};
  }
  return output;
}

bool Channel::send_fields(const std::vector<std::string_view>& fields) {
  std::string lengths;
  for (const std::string_view field : fields) lengths += bytes_of(field.size());
  return write(lengths) && std::all_of(fields.begin(), fields.end(),
                                       [this](std::string_view field) { return write(field); });
}

std::optional<std::vector<std::string>> Channel::receive_fields(std::size_t count) {
  std::vector<std::size_t> lengths(count);
  if (!read(lengths.data(), count * sizeof(std::size_t))) return std::nullopt;
  std::vector<std::string> fields;
  for (const std::size_t length : lengths) {
    if (length > max_field_) return std::nullopt;
    if (!read(fields.emplace_back(length, '\0').data(), length)) return std::nullopt;
  }
  return fields;
}

bool Channel::write(std::string_view bytes) {
  while (!bytes.empty()) {
    const ssize_t sent = ::send(socket_, bytes.data(), bytes.size(), MSG_NOSIGNAL);
    if (sent < 0 && !may_retry()) return false;
    if (sent > 0) bytes.remove_prefix(sent);
  }
  return true;
}

bool Channel::read(void* into, std::size_t size) {
  for (std::size_t done = 0; done < size;) {
    const ssize_t got = ::recv(socket_, static_cast<char*>(into) + done, size - done, MSG_WAITALL);
    if (got == 0 || (got < 0 && !may_retry())) return false;
    if (got > 0) done += got;
    if (got > 0 && done < size && !keep_waiting_()) return false;
  }
  return true;
}

bool Channel::may_retry() { return (errno == EAGAIN || errno == EINTR) && keep_waiting_(); }

}  // namespace tessera::resize
