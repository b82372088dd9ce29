#include "policy/media/manifest.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>
#include <limits>
#include <map>
#include <memory>
#include <pugixml.hpp>
#include <stdexcept>
#include <utility>

#include "policy/base/text.hpp"
#include "policy/media/uri.hpp"
#include "policy/streams/loss.hpp"

namespace tessera::policy::media {
namespace {

using XmlNode = pugi::xml_node;
constexpr auto kNotFound = std::string_view::npos;
constexpr std::size_t kLongestName = 256;
constexpr auto kUnbounded = std::numeric_limits<std::uint64_t>::max();

class Malformed : public std::runtime_error {
 public:
  template <typename... Values>
  explicit Malformed(fmt::format_string<Values...> format, Values&&... values)
      : std::runtime_error(fmt::format(format, std::forward<Values>(values)...)) {}
};

std::uint64_t checked_sum(std::uint64_t a, std::uint64_t b) {
  if (b > kUnbounded - a) throw Malformed("a time, number or range overflows");
  return a + b;
}

/// For each prefix, whether its declarations in force name DASH, innermost last.
using Prefixes = std::map<std::string_view, std::vector<bool>>;

/// Leaves DASH's elements with their local names and all others with none.
void strip_prefixes(XmlNode node, Prefixes& prefixes, std::size_t depth = 1) {
  if (depth > kDeepestNesting) throw Malformed("elements nest over {} deep", kDeepestNesting);
  std::vector<std::string_view> declared;
  for (const pugi::xml_attribute attribute : node.attributes()) {
    std::string_view prefix = attribute.name();
    if (take_until(prefix, ":") != "xmlns") continue;
    prefixes[prefix].push_back(lower_case(attribute.value()) == "urn:mpeg:dash:schema:mpd:2011");
    declared.push_back(prefix);
  }
  std::string_view name = node.name();
  const std::string_view prefix = name.find(':') == kNotFound ? "" : take_until(name, ":");
  const auto found = prefixes.find(prefix);
  const bool undeclared = found == prefixes.end() || found->second.empty();
  const bool dash = undeclared ? prefix.empty() : found->second.back();
  node.set_name(std::string(dash ? name : "").c_str());
  for (const XmlNode child : node.children()) {
    if (child.type() == pugi::node_element) strip_prefixes(child, prefixes, depth + 1);
  }
  for (const std::string_view each : declared) prefixes[each].pop_back();
}

template <typename Number = std::uint64_t>
std::optional<Number> number_of(XmlNode node, const char* name) {
  const pugi::xml_attribute attribute = node.attribute(name);
  if (!attribute) return std::nullopt;
  if (const auto number = to_number<Number>(trim(attribute.value()))) return number;
  throw Malformed("{}@{} needs a whole number in range", node.name(), name);
}

/// Reads an xs:duration such as P1DT2H3.5S. Years and months have no fixed length, so must be 0.
std::optional<Seconds> seconds_of(XmlNode node, const char* name) {
  const pugi::xml_attribute attribute = node.attribute(name);
  if (!attribute) return std::nullopt;
  std::string_view text = trim(attribute.value());
  bool valid = take_until(text, "P").empty() && !text.empty();
  const auto take = [&valid](std::string_view& part, std::string_view unit) {
    if (part.find(unit) == kNotFound) return 0.0;
    const double count = to_number<double>(take_until(part, unit)).value_or(-1);
    valid = valid && count >= 0 && count < 1e10;
    return count;
  };
  std::string_view date = take_until(text, "T");
  if (take(date, "Y") != 0 || take(date, "M") != 0) valid = false;
  double seconds = take(date, "D") * 86400;
  seconds += take(text, "H") * 3600;
  seconds += take(text, "M") * 60;
  seconds += take(text, "S");
  if (valid && date.empty() && text.empty()) return Seconds(seconds);
  throw Malformed("{}@{} needs a duration in days or less", node.name(), name);
}

bool says_incomplete(XmlNode node) {
  const std::string_view value = trim(node.attribute("availabilityTimeComplete").value());
  return value == "false" || value == "0";
}

/// Segments of one duration, back to back: an S element. Times are in ticks of the timescale.
struct SegmentRun {
  std::optional<std::uint64_t> time, number;
  std::uint64_t duration = 0;
  std::optional<std::uint64_t> count;  ///< None if it repeats until the next run or Period.
};

std::vector<SegmentRun> read_timeline(XmlNode timeline) {
  std::vector<SegmentRun> runs;
  for (const XmlNode s : timeline.children("S")) {
    SegmentRun run{number_of(s, "t"), number_of(s, "n"), number_of(s, "d").value_or(0)};
    const auto repeats = number_of<std::int64_t>(s, "r").value_or(0);
    if (repeats >= 0) run.count = static_cast<std::uint64_t>(repeats) + 1;
    if (run.duration == 0) throw Malformed("S@d is missing or 0");
    if (number_of(s, "k").value_or(1) != 1) throw Malformed("S@k is not supported");
    runs.push_back(run);
  }
  return runs;
}

/// A SegmentURL or Initialization element.
struct SegmentUrl {
  std::string_view uri;
  std::optional<Segment::Range> range;
};

SegmentUrl read_location(XmlNode node, const char* uri_name, const char* range_name) {
  SegmentUrl location{trim(node.attribute(uri_name).value())};
  if (const pugi::xml_attribute range = node.attribute(range_name)) {
    std::string_view text = trim(range.value());
    const auto first = to_number<std::uint64_t>(take_until(text, "-"));
    const auto last = to_number<std::uint64_t>(text);
    if (!first || !last || *last < *first) throw Malformed("{} must be FIRST-LAST", range_name);
    location.range = {*first, checked_sum(*last, 1) - *first};
  }
  return location;
}

std::vector<SegmentUrl> read_locations(XmlNode list) {
  std::vector<SegmentUrl> locations;
  for (const XmlNode url : list.children("SegmentURL"))
    locations.push_back(read_location(url, "media", "mediaRange"));
  return locations;
}

/// What a SegmentTemplate or SegmentList says, over what it inherits. Each element is parsed once
/// and shared, or many Representations under a large one would take quadratic time.
struct Addressing {
  std::string_view kind;  ///< The element's name.
  std::string_view media;
  std::string_view initialisation_template;
  std::optional<SegmentUrl> initialisation;
  std::uint64_t timescale = 1, time_offset = 0, start_number = 1, end_number = kUnbounded;
  std::uint64_t duration = 0;
  std::int64_t first_delay = 0;  ///< From the Period's start to the first segment's.
  std::shared_ptr<const std::vector<SegmentRun>> timeline;
  std::shared_ptr<const std::vector<SegmentUrl>> locations;

