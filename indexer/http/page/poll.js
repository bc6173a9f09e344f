import { byId } from './dom.js';
import { renderHealth, renderStatus } from './render.js';

const POLL_MS = 2000;
const TIMEOUT_MS = 10_000;
const TOKEN_KEY = 'aftercommit-token';

class TokenNeeded extends Error {}

let timer;
let latestPoll = 0;

/** A fragment never reaches a server's log. It is removed so that it stays out of bookmarks and screenshots too. */
function takeTokenFromAddress() {
  const [, given] = /^#token=(.+)$/.exec(location.hash) ?? [];
  if (!given) return;
  history.replaceState(null, '', location.pathname + location.search);
  try {
    sessionStorage.setItem(TOKEN_KEY, decodeURIComponent(given));
  } catch {
    sessionStorage.setItem(TOKEN_KEY, given);
  }
}

async function read(route) {
  const token = sessionStorage.getItem(TOKEN_KEY);
  // A header cannot hold these, so no server would accept them.
  if (token && /[^ -\xff]/.test(token)) throw new TokenNeeded();
  const headers = token ? { authorization: `Bearer ${token}` } : {};
  const response = await fetch(route, { headers, cache: 'no-store', signal: AbortSignal.timeout(TIMEOUT_MS) }).catch(
    () => {
      throw new Error('aftercommit does not answer. Trying again.');
    },
  );
  if (response.status === 401) throw new TokenNeeded();
  if (response.ok) return response.json();
  const body = await response.json().catch(() => null);
  throw new Error(body?.error ?? `The endpoint answered ${response.status}. Trying again.`);
}

function askForToken() {
  byId('refused').hidden = sessionStorage.getItem(TOKEN_KEY) === null;
  sessionStorage.removeItem(TOKEN_KEY);
  renderHealth('Signed out', 'muted');
  byId('status').hidden = true;
  byId('sign-in').hidden = false;
  byId('token').focus();
}

async function poll() {
  clearTimeout(timer);
  const thisPoll = ++latestPoll;
  const [status, samples] = await Promise.allSettled([read('status'), read('status/history')]);
  if (thisPoll !== latestPoll) return;
  if (status.reason instanceof TokenNeeded) return askForToken();
  timer = setTimeout(poll, POLL_MS);
  byId('sign-in').hidden = true;
  // The last figures stay, dimmed, as they are what one wants to see in an outage.
  byId('status').classList.toggle('stale', status.status === 'rejected');
  if (status.status === 'rejected') return renderHealth('No status', 'bad', [status.reason.message]);
  renderStatus(status.value, samples.value ?? []);
  byId('status').hidden = false;
}

function start() {
  takeTokenFromAddress();
  poll();
}

byId('sign-in').addEventListener('submit', (event) => {
  event.preventDefault();
  sessionStorage.setItem(TOKEN_KEY, byId('token').value.trim());
  byId('token').value = '';
  poll();
});
window.addEventListener('hashchange', start);
start();
