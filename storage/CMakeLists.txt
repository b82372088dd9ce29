pkg_check_modules(rocksdb REQUIRED IMPORTED_TARGET rocksdb)
tessera_library(storage tessera_policy PkgConfig::rocksdb PkgConfig::xxhash spdlog::spdlog)
