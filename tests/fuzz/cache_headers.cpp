#include "server/http/cache_control.hpp"
#include "server/http/date.hpp"
#include "server/http/headers.hpp"
#include "tests/fuzz/fuzz.hpp"

using namespace tessera::server;

void check(std::string_view input) {
  const CacheControl control = parse_cache_control(input);
  assert(!control.max_age ||
         (control.max_age->count() >= 0 && control.max_age->count() <= 1L << 31));
  if (const auto date = parse_date(input); date && date->time_since_epoch().count() >= 0) {
    const std::string text = format_date(*date);
    assert(text.size() != 29 || parse_date(text) == date);
  }
  Headers headers;
  headers.add("Connection", input);
  headers.add("X", input);
  assert(headers.view().fields().size() == 2);
  assert(end_to_end(headers.view()).view().fields().size() <= 1);
}
