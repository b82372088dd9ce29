// Each line of the input goes to the parser of whichever formats its first line suits.

#include "policy/logs/formats/formats.hpp"
#include "tests/fuzz/fuzz.hpp"

using namespace tessera::policy;

void check(std::string_view input) {
  for (const auto detect : {detect_archive_log, detect_common_log, detect_csv, detect_w3c_log}) {
    std::string_view text = input;
    try {
      const LineParser parse = detect(take_until(text, "\n"), {});
      while (parse && !text.empty()) {
        const auto entry = parse(take_until(text, "\n"));
        assert(!entry || !entry->object.empty());
      }
    } catch (const BadLine& bad) {
      assert(*bad.what() != '\0');
    }
  }
}
