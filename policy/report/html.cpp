// The report: a table, and plots as inline SVG.

#include <fmt/chrono.h>
#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <cmath>

#include "policy/report/results.hpp"

namespace tessera::policy {
namespace {

constexpr std::string_view kStyle = R"(
:root { color-scheme: light dark; font: 15px/1.4 system-ui, sans-serif }
body { max-width: 76em; margin: 2em auto; padding: 0 1em }
h1 { font-size: 1.5em; overflow-wrap: anywhere }
main { display: grid; gap: 2em; grid-template-columns: repeat(auto-fit, minmax(min(28em, 100%), 1fr)) }
figure { margin: 0; max-width: 44em } figcaption { font-weight: 600 }
svg text { fill: currentColor; font-size: 12px } .grid { stroke: #8884 }
ul { display: flex; flex-wrap: wrap; gap: 0 1.2em; list-style: none; margin: 0; padding: 0 }
li svg { vertical-align: middle } section { overflow-x: auto; margin-top: 2em }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .2em .6em; text-align: right; border-bottom: 1px solid #8884 }
)";
constexpr std::array kColours{"#0072b2", "#d55e00", "#009e73", "#cc79a7",
                              "#e69f00", "#56b4e9", "#8a63d2", "#888888"};
constexpr std::array kDashes{"none", "7 3", "2 3", "9 3 2 3"};
constexpr std::size_t kMostMarkedPoints = 40;
constexpr double kLeft = 64, kRight = 530, kTop = 12, kBottom = 290;

std::string escape(std::string_view text) {
  std::string escaped;
  for (const char c : text) {
    const bool special = c == '<' || c == '>' || c == '&' || c == '"';
    escaped += special ? fmt::format("&#{};", int{c}) : std::string(1, c);
  }
  return escaped;
}

/// Maps values to pixels, and chooses the values to label.
class Scale {
 public:
  Scale(std::vector<double> values, Plot::Axis axis, double from, double to)
      : values_(std::move(values)), axis_(axis), from_(from), to_(to) {
    std::ranges::sort(values_);
    values_.erase(std::unique(values_.begin(), values_.end()), values_.end());
    logarithmic_ =
        values_.front() > 0 && (axis == Plot::Axis::logarithmic || axis == Plot::Axis::bytes);
    const double span = warp(values_.back()) - warp(values_.front());
    const double margin = span > 0 ? span / 25 : std::max(std::abs(warp(values_[0])) / 10, 0.1);
    low_ = warp(values_.front()) - margin;
    high_ = warp(values_.back()) + margin;
  }

  double operator()(double value) const {
    return from_ + (to_ - from_) * (warp(value) - low_) / (high_ - low_);
  }

  [[nodiscard]] std::vector<double> ticks() const {
    constexpr double kLeastGap = 60;
    std::vector<double> ticks;
    if (axis_ != Plot::Axis::linear) {
      const double gap = axis_ == Plot::Axis::time ? 2 * kLeastGap : kLeastGap;
      for (const double value : values_) {
        if (ticks.empty() || (*this)(value) - (*this)(ticks.back()) > gap) ticks.push_back(value);
      }
      return ticks;
    }
    double step = std::pow(10, std::floor(std::log10(high_ - low_)) - 1);
    for (const double factor : {2.0, 2.5, 2.0, 2.0}) step *= (high_ - low_) / step > 7 ? factor : 1;
    for (auto i = std::llround(std::ceil(low_ / step)); static_cast<double>(i) * step <= high_;
         ++i) {
      ticks.push_back(static_cast<double>(i) * step);
    }
    return ticks;
  }

  [[nodiscard]] std::string label(double value) const {
    if (axis_ == Plot::Axis::bytes) return show(Bytes{static_cast<std::uint64_t>(value)});
    if (axis_ != Plot::Axis::time) return fmt::format("{:.6g}", value);
    return fmt::format("{:%F %R}", fmt::gmtime(static_cast<std::time_t>(value)));
  }

 private:
  [[nodiscard]] double warp(double value) const { return logarithmic_ ? std::log(value) : value; }

