#include "server/images/make_image.hpp"

#include <fmt/format.h>

#include "server/cache/assumed_lifetime.hpp"
#include "server/cache/reader.hpp"
#include "server/http/restored_body.hpp"
#include "server/images/renditions.hpp"
#include "server/images/variants.hpp"
#include "server/telemetry/metrics.hpp"

namespace tessera::server {
namespace {

using Kind = resize::Error::Kind;

Failure as_failure(const resize::Error& error) {
  switch (error.kind) {
    case Kind::bad_parameter:
      return {400, error.message};
    case Kind::unsupported:
      return {415, error.message};
    case Kind::damaged:
    case Kind::too_large:
    case Kind::timed_out:
      return {422, error.message};
    case Kind::busy:
      return {503, error.message};
    case Kind::internal:
    case Kind::crashed:
      break;
  }
  return {500, error.message};
}

tl::unexpected<Failure> source_too_large(std::uint64_t limit) {
  return fail(422, fmt::format("the source is larger than images.max_source_bytes ({})",
                               config::format_size(limit)));
}

/// A share of `limits.buffered` for the bytes of one source, and a place in the resize queue.
class SourcePermit {
 public:
  SourcePermit(Images& images, const Transaction& transaction, std::optional<std::uint64_t> length)
      : images_(images),
        transaction_(transaction),
        limit_(transaction.route().images.options.max_source_bytes),
        bytes_(length.value_or(limit_ / 8)),
        others_(images.source_bytes.fetch_add(bytes_)) {}
  SourcePermit(const SourcePermit&) = delete;
  ~SourcePermit() { images_.source_bytes -= bytes_; }

  [[nodiscard]] Result<> granted() const {
    if (bytes_ > limit_) return source_too_large(limit_);
    if (others_ > 0 && others_ + bytes_ > transaction_.limits().buffered) {
      metrics::refused(metrics::Limit::buffered);
      return fail(503, "too many bytes are waiting to be resized (limits.buffered)");
    }
    if (!images_.resizer.full()) return {};
    metrics::refused(metrics::Limit::resize_queue);
    return fail(503, "the resize queue is full");
  }

 private:
  Images& images_;
  const Transaction& transaction_;
  const std::uint64_t limit_;
  const std::uint64_t bytes_;
  const std::uint64_t others_;
};

Task<resize::Result> run_job(Images& images, resize::Job job) {
  const std::optional<resize::Variant> parent = job.parent;
  const auto submit = [&](auto done) { images.resizer.submit(std::move(job), std::move(done)); };
  auto output = co_await await_callback<resize::Result>(submit);
  if (output) {
    metrics::count(parent ? metrics::Counter::resizes_from_parent
                          : metrics::Counter::resizes_from_original);
    metrics::observe(metrics::Timing::resize, output->cpu);
    images.costs.record_resize(parent.value_or(resize::as_input(output->variant.source)),
                               output->variant, output->cpu);
  } else if (output.error().kind == Kind::busy) {
    metrics::refused(metrics::Limit::resize_queue);
  } else {
    metrics::count(metrics::Counter::resize_failures);
  }
  co_return output;
}

Task<Result<Image>> make_unstored(Images& images, std::string source,
                                  const resize::Transform& transform,
                                  const resize::Options& options) {
  resize::Job job{std::move(source), transform, options};
  const auto output = co_await run_job(images, std::move(job));
  if (!output) co_return tl::unexpected(as_failure(output.error()));
  co_return Image{storage::Body::copy_of(output->bytes)->slice(), output->variant};
}

Made as_made(Result<Image> image) {
  if (image) return std::move(*image);
  if (image.error().kind == Failure::Kind::version_changed) return Restart();
  return std::move(image.error());
}

/// Makes one variant of one version.
class Maker {
 public:
  Maker(Images& images, Transaction& transaction, Found source, const resize::Transform& transform,
        std::string name)
      : transaction_(transaction),
        images_(images),
        options_(transaction.route().images.options),
        source_(std::move(source)),
        object_(source_.object),
        transform_(transform),
        name_(std::move(name)) {}

