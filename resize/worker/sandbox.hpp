#pragma once

#include <string>
#include <tl/expected.hpp>

namespace tessera::resize {

/// Leaves this process able to compute, start threads and use the descriptors it has. It can then
/// open no file or socket, run no program, and signal no other process.
[[nodiscard]] tl::expected<void, std::string> enter_sandbox();

}  // namespace tessera::resize
