#pragma once

#include "server/cache/transaction.hpp"

// The steps that put a response together, whatever its bytes come from.
namespace tessera::server {

/// Adds Cache-Status, X-Cache and the route's headers. The last step before sending.
void stamp(Transaction& transaction, Response& response);

void add_age(const storage::Record& record, Response& response);

/// The ranges of a request, if it is a GET with no more of them than the limit.
[[nodiscard]] std::vector<RangeSpec> requested_ranges(const Transaction& transaction);

/// The body that a request is to get of a representation.
struct Selection {
  std::vector<ByteRange> ranges;     ///< In the order to send; open-ended if the length is unknown.
  std::vector<std::string> framing;  ///< Of a multipart body: before each range, and at the end.
};

/// Applies the request's conditions and `ranges` to `response`, which describes the whole
/// representation, and leaves it describing what is to be sent.
[[nodiscard]] Selection select(Transaction& transaction, const std::vector<RangeSpec>& ranges,
                               Response& response);

/// Ends a response that cannot be completed, so that the client sees it broken.
void break_off(const Transaction& transaction, Exchange& exchange, const Failure& failure);

/// Sends the selected body, counting it by source. `reader` is like a `Reader`.
template <class BodyReader>
Task<> send_selection(Transaction& transaction, Exchange& exchange, const Selection& selection,
                      BodyReader& reader) {
  stamp(transaction, exchange.response());
  for (std::size_t index = 0; index <= selection.ranges.size(); ++index) {
    if (!selection.framing.empty()) {
      const bool sent = co_await exchange.send(storage::Slice::of(selection.framing[index]));
      if (!sent) co_return;
    }
    if (index == selection.ranges.size()) co_return;
    for (ByteRange rest = selection.ranges[index]; rest.first <= rest.last;) {
      auto piece = reader.read_resident(rest);
      if (!piece) {
        // The client need not wait on the origin for its header.
        if (reader.awaits_origin(rest) && rest.first == selection.ranges.front().first) {
          const bool sent = co_await exchange.send(storage::Slice::of(""));
          if (!sent) co_return;
        }
        auto read = co_await reader.read(rest);
        if (!read) co_return break_off(transaction, exchange, read.error());
        piece = std::move(*read);
      }
      const std::uint64_t size = piece->slice.size;
      if (size == 0) co_return;
      const bool sent = co_await exchange.send(std::move(piece->slice));
      if (!sent) co_return;
      transaction.report.sent[static_cast<std::size_t>(piece->source)] += size;
      rest.first += size;
    }
  }
}

}  // namespace tessera::server
