find_package(ZLIB REQUIRED)
pkg_check_modules(clp REQUIRED IMPORTED_TARGET clp)
tessera_library(policy Boost::json PkgConfig::xxhash ZLIB::ZLIB PkgConfig::clp)
