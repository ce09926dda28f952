// Calls to the agent. The token travels in a header, which no other site can make a browser send.

export class Unauthorized extends Error {}

export function setToken(token) {
  sessionStorage.setItem("lscache-token", token);
}

async function open(path, options) {
  const headers = { ...options.headers };
  const token = sessionStorage.getItem("lscache-token");
  if (token) {
    // A header cannot carry other characters, and no token has them.
    headers.Authorization = `Bearer ${token.replace(/[^ -~]/g, "?")}`;
  }
  let response;
  try {
    response = await fetch(`api/${path}`, { signal: AbortSignal.timeout(30_000), ...options, headers });
  } catch {
    throw new Error("The agent does not answer.");
  }
  if (response.status === 401) {
    throw new Unauthorized(token ? "The agent refused that token." : "");
  }
  if (!response.ok) {
    throw new Error((await response.text()).trim());
  }
  return response;
}

async function call(path, options = {}) {
  return (await open(path, options)).json();
}

// lines yields each line of a response that goes on until the signal ends it.
export async function* lines(path, parameters, signal) {
  const response = await open(`${path}?${new URLSearchParams(parameters)}`, { signal });
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  let rest = "";
  for (let read = await reader.read(); !read.done; read = await reader.read()) {
    const whole = (rest + read.value).split("\n");
    rest = whole.pop();
    yield* whole.map((line) => JSON.parse(line));
  }
}

export function get(path, parameters) {
  return call(`${path}?${new URLSearchParams(parameters)}`);
}

export function post(path, body) {
  return call(path, { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) });
}