  void overlay(XmlNode node) {
    if (kind != node.name()) *this = {.kind = node.name()};
    if (const pugi::xml_attribute given = node.attribute("media")) media = trim(given.value());
    if (const auto given = node.attribute("initialization"))
      initialisation_template = trim(given.value());
    if (const XmlNode given = node.child("Initialization"))
      initialisation = read_location(given, "sourceURL", "range");
    timescale = number_of(node, "timescale").value_or(timescale);
    if (timescale == 0) throw Malformed("{}@timescale is 0", kind);
    time_offset = number_of(node, "presentationTimeOffset").value_or(time_offset);
    start_number = number_of(node, "startNumber").value_or(start_number);
    end_number = number_of(node, "endNumber").value_or(end_number);
    first_delay = number_of<std::int64_t>(node, "eptDelta").value_or(first_delay);
    if (const auto given = number_of(node, "duration")) {
      if (*given == 0) throw Malformed("{}@duration is 0", kind);
      duration = *given;
      timeline.reset();
    }
    if (const XmlNode given = node.child("SegmentTimeline")) {
      timeline = std::make_shared<std::vector<SegmentRun>>(read_timeline(given));
    }
    if (kind == "SegmentList" && node.child("SegmentURL")) {
      locations = std::make_shared<std::vector<SegmentUrl>>(read_locations(node));
    }
  }

