// Calls the admin listener, with the token if the operator has given one.

const TOKEN = "tessera-token";
const PATIENCE_MS = 30_000;

/** The token is missing or wrong. */
export class Unauthorized extends Error {}

/** @type {() => boolean} */
export const hasToken = () => sessionStorage.getItem(TOKEN) !== null;

/** @type {(token: string) => void} */
export const setToken = (token) => sessionStorage.setItem(TOKEN, token);

/**
 * GETs, or POSTs `order`. Throws the listener's own line for any status but 200.
 * @type {(route: string, order?: object) => Promise<Response>}
 */
export async function call(route, order) {
  const request = { headers: {}, signal: AbortSignal.timeout(PATIENCE_MS) };
  if (hasToken()) request.headers.Authorization = `Bearer ${sessionStorage.getItem(TOKEN)}`;
  if (order) {
    request.headers["Content-Type"] = "application/json";
    Object.assign(request, { method: "POST", body: JSON.stringify(order) });
  }
  const response = await fetch(route, request).catch(() => {
    throw new Error("Tessera does not answer");
  });
  if (response.ok) return response;
  const message = (await response.text()).trim();
  throw response.status === 401 ? new Unauthorized(message) : new Error(message);
}
