# Builds the files of this folder into tessera_server, as admin::page_files().
file(GLOB page_files CONFIGURE_DEPENDS ${CMAKE_CURRENT_LIST_DIR}/*.html
     ${CMAKE_CURRENT_LIST_DIR}/*.css ${CMAKE_CURRENT_LIST_DIR}/*.js)
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${page_files})

set(entries "")
foreach(file ${page_files})
  cmake_path(GET file FILENAME name)
  file(READ ${file} text)
  string(APPEND entries "{\"${name}\", R\"embedded(${text})embedded\"},\n")
endforeach()

file(CONFIGURE OUTPUT page_files.cpp @ONLY CONTENT [[
#include "server/admin/status_page.hpp"

std::span<const tessera::server::admin::PageFile> tessera::server::admin::page_files() {
  static constexpr PageFile kFiles[] = {@entries@};
  return kFiles;
}
]])
target_sources(tessera_server PRIVATE ${CMAKE_CURRENT_BINARY_DIR}/page_files.cpp)
