#include "server/clients/address.hpp"

#include "tests/fuzz/fuzz.hpp"

using namespace tessera;

void check(std::string_view input) {
  static const config::Settings settings{.trusted_proxies = {*config::Network::parse("10.0.0.1")}};
  for (const auto& [name, appended] :
       {std::pair("X-Forwarded-For", "192.0.2.7"), std::pair("Forwarded", "for=192.0.2.7")}) {
    server::Request request{.peer = settings.trusted_proxies.front().base};
    request.headers.add(name, input);
    std::ignore = server::find_client(settings, request);
    // Nothing that a client writes outweighs what the proxy appends.
    request.headers.add(name, appended);
    assert(server::find_client(settings, request).to_string() == "192.0.2.7");
  }
}