  Task<Made> make() {
    const bool has_original =
        object_ && object_->record()->kind() == storage::Record::Kind::response;
    const auto parent = choose_parent();
    if (const auto target = rendition_target(images_, transaction_, transform_);
        target && rendition_is_cheapest(parent, has_original)) {
      auto image = co_await fetch_rendition(images_, transaction_, *target, transform_, object_);
      if (image) co_return std::move(*image);
    }
    if (parent) {
      auto image = co_await from_parent(*parent);
      const bool is_busy = !image && image.error().status == 503;
      if (image || is_busy) co_return as_made(std::move(image));
    }
    if (!has_original) co_return NeedsOriginal();
    const auto known = co_await is_image(images_, transaction_, source_);
    if (!known) co_return as_made(tl::unexpected(known.error()));
    if (!*known) co_return NoImage();
    co_return as_made(co_await from_original());
  }

 private:
  [[nodiscard]] std::optional<StoredVariant> choose_parent() const {
    if (!object_) return std::nullopt;
    // The plan counts on what it pins as a parent, which only a child of the original can be.
    const policy::ChunkId id{object_->id(), part_of(transform_.key())};
    if (transaction_.warming && transaction_.store().policies().is_pinned(id)) return std::nullopt;
    const auto stored = list_variants(*object_);
    std::vector<resize::Variant> variants;
    variants.reserve(stored.size());
    for (const StoredVariant& each : stored) variants.push_back(each.variant);
    const auto index = resize::choose_parent(variants, transform_, options_, images_.costs);
    return index ? std::optional(stored[*index]) : std::nullopt;
  }

  [[nodiscard]] bool rendition_is_cheapest(const std::optional<StoredVariant>& parent,
                                           bool has_original) const {
    if (parent) return images_.costs.fetch_is_cheaper(parent->variant, transform_);
    if (!has_original || (!source_.fill && !object_->holds(0))) return true;
    const auto others = list_variants(*object_);
    return !others.empty() && images_.costs.fetch_is_cheaper(
                                  resize::as_input(others.front().variant.source), transform_);
  }

  Task<Result<Image>> from_parent(const StoredVariant& parent) {
    const auto image = co_await read_variant(transaction_, object_, parent.key);
    resize::Job job{"", transform_, options_, parent.variant};
    if (!image || image->bytes.append_to(job.source)) co_return fail(500, "the parent is gone");
    static_cast<void>(images_.forecast.note_resize(object_->id()));
    const auto output = co_await run_job(images_, std::move(job));
    if (!output) co_return tl::unexpected(as_failure(output.error()));
    co_return keep_variant(transaction_, object_, transform_.key(), output->bytes, output->variant);
  }

  Task<Result<Image>> from_original() {
    const std::string version = fmt::format("{:x}", object_->version());
    for (const std::string& key : {version, name_}) {
      if (const auto error = images_.refusals.recall(key)) co_return refuse(*error);
    }
    const SourcePermit permit(images_, transaction_, object_->record()->length);
    if (auto granted = permit.granted(); !granted) co_return tl::unexpected(granted.error());
    auto bytes = co_await read_original();
    if (!bytes) co_return tl::unexpected(bytes.error());

    resize::Job job{std::move(*bytes), transform_, options_, std::nullopt,
                    images_.forecast.note_resize(object_->id())};
    const auto output = co_await run_job(images_, std::move(job));
    if (!output) {
      remember_refusal(output.error(), version);
      co_return refuse(output.error());
    }
    if (const auto& kept = output->parent) {
      keep_variant(transaction_, object_, resize::KeptParent::kKey, kept->bytes, kept->variant);
    }
    auto image =
        keep_variant(transaction_, object_, transform_.key(), output->bytes, output->variant);
    const Outcome outcome = transaction_.report.outcome;
    image.needed_origin = outcome == Outcome::miss || outcome == Outcome::partial;
    co_return image;
  }

  void remember_refusal(const resize::Error& error, const std::string& version) {
    if (as_failure(error).status >= 500) return;
    const bool any_transform = error.kind == Kind::unsupported || error.kind == Kind::damaged;
    images_.refusals.remember(any_transform ? version : name_, error);
  }

  tl::unexpected<Failure> refuse(const resize::Error& error) {
    // It may be an upload caught halfway: each later request asks whether it has been mended.
    if (error.kind == Kind::damaged) expire(transaction_.store(), object_);
    return tl::unexpected(as_failure(error));
  }

  Task<Result<std::string>> read_original() {
    const std::uint64_t limit = options_.max_source_bytes;
    auto bytes = co_await read_whole(transaction_, std::move(source_), limit + 1);
    if (detour_as<Restart>(bytes)) co_return tl::unexpected(kObjectChanged);
    if (const auto* failure = detour_as<Failure>(bytes)) co_return tl::unexpected(*failure);
    if (const auto* pass = detour_as<Pass>(bytes);
        pass && pass->reason == Reason::forwarded_query) {
      co_return fail(403, "the origin refused the source image");
    }
    if (!bytes) co_return fail(503, "no buffer is free for the source (limits.buffered)");
    if (bytes->size() > limit) co_return source_too_large(limit);
    co_return std::move(*bytes);
  }

