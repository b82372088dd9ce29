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

/// Recognises an image by its first bytes; 64 are enough. Names and declared types are not trusted.
std::optional<Format> sniff_format(std::string_view bytes);

}  // namespace tessera::resize
