#pragma once

#include "server/cache/transaction.hpp"
#include "server/video/roles.hpp"
#include "server/video/videos.hpp"

// Learns what a stream of a video takes: from its playlist and the sizes of its segments, from its
// MP4 sample tables, or else from `video.mean_rate`.
namespace tessera::server {

/// Of a stream with no bursts, in bytes a second.
[[nodiscard]] std::shared_ptr<const policy::streams::Demand> demand_of_rate(double rate);

/// May read from the store, and fetch the part of a file that has its tables.
[[nodiscard]] Task<std::shared_ptr<const Profile>> profile_of(Videos& videos,
                                                              const Transaction& transaction,
                                                              storage::ObjectPtr object,
                                                              const Role& role);

}  // namespace tessera::server