  [[nodiscard]] bool is_templated() const { return kind == "SegmentTemplate" && !media.empty(); }

  [[nodiscard]] Seconds seconds(std::uint64_t ticks) const {
    return Seconds(static_cast<double>(ticks) / static_cast<double>(timescale));
  }
};

/// What holds at one level of MPD, Period, AdaptationSet and Representation.
struct Scope {
  std::string base;
  Addressing addressing;
  std::optional<Seconds> period_length;  ///< None in a dynamic manifest.
  bool incomplete = false;
  std::string_view period;  ///< Its id, or else its start.
  std::string_view type;    ///< Of the content, or a media type.
};

/// How many segments start within `span`. A manifest rounds its durations, so a last millisecond
/// is no evidence of another segment.
std::uint64_t count_within(Seconds span, Seconds each) {
  const double count = std::ceil((span - std::chrono::milliseconds(1)) / each);
  return static_cast<std::uint64_t>(std::clamp(count, 0.0, kMostSegments + 1.0));
}

/// When a segment plays, and what a template calls it.
struct SegmentTiming {
  std::uint64_t number = 0;
  std::optional<std::uint64_t> time;  ///< Only a timeline gives it exactly.
  Seconds duration{};
};

/// Gives `add` each slot of the timeline until it returns false.
void walk_timeline(const Scope& scope, bool live, const auto& add) {
  const Addressing& addressing = scope.addressing;
  const std::vector<SegmentRun>& runs = *addressing.timeline;
  std::uint64_t time = 0;
  std::uint64_t number = addressing.start_number;
  for (auto run = runs.begin(); run != runs.end(); ++run) {
    const bool jumps = run != runs.begin() && run->number.value_or(number) != number;
    if (live && (jumps || !run->count)) return;
    time = run->time.value_or(time);
    number = run->number.value_or(number);
    const Seconds each = addressing.seconds(run->duration);
    std::uint64_t count = 0;
    if (run->count) {
      count = *run->count;
    } else if (run + 1 != runs.end()) {
      const std::uint64_t until = run[1].time.value_or(0);
      if (until <= time) throw Malformed("a negative S@r needs a later S@t after it");
      count = (until - time - 1) / run->duration + 1;
    } else if (scope.period_length) {
      const Seconds start = addressing.seconds(time) - addressing.seconds(addressing.time_offset);
      count = count_within(*scope.period_length - start, each);
    } else if (addressing.end_number != kUnbounded) {
      count = kUnbounded;
    }
    for (; count > 0; --count) {
      if (!add(SegmentTiming{number, time, each})) return;
      number = checked_sum(number, 1);
      time = checked_sum(time, run->duration);
    }
  }
}

/// Calls `add` for each segment of a Period that has no timeline. It is cut evenly, or is one
/// segment if no duration is given.
void walk_evenly(const Scope& scope, bool live, const auto& add) {
  const Addressing& addressing = scope.addressing;
  if (live && !addressing.locations) return;
  const Seconds each = addressing.seconds(addressing.duration);
  Seconds length = scope.period_length.value_or(Seconds(0));
  if (addressing.duration == 0) {
    if (addressing.locations && addressing.locations->size() > 1) {
      throw Malformed("SegmentList has neither a duration nor a timeline");
    }
    if (addressing.locations || scope.period_length)
      add(SegmentTiming{addressing.start_number, {}, length});
    return;
  }
  std::uint64_t count = 0;
  if (scope.period_length) {
    length -= addressing.seconds(1) * static_cast<double>(addressing.first_delay);
    count = count_within(length, each);
  }
  const std::uint64_t in_period = count;
  if (addressing.locations || (!scope.period_length && addressing.end_number != kUnbounded)) {
    count = kUnbounded;
  }
  for (std::uint64_t i = 0; i < count; ++i) {
    const Seconds left = i + 1 == in_period ? length - each * static_cast<double>(i) : each;
    if (!add(SegmentTiming{checked_sum(addressing.start_number, i), {}, std::min(each, left)}))
      return;
  }
}

/// The values of a template's identifiers that hold for a whole Representation.
struct Representation {
  std::string_view id;
  std::optional<std::uint64_t> bandwidth;
};

/// The value of what stands between two dollar signs.
std::string substitute(std::string_view tag, const Representation& owner,
                       const SegmentTiming& slot) {
  if (tag.empty()) return "$";
  if (tag == "RepresentationID" && !owner.id.empty()) return std::string(owner.id);
  const std::string_view name = tag.substr(0, tag.find('%'));
  std::optional<std::uint64_t> value;
  if (name == "Number") value = slot.number;
  if (name == "Time") value = slot.time;
  if (name == "Bandwidth") value = owner.bandwidth;
  if (!value) throw Malformed("a template's identifier has no value: {:?}", tag.substr(0, 32));
  const std::string_view format = tag.substr(name.size());
  if (format.empty() || format == "%d") return std::to_string(*value);
  if (format.starts_with("%0") && format.ends_with('d')) {
    const auto width = to_number<std::size_t>(format.substr(2, format.size() - 3));
    if (width && *width <= kWidestPadding) return fmt::format("{:0{}}", *value, *width);
  }
  throw Malformed("a template's padding must be %0Nd with N up to {}", kWidestPadding);
}

void check_length(std::size_t size) {
  if (size > kLongestUri) throw Malformed("a URI is over {} bytes", kLongestUri);
}

std::string expand(std::string_view pattern, const Representation& owner,
                   const SegmentTiming& slot) {
  std::string uri;
  while (pattern.find('$') != kNotFound) {
    uri += take_until(pattern, "$");
    if (pattern.find('$') == kNotFound) throw Malformed("a template has an unpaired $");
    uri += substitute(take_until(pattern, "$"), owner, slot);
    check_length(uri.size());
  }
  return uri.append(pattern);
}

Track track_of(std::string_view type) {
  if (type.empty() || type.starts_with("video")) return Track::main;
  return type.starts_with("audio") ? Track::audio : Track::other;
}

/// Descends from the MPD to each Representation, counting against the limits as it goes.
class ManifestReader {
 public:
  [[nodiscard]] std::vector<Playlist> read(XmlNode mpd) && {
    const std::string_view type = trim(mpd.attribute("type").as_string("static"));
    if (type != "static" && type != "dynamic") throw Malformed("MPD@type is unknown");
    live_ = type == "dynamic";
    broadcast_ = trim(mpd.attribute("availabilityStartTime").value()).substr(0, kLongestName);
    const Scope whole = enter({}, mpd);
    if (!live_) end_ = seconds_of(mpd, "mediaPresentationDuration");
    for (const XmlNode period : mpd.children("Period")) {
      Scope in_period = enter(whole, period);
      in_period.period = period.attribute("id").as_string(period.attribute("start").value());
      if (!live_) in_period.period_length = measure_next(period);
      for (const XmlNode set : period.children("AdaptationSet")) {
        const Scope in_set = enter(in_period, set);
        for (const XmlNode node : set.children("Representation")) list(enter(in_set, node), node);
      }
    }
    return std::move(playlists_);
  }

