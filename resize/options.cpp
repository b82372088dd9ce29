#include "resize/options.hpp"

#include <fmt/core.h>
#include <xxhash.h>

#include <cerrno>
#include <cstring>
#include <fstream>
#include <sstream>

#include "resize/parameters.hpp"
#include "resize/variant.hpp"

namespace tessera::resize {

tl::expected<NamedSize, std::string> make_named_size(Parameters parameters) {
  if (parameters.empty())
    return tl::unexpected<std::string>("a size needs a parameter, such as w or h");
  Draft draft;
  for (const auto& [name, value] : parameters) {
    const auto applied = apply_parameter(name, value, draft);
    if (!applied) return tl::unexpected(applied.error());
  }
  return NamedSize{std::move(parameters)};
}

tl::expected<std::shared_ptr<const PictureFile>, std::string> load_picture(
    const std::string& path) {
  const std::ifstream file(path, std::ios::binary);
  if (!file) return tl::unexpected(fmt::format("cannot read {}: {}", path, std::strerror(errno)));
  std::ostringstream contents;
  contents << file.rdbuf();
  PictureFile image{contents.str()};
  const auto described = describe_rendition(image.bytes, {});
  if (!described || described->format == Format::gif) {
    return tl::unexpected(fmt::format("{} is not a whole PNG, JPEG or WebP image", path));
  }
  image.digest = XXH3_64bits(image.bytes.data(), image.bytes.size());
  return std::make_shared<const PictureFile>(std::move(image));
}

}  // namespace tessera::resize
