#pragma once

#include "policy/policy.hpp"

namespace tessera::policy {

// Each is in a file of this folder; registry.cpp gives them their names.
std::unique_ptr<Policy> make_adaptive(const Options& options);
std::unique_ptr<Policy> make_cafe(const Options& options);
std::unique_ptr<Policy> make_fifo(const Options& options);
std::unique_ptr<Policy> make_ic(const Options& options);
std::unique_ptr<Policy> make_icc(const Options& options);
std::unique_ptr<Policy> make_lef(const Options& options);
std::unique_ptr<Policy> make_lfu(const Options& options);
std::unique_ptr<Policy> make_lru(const Options& options);
std::unique_ptr<Policy> make_s3fifo(const Options& options);
std::unique_ptr<Policy> make_sieve(const Options& options);
std::unique_ptr<Policy> make_xlru(const Options& options);

}  // namespace tessera::policy
