#pragma once

#include <string>
#include <vips/vips8>

#include "resize/job.hpp"
#include "resize/layout.hpp"

namespace tessera::resize {

// Chooses how a result is encoded. Throws vips::VError.

struct Compressed {
  std::string bytes;
  int quality = 0;  ///< 100 when lossless.
  /// Whether smaller sizes can be made of it as well as of the original, as far as its quality
  /// goes.
  bool is_faithful = false;
  bool is_original = false;  ///< Unresized, and without its metadata.
};

/// Whether an 8-bit image has flat areas or hard edges of colour, as text and drawings have.
bool is_graphic(const vips::VImage& image);

/// Encodes the rendered frames as suits their content. In the source's format the result is no
/// larger than the source, if there is any way. The job's source may itself be the best.
Compressed compress(const vips::VImage& rendered, const Job& job, const Source& source,
                    const Layout& layout);

}  // namespace tessera::resize
