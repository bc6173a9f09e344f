import { byId } from './dom.js';
import { explainOnSubmit } from './explain.js';
import { read, TOKEN_KEY, TokenNeeded } from './read.js';
import { renderHealth, renderStatus } from './render.js';

const POLL_MS = 2000;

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
explainOnSubmit();
window.addEventListener('hashchange', start);
start();
