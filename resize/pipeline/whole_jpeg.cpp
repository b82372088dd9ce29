#include "resize/pipeline/whole_jpeg.hpp"

#include <csetjmp>
#include <cstdio>
#include <string>

#include "resize/container.hpp"

// These need the declarations of <cstdio>, and the second those of the first.
// clang-format off
#include <jpeglib.h>
#include <jerror.h>
// clang-format on

namespace tessera::resize {
namespace {

/// Whether the scans bring every coefficient of every component to its last bit.
bool has_every_scan(std::string_view jpeg) {
  std::uint32_t missing = 0;
  for (const Block& segment : blocks_of(jpeg, Format::jpeg)) {
    const std::uint32_t marker = number_at(segment.name, 0, 1);
    if (marker >= 0xc0 && marker <= 0xc2) missing = DCTSIZE2 * number_at(segment.data, 5, 1);
    if (marker != 0xda) continue;
    const std::uint32_t components = number_at(segment.data, 0, 1);
    const auto field = [&](int index) {
      return number_at(segment.data, 1 + 2 * components + index, 1);
    };
    if ((field(2) & 0xf) == 0) missing -= components * (field(1) - field(0) + 1);
  }
  return missing == 0;
}

// libjpeg leaves a failed call only by a jump.
// NOLINTBEGIN(cert-err52-cpp)
[[noreturn]] void give_up(j_common_ptr decoder) {
  std::longjmp(*static_cast<std::jmp_buf*>(decoder->client_data), 1);
}

void give_up_if_data_ends(j_common_ptr decoder, int /*level*/) {
  const int code = decoder->err->msg_code;
  if (code == JWRN_HIT_MARKER || code == JWRN_MUST_RESYNC || code == JWRN_JPEG_EOF)
    give_up(decoder);
}

/// libvips cannot tell: it is not told of warnings about the last rows, nor which they are.
bool decodes_to_end(jpeg_decompress_struct& decoder, const std::string& jpeg) {
  if (setjmp(*static_cast<std::jmp_buf*>(decoder.client_data)) != 0) return false;
  jpeg_create_decompress(&decoder);
  jpeg_mem_src(&decoder, reinterpret_cast<const unsigned char*>(jpeg.data()), jpeg.size());
  jpeg_read_header(&decoder, TRUE);
  decoder.scale_denom = DCTSIZE;
  jpeg_start_decompress(&decoder);
  JSAMPARRAY row = decoder.mem->alloc_sarray(reinterpret_cast<j_common_ptr>(&decoder), JPOOL_IMAGE,
                                             decoder.output_width * decoder.output_components, 1);
  while (decoder.output_scanline < decoder.output_height) jpeg_read_scanlines(&decoder, row, 1);
  return true;
}
// NOLINTEND(cert-err52-cpp)

}  // namespace

bool has_every_pixel(std::string_view jpeg) {
  if (!has_every_scan(jpeg)) return false;
  std::jmp_buf way_out{};
  jpeg_error_mgr errors{};
  jpeg_decompress_struct decoder{.err = jpeg_std_error(&errors), .client_data = &way_out};
  errors.error_exit = give_up;
  errors.emit_message = give_up_if_data_ends;
  const bool is_whole = decodes_to_end(decoder, std::string(jpeg).append(kJpegEnd));
  jpeg_destroy_decompress(&decoder);
  return is_whole;
}

}  // namespace tessera::resize
