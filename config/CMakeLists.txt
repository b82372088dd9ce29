find_package(yaml-cpp REQUIRED)
tessera_library(config tessera_policy tessera_resize yaml-cpp Boost::url)
