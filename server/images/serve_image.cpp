#include "server/images/serve_image.hpp"

#include <fmt/format.h>

#include <cassert>

#include "policy/base/percent.hpp"
#include "server/cache/directory.hpp"
#include "server/cache/lookup.hpp"
#include "server/cache/reader.hpp"
#include "server/cache/respond.hpp"
#include "server/http/caching.hpp"
#include "server/http/hops.hpp"
#include "server/http/media_type.hpp"
#include "server/images/make_image.hpp"
#include "server/images/variants.hpp"

namespace tessera::server {
namespace {

constexpr int kAttempts = 3;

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

using Asked = tl::expected<resize::Request, std::string>;

/// A variant, and the headers of its source if that is not stored.
struct Served {
  Image image;
  Headers private_headers;
};

/// How a search ends, if it does not fail.
using Answer = std::variant<Served, Untransformed>;

bool is_media(HeaderView response) {
  return is_media_type(response.get("Content-Type").value_or(""));
}

/// One request's search for a variant.
class ImageSearch {
 public:
  /// `asked` may be an error, which counts only if the source turns out to be an image.
  ImageSearch(Images& images, Transaction& transaction, const Asked& asked)
      : images_(images), transaction_(transaction), asked_(asked) {}

  Task<Result<Answer>> run() {
    Made made = NeedsOriginal();
    if (asked_ && !transaction_.route().images.renditions.empty())
      made = co_await from_renditions();
    for (int attempt = 0;; ++attempt) {
      if (auto* image = std::get_if<Image>(&made)) co_return Served{std::move(*image)};
      if (auto* failure = std::get_if<Failure>(&made))
        co_return tl::unexpected(std::move(*failure));

      Step<Found> source = detour(Pass{Reason::changing});
      if (attempt < kAttempts) source = co_await look_up(transaction_, whole_);
      if (auto* failure = detour_as<Failure>(source)) co_return tl::unexpected(std::move(*failure));
      if (auto* pass = detour_as<Pass>(source))
        co_return co_await from_private_source(std::move(*pass));
      assert(source);  // The request for a source is never redirected.
      const auto record = source->object->record();
      if (record->status != 200) co_return no_source(record->status);
      made = co_await read_or_make(*source);
      if (std::holds_alternative<NoImage>(made))
        co_return as_it_is(is_media(HeaderView(record->headers)), std::move(*source));
    }
  }

 private:
  /// A client is told of a source that is not there or not for it; the rest is the origin's fault.
  [[nodiscard]] Result<Answer> no_source(unsigned status) const {
    if (!asked_) return Untransformed();
    return fail(status / 100 == 4 ? status : 502,
                fmt::format("the origin answered {} for the source image", status));
  }

  [[nodiscard]] Result<Answer> as_it_is(bool is_media, auto source) const {
    if (transaction_.route().images.refuse_other_files)
      return fail(415, "the source is not an image of a supported format");
    return asked_ && is_media ? Untransformed{std::move(source)} : Untransformed();
  }

  /// Serves from renditions alone, as long as the original has not been fetched.
  Task<Made> from_renditions() {
    const auto client =
        client_directives(transaction_.route(), transaction_.request.headers.view());
    const Stored stored = co_await find_stored(transaction_);
    if (stored.object || stored.directory || client.bypass != Reason::none)
      co_return NeedsOriginal();
    Found source;
    if (stored.placeholder &&
        reuse(stored.placeholder->record()->freshness, client, storage::now()) == Reuse::fresh) {
      source.object = stored.placeholder;
    }
    if (!source.object && client.only_if_cached) co_return NeedsOriginal();
    transaction_.report.outcome = Outcome::hit;
    co_return co_await read_or_make(std::move(source));
  }

  Task<Made> read_or_make(Found source) {
    if (!asked_) {
      const auto known = co_await is_image(images_, transaction_, std::move(source));
      if (!known) co_return known.error();
      if (!*known) co_return NoImage();
      co_return Failure{400, asked_.error()};
    }
    if (source.object) {
      auto stored = co_await read_variant(transaction_, source.object, transaction_.report.image);
      if (stored) co_return std::move(*stored);
    }
    Made made = co_await make_image(images_, transaction_, std::move(source), asked_->transform);
    if (const auto* image = std::get_if<Image>(&made)) note_made(*image);
    co_return made;
  }

  void note_made(const Image& image) {
    Report& report = transaction_.report;
    if (!image.needed_origin) {
      if (report.outcome == Outcome::hit) report.outcome = Outcome::resized;
      return;
    }
    if (report.outcome != Outcome::partial) report.outcome = Outcome::miss;
    if (report.reason != Reason::none) return;
    report.reason = Reason::absent;
    transaction_.forwarding.cause = Forwarding::Cause::uri_miss;
  }

