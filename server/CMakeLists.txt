find_package(CLI11 REQUIRED)
pkg_check_modules(prometheus REQUIRED IMPORTED_TARGET prometheus-cpp-core)
pkg_check_modules(nghttp2 REQUIRED IMPORTED_TARGET libnghttp2)
tessera_library(server tessera_config tessera_storage tessera_resize Boost::json Boost::url
                OpenSSL::SSL CLI11::CLI11 PkgConfig::prometheus PkgConfig::nghttp2)

include(admin/page/embed.cmake)

# GCC 12 takes Asio's coroutine frame allocator for a mismatched pair.
target_compile_options(tessera_server PRIVATE $<$<CXX_COMPILER_ID:GNU>:-Wno-mismatched-new-delete>)

add_executable(tessera main.cpp)
set_target_properties(tessera PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR})
target_compile_definitions(tessera PRIVATE TESSERA_VERSION="${PROJECT_VERSION}")
target_link_libraries(tessera PRIVATE tessera_server)
if(NOT TESSERA_SANITIZE)
  pkg_check_modules(jemalloc REQUIRED IMPORTED_TARGET jemalloc)
  target_link_libraries(tessera PRIVATE PkgConfig::jemalloc)
endif()
install(TARGETS tessera)