  std::vector<double> values_;
  Plot::Axis axis_;
  bool logarithmic_ = false;
  double from_;
  double to_;
  double low_ = 0;
  double high_ = 1;
};

std::string stroke(std::size_t series) {
  return fmt::format(R"(stroke="{}" stroke-dasharray="{}" stroke-width="2")",
                     kColours.at(series % kColours.size()),
                     kDashes.at(series / kColours.size() % kDashes.size()));
}

std::string draw_axes(const Plot& plot, const Scale& x, const Scale& y) {
  std::string svg;
  for (const double tick : x.ticks()) {
    svg += fmt::format(R"(<path class="grid" d="M{0:.1f} {1}V{2}"/>)"
                       R"(<text x="{0:.1f}" y="{3}" text-anchor="middle">{4}</text>)",
                       x(tick), kTop, kBottom, kBottom + 16, x.label(tick));
  }
  for (const double tick : y.ticks()) {
    svg += fmt::format(R"(<path class="grid" d="M{0} {1:.1f}H{2}"/>)"
                       R"(<text x="{3}" y="{1:.1f}" dy="4" text-anchor="end">{4}</text>)",
                       kLeft, y(tick), kRight, kLeft - 6, y.label(tick));
  }
  return svg + fmt::format(R"(<text x="{}" y="{}" text-anchor="middle">{}</text>)"
                           R"*(<text transform="rotate(-90)" x="{}" y="12" text-anchor="middle">)*"
                           "{}</text>",
                           (kLeft + kRight) / 2, kBottom + 36, escape(plot.x_label),
                           -(kTop + kBottom) / 2, escape(plot.y_label));
}

std::string draw_series(const Series& series, std::size_t index, const Scale& x, const Scale& y) {
  std::string points;
  std::string marks;
  for (const auto& [at, value] : series.points) {
    points += fmt::format("{:.1f},{:.1f} ", x(at), y(value));
    if (series.points.size() > kMostMarkedPoints) continue;
    marks += fmt::format(
        R"(<circle cx="{:.1f}" cy="{:.1f}" r="3.5" fill="{}"><title>{}: {}, {}</title></circle>)",
        x(at), y(value), kColours.at(index % kColours.size()), escape(series.name), x.label(at),
        y.label(value));
  }
  return fmt::format(R"(<polyline fill="none" {} points="{}"/>{})", stroke(index), points, marks);
}

std::string draw(const Plot& plot) {
  std::vector<double> xs;
  std::vector<double> ys;
  for (const Series& series : plot.series) {
    for (const auto& [x, y] : series.points) {
      xs.push_back(x);
      ys.push_back(y);
    }
  }
  if (xs.empty()) return {};
  const Scale x(xs, plot.x_axis, kLeft, kRight);
  const Scale y(ys, Plot::Axis::linear, kBottom, kTop);
  std::string svg = draw_axes(plot, x, y);
  std::string legend;
  for (std::size_t i = 0; i < plot.series.size(); ++i) {
    svg += draw_series(plot.series[i], i, x, y);
    legend += fmt::format(R"(<li><svg width="26" height="4"><path d="M0 2H22" {}/></svg>{}</li>)",
                          stroke(i), escape(plot.series[i].name));
  }
  return fmt::format(R"(<figure><figcaption>{0}</figcaption><svg viewBox="0 0 570 335" role="img")"
                     R"( aria-label="{0}">{1}</svg><ul>{2}</ul></figure>)"
                     "\n",
                     escape(plot.title), svg, legend);
}

std::string tabulate(const std::vector<Row>& rows) {
  std::string html = "<tr>";
  for (const auto& [column, cell] : rows.front().cells) html += fmt::format("<th>{}</th>", column);
  for (const Row& row : rows) {
    html += "</tr>\n<tr>";
    for (const auto& [column, cell] : row.cells) html += "<td>" + escape(show(cell)) + "</td>";
  }
  return html + "</tr>";
}

}  // namespace

std::string to_html(std::string_view title, const Results& results) {
  std::string notes;
  for (const std::string& note : results.notes) notes += "<p>" + escape(note) + "</p>";
  std::string figures;
  for (const Plot& plot : results.plots) figures += draw(plot);
  return fmt::format(R"(<!doctype html>
<html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">
<title>{0}</title><style>{1}</style>
<h1>{0}</h1>{2}
<main>{3}</main>
<section><table>{4}</table></section></html>
)",
                     escape(title), kStyle, notes, figures, tabulate(results.rows));
}

}  // namespace tessera::policy