  Task<Result<Answer>> from_private_source(Pass pass) {
    if (!pass.response) {
      OriginRequest request = transaction_.origin_request();
      auto fetched =
          co_await transaction_.cache.origins.fetch(transaction_.upstream(), std::move(request));
      if (!fetched) co_return tl::unexpected(fetched.error());
      pass.response = std::move(*fetched);
    }
    OriginResponse& response = *pass.response;
    if (response.head.status != 200) co_return no_source(response.head.status);
    const auto known = co_await is_image(response);
    if (!known) co_return tl::unexpected(known.error());
    if (const bool media = is_media(response.head.headers.view()); !*known)
      co_return as_it_is(media, std::move(pass));
    if (!asked_) co_return fail(400, asked_.error());
    transaction_.report.outcome = Outcome::bypass;
    transaction_.report.reason = pass.reason;
    auto image = co_await make_private_image(images_, transaction_, response, asked_->transform);
    if (!image) co_return tl::unexpected(image.error());
    take_on_hops(response.head.headers, response.hops, nullptr);
    note_destination(response.head.headers, transaction_.route(), response.hops);
    co_return Served{std::move(*image), std::move(response.head.headers)};
  }

  Images& images_;
  Transaction& transaction_;
  const Asked& asked_;
  const Want whole_{};
};

Asked parse_transform(const Transaction& transaction) {
  const HeaderView headers = transaction.request.headers.view();
  const resize::Hints hints{headers.get("Accept").value_or(""),
                            headers.get("Sec-CH-DPR").value_or(""),
                            headers.get("Sec-CH-Width").value_or("")};
  return resize::parse_request(transaction.resource.image_parameters, hints,
                               transaction.route().images.options);
}

/// The hit path: the variant, if it is in memory and its source is fresh.
std::optional<Image> find_fresh_variant(Transaction& transaction) {
  const auto source = look_up_fresh(transaction, {});
  return source ? resident_variant(transaction, source, transaction.report.image) : std::nullopt;
}

/// A Content-Disposition (RFC 6266), with the name in ASCII too for clients that know no other.
std::string attachment(std::string_view name) {
  if (name.empty()) return "attachment";
  std::string plain(name);
  std::ranges::replace_if(
      plain, [](unsigned char byte) { return byte > '~' || byte == '"' || byte == '%'; }, '_');
  std::string header = fmt::format("attachment; filename=\"{}\"", plain);
  if (plain != name)
    header += "; filename*=UTF-8''" + policy::percent_encode(name, policy::is_unreserved);
  return header;
}

/// Whether a failure is the source's, and not the request's or this server's.
bool is_of_source(const Failure& failure) {
  return std::ranges::count(std::array{403U, 404U, 410U, 415U, 422U, 502U, 504U}, failure.status) >
         0;
}

/// Describes the response, and gives the bytes of the variant that go in it.
Selection select_from(Transaction& transaction, const Served& served, const resize::Request& asked,
                      Response& response) {
  const Image& image = served.image;
  Report& report = transaction.report;
  report.width = image.variant.width;
  report.height = image.variant.height;
  const auto record = image.object ? image.object->record() : nullptr;
  describe(image, record ? HeaderView(record->headers) : served.private_headers.view(),
           report.image, response);
  if (!asked.vary.empty()) response.headers.add("Vary", asked.vary);
  if (asked.download) response.headers.add("Content-Disposition", attachment(*asked.download));
  Selection selection = select(transaction, requested_ranges(transaction), response);
  if (record) add_age(*record, response);
  return selection;
}

/// Sends the route's fallback image with the status of `failure`, or else ends in that.
Task<Result<>> send_fallback(Images& images, Transaction& transaction, Exchange& exchange,
                             const resize::Request& asked, Failure failure) {
  auto image = co_await make_fallback(images, transaction, asked.transform);
  if (!image) co_return tl::unexpected(std::move(failure));
  transaction.report.outcome = Outcome::error;
  Response& response = exchange.response() = {failure.status, {}, image->bytes.size};
  response.headers.add("Content-Type", image->variant.content_type());
  stamp(transaction, response);
  response.headers.set("Cache-Control", "no-store");  // Whatever the route sets.
  if (!transaction.is_head()) co_await exchange.send(std::move(image->bytes));
  co_return Result<>();
}

}  // namespace

Task<Result<std::optional<Untransformed>>> serve_image(Images& images, Transaction& transaction,
                                                       Exchange& exchange) {
  const config::Images& settings = transaction.route().images;
  const Asked asked = parse_transform(transaction);
  if (!asked && settings.refuse_other_files) co_return fail(400, asked.error());
  if (asked) transaction.report.image = asked->transform.key();

  Result<Answer> answer;
  if (auto image = asked ? find_fresh_variant(transaction) : std::nullopt) {
    answer = Served{std::move(*image)};
  } else {
    ImageSearch search(images, transaction, asked);
    answer = co_await search.run();
  }

  Result<> sent;
  if (!answer) {
    if (!asked || !settings.fallback || !is_of_source(answer.error()) || transaction.warming ||
        asked->transform.format == resize::Format::json) {
      co_return tl::unexpected(answer.error());
    }
    sent = co_await send_fallback(images, transaction, exchange, *asked, answer.error());
  } else if (auto* served = std::get_if<Served>(&*answer)) {
    const Selection selection = select_from(transaction, *served, *asked, exchange.response());
    PieceReader reader({std::move(served->image.bytes), served->image.source});
    sent = co_await send_selection(transaction, exchange, selection, reader);
  } else {
    transaction.report.image.clear();
    co_return std::get<Untransformed>(std::move(*answer));
  }
  if (!sent) co_return tl::unexpected(sent.error());
  co_return std::nullopt;
}

}  // namespace tessera::server
