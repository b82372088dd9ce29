// What the charts show.

import { bytes, count, percent, seconds } from "./format.js";

/** @typedef {(interval: import("./metrics.js").Interval) => number} Measure */

const FROM_CACHE = ["hit", "resized", "revalidated", "stale"];

/** @type {(name: string, ...values: string[]) => Measure} */
const rate = (name, ...values) => (interval) => interval.rate(name, ...values);

/** @type {(name: string, ...values: string[]) => Measure} */
const share = (name, ...values) => (interval) =>
  interval.rate(name, ...values) / interval.rate(name);

/** @type {(name: string, share: number) => Measure} */
const quantile = (name, share) => (interval) => interval.quantile(name, share);

/** @type {(tier: string) => Measure} */
const fullness = (tier) => ({ now }) =>
  now.sum("tier_bytes", tier) / now.sum("tier_capacity_bytes", tier);

/** @type {Measure} */
function efficiency(interval) {
  const alpha = interval.now.sum("alpha");
  const cost = alpha * interval.rate("filled_bytes_total") +
    interval.rate("redirected_bytes_total");
  return 1 - (2 * cost) / ((alpha + 1) * (interval.rate("requested_bytes_total") || NaN));
}

/** @type {import("./chart.js").Figure[]} */
export const FIGURES = [
  {
    title: "Requests a second",
    format: count,
    series: {
      all: rate("requests_total"),
      "to origins": rate("origin_requests_total"),
      errors: rate("requests_total", "error"),
    },
  },
  {
    title: "Bytes a second",
    format: bytes,
    series: { "to clients": rate("sent_bytes_total"), "from origins": rate("origin_bytes_total") },
  },
  {
    title: "Hit ratio",
    format: percent,
    top: 1,
    series: {
      requests: share("requests_total", ...FROM_CACHE),
      bytes: share("sent_bytes_total", "memory", "disk", "resize"),
    },
  },
  {
    title: "Efficiency",
    format: percent,
    top: 1,
    floor: -1,
    series: { now: efficiency, "since start": ({ now }) => now.sum("efficiency") },
  },
  {
    title: "Latency",
    format: seconds,
    series: {
      median: quantile("request_duration_seconds", 0.5),
      "99th percentile": quantile("request_duration_seconds", 0.99),
    },
  },
  {
    title: "Tiers in use",
    format: percent,
    top: 1,
    series: { memory: fullness("memory"), disk: fullness("disk") },
  },
];
