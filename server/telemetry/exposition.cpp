#include "server/telemetry/exposition.hpp"

#include <prometheus/collectable.h>
#include <prometheus/metric_family.h>
#include <prometheus/text_serializer.h>

#include <limits>

#include "config/text.hpp"
#include "policy/core/costs.hpp"

namespace tessera::server::metrics {
namespace {

using prometheus::MetricType;

template <class... Names>
constexpr auto names(Names... each) {
  return std::array<std::string_view, sizeof...(Names)>{each...};
}

// Label values, in the order of their enums.
constexpr auto kSources = names("memory", "disk", "origin", "resize");
constexpr auto kLimits =
    names("header_bytes", "url_bytes", "ranges", "variants", "connections", "descriptors",
          "slow_client", "origin_queue", "buffered", "client_rate", "client_connections",
          "stream_resets", "tunnels", "resize_queue");
constexpr auto kTiers = names("memory", "disk");

/// Takes the samples of one metric.
class Family {
 public:
  explicit Family(prometheus::MetricFamily& family) : family_(family) {}

  void set(auto value) { add(static_cast<double>(value)); }

  void set(std::string_view label, std::string_view name, auto value) {
    add(static_cast<double>(value)).label.push_back({std::string(label), std::string(name)});
  }

  template <class Value, std::size_t kSize>
  void set_each(std::string_view label, const std::array<std::string_view, kSize>& label_values,
                const std::array<Value, kSize>& values) {
    for (std::size_t i = 0; i < kSize; ++i) set(label, label_values[i], values[i]);
  }

  void set(const Totals::Histogram& cells) {
    auto& histogram = family_.metric.emplace_back().histogram;
    for (std::size_t i = 0; i < cells.buckets.size(); ++i) {
      histogram.sample_count += cells.buckets[i];
      histogram.bucket.push_back(
          {histogram.sample_count,
           i < kBucketBounds.size() ? kBucketBounds[i] : std::numeric_limits<double>::infinity()});
    }
    histogram.sample_sum = static_cast<double>(cells.microseconds) / 1e6;
  }

 private:
  prometheus::ClientMetric& add(double value) {
    prometheus::ClientMetric& sample = family_.metric.emplace_back();
    (family_.type == MetricType::Counter ? sample.counter.value : sample.gauge.value) = value;
    return sample;
  }

  prometheus::MetricFamily& family_;
};

/// Declares every metric, with its help and its value in a snapshot.
class Collector : public prometheus::Collectable {
 public:
  explicit Collector(const Snapshot& snapshot) : now_(snapshot) {
    add_requests();
    add_origins();
    add_storage();
    add_policy();
    add_placement();
    add_video();
    add_resizes();
  }

  [[nodiscard]] std::vector<prometheus::MetricFamily> Collect() const override { return families_; }

 private:
  void add_requests() {
    Family requests = counter("requests_total", "Requests answered, by outcome.");
    for (std::size_t i = 0; i < kOutcomeNames.size(); ++i) {
      requests.set("outcome", config::lower_case(kOutcomeNames.at(i)), now_.totals.requests.at(i));
    }
    Family reasons =
        counter("request_reasons_total", "Requests that were no plain hit, by reason.");
    for (std::size_t i = index(Reason::none) + 1; i < now_.totals.reasons.size(); ++i) {
      reasons.set("reason", name_of(static_cast<Reason>(i)), now_.totals.reasons.at(i));
    }
    counter("sent_bytes_total", "Body bytes sent to clients, by where they came from.")
        .set_each("source", kSources, now_.totals.sent_bytes);
    histogram("request_duration_seconds", "Time from a request's header to its response's end.")
        .set(value(Timing::request));
    gauge("connections", "Open client connections.").set(value(Gauge::connections));
    counter("refusals_total", "Times that a limit was met, by limit.")
        .set_each("limit", kLimits, now_.totals.refusals);
    counter("purges_total", "Purges asked of the admin listener, or by PURGE.")
        .set(value(Counter::purges));
    counter("compressions_total", "Texts compressed, each in one coding.")
        .set(value(Counter::compressions));
    counter("access_log_dropped_total", "Lines of the access log that could not be written.")
        .set(value(Counter::access_log_dropped));
    counter("reloads_total", "Reloads of the configuration, by result.")
        .set_each("result", names("applied", "failed"),
                  std::array{value(Counter::reloads), value(Counter::reload_failures)});
  }

