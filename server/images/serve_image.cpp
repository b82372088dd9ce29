#include "server/images/serve_image.hpp"

#include <fmt/format.h>

#include "server/cache/directory.hpp"
#include "server/cache/lookup.hpp"
#include "server/cache/reader.hpp"
#include "server/cache/respond.hpp"
#include "server/http/caching.hpp"
#include "server/http/hops.hpp"
#include "server/images/make_image.hpp"
#include "server/images/variants.hpp"

namespace tessera::server {
namespace {

constexpr int kAttempts = 3;

class ImageReader {
 public:
  explicit ImageReader(const Image& image) : image_(image) {}

  [[nodiscard]] std::optional<Piece> read_resident(ByteRange range) const {
    Piece piece{image_.bytes, image_.source};
    piece.slice.narrow(range.first, range.size());
    return piece;
  }
  static bool awaits_origin(ByteRange) { return false; }
  [[nodiscard]] Task<Result<Piece>> read(ByteRange range) const { co_return *read_resident(range); }

 private:
  const Image& image_;
};

/// Whether a source's header is about its own bytes, and so untrue of a variant.
bool describes_bytes(std::string_view name) {
  return is_one_of(name, {"Content-Type", "Content-Encoding", "Content-Disposition",
                          "Content-Location", "Content-MD5", "Content-Digest", "Repr-Digest",
                          "Digest", "ETag", "Accept-Ranges", "Content-Range", kDestinationField});
}

/// The ETag is weak, since the bytes depend on the parent used, and the same on every node.
void describe(const Image& image, HeaderView source, std::string_view key, Response& response) {
  for (const Field& field : source.fields()) {
    if (!describes_bytes(field.name)) response.headers.add(field.name, field.value);
  }
  response.headers.add("Content-Type", image.variant.content_type());
  response.length = image.bytes.size;
  std::string identity = image.identity;
  if (identity.empty()) identity = source.get("ETag").value_or("");
  if (identity.empty()) identity = source.get("Last-Modified").value_or("");
  if (identity.empty() && image.object) identity = std::to_string(image.object->version());
  if (identity.empty()) return;
  identity += source.get(kDestinationField).value_or("");
  response.headers.add("ETag", fmt::format("W/\"{:016x}\"", storage::hash(identity.append(key))));
}

/// A client is told of a source that is not there or not for it; the rest is the origin's fault.
tl::unexpected<Failure> no_source(unsigned status) {
  return fail(status / 100 == 4 ? status : 502,
              fmt::format("the origin answered {} for the source image", status));
}

/// Gets the variant from the store, or has it made. Nothing if that needs the original.
Task<std::optional<Result<Image>>> variant_of(Transaction& transaction, Found source,
                                              const resize::Transform& transform) {
  if (source.object) {
    auto stored = co_await read_variant(transaction, source.object, transaction.report.image);
    if (stored) co_return std::move(*stored);
  }
  auto made = co_await make_image(transaction, std::move(source), transform);
  Outcome& outcome = transaction.report.outcome;
  if (made && *made && (*made)->needed_origin) {
    if (outcome != Outcome::partial) outcome = Outcome::miss;
    if (transaction.forward_reason.empty()) transaction.forward_reason = "uri-miss";
  } else if (outcome == Outcome::hit) {
    outcome = Outcome::resized;
  }
  co_return made;
}

/// Serves from renditions alone, as long as the original has not been fetched.
Task<std::optional<Result<Image>>> without_original(Transaction& transaction,
                                                    const resize::Transform& transform) {
  const auto client = client_directives(transaction.route(), transaction.request.headers.view());
  const Held held = co_await find_held(transaction);
  if (held.object || held.directory || client.no_store) co_return std::nullopt;
  Found source;
  if (held.shell &&
      reuse(held.shell->record()->freshness, client, storage::now()) == Reuse::fresh) {
    source.object = held.shell;
  }
  if (!source.object && client.only_if_cached) co_return std::nullopt;
  transaction.report.outcome = Outcome::hit;
  co_return co_await variant_of(transaction, std::move(source), transform);
}

/// `private_headers` gets the source's headers if the source may not be stored.
Task<Result<Image>> find_image(Transaction& transaction, const resize::Transform& transform,
                               Headers& private_headers) {
  if (!transaction.route().images.renditions.empty()) {
    auto image = co_await without_original(transaction, transform);
    if (image) co_return std::move(*image);
  }
  const Want want{.for_transform = true};
  std::optional<OriginResponse> response;
  for (int attempt = 0; attempt < kAttempts; ++attempt) {
    auto answer = co_await look_up(transaction, want);
    if (!answer) co_return tl::unexpected(answer.error());
    auto* found = std::get_if<Found>(&*answer);
    if (!found) {
      response = std::move(std::get<Uncached>(*answer).response);
      break;
    }
    const unsigned status = found->object->record()->status;
    if (status != 200) co_return no_source(status);
    auto image = co_await variant_of(transaction, std::move(*found), transform);
    if (image && (*image || image->error().message != kObjectChanged.message)) {
      co_return std::move(*image);
    }
  }
  if (!response) {
    OriginRequest request = transaction.origin_request();
    auto fetched = co_await transaction.shared.services.origins.fetch(transaction.upstream(),
                                                                      std::move(request));
    if (!fetched) co_return tl::unexpected(fetched.error());
    response = std::move(*fetched);
  }
  if (response->head.status != 200) co_return no_source(response->head.status);
  transaction.report.outcome = Outcome::bypass;
  private_headers = response->head.headers;
  take_on_hops(private_headers, response->hops, std::nullopt);
  co_return co_await make_private_image(transaction, *response, transform);
}

}  // namespace

Task<Result<>> serve_image(Transaction& transaction, Exchange& exchange) {
  const HeaderView headers = transaction.request.headers.view();
  const resize::Options& options = transaction.route().images.options;
  const resize::Hints hints{headers.get("Accept").value_or(""),
                            headers.get("Sec-CH-DPR").value_or(""),
                            headers.get("Sec-CH-Width").value_or("")};
  const auto asked = resize::parse_request(transaction.resource.image_parameters, hints, options);
  if (!asked) co_return fail(400, asked.error());
  Report& report = transaction.report;
  report.image = asked->transform.key();

  std::optional<Image> image;
  Headers private_headers;
  if (const auto source = look_up_fresh(transaction, {})) {
    image = resident_variant(transaction, source, report.image);
  }
  if (!image) {
    auto found = co_await find_image(transaction, asked->transform, private_headers);
    if (!found) co_return tl::unexpected(found.error());
    image = std::move(*found);
  }
  report.width = image->variant.width;
  report.height = image->variant.height;

  Response& response = exchange.response();
  const auto record = image->object ? image->object->record() : nullptr;
  describe(*image, record ? HeaderView(record->headers) : private_headers.view(), report.image,
           response);
  if (!asked->vary.empty()) response.headers.add("Vary", asked->vary);
  const Selection selection = select(transaction, requested_ranges(transaction), response);
  if (record) add_age(*record, response);
  ImageReader reader(*image);
  co_return co_await send_selection(transaction, exchange, selection, reader);
}

}  // namespace tessera::server
