#include "server/cache/compressed.hpp"

#include <fmt/format.h>

#include "server/cache/variant_parts.hpp"
#include "server/http/text_body.hpp"

namespace tessera::server {
namespace {

Task<std::optional<Piece>> read_stored(const Transaction& transaction,
                                       const storage::ObjectPtr& object, storage::PartId part) {
  auto bytes = object->resident(part);
  const Source source = bytes ? Source::memory : Source::disk;
  if (!bytes) bytes = co_await read_from_disk(transaction.store(), object, part);
  if (!bytes) co_return std::nullopt;
  transaction.count_hit(*object, part, bytes->size);
  co_return Piece{std::move(*bytes), source};
}

/// Concurrent requests share the work.
Task<Step<std::optional<Piece>>> make(Transaction& transaction, Found found, Coding coding) {
  const storage::ObjectPtr object = found.object;
  const std::string_view key = name_of(coding);
  const auto role =
      transaction.cache.compressing.join(fmt::format("{:x} {}", object->version(), key));
  std::optional<storage::Slice> coded;
  if (role.follow) {
    coded = co_await role.follow->result();
  } else if (auto landed = co_await read_stored(transaction, object, part_of(key))) {
    coded = landed->slice;
  } else {
    auto text = co_await read_whole(transaction, std::move(found), kLargestCompressed);
    if (!text) co_return detour_of(text);
    const auto body = co_await transaction.cache.compressor.compress(*text, coding);
    if (body) coded = body->slice();
    if (body) offer_variant(transaction, object, key, body, std::string(key));
  }
  if (!coded) co_return std::nullopt;
  if (role.lead) role.lead->share(*coded);
  const bool is_new = transaction.report.outcome == Outcome::miss;
  co_return Piece{std::move(*coded), is_new ? Source::origin : Source::memory};
}

}  // namespace

Coding negotiate(Transaction& transaction, unsigned status, HeaderView response,
                 std::optional<std::uint64_t> length) {
  transaction.varies_by_coding = transaction.route().compress && status == 200 &&
                                 is_compressible(transaction.resource.target(), response, length);
  return transaction.varies_by_coding ? choose_coding(transaction.request.headers.view(), response)
                                      : Coding::identity;
}

Task<Step<std::optional<Piece>>> read_compressed(Transaction& transaction, Found found,
                                                 Coding coding) {
  const std::optional<std::uint64_t> length = found.object->record()->length;
  Step<std::optional<Piece>> coded =
      co_await read_stored(transaction, found.object, part_of(name_of(coding)));
  if (!*coded) coded = co_await make(transaction, std::move(found), coding);
  // One that did not shrink is stored too, so that it is not tried again.
  if (coded && *coded && (*coded)->slice.size >= length) coded->reset();
  co_return coded;
}

Task<> compress_relay(Transaction& transaction, std::string_view text, Relay& relay,
                      Response& response) {
  const Coding coding =
      negotiate(transaction, response.status, response.headers.view(), text.size());
  if (coding == Coding::identity) co_return;
  const auto body = co_await transaction.cache.compressor.compress(text, coding);
  if (!body || body->size() >= text.size()) co_return;
  describe_coded(response.headers, coding, storage::hash(text));
  response.length = body->size();
  relay.response.body = std::make_unique<TextBody>(std::string(body->slice().view()));
  relay.selection = {{{0, body->size() - 1}}};
}

}  // namespace tessera::server
