#pragma once

#include "config/settings.hpp"
#include "policy/base/mutex.hpp"
#include "policy/streams/array.hpp"
#include "server/telemetry/exposition.hpp"
#include "server/video/listing.hpp"
#include "storage/store.hpp"

namespace tessera::server {

/// What a stream of one video takes.
struct Profile {
  std::uint64_t video = 0;
  std::shared_ptr<const policy::streams::Demand> demand;
  std::uint64_t bytes = UINT64_MAX;      ///< Of the whole video; by default, too many to copy.
  std::string key;                       ///< Of a video in one file.
  std::weak_ptr<const Listing> listing;  ///< Of one in several.
};

/// A stream's share of the disks and the link. It is given back when its last holder lets go.
class Reservation {
 public:
  explicit Reservation(bool is_relayed) : relayed(is_relayed) {}

  const bool relayed;

 private:
  friend class Admission;
  // Under the lock of the `Admission`.
  policy::streams::Reservation id_ = 0;
  policy::streams::Video video_;
};
using ReservationPtr = std::shared_ptr<Reservation>;

/// Admits streams to the disks and the link, and has the store copy videos that outgrow their
/// disk. Thread-safe. It must outlive its reservations, and the store's callbacks.
class Admission {
 public:
  Admission(const config::Settings& settings, storage::Store& store);

  /// With `may_relay`, a stream for which only the disks lack room gets a reservation for the link.
  /// A refusal is a phrase that says what is full.
  [[nodiscard]] tl::expected<ReservationPtr, std::string_view> admit(const Profile& profile,
                                                                     bool may_relay);

  // For streams that are playing already, and so cannot be refused.
  [[nodiscard]] ReservationPtr duplicate(const Reservation& reservation);
  void change(Reservation& reservation, const Profile& profile);

  /// The group of disks that a stream is to read from.
  [[nodiscard]] std::optional<std::size_t> group_of(const Reservation& reservation) const;

  /// Notices lost disks, and copies of versions that are gone. To be called every second or so.
  void check();

  [[nodiscard]] metrics::StreamStats stats() const;

 private:
  using Copy = policy::streams::Copy;
  struct StoredCopy {
    Copy copy;
    std::vector<storage::ObjectPtr> objects;
  };

  [[nodiscard]] policy::streams::Video describe(const Profile& profile) const;
  [[nodiscard]] ReservationPtr reservation_for(std::uint64_t id, policy::streams::Video video,
                                               bool relayed);
  void drop(const std::vector<Copy>& copies) REQUIRES(mutex_);
  void make_copy(const Copy& copy, const Profile& profile);
  void start_copy(const Copy& copy, std::vector<storage::ObjectPtr> objects, std::uint64_t bytes);

  storage::Store& store_;
  const bool on_disks_;  ///< Otherwise one endless disk stands in for them.

  mutable Mutex mutex_;
  policy::streams::Array array_ GUARDED_BY(mutex_);
  std::map<std::uint64_t, StoredCopy> copies_ GUARDED_BY(mutex_);  ///< By serial.
  std::vector<std::uint64_t> disk_ids_ GUARDED_BY(mutex_);
  metrics::StreamStats counts_ GUARDED_BY(mutex_);
};

/// How the store is to lay videos on its disks under `settings`.
[[nodiscard]] storage::StoreOptions::Layout layout_of(const config::Settings& settings);

}  // namespace tessera::server