 private:
  /// The length of `period`. Periods must come in order: one may start where the last ended.
  std::optional<Seconds> measure_next(XmlNode period) {
    auto start = seconds_of(period, "start");
    if (!start) start = next_start_;
    period_start_ = start.value_or(period_start_);
    auto length = seconds_of(period, "duration");
    const XmlNode next = period.next_sibling("Period");
    const auto end = next ? seconds_of(next, "start") : end_;
    if (start && end) length = std::clamp(*end - *start, {}, length.value_or(Seconds::max()));
    next_start_ = start && length ? std::optional(*start + *length) : std::nullopt;
    return length;
  }

  Scope enter(Scope scope, XmlNode level) {
    if (const XmlNode base = level.child("BaseURL")) {
      std::string text;  // Comments and CDATA split it.
      for (const XmlNode piece : base.children()) text += piece.value();
      scope.base = resolve(scope.base, trim(text));
      scope.incomplete |= says_incomplete(base);
    }
    for (const char* name : {"mimeType", "contentType"}) {
      if (const pugi::xml_attribute given = level.attribute(name)) scope.type = given.value();
    }
    for (const char* kind : {"SegmentBase", "SegmentList", "SegmentTemplate"}) {
      if (const XmlNode node = level.child(kind)) {
        scope.addressing.overlay(node);
        scope.incomplete |= says_incomplete(node);
      }
    }
    return scope;
  }

