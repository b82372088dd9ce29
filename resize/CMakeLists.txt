pkg_check_modules(vips REQUIRED IMPORTED_TARGET vips-cpp)
pkg_check_modules(codecs REQUIRED IMPORTED_TARGET lcms2 libjpeg zlib)
pkg_check_modules(seccomp REQUIRED IMPORTED_TARGET libseccomp)

tessera_library(resize)
target_link_libraries(tessera_resize PRIVATE PkgConfig::vips PkgConfig::codecs PkgConfig::seccomp
                                             PkgConfig::xxhash)
