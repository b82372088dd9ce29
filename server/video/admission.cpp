#include "server/video/admission.hpp"

#include <algorithm>

namespace tessera::server {
namespace {

namespace streams = policy::streams;

streams::ArrayOptions array_options(const config::Settings& settings) {
  const config::Admission& given = settings.video.admission;
  const storage::StoreOptions::Layout layout = layout_of(settings);
  streams::ArrayOptions options{.loss = given.loss, .ageing = given.ageing};
  if (given.link_rate > 0) options.link_rate = static_cast<double>(given.link_rate);
  if (layout.stripe == 0) {
    options.disks = {{{streams::kUnlimited, {}, {}}}};
    return options;
  }
  options.stripe = static_cast<int>(layout.stripe);
  options.tracking = static_cast<streams::Tracking>(given.copies);
  for (const config::Disk& disk : settings.storage.disks) {
    options.disks.push_back(
        {{static_cast<double>(given.disk_rate), given.seek, given.rotation},
         static_cast<std::uint64_t>(layout.copy_share * static_cast<double>(disk.size))});
  }
  return options;
}

/// Streams are charged to a copy's disk, so they must find nearly all of their chunks there.
bool is_mostly_held(const std::vector<storage::ObjectPtr>& objects) {
  std::uint64_t chunks = 0;
  std::uint64_t held = 0;
  for (const storage::ObjectPtr& object : objects) {
    const auto record = object ? object->record() : nullptr;
    chunks +=
        record ? (record->length.value_or(0) + record->chunk_size - 1) / record->chunk_size : 1;
    held += object ? object->parts().size() : 0;
  }
  return 10 * held >= 9 * chunks;
}

}  // namespace

storage::StoreOptions::Layout layout_of(const config::Settings& settings) {
  const config::Admission& given = settings.video.admission;
  const std::size_t disks = settings.storage.disks.size();
  if (given.disk_rate == 0 || disks == 0) return {};
  const bool copies = given.copies != config::Admission::Copies::none && disks > given.stripe;
  return {given.stripe, copies ? given.copy_share : 0};
}

Admission::Admission(const config::Settings& settings, storage::Store& store)
    : store_(store), on_disks_(layout_of(settings).stripe > 0), array_(array_options(settings)) {
  check();
}

tl::expected<ReservationPtr, std::string_view> Admission::admit(const Profile& profile,
                                                                bool may_relay) {
  const streams::Video wanted = describe(profile);
  ReleasableLock lock(mutex_);
  // With every disk lost, only the link can be full.
  streams::Admission decided = wanted.home ? array_.admit(storage::now().time_since_epoch(), wanted)
                                           : streams::Admission{array_.admit_relayed(wanted)};
  drop(decided.drop);
  if (decided.make) copies_[decided.make->copy.serial] = {decided.make->copy};
  const bool relayed = !decided.reservation && may_relay;
  if (relayed) decided.reservation = array_.admit_relayed(wanted);
  ++(!decided.reservation ? counts_.refused : relayed ? counts_.relayed : counts_.admitted);
  lock.unlock();

  if (decided.make) make_copy(decided.make->copy, profile);
  if (!decided.reservation) return tl::unexpected(streams::describe(decided.reservation.error()));
  return reservation_for(*decided.reservation, wanted, relayed);
}

ReservationPtr Admission::duplicate(const Reservation& reservation) {
  const Lock lock(mutex_);
  ++counts_.admitted;
  return reservation_for(array_.impose(reservation.video_), reservation.video_, false);
}

void Admission::change(Reservation& reservation, const Profile& profile) {
  const streams::Video wanted = describe(profile);
  const Lock lock(mutex_);
  // A relayed stream reads from no disk, which is also what a video with no home gets.
  reservation.video_ =
      reservation.relayed ? streams::Video{0, wanted.bytes, wanted.demand} : wanted;
  array_.release(reservation.id_);
  reservation.id_ = array_.impose(reservation.video_);
}

std::optional<std::size_t> Admission::group_of(const Reservation& reservation) const {
  const Lock lock(mutex_);
  return on_disks_ ? array_.group_of(reservation.id_) : std::nullopt;
}

void Admission::check() {
  if (!on_disks_) return;
  const auto disks = store_.disk_stats().disks;
  const Lock lock(mutex_);
  disk_ids_.resize(disks.size(), UINT64_MAX);
  for (std::size_t i = 0; i < disks.size(); ++i) {
    // A disk that comes back is empty, and has a new id.
    if (std::exchange(disk_ids_[i], disks[i].id) == disks[i].id) continue;
    drop(array_.disk_lost(i));
    if (disks[i].id != 0) array_.disk_back(i);
  }
  std::vector<Copy> outdated;
  for (const auto& [serial, made] : copies_) {
    if (std::ranges::any_of(made.objects, &storage::Object::dropped)) outdated.push_back(made.copy);
  }
  for (const Copy& copy : outdated) array_.copy_failed(copy);
  drop(outdated);
}

metrics::StreamStats Admission::stats() const {
  const Lock lock(mutex_);
  metrics::StreamStats stats = counts_;
  stats.streams = array_.link_load().streams();
  stats.bytes_per_second = array_.link_load().mean_rate();
  for (std::size_t i = 0; i < disk_ids_.size(); ++i) {
    const streams::GroupLoad load = array_.load(i * array_.groups() / disk_ids_.size());
    stats.disks.push_back({load.streams, load.busy, load.copies});
  }
  return stats;
}

streams::Video Admission::describe(const Profile& profile) const {
  return {profile.video, profile.bytes, profile.demand,
          on_disks_ ? store_.copies().home_of(profile.video) : 0};
}

ReservationPtr Admission::reservation_for(std::uint64_t id, streams::Video video, bool relayed) {
  ReservationPtr made(new Reservation(relayed), [this](const Reservation* reservation) {
    const std::unique_ptr<const Reservation> owned(reservation);
    const Lock lock(mutex_);
    array_.release(reservation->id_);
  });
  made->id_ = id;
  made->video_ = std::move(video);
  return made;
}

void Admission::drop(const std::vector<Copy>& copies) {
  for (const Copy& copy : copies) {
    copies_.erase(copy.serial);
    store_.copies().drop(copy.serial);
  }
}

void Admission::make_copy(const Copy& copy, const Profile& profile) {
  const auto listing = profile.listing.lock();
  std::vector<std::string> keys;
  if (!listing) keys.push_back(profile.key);
  for (std::size_t i = 0; listing && i < listing->files.size(); ++i)
    keys.push_back(listing->files[i].address.key);
  store_.objects().load_all(std::move(keys), [this, copy, listing, bytes = profile.bytes](
                                                 std::vector<storage::ObjectPtr> objects) {
    // Its block chooses each segment's disk in a stripe.
    for (std::size_t i = 0; listing && i < objects.size(); ++i) {
      if (objects[i]) objects[i]->set_video(listing->video, listing->files[i].block);
    }
    start_copy(copy, std::move(objects), bytes);
  });
}

void Admission::start_copy(const Copy& copy, std::vector<storage::ObjectPtr> objects,
                           std::uint64_t bytes) {
  const bool worthwhile = is_mostly_held(objects);
  std::erase(objects, nullptr);
  const Lock lock(mutex_);
  const auto made = copies_.find(copy.serial);
  if (made == copies_.end()) return;
  if (!worthwhile) {
    array_.copy_failed(copy);
    return drop({copy});
  }
  made->second.objects = objects;
  store_.copies().make(copy.serial, objects, copy.group, bytes, [this, copy](bool succeeded) {
    const Lock lock(mutex_);
    if (succeeded && array_.copy_finished(copy)) {
      ++counts_.copies_made;
      return;
    }
    array_.copy_failed(copy);
    drop({copy});
  });
}

}  // namespace tessera::server
