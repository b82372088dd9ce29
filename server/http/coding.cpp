#include "server/http/coding.hpp"

#include <brotli/encode.h>
#include <fmt/format.h>

#define ZLIB_CONST
#include <zlib.h>

#include <algorithm>

#include "policy/base/text.hpp"
#include "server/http/cache_control.hpp"
#include "server/http/caching.hpp"
#include "server/http/media_type.hpp"
#include "storage/hash.hpp"

namespace tessera::server {
namespace {

/// Below this, the headers that compression adds outweigh what it saves.
constexpr std::uint64_t kSmallestCompressed = 256;

// A live playlist is compressed anew for each change, while its viewers wait.
constexpr int kGzipLevel = 6;
constexpr int kBrotliQuality = 5;

bool forbids_transforms(HeaderView headers) {
  return headers.has("Cache-Control") &&
         parse_cache_control(headers.joined("Cache-Control")).no_transform;
}

/// The weight of an Accept-Encoding member, from what follows its `;`. One not understood is 0.
double weight_of(std::string_view parameter) {
  parameter = policy::trim(parameter);
  if (parameter.empty()) return 1;
  if (!is_one_of(parameter.substr(0, 2), {"q="})) return 0;
  const double weight = policy::to_number<double>(parameter.substr(2)).value_or(0);
  return weight >= 0 && weight <= 1 ? weight : 0;
}

Coding most_acceptable(std::string_view accepted) {
  std::optional<double> identity;
  std::optional<double> gzip;
  std::optional<double> brotli;
  double others = 0;
  for (std::string_view member : split_list(accepted)) {
    const std::string_view name = policy::trim(policy::take_until(member, ";"));
    if (name == "*") others = weight_of(member);
    if (is_one_of(name, {"identity"})) identity = weight_of(member);
    if (is_one_of(name, {"gzip", "x-gzip"})) gzip = weight_of(member);
    if (is_one_of(name, {"br"})) brotli = weight_of(member);
  }
  const double best = std::max(gzip.value_or(others), brotli.value_or(others));
  if (best == 0 || best < identity.value_or(others)) return Coding::identity;
  return brotli.value_or(others) == best ? Coding::brotli : Coding::gzip;
}

std::optional<std::string> as_gzip(std::string_view text) {
  constexpr int kWindowWithGzipFrame = MAX_WBITS + 16;
  constexpr int kMemoryLevel = 8;
  z_stream stream{};
  if (deflateInit2(&stream, kGzipLevel, Z_DEFLATED, kWindowWithGzipFrame, kMemoryLevel,
                   Z_DEFAULT_STRATEGY) != Z_OK) {
    return std::nullopt;
  }
  std::string coded(deflateBound(&stream, text.size()), '\0');
  stream.next_in = reinterpret_cast<const Bytef*>(text.data());
  stream.avail_in = text.size();
  stream.next_out = reinterpret_cast<Bytef*>(coded.data());
  stream.avail_out = coded.size();
  const bool ended = deflate(&stream, Z_FINISH) == Z_STREAM_END;
  coded.resize(stream.total_out);
  deflateEnd(&stream);
  return ended ? std::optional(std::move(coded)) : std::nullopt;
}

std::optional<std::string> as_brotli(std::string_view text) {
  std::size_t size = BrotliEncoderMaxCompressedSize(text.size());
  std::string coded(size, '\0');
  if (BrotliEncoderCompress(kBrotliQuality, BROTLI_DEFAULT_WINDOW, BROTLI_MODE_GENERIC, text.size(),
                            reinterpret_cast<const std::uint8_t*>(text.data()), &size,
                            reinterpret_cast<std::uint8_t*>(coded.data())) == BROTLI_FALSE) {
    return std::nullopt;
  }
  coded.resize(size);
  return coded;
}

}  // namespace

std::string_view name_of(Coding coding) {
  return coding == Coding::brotli ? "br" : coding == Coding::gzip ? "gzip" : "identity";
}

bool is_coded(HeaderView response) {
  return !equals_ignoring_case(response.get("Content-Encoding").value_or("identity"), "identity");
}

bool is_compressible(std::string_view target, HeaderView response,
                     std::optional<std::uint64_t> length) {
  return (!length || (*length >= kSmallestCompressed && *length <= kLargestCompressed)) &&
         is_text_type(media_type_of(target, response)) && !is_coded(response) &&
         !forbids_transforms(response);
}

Coding choose_coding(HeaderView request, HeaderView response) {
  if (!request.has("Accept-Encoding") || request.has("Range") || request.has("If-Match") ||
      forbids_transforms(request)) {
    return Coding::identity;
  }
  const bool holds_plain = request.has("If-None-Match") && failed_condition(request, response);
  return holds_plain ? Coding::identity : most_acceptable(request.joined("Accept-Encoding"));
}

void vary_by_coding(Headers& response) {
  const std::string listed = response.view().joined("Vary");
  const auto covers_it = [](std::string_view name) {
    return is_one_of(name, {"Accept-Encoding", "*"});
  };
  if (std::ranges::any_of(split_list(listed), covers_it)) return;
  response.set("Vary", listed.empty() ? "Accept-Encoding" : listed + ", Accept-Encoding");
}

// The tag is weak, since another release may compress otherwise.
void describe_coded(Headers& response, Coding coding, std::uint64_t version) {
  const auto tag = response.view().get("ETag");
  const std::uint64_t identity = tag ? storage::hash(*tag) : version;
  for (const auto* name :
       {"Accept-Ranges", "Content-MD5", "Content-Digest", "Repr-Digest", "Digest"}) {
    response.remove(name);
  }
  response.set("ETag", fmt::format("W/\"{:016x}-{}\"", identity, name_of(coding)));
  response.set("Content-Encoding", name_of(coding));
}

std::optional<std::string> compress(std::string_view text, Coding coding) {
  return coding == Coding::brotli ? as_brotli(text) : as_gzip(text);
}

}  // namespace tessera::server
