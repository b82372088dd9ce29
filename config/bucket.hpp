#pragma once

#include <string>
#include <string_view>
#include <tl/expected.hpp>

#include "config/route.hpp"

// What an `s3://` origin stands for.
namespace tessera::config {

/// From "s3://bucket/prefix". It has no server until `locate_bucket` gives it one.
[[nodiscard]] tl::expected<Origin, std::string> parse_bucket_url(std::string_view text);

/// `bucket` with the server, base path and name by which `s3` reaches it.
[[nodiscard]] tl::expected<Origin, std::string> locate_bucket(const Origin& bucket, const S3& s3);

/// From `s3.credentials_file`, or else the environment. An error repeats no key.
[[nodiscard]] tl::expected<S3Keys, std::string> read_s3_keys(const S3& s3);

}  // namespace tessera::config
