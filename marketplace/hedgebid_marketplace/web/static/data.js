// The token moves from the link to this origin's storage. A cookie would reach every other port.

const KEY = "hedgebid-token";
let token = null;
// Never stored, so it is gone when the tab is closed or reloaded.
let adminToken = null;

export class Unauthorized extends Error {}

// Keeps a token only if it is right, so that a stale or planted link cannot lock the operator out.
export async function tryToken(text) {
  const earlier = token;
  token = text;
  if (await read("market").then(() => false, (error) => error instanceof Unauthorized)) {
    token = earlier;
    return false;
  }
  try {
    localStorage.setItem(KEY, text);
  } catch {
    // Storage is blocked, so the token lasts until the page is reloaded.
  }
  return true;
}

export async function findToken() {
  try {
    token = localStorage.getItem(KEY);
  } catch {
    // As above.
  }
  const linked = new URLSearchParams(location.search).get("token");
  if (!linked) return;
  history.replaceState(null, "", location.pathname + location.hash);
  await tryToken(linked);
}

export const read = (view, query = {}) => request(`data/${view}?${new URLSearchParams(query)}`, token);

export const hasAdminToken = () => adminToken !== null;

export async function act(action, typed) {
  const offered = typed || adminToken;
  adminToken = null;
  try {
    await request("actions", offered, { method: "POST", body: JSON.stringify(action) });
  } catch (error) {
    if (!(error instanceof Unauthorized)) adminToken = offered;
    throw error;
  }
  adminToken = offered;
}

async function request(path, bearer, options = {}) {
  if (!/^[!-~]+$/.test(bearer ?? "")) throw new Unauthorized();
  const response = await fetch(`page/${path}`, {
    ...options,
    headers: { Authorization: `Bearer ${bearer}` },
    signal: AbortSignal.timeout(15000),
  }).catch(() => null);
  if (response?.status === 401) throw new Unauthorized();
  if (response?.ok) return response.json();
  const problem = await response?.json().catch(() => null);
  throw new Error(problem?.detail ?? "the auctioneer does not answer. Is it still running?");
}
