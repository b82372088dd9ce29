// The keys under `video`. Defaults are in video.hpp.

#include "config/schema.hpp"

namespace tessera::config {

Schema declare_video(Video& video) {
  Admission& admission = video.admission;
  const auto rate = size(0, 1024 * GiB);
  Schema s;
  s.add("read_ahead", video.read_ahead, number(0U, 16U),
        "Chunks or segments fetched ahead of a viewer");
  s.add("viewer_timeout", video.viewer_timeout, duration(100ms, 1h),
        "A viewer that asks for nothing this long has left");
  s.add("disk_rate", admission.disk_rate, rate,
        "Bytes a second that each disk reads. Turns on admission, placement and copies");
  s.add("seek", admission.seek, duration(0s, 200ms), "What a disk loses in each round of 250 ms");
  s.add("rotation", admission.rotation, duration(0s, 200ms), "And for each stream in that round");
  s.add("link_rate", admission.link_rate, rate,
        "Bytes a second that the network sends. Turns on admission");
  s.add("loss", admission.loss, number(1e-12, 0.1), "The share of bytes that may come late");
  s.add("mean_rate", video.mean_rate, size(KiB, 1024 * GiB),
        "Bytes a second of a video that tells no rate of its own");
  s.add("overflow", video.overflow, choice<Video::Overflow>({"refuse", "relay"}),
        "For a stream that does not fit and cannot be redirected");
  s.add("stripe", admission.stripe, number(1U, 1024U), "Disks that one video is spread over");
  s.add("copies", admission.copies, choice<Admission::Copies>({"none", "lru", "lfu", "explicit"}),
        "How videos are chosen for extra copies");
  s.add("copy_share", admission.copy_share, number(0.0, 0.9), "Of each disk, for those copies");
  s.add("ageing", admission.ageing, duration(1s, std::chrono::days(365)),
        "The longest that `explicit` remembers requests; less for a busy video");
  return s;
}

}  // namespace tessera::config
