#pragma once

#include <functional>

namespace tessera::policy {

/// A long task calls this now and then with the share of its work that is done.
using Progress = std::function<void(double share)>;

}  // namespace tessera::policy
