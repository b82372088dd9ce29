#include "policy/base/percent.hpp"
#include "server/http/target.hpp"
#include "tests/fuzz/fuzz.hpp"

using namespace tessera::server;

void check(std::string_view input) {
  const auto url = split_url(input);
  if (!url) return;
  const auto path = canonical_path(url->target.substr(0, url->target.find('?')));
  if (!path) return;
  assert(canonical_path(*path).value() == *path);
  assert((tessera::policy::percent_decode(*path) + '/').find("/../") == std::string::npos);
  for (const char c : *path) assert(c > ' ' && c < 127);
  for (const std::string& member : query_members(url->target)) {
    assert(query_members('?' + member) == std::vector{member});
  }
}
