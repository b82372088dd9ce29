// Keeps the page up to date, and answers its forms.

import { call, hasToken, setToken, Unauthorized } from "./api.js";
import { Chart } from "./chart.js";
import { byId, html, listPairs, say } from "./dom.js";
import { FIGURES } from "./figures.js";
import { age, bytes, count } from "./format.js";
import { inspect } from "./inspector.js";
import { Interval, Reading } from "./metrics.js";

const REFRESH_MS = 1000;
const READINGS_IN_A_RATE = 5;

const charts = FIGURES.map((figure) => new Chart(figure));
let readings = [];
let paused = false;

/** @type {(list: Element, reading: Reading, name: string, label: string) => void} */
function showHealth(list, reading, name, label) {
  listPairs(list, reading.series(name).map(({ labels, value }) =>
    [labels[label], html("b", { class: value ? "good" : "bad" }, value ? "up" : "down")]));
}

/** @type {(reading: Reading) => void} */
function showPlan(reading) {
  const of = (name) => reading.sum(`placement_${name}`);
  const failures = ["Failed refreshes", count(of("refresh_failures_total"))];
  const withoutPlan = of("refresh_failures_total") > 0 ? [["none", ""], failures] : [];
  listPairs(byId("plan"), of("entries") > 0 ? [
    ["Entries", count(of("entries"))],
    ["Planned", bytes(of("planned_bytes"))],
    ["Held", bytes(of("bytes"))],
    ["Hits", count(of("hits_total"))],
    ["Age", age(of("age_seconds"))],
    failures,
  ] : withoutPlan);
}

/** @type {(objects: {url: string, hits: number}[]) => void} */
function showTop(objects) {
  // Rows must not move under the keyboard's focus.
  if (byId("top").contains(document.activeElement)) return;
  listPairs(byId("top"), objects.map(({ url, hits }) => {
    const link = html("button", { class: "link", type: "button" }, url);
    link.addEventListener("click", () => {
      byId("inspect-url").value = url;
      byId("inspect-url").focus();
      inspect(url);
    });
    return [link, count(hits)];
  }));
}

/** @type {() => Promise<void>} */
async function refresh() {
  const reading = new Reading(await (await call("metrics")).text(), performance.now() / 1000);
  readings = [...readings.slice(-READINGS_IN_A_RATE), reading];
  for (const chart of charts) chart.add(new Interval(readings[0], reading));
  showHealth(byId("origins"), reading, "origin_healthy", "origin");
  showHealth(byId("targets"), reading, "redirect_target_healthy", "target");
  showPlan(reading);
  showTop((await (await call("top")).json()).objects);
}

/** @type {(signedIn: boolean) => void} */
function showSignedIn(signedIn) {
  document.querySelector("main").hidden = byId("pause").hidden = !signedIn;
  byId("sign-in").hidden = signedIn;
  if (!signedIn) byId("token").focus();
}

/**
 * Goes on until the listener wants a token.
 * @type {() => Promise<void>}
 */
async function poll() {
  try {
    if (!paused) await refresh();
    showSignedIn(true);
    say(byId("connection"), `${paused ? "Paused" : "Live"}: ${location.host}`, true);
  } catch (error) {
    readings = [];
    if (error instanceof Unauthorized) {
      say(byId("connection"), hasToken() ? "That token is wrong" : "A token is needed", false);
      showSignedIn(false);
      return;
    }
    say(byId("connection"), error.message, false);
  }
  setTimeout(poll, REFRESH_MS);
}

/** @type {() => Promise<void>} */
async function purge() {
  const scope = byId("purge-scope").value;
  const value = byId("purge-value").value.trim();
  const soft = byId("purge-soft").checked;
  if (scope !== "url" && !confirm(`Purge every object with the ${scope} ${value}?`)) return;
  try {
    await call("purge", { [scope]: value, soft });
    say(byId("purged"), `${soft ? "Marked stale:" : "Purged"} ${scope} ${value}`, true);
    if (byId("inspect-url").value) inspect(byId("inspect-url").value.trim());
  } catch (error) {
    say(byId("purged"), error.message, false);
  }
}

/** @type {(id: string, action: () => void) => void} */
function onSubmit(id, action) {
  byId(id).addEventListener("submit", (event) => {
    event.preventDefault();
    action();
  });
}

onSubmit("sign-in", () => {
  setToken(byId("token").value.trim());
  byId("sign-in").reset();
  byId("sign-in").hidden = true;
  poll();
});
onSubmit("inspect", () => inspect(byId("inspect-url").value.trim()));
onSubmit("purge", purge);
byId("pause").addEventListener("click", () => {
  paused = !paused;
  readings = [];
  byId("pause").textContent = paused ? "Resume" : "Pause";
});

byId("charts").append(...charts.map((chart) => chart.element));
poll();
