#include "server/http/media_type.hpp"

#include <algorithm>
#include <unordered_map>
#include "config/route_table.hpp"
#include "server/http/target.hpp"

namespace tessera::server {
namespace {

const std::unordered_map<std::string_view, std::string_view> kTypes{
    {"jpg", "image/jpeg"},
    {"jpeg", "image/jpeg"},
    {"png", "image/png"},
    {"webp", "image/webp"},
    {"gif", "image/gif"},
    {"avif", "image/avif"},
    {"heic", "image/heic"},
    {"heif", "image/heif"},
    {"tif", "image/tiff"},
    {"tiff", "image/tiff"},
    {"apng", "image/apng"},
    {"bmp", "image/bmp"},
    {"jxl", "image/jxl"},
    {"svg", "image/svg+xml"},
    {"ico", "image/x-icon"},
    {"mp4", "video/mp4"},
    {"m4v", "video/mp4"},
    {"m4s", "video/iso.segment"},
    {"ts", "video/mp2t"},
    {"webm", "video/webm"},
    {"mov", "video/quicktime"},
    {"mkv", "video/x-matroska"},
    {"ogv", "video/ogg"},
    {"avi", "video/x-msvideo"},
    {"flv", "video/x-flv"},
    {"mpg", "video/mpeg"},
    {"mpeg", "video/mpeg"},
    {"3gp", "video/3gpp"},
    {"cmfv", "video/mp4"},
    {"cmfa", "audio/mp4"},
    {"flac", "audio/flac"},
    {"opus", "audio/ogg"},
    {"oga", "audio/ogg"},
    {"wav", "audio/wav"},
    {"weba", "audio/webm"},
    {"mp3", "audio/mpeg"},
    {"m4a", "audio/mp4"},
    {"aac", "audio/aac"},
    {"ogg", "audio/ogg"},
    {"m3u8", "application/vnd.apple.mpegurl"},
    {"mpd", "application/dash+xml"},
    {"vtt", "text/vtt"},
    {"srt", "application/x-subrip"},
    {"ttml", "application/ttml+xml"},
    {"htm", "text/html"},
    {"html", "text/html"},
    {"css", "text/css"},
    {"js", "text/javascript"},
    {"mjs", "text/javascript"},
    {"wasm", "application/wasm"},
    {"csv", "text/csv"},
    {"xml", "application/xml"},
    {"map", "application/json"},
    {"webmanifest", "application/manifest+json"},
    {"zip", "application/zip"},
    {"ttf", "font/ttf"},
    {"otf", "font/otf"},
    {"woff", "font/woff"},
    {"txt", "text/plain"},
    {"json", "application/json"},
    {"pdf", "application/pdf"},
    {"woff2", "font/woff2"}};

}  // namespace

std::string_view media_type_of(std::string_view target) {
  const auto known = kTypes.find(config::extension_of(path_of(target)));
  return known != kTypes.end() ? known->second : "application/octet-stream";
}

std::string_view media_type_of(std::string_view target, HeaderView response) {
  const std::string_view stated = essence(response.get("Content-Type").value_or(""));
  return stated.empty() || stated.ends_with("/octet-stream") ? media_type_of(target) : stated;
}

bool is_media_type(std::string_view type) {
  return is_one_of(type.substr(0, 6), {"image/", "video/", "audio/"});
}

bool is_playlist_type(std::string_view type) {
  return is_one_of(essence(type), {"application/vnd.apple.mpegurl", "application/x-mpegurl",
                                   "audio/mpegurl", "audio/x-mpegurl", "application/dash+xml"});
}

bool is_text_type(std::string_view type) {
  if (is_media_type(type))
    return is_one_of(type, {"image/svg+xml", "audio/mpegurl", "audio/x-mpegurl"});
  if (is_one_of(type.substr(0, 5), {"text/"})) return !is_one_of(type, {"text/event-stream"});
  return is_one_of(type.substr(type.rfind('+') + 1), {"xml", "json"}) || is_playlist_type(type) ||
         is_one_of(type, {"application/json", "application/xml", "application/javascript",
                          "application/x-javascript", "application/wasm", "application/x-subrip",
                          "font/ttf", "font/otf"});
}

std::string_view essence(std::string_view type) {
  return {type.begin(), std::ranges::find_if(type, [](char c) { return c == ';' || c == ' '; })};
}

}  // namespace tessera::server
