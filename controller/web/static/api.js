// Requests to the daemon. The token lasts only as long as this tab.

const KEY = "gridshed-token";
const READ_MS = 5000;
const ACT_MS = 10000;

export const token = {
  get: () => sessionStorage.getItem(KEY),
  set: (value) => sessionStorage.setItem(KEY, value),
  forget: () => sessionStorage.removeItem(KEY),
};

export class Refusal extends Error {
  constructor(status, detail) {
    super(detail);
    this.status = status;
  }
}

async function request(path, options, secret, timeoutMs) {
  const headers = { ...options.headers, ...(secret && { Authorization: `Bearer ${secret}` }) };
  const response = await fetch(`api/${path}`, { ...options, headers, signal: AbortSignal.timeout(timeoutMs) });
  if (response.ok) return response;
  const { detail } = await response.json().catch(() => ({}));
  if (response.status === 401 && secret === token.get()) token.forget();
  throw new Refusal(response.status, typeof detail === "string" ? detail : `HTTP ${response.status}`);
}

export const read = async (path, secret = token.get()) => (await request(path, {}, secret, READ_MS)).json();

export async function post(action, values, secret) {
  const options = { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(values) };
  return (await request(action, options, secret, ACT_MS)).json();
}

/** A plain link could not carry the token. */
export async function download(path) {
  const response = await request(path, {}, token.get(), 6 * ACT_MS);
  const link = document.createElement("a");
  link.download = /filename="?([^";]+)/.exec(response.headers.get("Content-Disposition"))?.[1] ?? "event";
  link.href = URL.createObjectURL(await response.blob());
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), ACT_MS);
}