  void add_origins() {
    counter("origin_requests_total", "Requests sent to origins.")
        .set(value(Counter::origin_requests));
    counter("origin_bytes_total", "Body bytes received from origins.")
        .set(value(Counter::origin_bytes));
    counter("origin_errors_total", "Origin requests that failed or were answered with a 5xx.")
        .set(value(Counter::origin_errors));
    histogram("origin_first_byte_seconds", "Time until an origin's response header.")
        .set(value(Timing::origin_first_byte));
    counter("collapsed_requests_total", "Times that a request shared another's fetch or resize.")
        .set(value(Counter::collapsed_requests));
    gauge("fills_active", "Transfers from an origin into the cache under way.")
        .set(value(Gauge::fills_active));
    Family health = gauge("origin_healthy", "1 while an origin is in use.");
    for (const auto& [origin, healthy] : now_.origin_health) health.set("origin", origin, healthy);
  }

  void add_storage() {
    const storage::TierStats& memory = now_.memory;
    const storage::TierStats& disk = now_.disk.tier;
    gauge("tier_bytes", "Bytes that a tier holds.")
        .set_each("tier", kTiers, std::array{memory.bytes, disk.bytes});
    gauge("tier_capacity_bytes", "Bytes that a tier may hold.")
        .set_each("tier", kTiers, std::array{memory.capacity, disk.capacity});
    counter("evictions_total", "Chunks and variants evicted from a tier.")
        .set_each("tier", kTiers, std::array{memory.evictions, disk.evictions});
    gauge("cache_age_seconds", "How long a tier's next victim has gone without a request.")
        .set_each("tier", kTiers, std::array{memory.cache_age.count(), disk.cache_age.count()});
    gauge("buffered_bytes", "Bodies in memory outside the memory tier.").set(now_.buffered_bytes);
    gauge("disks_healthy", "Disks in use.").set(now_.disk.healthy_disks);
    Family reads = counter("disk_read_bytes_total", "Body bytes read from each disk.");
    for (const auto& each : now_.disk.disks) reads.set("disk", each.path, each.read_bytes);
    gauge("disk_pending_writes", "Writes waiting for a disk.").set(now_.disk.pending_writes);
    counter("disk_written_bytes_total", "Body bytes written to disks.")
        .set(now_.disk.written_bytes);
    counter("disk_moved_bytes_total", "Bytes written again, to free the segments that held them.")
        .set(now_.disk.moved_bytes);
    counter("history_saves_total", "Times that the disk policy's history was saved.")
        .set(now_.disk.history_saves);
    counter("storage_faults_total", "Failed or damaged reads and writes, by kind.")
        .set_each("kind", storage::kFaultNames, now_.disk.faults);
    counter("orphans_removed_total", "Files removed because the index did not know them.")
        .set(now_.disk.orphans_removed);
  }

  void add_policy() {
    const double requested = value(Counter::requested_bytes);
    const double filled = value(Counter::filled_bytes);
    const double declined = value(Counter::declined_bytes);
    counter("requested_bytes_total", "Bytes of cacheable objects asked for.").set(requested);
    counter("filled_bytes_total", "Bytes fetched from origins to be stored.").set(filled);
    counter("redirected_bytes_total", "Bytes of declined requests, redirected or relayed.")
        .set(declined);
    gauge("efficiency", "Cache efficiency since start at the configured alpha; 1 is all hits.")
        .set(policy::efficiency(now_.alpha, requested, filled, declined));
    gauge("alpha", "Cost of a filled byte over that of a redirected byte, as now in force.")
        .set(now_.current_alpha);
    Family health = gauge("redirect_target_healthy", "1 while a target passes its health check.");
    for (const auto& [target, healthy] : now_.target_health) health.set("target", target, healthy);
  }

  void add_placement() {
    // With a disk, what memory pins is pinned there too.
    const storage::TierStats& tier = now_.disk.tier.capacity > 0 ? now_.disk.tier : now_.memory;
    gauge("placement_age_seconds", "Time since the plan was made; 0 with none.")
        .set(now_.plan.age_seconds);
    gauge("placement_entries", "Entries of the plan that are pinned.").set(now_.plan.entries);
    gauge("placement_pending", "Entries still to be checked or fetched.").set(now_.plan.pending);
    gauge("placement_planned_bytes", "Bytes of the entries, as the plan expects them.")
        .set(now_.plan.planned_bytes);
    gauge("placement_bytes", "Bytes that pinned entries take now.").set(tier.pinned_bytes);
    counter("placement_hits_total", "Reads of pinned chunks and variants, as parents too.")
        .set(tier.pinned_hits);
    counter("placement_refresh_failures_total", "Refreshes that left the old plan.")
        .set(now_.plan.failures);
  }

