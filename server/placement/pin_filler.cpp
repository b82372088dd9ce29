#include "server/placement/pin_filler.hpp"

#include "server/cache/proxy.hpp"
#include "server/cache/warming.hpp"

namespace tessera::server {
namespace {

namespace chrono = std::chrono;

/// How often the clock is read while `placement.hours` are awaited.
constexpr chrono::seconds kPause{5};

int hour_of_day() {
  const auto now = storage::now();
  return static_cast<int>((now - chrono::floor<chrono::days>(now)) / chrono::hours(1));
}

}  // namespace

void PinFiller::replace(std::vector<Pin> pins) {
  {
    const std::lock_guard lock(mutex_);
    pins_ = std::make_shared<const std::vector<Pin>>(std::move(pins));
    next_ = 0;
  }
  replaced_.notify();
}

std::size_t PinFiller::pending() const {
  const std::lock_guard lock(mutex_);
  return pins_->size() - next_;
}

Task<> PinFiller::run() {
  while (true) {
    const auto epoch = replaced_.epoch();
    std::unique_lock lock(mutex_);
    const auto pins = pins_;
    const std::size_t index = next_;
    lock.unlock();
    if (index == pins->size()) {
      co_await replaced_.wait(epoch);
    } else if (const bool done = co_await fill((*pins)[index]); done) {
      lock.lock();
      if (pins == pins_) ++next_;
    } else {
      static_cast<void>(co_await replaced_.wait_for(epoch, kPause));
    }
  }
}

Task<bool> PinFiller::fill(const Pin& pin) {
  storage::Store& store = proxy_.services().store;
  const config::Placement& settings = proxy_.services().settings.placement;
  const auto load = [&](auto done) { store.load(pin.key, std::move(done)); };
  const auto object = co_await await_callback<storage::ObjectPtr>(load);
  const bool remake = is_second_hand(pin, object);
  if (!remake && is_in_place(pin, object)) co_return true;
  const bool only_to_memory = !remake && object && object->holds(pin.last);
  if (!only_to_memory && !settings.hours.include(hour_of_day())) co_return false;
  if (remake) {
    std::function<void(std::function<void()>)> evict = [&](std::function<void()> done) {
      store.evict(object, pin.first, std::move(done));
    };
    co_await suspend(std::move(evict));
  }

  const auto began = chrono::steady_clock::now();
  WarmingExchange exchange(pin.request);
  co_await proxy_.warm(exchange);
  proxy_.flush_hits();
  std::uint64_t moved = exchange.outcome() == "HIT" ? 0 : exchange.bytes();
  if (pin.transform && exchange.outcome() == "MISS") {
    if (const auto source = store.find(pin.key)) moved += source->record()->length.value_or(0);
  }
  const chrono::duration<double> due(static_cast<double>(moved) /
                                     static_cast<double>(settings.rate));
  auto rest = chrono::ceil<config::Duration>(due - (chrono::steady_clock::now() - began));
  if (exchange.response().status >= 500) rest = chrono::seconds(1);
  if (rest > config::Duration::zero()) co_await sleep_for(rest);
  co_return true;
}

}  // namespace tessera::server
