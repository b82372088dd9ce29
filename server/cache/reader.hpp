#pragma once

#include "server/cache/decide.hpp"

namespace tessera::server {

/// Stored bytes, and the tier they came from.
struct Piece {
  storage::Slice slice;
  Source source = Source::memory;
};

/// A whole part from disk, or nothing.
[[nodiscard]] Task<std::optional<storage::Slice>> read_from_disk(storage::Store& store,
                                                                 const storage::ObjectPtr& object,
                                                                 storage::PartId part,
                                                                 storage::Reading reading = {});

/// Some bytes of an object for Tessera's own use, which count as nobody's request. Fewer
/// if it ends first.
[[nodiscard]] Task<Result<std::string>> peek(const Transaction& asking, Found found,
                                             ByteRange range);

/// The body of `found` for the request's own use; `most` bytes of one whose length is unknown.
[[nodiscard]] Task<Step<std::string>> read_whole(Transaction& transaction, Found found,
                                                 std::uint64_t most);

/// Reads one version of an object for one request: from memory, disk, or a fill that it joins or
/// starts.
class Reader {
 public:
  Reader(Transaction& transaction, Found found, std::shared_ptr<const storage::Record> record);

  /// Whether `ranges` are nothing, or one piece that takes no waiting, and so need no `prepare`.
  [[nodiscard]] bool ready_at_once(const std::vector<ByteRange>& ranges);

  /// Gets ready to read `ranges`, and lowers the outcome to a partial hit or a miss if need be.
  /// Ends in a detour if the request is better not served from this version.
  [[nodiscard]] Task<Step<>> prepare(const Want& want, const std::vector<ByteRange>& ranges);

  /// The first bytes of `range`; none at the end of a body of unknown length.
  [[nodiscard]] Task<Result<Piece>> read(ByteRange range);

  /// The first bytes of `range`, if reading them takes no waiting.
  [[nodiscard]] std::optional<Piece> read_resident(ByteRange range);

  /// Whether `read` would wait on the origin.
  [[nodiscard]] bool awaits_origin(ByteRange range) const;

 private:
  /// The first chunk of some ranges that the store lacks.
  struct Gap {
    storage::PartId chunk = 0;
    bool any_held = false;   ///< Whether the store has any chunk of the ranges.
    bool is_coming = false;  ///< Whether the reader holds a fill that brings the chunk.
  };

  [[nodiscard]] storage::PartId chunk_at(std::uint64_t position) const {
    return position / record_->chunk_size;
  }

  // The steps of `prepare`.
  [[nodiscard]] std::optional<Gap> first_gap(const std::vector<ByteRange>& ranges) const;
  [[nodiscard]] std::optional<Gap> find_gap_and_join_fill(const std::vector<ByteRange>& ranges);
  [[nodiscard]] bool join_fill(storage::PartId chunk);
  void note_gap(const Gap& gap);
  [[nodiscard]] Step<> check_joinable(const Want& want, const std::vector<ByteRange>& ranges);
  [[nodiscard]] Step<> decide_on_fill(const Want& want);
  [[nodiscard]] bool can_wait(const Gap& gap, const std::vector<ByteRange>& ranges) const;

  // The steps of `read`.
  enum class Supply : std::uint8_t { fill_held, look_in_store_again, fill_needed };
  [[nodiscard]] bool fill_has(ByteRange range) const;
  [[nodiscard]] Supply find_supply(storage::PartId chunk, bool is_first_try);
  [[nodiscard]] Piece from_fill(storage::Slice bytes, ByteRange range) const;

  /// Moves a viewer on to `chunk`. True if that was read ahead, and so has been counted.
  bool reach(storage::PartId chunk);
  void count_if_growing_ahead(ByteRange range, std::uint64_t bytes) const;
  [[nodiscard]] Piece cut(storage::Slice whole, ByteRange range, Source source);
  [[nodiscard]] storage::Reading reading_of(ByteRange range) const;
  /// From the disk, if the kernel has the bytes.
  [[nodiscard]] std::optional<Piece> read_cached(ByteRange range);
  Task<std::optional<Piece>> read_stored(ByteRange range);
  Task<Result<>> start_fill(storage::PartId first, storage::PartId last);

  Transaction& transaction_;
  Found found_;
  std::shared_ptr<const storage::Record> record_;
  std::optional<Piece> first_piece_;             ///< Read by `prepare`.
  std::optional<storage::PartId> filled_chunk_;  ///< The last that came from the origin.
  /// One that is being read ahead, and whose size is not known yet.
  std::optional<storage::PartId> growing_ahead_;
  ByteRange asked_of_origin_{1, 0};  ///< In chunks: the run of the last fill that this one started.
};

}  // namespace tessera::server
