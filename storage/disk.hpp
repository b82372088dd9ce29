#pragma once

#include <atomic>
#include <filesystem>
#include <functional>
#include <tl/expected.hpp>
#include <vector>

#include "storage/body.hpp"
#include "storage/file.hpp"
#include "storage/record.hpp"

namespace tessera::storage {

/// What names a chunk's file.
struct FileName {
  ObjectId object = 0;
  PartId part = 0;
  std::uint64_t serial = 0;
};

/// One cache directory. Any thread may call `id` and `open`; one thread does all else.
/// Files in it that Tessera did not write are never removed or overwritten.
class Disk {
 public:
  static constexpr unsigned kFolders = 16;

  struct Refusal {
    std::string message;
    bool is_anothers = false;  ///< Locked or of another format: a mistake, not a breakdown.
  };

  Disk(std::filesystem::path path, std::uint64_t budget);

  /// Locks the directory and makes what it lacks. After a loss it comes back under a new id.
  [[nodiscard]] tl::expected<void, Refusal> prepare();

  /// Why the disk can no longer be used, if so. It is then lost until prepared again.
  [[nodiscard]] std::error_code check();

  /// Has the next `check` try a write.
  void suspect() { suspect_ = true; }

  /// 0 while lost.
  [[nodiscard]] std::uint64_t id() const { return id_; }
  [[nodiscard]] const std::filesystem::path& path() const { return path_; }
  [[nodiscard]] std::uint64_t budget() const { return budget_; }

  /// The generation of the newest index that this disk has heard of.
  [[nodiscard]] std::uint64_t generation() const { return generation_; }
  [[nodiscard]] std::error_code set_generation(std::uint64_t generation);
  [[nodiscard]] std::filesystem::path index_path(std::uint64_t generation) const;
  /// Whether `index_path(generation)` is provably an index of Tessera's.
  [[nodiscard]] bool holds_index(std::uint64_t generation) const;
  void remove_indexes_except(std::uint64_t generation) const;

  /// Logs the reads that this disk cannot do without waiting, and the indexes that are not ours.
  void warn_of_oddities() const;

  [[nodiscard]] std::error_code write(FileName name, const Slice& bytes) const;
  [[nodiscard]] tl::expected<File, std::error_code> open(FileName name, Wait wait) const;
  void remove(FileName name) const;

  /// Removes the chunk files in one of the `kFolders` that are not `wanted`, and counts them.
  [[nodiscard]] std::uint64_t sweep(unsigned folder,
                                    const std::function<bool(FileName)>& wanted) const;

  [[nodiscard]] std::optional<std::uint64_t> free_bytes() const;
  [[nodiscard]] std::int64_t room() const { return capacity - used; }

  std::atomic<std::uint64_t> read_bytes = 0;

  // Costs, as the policy counts them.
  std::int64_t capacity = 0;
  std::int64_t used = 0;
  std::int64_t used_by_files = 0;  ///< The rest of `used` pays for the index.
  bool is_nearly_full = false;     ///< Whether the file system was, when last measured.

 private:
  /// What the `format` file says. The id is 0 if it is missing or damaged.
  struct Marker {
    std::uint64_t id = 0;
    std::uint64_t generation = 0;
  };

  [[nodiscard]] Refusal refusal(std::string_view why, bool is_anothers) const;
  [[nodiscard]] Refusal breakdown(std::error_code error) const;
  [[nodiscard]] tl::expected<Marker, Refusal> read_marker() const;
  [[nodiscard]] bool was_a_cache() const;
  /// The generations of everything that is named like an index, whoever made it.
  [[nodiscard]] std::vector<std::uint64_t> index_generations() const;
  [[nodiscard]] std::string folder_path(std::uint64_t folder) const;
  [[nodiscard]] std::string file_path(FileName name) const;
  [[nodiscard]] std::error_code make_folders() const;
  [[nodiscard]] std::error_code write_marker(std::uint64_t id, std::uint64_t generation) const;

  const std::filesystem::path path_;
  const std::uint64_t budget_;
  File lock_;
  std::atomic<std::uint64_t> id_ = 0;
  std::uint64_t generation_ = 0;
  std::atomic<bool> suspect_ = false;
  bool was_lost_ = false;
};

/// The space taken by the files directly in `directory`.
[[nodiscard]] std::uint64_t space_taken(const std::filesystem::path& directory);

[[nodiscard]] bool is_full(std::error_code error);

}  // namespace tessera::storage
