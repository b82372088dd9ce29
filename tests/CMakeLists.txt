find_package(GTest REQUIRED)

tessera_shared_headers(test_headers <gmock/gmock.h> <gtest/gtest.h>)
target_compile_options(test_headers PRIVATE -O0)
target_link_libraries(test_headers PRIVATE GTest::gmock)

# One test program for each library, of the files in unit/<library>/.
foreach(library policy resize config storage server)
  file(GLOB sources CONFIGURE_DEPENDS unit/${library}/*.cpp)
  if(sources)
    add_executable(${library}_test ${sources})
    target_compile_options(${library}_test PRIVATE -O0)
    target_precompile_headers(${library}_test REUSE_FROM test_headers)
    target_compile_definitions(${library}_test PRIVATE TESSERA_SOURCE_DIR="${PROJECT_SOURCE_DIR}")
    target_link_libraries(${library}_test PRIVATE tessera_${library} GTest::gmock GTest::gtest_main)
    add_test(NAME ${library} COMMAND ${library}_test)
  endif()
endforeach()
# Not all of its flags: with -pthread, GCC refuses the precompiled headers.
target_include_directories(resize_test SYSTEM PRIVATE ${vips_INCLUDE_DIRS})

add_library(failing_disk MODULE tools/failing_disk.cpp)
add_library(lock_profile MODULE bench/support/lock_profile.cpp)
