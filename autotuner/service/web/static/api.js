// Requests to the daemon, and knowing when its answers have stopped.

export class Refused extends Error {
  constructor(message, status) {
    super(message);
    this.status = status;
  }
}

export async function send(method, url, { json, body, seconds = 10 } = {}) {
  const headers = { "X-CSRF-Token": document.body.dataset.csrf ?? "" };
  if (json !== undefined) headers["Content-Type"] = "application/json";
  let answer;
  try {
    const signal = AbortSignal.timeout(1000 * seconds);
    answer = await fetch(url, { method, headers, signal, body: body ?? JSON.stringify(json) });
  } catch {
    throw new Refused("The daemon did not answer.", 0);
  }
  if (answer.ok) return answer;
  const { detail } = await answer.json().catch(() => ({}));
  throw new Refused(detail ?? `The daemon failed (HTTP ${answer.status}). Its log says why.`, answer.status);
}

async function data(answer) {
  return answer.status === 204 ? null : answer.json();
}

export const get = async (path, options) => data(await send("GET", `/api/v1${path}`, options));
export const post = async (path, json, options) => data(await send("POST", `/api/v1${path}`, { json, ...options }));

const STALE_MS = 3500;
const feeds = [];

// The console polls rather than using the event stream. A browser has six connections to a server for all its
// windows, and on a desk with six streams open, Abort would wait for ever.
export function poll(refresh, ms = 1000) {
  const feed = { answered: performance.now(), at: null, error: null };
  let timer, busy, again;
  async function turn() {
    clearTimeout(timer);
    if (busy) return void (again = true);
    busy = true;
    try {
      await refresh();
      Object.assign(feed, { answered: performance.now(), at: new Date(), error: null });
    } catch (error) {
      feed.error = error;
    }
    timer = setTimeout(turn, again ? 0 : document.hidden ? 2 * ms : ms);
    busy = again = false;
  }
  feeds.push(feed);
  document.addEventListener("visibilitychange", turn);
  turn();
  return turn;
}

// The feed that has been silent for too long, if any.
export function staleFeed() {
  return feeds.find((feed) => feed.error?.status === 401 || performance.now() - feed.answered > STALE_MS);
}
