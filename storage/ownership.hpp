#pragma once

#include <filesystem>
#include <string>
#include <system_error>
#include <vector>

// A cache directory may hold anybody's files. These tell Tessera's from the rest, so that only
// they are removed. deploy/debian/postrm applies the same proofs.

namespace tessera::storage {

/// The entries of `directory`, as far as they can be listed.
[[nodiscard]] std::vector<std::filesystem::path> entries(const std::filesystem::path& directory);

/// Tessera writes no links, pipes or devices.
[[nodiscard]] bool is_plain_file(const std::filesystem::path& path);

/// Whether anything has this name, if only a link that leads nowhere.
[[nodiscard]] bool is_taken(const std::filesystem::path& path);

/// Up to `count` bytes from the start of a plain file. Empty for all else, or if it is unreadable.
[[nodiscard]] std::string head_of(const std::filesystem::path& path, std::size_t count);

/// Makes and marks a folder for an index. Fails if the name is taken.
[[nodiscard]] std::error_code make_index_folder(const std::filesystem::path& folder);

/// Marks a folder that a `format` file names as the index, if it does hold RocksDB's files.
void mark_index_folder(const std::filesystem::path& folder);

[[nodiscard]] bool is_marked_index(const std::filesystem::path& folder);
[[nodiscard]] bool has_index_files(const std::filesystem::path& folder);

/// Removes RocksDB's files and the mark, and then the folder if that leaves it empty.
void remove_index_folder(const std::filesystem::path& folder);

}  // namespace tessera::storage
