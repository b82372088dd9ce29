#include "server/admin/cluster.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <boost/asio/io_context.hpp>
#include <boost/asio/ip/tcp.hpp>
#include <boost/json/parse.hpp>
#include <boost/json/serialize.hpp>
#include <future>
#include <set>

#include "server/admin/client.hpp"

namespace tessera::server {
namespace {

namespace ip = boost::asio::ip;
namespace json = boost::json;

/// Of one family, since a node may have an address in both. Empty if the name is unknown.
std::set<ip::address> addresses_of(const std::string& host) {
  boost::asio::io_context loop(1);
  boost::system::error_code unknown;
  std::set<ip::address> v4;
  std::set<ip::address> v6;
  for (const auto& entry : ip::tcp::resolver(loop).resolve(host, "", {}, unknown)) {
    const ip::address address = entry.endpoint().address();
    (address.is_v4() ? v4 : v6).insert(address);
  }
  return v4.size() >= v6.size() ? v4 : v6;
}

std::vector<config::Origin> nodes_behind(const config::Origin& listener) {
  // A certificate is checked against the name, so an https listener keeps its name.
  if (listener.kind != config::Origin::Kind::http) return {listener};
  const auto addresses = addresses_of(listener.host);
  if (addresses.size() < 2) return {listener};
  std::vector<config::Origin> nodes;
  for (const ip::address& address : addresses) {
    config::Origin& node = nodes.emplace_back(listener);
    node.host = address.to_string();
    node.name = fmt::format("http://{}:{}{}", address.is_v6() ? '[' + node.host + ']' : node.host,
                            node.port, node.base_path);
  }
  return nodes;
}

}  // namespace

Cluster::Cluster(const std::vector<config::Origin>& listeners, std::string token,
                 config::Duration patience)
    : token_(std::move(token)), patience_(patience) {
  std::set<std::string> names;
  for (const config::Origin& listener : listeners) {
    for (config::Origin& admin : nodes_behind(listener)) {
      if (names.insert(admin.name).second) nodes_.push_back({std::move(admin)});
    }
  }
}

void Cluster::post(std::string_view path, const json::object& order, const char* expected) {
  const std::string text = json::serialize(order);
  std::vector<std::future<void>> calls;
  for (Node& node : nodes_) {
    if (node.failed()) continue;
    calls.push_back(std::async(std::launch::async, [&] { ask(node, path, text, expected); }));
  }
  for (std::future<void>& call : calls) call.get();
}

std::size_t Cluster::failures() const { return std::ranges::count_if(nodes_, &Node::failed); }

void Cluster::ask(Node& node, std::string_view path, std::string_view order,
                  const char* expected) const {
  const auto reply = post_json(node.admin, path, token_, order, patience_);
  if (!reply) {
    node.error = reply.error();
    return;
  }
  node.status = reply->status;
  json::error_code error;
  const json::value answer = json::parse(reply->body, error);
  if (reply->status != 200) {
    node.error = fmt::format("{} answered {}: {:.200}", node.admin.name, reply->status,
                             reply->body.substr(0, reply->body.find('\n')));
  } else if (error || !answer.is_object() || !answer.get_object().contains(expected)) {
    node.error = node.admin.name + " is not Tessera's admin listener";
  } else {
    node.answer = answer.get_object();
  }
}

}  // namespace tessera::server