  void add_video() {
    const StreamStats& streams = now_.streams;
    gauge("viewers", "Playbacks under way.").set(now_.viewers);
    counter("playlists_total", "Versions of playlists and manifests looked into, by result.")
        .set_each("result", names("read", "unreadable"),
                  std::array{value(Counter::playlists_read), value(Counter::playlists_unreadable)});
    gauge("playlist_memory_bytes", "Memory that holds what they listed.")
        .set(value(Gauge::listed_bytes));
    counter("read_ahead_bytes_total", "Bytes fetched ahead of viewers.")
        .set(value(Counter::read_ahead_bytes));
    counter("read_ahead_used_bytes_total", "Those of them that a client then asked for.")
        .set(value(Counter::read_ahead_used_bytes));
    counter("stream_admissions_total", "Streams that asked to be admitted, by result.")
        .set_each("result", names("admitted", "relayed", "refused"),
                  std::array{streams.admitted, streams.relayed, streams.refused});
    gauge("streams", "Streams that hold a reservation.").set(streams.streams);
    gauge("stream_reserved_bytes_per_second", "The sum of their mean rates.")
        .set(streams.bytes_per_second);
    counter("video_copies_made_total", "Extra copies of videos made.").set(streams.copies_made);
    const auto per_disk = [&](Family family, auto StreamStats::Disk::*figure) {
      for (std::size_t i = 0; i < streams.disks.size(); ++i) {
        family.set("disk", now_.disk.disks.at(i).path, streams.disks[i].*figure);
      }
    };
    per_disk(gauge("disk_streams", "Streams that read from a disk."), &StreamStats::Disk::streams);
    per_disk(gauge("disk_load", "The share of a disk's time that its streams reserve."),
             &StreamStats::Disk::busy);
    per_disk(gauge("disk_video_copies", "Extra copies on a disk, finished or not."),
             &StreamStats::Disk::copies);
  }

  void add_resizes() {
    counter("resizes_total", "Image variants made, by what they were made from.")
        .set_each(
            "from", names("original", "parent"),
            std::array{value(Counter::resizes_from_original), value(Counter::resizes_from_parent)});
    counter("resize_failures_total", "Resizes that failed.").set(value(Counter::resize_failures));
    histogram("resize_duration_seconds", "CPU time of a worker for a variant.")
        .set(value(Timing::resize));
    gauge("resize_workers", "Resize worker processes.").set(now_.resizer.workers);
    gauge("resize_workers_busy", "Workers running a job.").set(now_.resizer.busy);
    gauge("resize_queued", "Jobs waiting for a worker.").set(now_.resizer.queued);
    counter("resize_worker_restarts_total", "Workers lost to a crash or a limit.")
        .set(now_.resizer.restarts);
  }

  [[nodiscard]] double value(Counter which) const {
    return static_cast<double>(now_.totals.counters.at(index(which)));
  }
  [[nodiscard]] std::int64_t value(Gauge which) const {
    return now_.totals.gauges.at(index(which));
  }
  [[nodiscard]] const Totals::Histogram& value(Timing which) const {
    return now_.totals.timings.at(index(which));
  }

  Family counter(const char* name, const char* help) {
    return add(MetricType::Counter, name, help);
  }
  Family gauge(const char* name, const char* help) { return add(MetricType::Gauge, name, help); }
  Family histogram(const char* name, const char* help) {
    return add(MetricType::Histogram, name, help);
  }
  Family add(MetricType type, const char* name, const char* help) {
    families_.push_back({.name = std::string("tessera_") + name, .help = help, .type = type});
    return Family(families_.back());
  }

  const Snapshot& now_;
  std::vector<prometheus::MetricFamily> families_;
};

}  // namespace

std::string expose(const Snapshot& snapshot) {
  return prometheus::TextSerializer().Serialize(Collector(snapshot).Collect());
}

}  // namespace tessera::server::metrics
