#include "policy/placement/pinning.hpp"

#include <algorithm>
#include <utility>

namespace tessera::policy {

Pinning::Pinning(std::unique_ptr<Policy> dynamic, std::uint64_t capacity)
    : dynamic_(std::move(dynamic)), capacity_(capacity), dynamic_capacity_(capacity) {}

void Pinning::set_share(double share, Seconds now) {
  share_ = share;
  shed_excess(now);
}

void Pinning::pin(ChunkId id) {
  pins_.try_emplace(id, 0);
  const std::uint64_t bytes = dynamic_->bytes_held(id);
  if (bytes > 0 && hold(id, bytes)) dynamic_->erase(id);
}

void Pinning::unpin(ChunkId id, Seconds now) {
  const auto pin = pins_.find(id);
  if (pin == pins_.end()) return;
  hand_over(*pin, now);
  pins_.erase(pin);
}

Decision Pinning::decide(const Request& request) {
  const Request rest = dynamic_part(request);
  std::uint64_t awaited = 0;
  for (const Chunk& chunk : rest.chunks) {
    if (dynamic_->contains({rest.object, chunk.part})) continue;
    if (!is_pinned({rest.object, chunk.part})) return dynamic_->decide(rest);
    awaited += chunk.bytes;
  }
  if (awaited > 0 && fits(awaited)) return {true, "pinned by the plan"};
  return dynamic_->decide(rest);
}

void Pinning::record(const Request& request) {
  const Request rest = dynamic_part(request);
  pinned_hits_ += request.chunks.size() - rest.chunks.size();
  if (!rest.chunks.empty()) dynamic_->record(rest);
}

bool Pinning::admit(const Request& request, Chunk chunk, std::vector<ChunkId>& evicted) {
  const ChunkId id{request.object, chunk.part};
  if (contains(id)) return true;
  const bool pinned = hold(id, chunk.bytes);
  resize_dynamic(request.time, evicted);
  return pinned || dynamic_->admit(dynamic_part(request), chunk, evicted);
}

void Pinning::restore(ChunkId id, std::uint64_t bytes, Seconds stored_at) {
  if (!contains(id) && !hold(id, bytes)) dynamic_->restore(id, bytes, stored_at);
}

void Pinning::erase(ChunkId id) {
  if (const auto pin = pins_.find(id); pin != pins_.end()) {
    pinned_bytes_ -= std::exchange(pin->second, 0);
  }
  dynamic_->erase(id);
}

void Pinning::set_capacity(std::uint64_t bytes, Seconds now, std::vector<ChunkId>& evicted) {
  capacity_ = bytes;
  shed_excess(now);
  dynamic_capacity_ = capacity_ - pinned_bytes_;
  dynamic_->set_capacity(dynamic_capacity_, now, evicted);
}

std::uint64_t Pinning::bytes_held(ChunkId id) const {
  return holds_pinned(id) ? pins_.at(id) : dynamic_->bytes_held(id);
}

bool Pinning::holds_pinned(ChunkId id) const {
  if (pinned_bytes_ == 0) return false;
  const auto pin = pins_.find(id);
  return pin != pins_.end() && pin->second > 0;
}

bool Pinning::fits(std::uint64_t more_bytes) const {
  return static_cast<double>(pinned_bytes_ + more_bytes) <= share_ * static_cast<double>(capacity_);
}

bool Pinning::hold(ChunkId id, std::uint64_t bytes) {
  const auto pin = pins_.find(id);
  if (pin == pins_.end() || bytes == 0 || !fits(bytes)) return false;
  pinned_bytes_ += pin->second = bytes;
  return true;
}

void Pinning::hand_over(Pins::value_type& pin, Seconds now) {
  if (pin.second == 0) return;
  dynamic_->restore(pin.first, pin.second, now);
  pinned_bytes_ -= std::exchange(pin.second, 0);
}

void Pinning::shed_excess(Seconds now) {
  for (auto pin = pins_.begin(); !fits(0); ++pin) hand_over(*pin, now);
}

Request Pinning::dynamic_part(const Request& request) {
  if (pinned_bytes_ == 0) return request;
  unpinned_.clear();
  for (const Chunk& chunk : request.chunks) {
    if (!holds_pinned({request.object, chunk.part})) unpinned_.push_back(chunk);
  }
  Request rest = request;
  rest.chunks = unpinned_;
  return rest;
}

/// Only admitting may evict, so that is when the dynamic policy learns what is left for it.
void Pinning::resize_dynamic(Seconds now, std::vector<ChunkId>& evicted) {
  if (dynamic_capacity_ != capacity_ - pinned_bytes_) set_capacity(capacity_, now, evicted);
}

}  // namespace tessera::policy