  Transaction& transaction_;
  Images& images_;
  const resize::Options& options_;
  Found source_;
  const storage::ObjectPtr object_;
  const resize::Transform& transform_;
  const std::string name_;
};

/// A name that requests have in common if they may share the work. With no version to go by, those
/// are the ones between the same purges, under the same settings, and from the same site.
std::string name_of_source(const Transaction& transaction, const storage::ObjectPtr& object) {
  if (object) return fmt::format("{:x}", object->version());
  return fmt::format("{:x} {} {}", transaction.store().purger().sequence(),
                     Provenance::of(transaction.route()),
                     transaction.request.headers.view().joined("Origin"));
}

}  // namespace

Task<Made> make_image(Images& images, Transaction& transaction, Found source,
                      const resize::Transform& transform) {
  const std::string name = fmt::format("{} {} {}", transaction.resource.key,
                                       name_of_source(transaction, source.object), transform.key());
  const auto role = images.making.join(name);
  if (role.follow) {
    transaction.forwarding.collapsed = true;
    metrics::count(metrics::Counter::collapsed_requests);
    auto shared = co_await role.follow->result();
    co_return std::move(shared).value_or(Restart());
  }
  // The flight before this one may have landed since the caller looked.
  auto landed =
      source.object ? resident_variant(transaction, source.object, transform.key()) : std::nullopt;
  Maker maker(images, transaction, std::move(source), transform, name);
  Made made = NeedsOriginal();
  if (landed) {
    made = std::move(*landed);
  } else {
    made = co_await maker.make();
  }
  role.lead->share(made);
  co_return made;
}

Task<Result<Image>> make_private_image(Images& images, Transaction& transaction,
                                       OriginResponse& response,
                                       const resize::Transform& transform) {
  const resize::Options& options = transaction.route().images.options;
  const SourcePermit permit(images, transaction, response.head.length);
  if (auto granted = permit.granted(); !granted) co_return tl::unexpected(granted.error());
  auto bytes = co_await read_all(*response.body, options.max_source_bytes);
  if (!bytes) co_return tl::unexpected(bytes.error());
  if (!*bytes) co_return source_too_large(options.max_source_bytes);
  co_return co_await make_unstored(images, std::move(**bytes), transform, options);
}

Task<Result<Image>> make_fallback(Images& images, const Transaction& transaction,
                                  const resize::Transform& transform) {
  constexpr std::uint64_t kMostBytesKept = 256 << 10;
  const config::Images& settings = transaction.route().images;
  const std::string name = fmt::format("{:x} {}", settings.fallback->digest, transform.key());
  if (auto kept = images.fallbacks.recall(name)) co_return std::move(*kept);
  auto image =
      co_await make_unstored(images, settings.fallback->bytes, transform, settings.options);
  if (image && image->bytes.size <= kMostBytesKept) images.fallbacks.remember(name, *image);
  co_return image;
}

Task<Result<bool>> is_image(Images& images, const Transaction& transaction, Found source) {
  const auto record = source.object->record();
  if (record->length == 0U) co_return false;
  const std::string version = fmt::format("{:x}", record->version);
  if (const auto known = images.sniffed.recall(version)) co_return *known;
  if (!list_variants(*source.object).empty()) co_return true;
  const ByteRange start{0,
                        std::min(record->length.value_or(UINT64_MAX), resize::kSniffedBytes) - 1};
  const auto bytes = co_await peek(transaction, std::move(source), start);
  if (!bytes) co_return tl::unexpected(bytes.error());
  const bool is_known = resize::sniff_format(*bytes).has_value();
  images.sniffed.remember(version, is_known);
  co_return is_known;
}

Task<Result<bool>> is_image(OriginResponse& response) {
  std::string start;
  while (response.body && start.size() < resize::kSniffedBytes) {
    const auto bytes = co_await response.body->read();
    if (!bytes) co_return tl::unexpected(bytes.error());
    start += *bytes;
    if (bytes->empty()) response.body.reset();
  }
  const bool is_known = resize::sniff_format(start).has_value();
  response.body =
      std::make_unique<RestoredBody>(std::move(start), Result<>(), std::move(response.body));
  co_return is_known;
}

}  // namespace tessera::server
