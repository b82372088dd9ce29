#pragma once

#include <boost/json/fwd.hpp>
#include <string>

#include "server/base/failure.hpp"
#include "server/base/task.hpp"
#include "server/proxy/services.hpp"

namespace tessera::server {
class Proxy;
}

// What an operator can ask for. Each gives the JSON of its answer.
namespace tessera::server::admin {

/// Answers once the purge would survive a crash.
[[nodiscard]] Task<Result<std::string>> purge(const Services& services,
                                              const boost::json::object& order);

/// Fetches the order's URLs one after another.
[[nodiscard]] Task<Result<std::string>> warm(const config::Settings& settings, Proxy& proxy,
                                             const boost::json::object& order);

/// What is held of the object at `url`. Counts as no request for it.
[[nodiscard]] Task<Result<std::string>> inspect(const Services& services, std::string url);

/// The objects that have had the most hits of late.
[[nodiscard]] std::string top();

}  // namespace tessera::server::admin
