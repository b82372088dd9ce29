// Shows what /object says of one URL.

import { call } from "./api.js";
import { byId, html, listPairs, svg } from "./dom.js";
import { age, bytes, count } from "./format.js";

/** @typedef {{index?: number, key?: string, bytes: number, memory: boolean, disk: boolean}} Part */

/** @type {(part: Part) => string} */
const tiers = (part) => ["memory", "disk"].filter((tier) => part[tier]).join(" and ") || "arriving";

/**
 * The object's bytes from left to right.
 * @type {(chunks: Part[], chunkSize: number, length: number | null) => Element[]}
 */
function chunkMap(chunks, chunkSize, length) {
  const start = (chunk) => chunk.index * chunkSize;
  const total = length ?? start(chunks.at(-1)) + chunks.at(-1).bytes;
  const held = chunks.reduce((sum, chunk) => sum + chunk.bytes, 0);
  const cells = chunks.map((chunk) => svg("rect", {
    class: chunk.memory ? "in-memory" : "on-disk",
    x: start(chunk) / total, width: Math.max(chunk.bytes / total, 0.002), height: 1,
  }, svg("title", {}, `Chunk ${chunk.index}: ${bytes(chunk.bytes)}, ${tiers(chunk)}`)));
  const inMemory = chunks.filter((chunk) => chunk.memory).length;
  return [
    svg("svg", { class: "chunk-map", viewBox: "0 0 1 1", preserveAspectRatio: "none", role: "img",
                 "aria-label": `${bytes(held)} of ${bytes(total)} held` }, ...cells),
    html("ul", { class: "legend" },
      html("li", { class: "in-memory" }, `${count(inMemory)} in memory`),
      html("li", { class: "on-disk" }, `${count(chunks.length - inMemory)} on disk only`),
      html("li", { class: "absent" }, `${bytes(total - held)} not held`)),
  ];
}

/** @type {(version: object) => Element[]} */
function describeVersion(version) {
  const { status, length, fresh, chunks, variants } = version;
  const size = length === null ? "length unknown" : bytes(length);
  return [
    html("h3", {}, status ? `Status ${status}, ${size}` : "Renditions only", " ",
      html("small", {}, `${fresh ? "fresh" : "stale"}, ${age(version.age)} old`)),
    ...((length ?? chunks.length) ? chunkMap(chunks, version.chunk_size, length) : []),
    html("h3", {}, "Variants"),
    listPairs(html("dl"), variants.map((variant) =>
      [variant.key, `${bytes(variant.bytes)}, ${tiers(variant)}`])),
  ];
}

/** @type {(object: object) => Element[]} */
function describe({ url, cached, versions, decision, reason, explanation }) {
  const verdict = decision && `${decision.serve ? "serve" : "decline"} (${decision.reason})`;
  return [
    html("p", {}, html("b", {}, url), cached ? " is cached." : " is not cached."),
    ...versions.flatMap(describeVersion),
    ...(reason ? [html("p", { class: "note" },
      `The last request that was no hit: ${explanation} (${reason}).`)] : []),
    html("p", { class: "note" }, `Last decision: ${verdict ?? "none"}`),
  ];
}

let latest = 0;

/** @type {(url: string) => Promise<void>} */
export async function inspect(url) {
  const turn = ++latest;
  const content = await call(`object?url=${encodeURIComponent(url)}`)
    .then((response) => response.json())
    .then(describe, (error) => [html("p", { class: "bad" }, error.message)]);
  if (turn === latest) byId("object").replaceChildren(...content);
}
