// Calls to the agent. The token travels in a header, which no other site can make a browser send.

export class Unauthorized extends Error {}

export function setToken(token) {
  sessionStorage.setItem("lscache-token", token);
}

async function call(path, options = {}) {
  const headers = { ...options.headers };
  const token = sessionStorage.getItem("lscache-token");
  if (token) {
    // A header cannot carry other characters, and no token has them.
    headers.Authorization = `Bearer ${token.replace(/[^ -~]/g, "?")}`;
  }
  let response;
  try {
    response = await fetch(`api/${path}`, { ...options, headers, signal: AbortSignal.timeout(30_000) });
  } catch {
    throw new Error("The agent does not answer.");
  }
  if (response.status === 401) {
    throw new Unauthorized(token ? "The agent refused that token." : "");
  }
  if (!response.ok) {
    throw new Error((await response.text()).trim());
  }
  return response.json();
}

export function get(path, parameters) {
  return call(`${path}?${new URLSearchParams(parameters)}`);
}

export function post(path, body) {
  return call(path, { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) });
}
