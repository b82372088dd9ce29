#pragma once

#include <string>
#include <vector>

#include "server/base/failure.hpp"
#include "server/base/task.hpp"
#include "storage/store.hpp"

namespace tessera::server {

/// Makes `purge` with each of `values`, and resumes once that would survive a crash. Where it would
/// not, it fails with 503, and all have taken effect none the less.
[[nodiscard]] Task<Result<>> purge_each(storage::Store& store, storage::Purge purge,
                                        std::vector<std::string> values);

}  // namespace tessera::server
