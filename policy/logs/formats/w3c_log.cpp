// The W3C extended format of CloudFront and IIS. "#Fields: date time ..." names the columns.

#include "policy/logs/formats/formats.hpp"

namespace tessera::policy {
namespace {

constexpr std::string_view kDirective = "#Fields:";

class W3cParser {
 public:
  explicit W3cParser(std::string_view names) : row_(names) {}

  std::optional<LogEntry> operator()(std::string_view line) {
    row_.read(line, line.find('\t') == line.npos ? ' ' : '\t');
    moment_.assign(row_[date_]).append(" ").append(row_[time_]);
    target_ = row_[stem_];
    if (is_given(query_)) target_.append("?").append(row_[query_]);
    // sc-bytes includes the header, so the body's own length is better where it is logged.
    const auto bytes = is_given(length_) ? length_ : bytes_;
    return entry_of({.time = parse_time(moment_),
                     .client = row_[client_],
                     .method = row_[method_],
                     .target = target_,
                     .status = parse_count("sc-status", row_[status_]),
                     .sent = row_[bytes] == "-" ? 0 : parse_count("sc-bytes", row_[bytes])});
  }

 private:
  [[nodiscard]] bool is_given(Columns::Position column) const {
    return !row_[column].empty() && row_[column] != "-";
  }

  Columns row_;
  Columns::Position date_ = row_.require("date");
  Columns::Position time_ = row_.require("time");
  Columns::Position method_ = row_.require("cs-method");
  Columns::Position stem_ = row_.require("cs-uri-stem");
  Columns::Position status_ = row_.require("sc-status");
  Columns::Position bytes_ = row_.require("sc-bytes");
  Columns::Position length_ = row_.find("sc-content-len");
  Columns::Position query_ = row_.find("cs-uri-query");
  Columns::Position client_ = row_.find("c-ip");
  std::string moment_;
  std::string target_;
};

}  // namespace

LineParser detect_w3c_log(std::string_view line, const ReadOptions& /*options*/) {
  if (!line.starts_with(kDirective)) return {};
  return W3cParser(trim(line.substr(kDirective.size())));
}

}  // namespace tessera::policy
