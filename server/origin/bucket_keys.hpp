#pragma once

#include <map>

#include "config/route.hpp"
#include "policy/base/mutex.hpp"

namespace tessera::server {

/// The keys in credentials files, which may be replaced at any time. Thread-safe.
class BucketKeys {
 public:
  /// Reads the file, and so blocks. While that is unusable, gives the last keys that it held.
  [[nodiscard]] config::S3Keys read(const config::S3& s3);

 private:
  struct Known {
    config::S3Keys keys;
    config::S3Keys loaded;  ///< Those of the settings that were in force then.
    std::string problem;    ///< The last that was logged.
  };

  Mutex mutex_;
  std::map<std::pair<std::filesystem::path, std::string>, Known> by_profile_ GUARDED_BY(mutex_);
};

}  // namespace tessera::server
