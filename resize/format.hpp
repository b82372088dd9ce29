#pragma once

#include <cstdint>
#include <optional>
#include <string_view>

namespace tessera::resize {

/// HEIC and TIFF are only read. JSON is only written: it describes the source.
enum class Format : std::uint8_t { jpeg, png, webp, gif, avif, heic, tiff, json };

/// The format's name, as the `fm` parameter spells it.
std::string_view name_of(Format format);
std::string_view content_type_of(Format format);

/// Whether results in this format have no `q`.
constexpr bool is_lossless(Format format) { return format == Format::png || format == Format::gif; }

/// How many of its first bytes tell a file's format.
constexpr std::size_t kSniffedBytes = 64;

/// Recognises an image by its first bytes. Names and declared types are not trusted.
std::optional<Format> sniff_format(std::string_view bytes);

}  // namespace tessera::resize
