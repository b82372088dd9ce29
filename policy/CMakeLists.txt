find_package(ZLIB REQUIRED)
find_package(pugixml REQUIRED)
pkg_check_modules(clp REQUIRED IMPORTED_TARGET clp)
tessera_library(policy Boost::json PkgConfig::xxhash ZLIB::ZLIB PkgConfig::clp pugixml::pugixml)
