#pragma once

#include <cstdint>
#include <map>
#include <memory>
#include <optional>
#include <set>
#include <string_view>
#include <tl/expected.hpp>
#include <unordered_map>
#include <vector>

#include "policy/streams/loss.hpp"
#include "policy/streams/request_rates.hpp"

namespace tessera::policy::streams {

/// Group g is the `stripe` disks from `g * stripe` on. Without striping it is disk g.
using Group = std::size_t;
/// Never 0 and never reused.
using Reservation = std::uint64_t;

/// What is done about a video that no copy can carry.
enum class Tracking : std::uint8_t {
  none,            ///< No second copy is made. First copies are replaced as with `implicit_lru`.
  implicit_lru,    ///< A copy replaces that of the video least recently requested.
  implicit_lfu,    ///< A copy replaces that of the video least often requested.
  explicit_rates,  ///< Copies go to the videos with the highest request rates for each copy.
};

/// "none", "lru", "lfu" or "explicit".
[[nodiscard]] std::string_view name_of(Tracking tracking);

struct ArrayDisk {
  DiskModel model;
  std::uint64_t copy_bytes = 0;  ///< Room for the copies that the array orders.
};

struct ArrayOptions {
  std::vector<ArrayDisk> disks;
  int stripe = 1;                 ///< Divides the number of disks. A group is as its poorest disk.
  double link_rate = kUnlimited;  ///< Bytes a second.
  double loss = kDefaultLoss;     ///< Of a stream's group and the link together.
  Tracking tracking = Tracking::none;
  Seconds ageing{3600};  ///< The longest of any video, for `explicit_rates`.
};

struct Video {
  std::uint64_t id = 0;
  std::uint64_t bytes = 0;
  std::shared_ptr<const Demand> demand;  ///< Of one stream. May differ from call to call.
  /// Where the caller keeps, or will fill, a copy of its own, which is outside `copy_bytes` and is
  /// never dropped. With none, the array orders the first copy too.
  std::optional<Group> home;
};

/// A copy that the array ordered.
struct Copy {
  std::uint64_t video = 0;
  Group group = 0;
  std::uint64_t serial = 0;  ///< Tells it from earlier copies in the same place.
  bool operator==(const Copy&) const = default;
};

struct CopyOrder {
  Copy copy;
  std::optional<Group> from;  ///< Empty for the origin, which a video with a home never is.
};

enum class Refusal : std::uint8_t { link_full, disks_full, no_copy };
/// A static phrase for operators.
[[nodiscard]] std::string_view describe(Refusal refusal);

struct Admission {
  tl::expected<Reservation, Refusal> reservation;
  // Only with a refusal:
  std::vector<Copy> drop;         ///< Copies to delete first. They carry no stream.
  std::optional<CopyOrder> make;  ///< A copy to make; then call `copy_finished` or `copy_failed`.
};

struct GroupLoad {
  int streams = 0;
  double mean_rate = 0;  ///< Bytes a second.
  double busy = 0;       ///< The share of a mean round spent seeking and reading.
  double loss = 0;
  std::size_t copies = 0;  ///< With those being made, without homes.
  std::uint64_t copy_bytes = 0;
  bool lost = false;
};

/// Admits streams to some disks behind a link, and decides which videos get copies where. It does
/// no I/O, is told the time, and is not thread-safe.
///
/// A reservation lasts until it is released, whatever happens to its video or disk. The cost of an
/// admission does not grow with the number of streams; a refusal that looks for copies to drop
/// sorts them. The bandwidth of making a copy is not reserved; a video gains one at a time.
class Array {
 public:
  explicit Array(ArrayOptions options);

  /// Counts a request for `video`, and reserves a stream on its least busy copy that can carry it.
  [[nodiscard]] Admission admit(Seconds now, const Video& video);
  /// Tries again for a request that `admit` has counted. Orders nothing.
  [[nodiscard]] tl::expected<Reservation, Refusal> retry(const Video& video);
  /// Reserves for a stream that is playing already, even if it does not fit.
  [[nodiscard]] Reservation impose(const Video& video);
  /// Reserves the link alone, for a stream relayed from the origin.
  [[nodiscard]] tl::expected<Reservation, Refusal> admit_relayed(const Video& video);
  /// Ignores one that is released already.
  void release(Reservation reservation);

  /// Where the stream reads now. Empty if that is the origin, or it is released.
  [[nodiscard]] std::optional<Group> group_of(Reservation reservation) const;

