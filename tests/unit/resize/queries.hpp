#pragma once

#include <sstream>
#include <string>

#include "resize/transform.hpp"

namespace tessera::resize {

inline Parameters split_query(const std::string& query) {
  Parameters parameters;
  std::istringstream rest(query);
  for (std::string pair; std::getline(rest, pair, '&');) {
    parameters.emplace_back(pair.substr(0, pair.find('=')), pair.substr(pair.find('=') + 1));
  }
  return parameters;
}

inline Transform transform_of(const std::string& query, const Options& options = {},
                              const Hints& hints = {}) {
  return parse_request(split_query(query), hints, options).value().transform;
}

}  // namespace tessera::resize
