// A service worker, since a page cannot read the headers of its own images and video. It keeps
// them out of the browser's caches too, so that each label is of a real response.

/** @type {(event: FetchEvent) => Promise<Response>} */
async function relay({ request, clientId }) {
  const response = await fetch(request.url, { headers: request.headers, cache: "no-store" });
  const page = await self.clients.get(clientId);
  page?.postMessage({
    url: request.url,
    range: request.headers.get("Range"),
    outcome: response.redirected ? "REDIRECT" : response.headers.get("X-Cache"),
  });
  const headers = new Headers(response.headers);
  headers.set("Cache-Control", "no-store");
  return new Response(response.body, { status: response.status, headers });
}

self.addEventListener("install", () => self.skipWaiting());
self.addEventListener("message", (event) => event.waitUntil(self.clients.claim()));
self.addEventListener("fetch", (event) => {
  if (["image", "video"].includes(event.request.destination)) event.respondWith(relay(event));
});
