#pragma once

#include <gtest/gtest.h>

#include <string_view>
#include <tuple>
#include <vector>

#include "server/http/headers.hpp"

namespace tessera::server {

/// Header fields as a table writes them: "Name: value" each.
using Lines = std::vector<std::string_view>;

inline Headers headers_of(const Lines& lines) {
  Headers headers;
  for (const std::string_view line : lines) {
    headers.add(line.substr(0, line.find(':')), line.substr(line.find(':') + 2));
  }
  return headers;
}

/// Runs `check` on each row, and names a failing row by its index.
template <class Row>
void for_rows(const std::vector<Row>& rows, const auto& check) {
  for (std::size_t i = 0; i < rows.size(); ++i) {
    SCOPED_TRACE(testing::Message() << "row " << i);
    std::apply(check, rows[i]);
  }
}

}  // namespace tessera::server
