find_package(CLI11 REQUIRED)
pkg_check_modules(prometheus REQUIRED IMPORTED_TARGET prometheus-cpp-core)
pkg_check_modules(nghttp2 REQUIRED IMPORTED_TARGET libnghttp2)
pkg_check_modules(brotli REQUIRED IMPORTED_TARGET libbrotlienc)
find_package(ZLIB REQUIRED)
tessera_library(server tessera_config tessera_storage tessera_resize Boost::json Boost::url
                OpenSSL::SSL PkgConfig::prometheus PkgConfig::nghttp2 PkgConfig::brotli ZLIB::ZLIB)
target_precompile_headers(tessera_server PRIVATE ${common_headers} <spdlog/spdlog.h>
                          <boost/asio/awaitable.hpp> <boost/asio/io_context.hpp>
                          <boost/asio/ip/tcp.hpp> <boost/asio/post.hpp>
                          <boost/asio/redirect_error.hpp> <boost/asio/use_awaitable.hpp>)

include(admin/page/embed.cmake)

# GCC 12 takes Asio's coroutine frame allocator for a mismatched pair.
target_compile_options(tessera_server PRIVATE $<$<CXX_COMPILER_ID:GNU>:-Wno-mismatched-new-delete>)

# The commands only read flags and call the libraries, and CLI11 is slow to optimise.
file(GLOB_RECURSE commands CONFIGURE_DEPENDS commands/*.cpp)
add_library(tessera_commands STATIC main.cpp ${commands})
target_compile_options(tessera_commands PRIVATE -O0)
target_precompile_headers(tessera_commands PRIVATE ${common_headers} <CLI/CLI.hpp>)
target_link_libraries(tessera_commands PRIVATE tessera_server CLI11::CLI11)
set_property(SOURCE main.cpp PROPERTY COMPILE_DEFINITIONS TESSERA_VERSION="${PROJECT_VERSION}")

# The commands' unoptimised copies of inline functions must serve nobody else. The linker keeps the
# first copy that it meets, so the libraries' objects go first; and --exclude-libs hides the rest
# from shared libraries, or RocksDB would call them in place of its own.
add_executable(tessera)
foreach(library server storage config resize policy)
  target_sources(tessera PRIVATE $<TARGET_OBJECTS:tessera_${library}>)
endforeach()
if(NOT TESSERA_SANITIZE MATCHES thread)
  # TSan names RocksDB in a stack, and so can suppress it, only if that calls instrumented copies.
  target_link_options(tessera PRIVATE LINKER:--exclude-libs,libtessera_commands.a)
endif()
set_target_properties(tessera PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR})
target_link_libraries(tessera PRIVATE tessera_commands)
if(NOT TESSERA_SANITIZE)
  pkg_check_modules(jemalloc REQUIRED IMPORTED_TARGET jemalloc)
  target_link_libraries(tessera PRIVATE PkgConfig::jemalloc)
endif()
install(TARGETS tessera)
