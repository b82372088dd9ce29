#include "policy/base/utf16.hpp"

#include <iconv.h>

#include <cerrno>
#include <cstdint>
#include <memory>
#include <system_error>

namespace tessera::policy {

void decode_utf16(std::string_view& bytes, std::endian order, std::string& out) {
  iconv_t opened = iconv_open("UTF-8", order == std::endian::little ? "UTF-16LE" : "UTF-16BE");
  if (reinterpret_cast<std::intptr_t>(opened) == -1) {
    throw std::system_error(errno, std::generic_category(), "cannot decode UTF-16");
  }
  const std::unique_ptr<void, int (*)(iconv_t)> converter(opened, iconv_close);

  char* from = const_cast<char*>(bytes.data());  // iconv only reads it.
  std::size_t unread = bytes.size();
  std::size_t room = 2 * bytes.size();
  out.resize(out.size() + room);
  char* to = out.data() + out.size() - room;
  iconv(converter.get(), &from, &unread, &to, &room);
  out.resize(out.size() - room);
  bytes.remove_prefix(bytes.size() - unread);
}

}  // namespace tessera::policy
