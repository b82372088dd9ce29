#pragma once

// Include this in place of spdlog. With fmt 9, every file that logs would compile the whole of the
// formatter again, which takes about two seconds; logging.cpp does that once.

#include <fmt/format.h>
#include <spdlog/spdlog.h>

#if FMT_VERSION / 10000 == 9
extern template void fmt::detail::vformat_to<char>(fmt::detail::buffer<char>&, fmt::string_view,
                                                   fmt::format_args, fmt::detail::locale_ref);
#endif
