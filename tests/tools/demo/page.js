// Loads the gallery and the video, and labels them with what reporter.js sees.

const PICTURES = {
  "coast.jpg": "A fractal coast",
  "spiral.jpg": "A fractal spiral",
  "island.png": "The Mandelbrot set on a clear background",
};
const WIDTHS = [240, 400, 640, 960, 1280];
const MOST_LISTED = 100;

const captions = new Map();

/** @type {(report: {url: string, range: string | null, outcome: string}) => Node[]} */
function describe({ url, range, outcome }) {
  const { pathname, search } = new URL(url);
  const label = Object.assign(document.createElement("b"), { className: outcome });
  label.append(outcome);
  return [label, ` ${pathname}${search} ${range ?? ""}`];
}

/** @type {(event: MessageEvent) => void} */
function show({ data: report }) {
  captions.get(new URL(report.url).pathname.slice(1))?.replaceChildren(...describe(report));
  const item = document.createElement("li");
  item.append(...describe(report));
  const list = document.getElementById("responses");
  list.prepend(item);
  list.children[MOST_LISTED]?.remove();
}

/** @type {() => Promise<void>} */
async function startReporter() {
  const workers = navigator.serviceWorker;
  workers.onmessage = show;
  await workers.register("reporter.js", { scope: "index.html" });
  const { active } = await workers.ready;
  if (workers.controller) return;
  await new Promise((resolve) => {
    workers.oncontrollerchange = resolve;
    active.postMessage("claim");
  });
}

/** @type {(name: string, alt: string) => HTMLElement} */
function figureOf(name, alt) {
  const image = Object.assign(new Image(), {
    alt,
    sizes: "(min-width: 60rem) 33vw, (min-width: 40rem) 50vw, 100vw",
    srcset: WIDTHS.map((width) => `${name}?w=${width}&fm=auto ${width}w`).join(", "),
  });
  captions.set(name, document.createElement("figcaption"));
  const figure = document.createElement("figure");
  figure.append(image, captions.get(name));
  return figure;
}

await startReporter().catch(() => {
  document.getElementById("advice").textContent =
    "X-Cache cannot be shown: that takes a service worker, which needs localhost or HTTPS.";
});
document.getElementById("gallery").append(
  ...Object.entries(PICTURES).map(([name, alt]) => figureOf(name, alt)));
document.querySelector("video").src = "clip.mp4";