  void list(const Scope& scope, XmlNode node) {
    const Addressing& addressing = scope.addressing;
    const Representation owner{node.attribute("id").value(), number_of(node, "bandwidth")};
    Playlist playlist{.ended = !live_,
                      .broadcast = std::string(broadcast_),
                      .track = track_of(scope.type),
                      .rate = static_cast<double>(std::min<std::uint64_t>(
                                  owner.bandwidth.value_or(0), UINT32_MAX)) /
                              8,
                      .start = period_start_};
    if (addressing.is_templated() || addressing.locations) {
      playlist.is_numbered = addressing.media.find("$Number") != kNotFound;
      if (!live_ || !scope.incomplete) list_segments(scope, owner, playlist);
      if (live_ && addressing.is_templated()) note_naming(scope, owner, playlist);
    } else if (!live_ && node.child("BaseURL") && !scope.base.empty()) {
      append(playlist, {resolve(scope.base, ""), std::min(scope.period_length.value_or(Seconds(0)),
                                                          streams::kLongestVideo)});
    }
    if (playlist.segments.empty() && !playlist.naming) return;
    note_initialisation(scope, owner, playlist);
    // An id is optional here, and Periods of a static manifest need have no name.
    playlist.name = fmt::format("{} {}", scope.period.substr(0, kLongestName),
                                owner.id.substr(0, kLongestName));
    if (const unsigned earlier = names_[playlist.name]++)
      playlist.name += fmt::format(" {}", earlier);
    if (playlists_.size() == kMostRenditions)
      throw Malformed("there are over {} renditions", kMostRenditions);
    playlists_.push_back(std::move(playlist));
  }

  void note_naming(const Scope& scope, const Representation& owner, Playlist& playlist) {
    const Addressing& addressing = scope.addressing;
    const bool has_runs = addressing.timeline && !addressing.timeline->empty();
    const std::uint64_t ticks =
        has_runs ? addressing.timeline->back().duration : addressing.duration;
    const bool is_by_time = addressing.media.find("$Time") != kNotFound;
    if (ticks == 0 || is_by_time == playlist.is_numbered) return;
    spend(addressing.media.size());
    const std::string uri =
        expand(addressing.media, owner, {Naming::kPlaceholder, Naming::kPlaceholder});
    playlist.naming = {resolve(scope.base, uri), is_by_time ? ticks : 1, is_by_time};
    playlist.target_duration =
        std::clamp(addressing.seconds(ticks), playlist.target_duration, streams::kLongestVideo);
  }

  void note_initialisation(const Scope& scope, const Representation& owner, Playlist& playlist) {
    const Addressing& addressing = scope.addressing;
    if (!addressing.initialisation_template.empty()) {
      spend(addressing.initialisation_template.size());
      playlist.initialisations.push_back(
          {resolve(scope.base, expand(addressing.initialisation_template, owner, {}))});
    } else if (const auto& given = addressing.initialisation) {
      std::string uri = resolve(scope.base, given->uri);
      if (!uri.empty()) playlist.initialisations.push_back({std::move(uri), {}, given->range});
    }
  }

