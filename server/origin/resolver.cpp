#include "server/origin/resolver.hpp"

#include <algorithm>
#include <boost/asio/ip/tcp.hpp>

#include "config/units.hpp"

namespace tessera::server {
namespace {

namespace ip = boost::asio::ip;

constexpr std::chrono::seconds kLifetime{30};
constexpr std::chrono::seconds kShortestLifetime{1};
constexpr std::chrono::hours kLongestOutage{1};

Resolver::Answer ask_system(const std::string& host) {
  boost::asio::io_context context;
  boost::system::error_code error;
  const auto ask = [&](const std::string& name) {
    return ip::tcp::resolver(context).resolve(name, "0", ip::tcp::resolver::numeric_service, error);
  };
  auto found = ask(host);
  // Names below localhost are loopback (RFC 6761), which glibc does not know. The system is asked
  // first, because a container network can give such a name to another container.
  if (found.empty() && host.ends_with(".localhost")) found = ask("localhost");
  if (found.empty()) return tl::unexpected(error.message());
  std::vector<Resolver::Address> addresses;
  for (const auto& entry : found) addresses.push_back(entry.endpoint().address());
  return addresses;
}

}  // namespace

Resolver::Resolver() : Resolver(ask_system, std::chrono::steady_clock::now) {}

Resolver::Resolver(std::function<Answer(const std::string&)> look_up, std::function<Time()> now)
    : look_up_(std::move(look_up)), now_(std::move(now)) {}

Task<Resolver::Answer> Resolver::resolve(const std::string& host, std::chrono::milliseconds limit) {
  boost::system::error_code not_literal;
  const Address literal = ip::make_address(host, not_literal);
  if (!not_literal) co_return std::vector<Address>(1, literal);

  Name* name = nullptr;
  std::uint64_t epoch = 0;
  {
    const Lock lock(mutex_);
    name = &names_[host];
    if (now_() >= name->refresh_at && !std::exchange(name->refreshing, true)) {
      threads_.post([this, host, name] { refresh(host, *name); });
    }
    // An address left unused for long may have passed to another server.
    const bool usable = found_within(*name, name->error.empty() ? 2 * kLifetime : kLongestOutage);
    if (!name->refreshing || usable) co_return answer_for(*name, limit);
    epoch = name->refreshed.epoch();
  }
  static_cast<void>(co_await name->refreshed.wait_for(epoch, limit));
  const Lock lock(mutex_);
  co_return answer_for(*name, limit);
}

bool Resolver::found_within(const Name& name, std::chrono::seconds age) const {
  return !name.addresses.empty() && now_() - name.found_at < age;
}

Resolver::Answer Resolver::answer_for(const Name& name, std::chrono::milliseconds limit) const {
  if (found_within(name, kLongestOutage)) return name.addresses;
  if (!name.error.empty()) return tl::unexpected(name.error);
  return tl::unexpected("timed out after " + config::format_duration(limit));
}

void Resolver::note_unreachable(const std::string& host, const Address& address) {
  const Lock lock(mutex_);
  const auto known = names_.find(host);
  if (known == names_.end()) return;
  Name& name = known->second;
  std::ranges::stable_partition(name.addresses, [&](const Address& a) { return a != address; });
  if (name.error.empty()) name.refresh_at = name.found_at + kShortestLifetime;
}

void Resolver::refresh(const std::string& host, Name& name) {
  Answer answer = look_up_(host);
  const Lock lock(mutex_);
  name.refreshing = false;
  name.refresh_at = now_() + (answer ? kLifetime : kShortestLifetime);
  name.error = answer ? "" : answer.error();
  if (answer) name.found_at = now_();
  // The same addresses keep their order, in which the unreachable are last.
  if (answer && !std::ranges::is_permutation(*answer, name.addresses)) {
    name.addresses = std::move(*answer);
  }
  // Under the lock, so that a waiter for the next look-up cannot take this for its end.
  name.refreshed.notify();
}

}  // namespace tessera::server
