find_package(yaml-cpp REQUIRED)
# Not by pkg-config, whose -pthread would void the precompiled headers.
find_library(re2 re2 REQUIRED)
tessera_library(config tessera_policy tessera_resize yaml-cpp Boost::url ${re2})
