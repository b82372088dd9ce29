cmake_minimum_required(VERSION 3.25)
project(tessera VERSION 0.1.0 LANGUAGES CXX)

option(TESSERA_TESTS "Build the unit tests and benchmarks" OFF)
set(TESSERA_SANITIZE "" CACHE STRING "Sanitizers to build with: address,undefined or thread")

if(NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE Release CACHE STRING "Build type" FORCE)
endif()
set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_EXTENSIONS OFF)
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)
# Assertions stay on: a broken invariant must stop the daemon before it sends wrong bytes.
set(CMAKE_CXX_FLAGS_RELEASE "-O2")

add_compile_options(-Wall -Wextra -Wno-missing-field-initializers)
# GCC collects its garbage once it has 128 MiB, which the precompiled headers alone exceed.
add_compile_options($<$<CXX_COMPILER_ID:GNU>:--param=ggc-min-heapsize=524288>)
if(TESSERA_SANITIZE)
  set(CMAKE_CXX_FLAGS_RELEASE "-O1 -g1 -fno-omit-frame-pointer")
  add_compile_options(-fsanitize=${TESSERA_SANITIZE} -fno-sanitize-recover=all)
  if(TESSERA_SANITIZE MATCHES undefined)
    # This check opens a pipe, and blames sound objects while a test has used up the descriptors.
    add_compile_options(-fno-sanitize=vptr)
  endif()
  add_link_options(-fsanitize=${TESSERA_SANITIZE})
endif()
include_directories(${PROJECT_SOURCE_DIR})

include(GNUInstallDirs)
find_package(PkgConfig REQUIRED)
find_package(Threads REQUIRED)
find_package(Boost 1.81 REQUIRED CONFIG COMPONENTS json url)
find_package(OpenSSL 3 REQUIRED)
find_package(fmt REQUIRED)
find_package(spdlog REQUIRED)
find_package(tl-expected REQUIRED)
pkg_check_modules(xxhash REQUIRED IMPORTED_TARGET libxxhash)

# Only standard and third-party headers are precompiled, so that no edit rebuilds everything.
set(common_headers
    <algorithm> <array> <atomic> <chrono> <cmath> <condition_variable> <deque> <filesystem>
    <functional> <map> <memory> <mutex> <optional> <set> <shared_mutex> <span> <string>
    <string_view> <thread> <unordered_map> <utility> <variant> <vector>
    <fmt/format.h> <tl/expected.hpp>)

# Precompiles the common headers and any others given, for targets to REUSE_FROM <name>.
function(tessera_shared_headers name)
  file(CONFIGURE OUTPUT ${name}.cpp CONTENT "")
  add_library(${name} OBJECT ${CMAKE_CURRENT_BINARY_DIR}/${name}.cpp)
  target_link_libraries(${name} PRIVATE fmt::fmt tl::expected Threads::Threads)
  target_precompile_headers(${name} PRIVATE ${common_headers} ${ARGN})
endfunction()
tessera_shared_headers(library_headers)

# Makes the library tessera_<name> of every source below the current folder, but the program's own.
function(tessera_library name)
  file(GLOB_RECURSE sources CONFIGURE_DEPENDS RELATIVE ${CMAKE_CURRENT_SOURCE_DIR} *.cpp)
  list(FILTER sources EXCLUDE REGEX "^(main\\.cpp$|commands/)")
  add_library(tessera_${name} STATIC ${sources})
  target_link_libraries(tessera_${name} PUBLIC fmt::fmt tl::expected Threads::Threads ${ARGN})
endfunction()

add_subdirectory(policy)
add_subdirectory(resize)
add_subdirectory(config)
add_subdirectory(storage)
add_subdirectory(server)
# Not resize: libvips adds -pthread, with which GCC refuses these, and it is too small for its own.
foreach(library policy config storage)
  target_precompile_headers(tessera_${library} REUSE_FROM library_headers)
endforeach()

if(TESSERA_TESTS)
  enable_testing()
  add_subdirectory(tests)
endif()
