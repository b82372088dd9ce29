#pragma once

#include <memory>
#include <vips/vips8>

namespace tessera::resize {

struct UnreferenceBlob {
  void operator()(VipsBlob* blob) const { vips_area_unref(VIPS_AREA(blob)); }
};

/// A reference to the bytes that libvips reads or has written.
using Blob = std::unique_ptr<VipsBlob, UnreferenceBlob>;

}  // namespace tessera::resize
