#include "server/origin/bucket_keys.hpp"

#include "config/bucket.hpp"
#include "storage/logging.hpp"

namespace tessera::server {

config::S3Keys BucketKeys::read(const config::S3& s3) {
  auto keys = config::read_s3_keys(s3);
  const Lock lock(mutex_);
  Known& known = by_profile_[{s3.credentials_file, s3.profile}];
  if (known.loaded != s3.keys) known = {s3.keys, s3.keys};
  if (keys) {
    known = {std::move(*keys), s3.keys};
  } else if (std::exchange(known.problem, keys.error()) != keys.error()) {
    spdlog::warn("keeping a bucket's last keys: {}", keys.error());
  }
  return known.keys;
}

}  // namespace tessera::server
