#include "server/admin/client.hpp"

#include <boost/algorithm/string/replace.hpp>

#include "server/http/text_body.hpp"
#include "server/origin/channel.hpp"

namespace tessera::server {
namespace {

constexpr std::chrono::seconds kConnectLimit{5};

Task<Result<AdminReply>> post(const config::Origin& admin, const OriginRequest& request,
                              config::Duration patience) {
  const auto tls = make_tls_context("");
  const auto channel = co_await Channel::open(admin, tls.get(), kConnectLimit);
  if (!channel) co_return tl::unexpected(channel.error());
  const auto response = co_await (*channel)->ask(request, patience);
  if (!response) co_return tl::unexpected(response.error());
  auto body = co_await read_all(**channel, UINT64_MAX);
  if (!body) co_return tl::unexpected(body.error());
  co_return AdminReply{response->head.status, std::move(**body)};
}

Task<> keep(Task<Result<AdminReply>> task, Result<AdminReply>& reply) {
  reply = co_await std::move(task);
}

}  // namespace

tl::expected<AdminReply, std::string> post_json(const config::Origin& admin, std::string_view path,
                                                std::string_view token, std::string_view body,
                                                config::Duration patience) {
  TextBody text{std::string(body)};
  OriginRequest request{"POST", std::string(path), {}, &text, body.size()};
  request.headers.add("Content-Type", "application/json");
  if (!token.empty()) request.headers.add("Authorization", "Bearer " + std::string(token));
  Result<AdminReply> reply = fail(500, "the request was not made");
  boost::asio::io_context loop(1);
  spawn(loop.get_executor(), keep(post(admin, request, patience), reply));
  loop.run();
  if (reply) return *reply;
  return tl::unexpected(
      boost::replace_first_copy(reply.error().message, "origin", "admin listener " + admin.name));
}

}  // namespace tessera::server
