#pragma once

#include "server/cache/reader.hpp"

// The steps that put a response together, whatever its bytes come from.
namespace tessera::server {

/// Settles the request's reason, and adds Cache-Status, X-Cache and the route's headers. The last
/// step before sending.
void stamp(Transaction& transaction, Response& response);

/// The same for an answer that neither the store nor the origin has a part in.
void stamp_own_answer(Transaction& transaction, Reason reason, Response& response);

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

/// Reads a body that is at hand in one piece.
class PieceReader {
 public:
  explicit PieceReader(Piece whole) : whole_(std::move(whole)) {}

  [[nodiscard]] std::optional<Piece> read_resident(ByteRange range) const {
    Piece piece = whole_;
    piece.slice.narrow(range.first, range.size());
    return piece;
  }
  static bool awaits_origin(ByteRange) { return false; }
  [[nodiscard]] Task<Result<Piece>> read(ByteRange range) const { co_return *read_resident(range); }

 private:
  const Piece whole_;
};

/// Sends the selected body, counting it by source. `reader` has the three reading methods of a
/// `Reader`. Fails only before anything is sent.
template <class BodyReader>
Task<Result<>> send_selection(Transaction& transaction, Exchange& exchange,
                              const Selection& selection, BodyReader& reader) {
  stamp(transaction, exchange.response());
  bool began = false;
  const auto send = [&](storage::Slice bytes) {
    began = true;
    return exchange.send(std::move(bytes));
  };
  bool connected = true;
  for (std::size_t index = 0; connected && index <= selection.ranges.size(); ++index) {
    if (!selection.framing.empty()) {
      connected = co_await send(storage::Slice::of(selection.framing[index]));
    }
    if (index == selection.ranges.size()) break;
    for (ByteRange rest = selection.ranges[index]; connected && rest.first <= rest.last;) {
      auto piece = reader.read_resident(rest);
      if (!piece) {
        // The client need not wait on the origin for its header. But a new fill has yet to run, and
        // often has bytes that can go along.
        if (!began && reader.awaits_origin(rest)) co_await yield();
        if (!began && reader.awaits_origin(rest)) co_await send(storage::Slice::of(""));
        auto read = co_await reader.read(rest);
        if (!read && !began) co_return tl::unexpected(read.error());
        if (!read) break_off(transaction, exchange, read.error());
        if (!read) co_return Result<>();
        piece = std::move(*read);
      }
      const std::uint64_t size = piece->slice.size;
      if (size == 0) co_return Result<>();  // The end of a body of unknown length.
      connected = co_await send(std::move(piece->slice));
      if (connected) transaction.report.sent[static_cast<std::size_t>(piece->source)] += size;
      rest.first += size;
    }
  }
  co_return Result<>();
}

}  // namespace tessera::server
