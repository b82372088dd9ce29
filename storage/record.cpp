#include "storage/record.hpp"

#include <algorithm>
#include <type_traits>

namespace tessera::storage {
namespace {

// Each type lists its fields once, for both directions.

template <class Codec, class T>
  requires std::is_same_v<std::remove_const_t<T>, Record>
void visit(Codec& codec, T& r) {
  auto& f = r.freshness;
  codec(r.key, r.origin, r.version, r.purge_sequence, r.chunk_size, r.status, r.length, r.headers,
        r.validator, f.born_at, f.lifetime, f.stale_while_revalidate, f.stale_if_error,
        f.must_revalidate, r.tags, r.vary, r.alternatives);
}

template <class Codec, class T>
  requires std::is_same_v<std::remove_const_t<T>, Location>
void visit(Codec& codec, T& l) {
  codec(l.version, l.bytes, l.checksum, l.disk, l.file, l.stored_at, l.description);
}

template <class Codec, class T>
  requires std::is_same_v<std::remove_const_t<T>, Purge>
void visit(Codec& codec, T& p) {
  codec(p.scope, p.value, p.soft, p.sequence);
}

template <class T>
concept Number = std::is_integral_v<T> || std::is_enum_v<T>;

class Writer {
 public:
  void operator()(const auto&... fields) { (put(fields), ...); }
  std::string bytes;

 private:
  void put(Number auto value) {
    auto rest = static_cast<std::uint64_t>(value);
    for (; rest >= 0x80; rest >>= 7) bytes.push_back(static_cast<char>(rest | 0x80));
    bytes.push_back(static_cast<char>(rest));
  }
  void put(Duration value) { put(value.count()); }
  void put(Time value) { put(value.time_since_epoch()); }
  void put(const std::optional<std::uint64_t>& value) { put(value ? *value + 1 : 0); }
  void put(const std::string& text) {
    put(text.size());
    bytes += text;
  }
  void put(const std::vector<std::string>& texts) {
    put(texts.size());
    for (const auto& text : texts) put(text);
  }
};

class Reader {
 public:
  explicit Reader(std::string_view bytes) : rest_(bytes) {}
  void operator()(auto&... fields) { (get(fields), ...); }
  [[nodiscard]] bool read_exactly_all() const { return good_ && rest_.empty(); }

 private:
  std::uint64_t number() {
    std::uint64_t value = 0;
    for (unsigned shift = 0; shift < 64 && !rest_.empty(); shift += 7) {
      const auto byte = static_cast<std::uint8_t>(rest_.front());
      rest_.remove_prefix(1);
      value |= static_cast<std::uint64_t>(byte & 0x7f) << shift;
      if (byte < 0x80) return value;
    }
    good_ = false;
    return 0;
  }
  std::size_t count() {
    const std::uint64_t value = number();
    good_ = good_ && value <= rest_.size();
    return good_ ? value : 0;
  }
  template <Number T>
  void get(T& value) {
    value = static_cast<T>(number());
  }
  void get(Duration& value) { value = Duration(static_cast<Duration::rep>(number())); }
  void get(Time& value) { value = Time(Duration(static_cast<Duration::rep>(number()))); }
  void get(std::optional<std::uint64_t>& value) {
    if (const std::uint64_t stored = number()) value = stored - 1;
  }
  void get(std::string& text) {
    const std::size_t size = count();
    text = rest_.substr(0, size);
    rest_.remove_prefix(size);
  }
  void get(std::vector<std::string>& texts) {
    texts.resize(count());
    for (auto& text : texts) get(text);
  }

  std::string_view rest_;
  bool good_ = true;
};

std::string encode_fields(const auto& value) {
  Writer writer;
  visit(writer, value);
  return std::move(writer.bytes);
}

template <class T>
std::optional<T> decode_fields(std::string_view bytes) {
  T value;
  Reader reader(bytes);
  visit(reader, value);
  return reader.read_exactly_all() ? std::optional(std::move(value)) : std::nullopt;
}

}  // namespace

std::uint64_t Record::chunk_bytes(PartId index) const {
  if (!length) return chunk_size;
  return std::min(chunk_size, *length - std::min(*length, index * chunk_size));
}

std::string encode(const Record& record) { return encode_fields(record); }
std::string encode(const Location& location) { return encode_fields(location); }
std::string encode(const Purge& purge) { return encode_fields(purge); }

std::optional<Record> decode_record(std::string_view bytes) {
  auto record = decode_fields<Record>(bytes);
  return record && record->chunk_size > 0 ? record : std::nullopt;
}

std::optional<Location> decode_location(std::string_view bytes) {
  return decode_fields<Location>(bytes);
}

std::optional<Purge> decode_purge(std::string_view bytes) {
  auto purge = decode_fields<Purge>(bytes);
  return purge && purge->scope <= Purge::Scope::tag ? purge : std::nullopt;
}

}  // namespace tessera::storage
