#include "policy/streams/cadence.hpp"

#include <algorithm>
#include <utility>

namespace tessera::policy::streams {
namespace {

/// A change between two answers this close has a known time. An expected one may be this late.
constexpr Seconds kCloseEnough{1.25};
/// Each change is looked for this much sooner than the last, so that the looks stay close behind.
constexpr Seconds kCreep{0.04};
constexpr Seconds kRetry{0.25};
constexpr double kSameDuration = 0.05;
constexpr unsigned kChangesToTrust = 2;

}  // namespace

std::optional<Seconds> Cadence::note(Seconds now, std::uint64_t next_sequence, Seconds duration) {
  const bool was_just_asked = now - std::exchange(asked_at_, now) <= kCloseEnough;
  if (next_sequence != next_sequence_) {
    const Seconds interval = now - changed_by_.value_or(now);
    const bool is_on_time = next_sequence == next_sequence_ + 1 && duration > kCloseEnough &&
                            std::chrono::abs(duration - duration_) <= kSameDuration * duration &&
                            interval >= 0.75 * duration && interval <= duration + kCloseEnough;
    changes_on_time_ = is_on_time ? changes_on_time_ + 1 : 0;
    if (was_just_asked) {
      changed_by_ = now;
    } else {
      changed_by_ = is_on_time
                        ? std::optional(now - interval + std::min(interval, duration - kCreep))
                        : std::nullopt;
    }
    next_sequence_ = next_sequence;
    duration_ = duration;
  }
  if (changes_on_time_ < kChangesToTrust) return std::nullopt;
  const Seconds due = *changed_by_ + duration_ - kCreep;
  return now > due + kCloseEnough ? std::nullopt : std::optional(std::max(due, now + kRetry));
}

}  // namespace tessera::policy::streams