  /// False if the copy was dropped meanwhile: delete it.
  [[nodiscard]] bool copy_finished(const Copy& copy);
  /// Gives up a copy, finished or not. Its streams move as in `disk_lost`.
  void copy_failed(const Copy& copy);
  /// After a purge. Returns the video's copies, to delete; their streams move as in `disk_lost`.
  [[nodiscard]] std::vector<Copy> forget(std::uint64_t video);

  /// Takes the disk's group out of use and returns its copies, to delete. Each of its streams
  /// moves to the least busy other copy, even if it does not fit, or else to the origin.
  [[nodiscard]] std::vector<Copy> disk_lost(std::size_t disk);
  void disk_back(std::size_t disk);

  [[nodiscard]] std::size_t groups() const { return groups_.size(); }
  [[nodiscard]] GroupLoad load(Group group) const;
  /// All streams.
  [[nodiscard]] const Demand& link_load() const { return link_; }
  /// The finished ones, without the home.
  [[nodiscard]] std::vector<Copy> copies_of(std::uint64_t video) const;

 private:
  struct Stored {
    std::uint64_t serial = 0;
    std::uint64_t bytes = 0;
    bool finished = false;
  };
  /// Kept while the video has a copy or a stream.
  struct Title {
    std::optional<Group> home;
    std::map<Group, Stored> copies;
    std::map<Group, std::set<Reservation>> streams;  ///< Holds no empty set.
    Seconds last_request{};
    std::uint64_t requests = 0;

    [[nodiscard]] bool unused() const { return copies.empty() && streams.empty(); }
    /// How many groups have it or are getting it.
    [[nodiscard]] std::size_t places() const {
      return copies.size() + (home && !copies.contains(*home) ? 1 : 0);
    }
  };
  struct Stream {
    std::uint64_t video = 0;
    std::shared_ptr<const Demand> demand;
    std::optional<Group> group;
  };
  struct DiskGroup {
    DiskModel model;
    std::uint64_t room = 0;
    std::uint64_t used = 0;
    std::size_t copies = 0;
    Demand load;
    std::set<std::size_t> lost_disks;
  };
  /// Which copies a new one may not displace.
  struct Protected {
    std::map<std::uint64_t, std::size_t> targets;  ///< Those of a video with no more than this.
    double worth = kUnlimited;                     ///< Those worth this or more.
  };

  // Streams, in array.cpp.
  Title& title_of(const Video& video);
  void drop_if_unused(std::uint64_t video);
  [[nodiscard]] double busy(Group group) const;
  void sort_by_load(std::vector<Group>& groups) const;
  /// The groups that can be read for `title`, least busy first.
  [[nodiscard]] std::vector<Group> sources(const Title& title) const;
  /// The loss that the link leaves to a group if `demand` joins. Negative if it is full.
  [[nodiscard]] double loss_allowance(const Demand& demand) const;
  [[nodiscard]] bool fits(Group group, const Demand& demand, double allowance) const;
  [[nodiscard]] tl::expected<Reservation, Refusal> reserve(const Video& video, const Title& title);
  Reservation open(const Video& video, std::optional<Group> group);
  void move(Reservation reservation, std::optional<Group> to);
  /// Moves the streams off `group`, which is no longer one of the sources.
  void evacuate(Title& title, Group group);

  // Copies, in array_copies.cpp.
  void order_copy(const Video& video, Title& title, Admission& admission);
  [[nodiscard]] std::vector<Group> destinations(const Video& video, const Title& title) const;
  /// What the tracking makes of each of `title`'s copies. The least recently requested loses a tie.
  [[nodiscard]] double worth(std::uint64_t video, const Title& title) const;
  /// The copies that may be dropped from `groups`, those least worth keeping first.
  [[nodiscard]] std::vector<Copy> victims(const std::vector<Group>& groups,
                                          const Protected& kept) const;
  [[nodiscard]] std::optional<Group> make_room(std::uint64_t bytes,
                                               const std::vector<Group>& groups,
                                               const Protected& kept, std::vector<Copy>& dropped);
  [[nodiscard]] Stored* find(const Copy& copy);
  void discard(const Copy& copy);

  ArrayOptions options_;
  std::vector<DiskGroup> groups_;
  Demand link_;
  std::unordered_map<std::uint64_t, Title> titles_;
  std::unordered_map<Reservation, Stream> streams_;
  RequestRates rates_;
  std::uint64_t last_number_ = 0;  ///< Of reservations and copies.
};

}  // namespace tessera::policy::streams