  void list_segments(const Scope& scope, const Representation& owner, Playlist& playlist) {
    const Addressing& addressing = scope.addressing;
    const auto add = [&](const SegmentTiming& slot) {
      const std::size_t index = playlist.segments.size();
      if (slot.number > addressing.end_number) return false;
      if (index == 0) playlist.first_sequence = slot.number;
      checked_sum(playlist.first_sequence, index);
      if (addressing.is_templated()) {
        const std::string uri = expand(addressing.media, owner, slot);
        // A long template costs time even if it expands to little.
        spend(addressing.media.size() - std::min(addressing.media.size(), uri.size()));
        append(playlist, {resolve(scope.base, uri), slot.duration});
        return true;
      }
      const SegmentUrl& location = (*addressing.locations)[index];
      append(playlist, {resolve(scope.base, location.uri), slot.duration, location.range});
      return index + 1 < addressing.locations->size();
    };
    if (addressing.timeline) {
      walk_timeline(scope, live_, add);
    } else {
      walk_evenly(scope, live_, add);
    }
  }

  void append(Playlist& playlist, Segment segment) {
    if (++segments_ > kMostSegments) throw Malformed("there are over {} segments", kMostSegments);
    if (segment.uri.empty()) throw Malformed("a segment has no URI");
    if (segment.duration > streams::kLongestVideo) {
      throw Malformed("a segment is over {} seconds long", streams::kLongestVideo.count());
    }
    playlist.target_duration = std::max(playlist.target_duration, segment.duration);
    playlist.segments.push_back(std::move(segment));
  }

  std::string resolve(std::string_view base, std::string_view reference) {
    check_length(base.size() + reference.size());
    if (std::ranges::any_of(reference, [](unsigned char c) { return c < ' ' || c == 0x7f; })) {
      throw Malformed("a URI has a control character");
    }
    std::string uri = resolve_uri(base, reference);
    check_length(uri.size());
    spend(std::max(uri.size(), base.size() + reference.size()));
    return uri;
  }

  void spend(std::size_t bytes) {
    uri_bytes_ += bytes;
    if (uri_bytes_ > kMostUriBytes) throw Malformed("URIs take over {} bytes", kMostUriBytes);
  }

  bool live_ = false;
  std::string_view broadcast_;
  std::map<std::string, unsigned> names_;  ///< How often each has been given.
  std::optional<Seconds> next_start_ = Seconds(0);
  Seconds period_start_{};
  std::optional<Seconds> end_;
  std::size_t segments_ = 0;
  std::size_t uri_bytes_ = 0;
  std::vector<Playlist> playlists_;
};

/// The MPD element, which lives in `document`.
XmlNode parse(std::string_view text, pugi::xml_document& document) {
  if (text.size() > kMostPlaylistBytes) {
    throw Malformed("the manifest is over {} bytes", kMostPlaylistBytes);
  }
  const auto parsed = document.load_buffer(
      text.data(), text.size(), pugi::parse_default | pugi::parse_doctype, pugi::encoding_utf8);
  if (!parsed) throw Malformed("bad XML at byte {}: {}", parsed.offset, parsed.description());
  if (document.find_child([](XmlNode node) { return node.type() == pugi::node_doctype; })) {
    throw Malformed("a manifest may not have a DOCTYPE");
  }
  const XmlNode root = document.document_element();
  Prefixes prefixes;
  strip_prefixes(root, prefixes);
  if (std::string_view(root.name()) != "MPD") throw Malformed("the root is not DASH's MPD");
  return root;
}

}  // namespace

tl::expected<std::vector<Playlist>, std::string> read_manifest(std::string_view text) {
  try {
    pugi::xml_document document;
    return ManifestReader().read(parse(text, document));
  } catch (const Malformed& error) {
    return tl::unexpected(error.what());
  }
}

}  // namespace tessera::policy::media
