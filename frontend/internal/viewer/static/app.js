// Starts the viewer, and shows the page that the address names.

import { followAccess } from './lib/access.js';
import { ApiError, isMissing } from './lib/api.js';
import { showConnection } from './lib/connection.js';
import { byId, fill, h } from './lib/dom.js';
import { bindKeys, moveFocus, showKeys } from './lib/keys.js';
import { navigate, setTitle } from './lib/links.js';
import { followEvents } from './lib/live.js';
import { toggleTheme } from './lib/theme.js';
import { blank, iconButton, messageOf, refreshTimes } from './lib/widgets.js';
import { contextsPage } from './pages/contexts.js';
import { conversationPage, nameRedirect } from './pages/conversation.js';
import { filesPage } from './pages/files.js';
import { loneTurnPage } from './pages/lone.js';
import { statusPage } from './pages/status.js';
import { treePage } from './pages/tree.js';

/**
 * What a page is given. It fills `main` when its data has come, and works until `signal` ends.
 * @typedef {object} Visit
 * @property {HTMLElement} main
 * @property {string[]} ids those in the address
 * @property {URLSearchParams} query
 * @property {AbortSignal} signal
 */

/** @type {[RegExp, (visit: Visit) => Promise<void>][]} */
const routes = [
  [/^\/$/, contextsPage],
  [/^\/status$/, statusPage],
  [/^\/c\/(\d+)$/, conversationPage],
  [/^\/c\/(\d+)\/tree$/, treePage],
  [/^\/c\/(\d+)\/t\/(\d+)$/, conversationPage],
  [/^\/c\/(\d+)\/t\/(\d+)\/files$/, filesPage],
  [/^\/c\/(?:@|%40)([^/]+)(.*)$/, nameRedirect],
  [/^\/t\/(\d+)$/, loneTurnPage],
];

const main = byId('page');
let visit = new AbortController();

async function showPage() {
  visit.abort();
  visit = new AbortController();
  const { signal } = visit;
  const { pathname, search } = location;
  byId('nav-contexts').ariaCurrent = pathname === '/status' ? null : 'page';
  byId('nav-status').ariaCurrent = pathname === '/status' ? 'page' : null;
  main.ariaBusy = 'true';
  try {
    const [pattern, page] = routes.find(([route]) => route.test(pathname)) ?? [];
    if (!pattern || !page) throw new ApiError(404, 'The viewer has no page at this address.');
    await page({ main, ids: pattern.exec(pathname)?.slice(1) ?? [], query: new URLSearchParams(search), signal });
  } catch (error) {
    if (signal.aborted) return;
    showFailure(error);
    main.ariaBusy = null;
    visit.abort();
  }
  if (!signal.aborted) main.ariaBusy = null;
}

/** @param {unknown} error */
function showFailure(error) {
  const missing = isMissing(error);
  const title = missing ? 'Not found' : 'This page could not be loaded';
  setTitle(title);
  fill(main, blank(missing ? 'search' : 'alert', title, h('p', {}, messageOf(error)),
    missing ? h('a.button', { href: '/' }, 'All contexts') : h('button.button', { click: showPage }, 'Try again')));
}

/** @param {MouseEvent} event */
function followLink(event) {
  const link = event.target instanceof Element ? event.target.closest('a') : null;
  if (event.ctrlKey || event.metaKey || event.shiftKey || event.altKey || event.defaultPrevented) return;
  if (!link || link.origin !== location.origin || link.target || link.hasAttribute('download')) return;
  event.preventDefault();
  navigate(link.pathname + link.search);
}

async function focusSearch() {
  if (location.pathname !== '/') {
    history.pushState(null, '', '/');
    await showPage();
  }
  main.querySelector('input')?.select();
}

history.scrollRestoration = 'manual';
addEventListener('popstate', showPage);
document.addEventListener('click', followLink);
showConnection();
followAccess();
fill(byId('controls'), iconButton('keyboard', 'Keyboard shortcuts', showKeys), iconButton('theme', 'Light or dark', toggleTheme));
bindKeys({
  '/': focusSearch,
  '?': showKeys,
  d: toggleTheme,
  h: () => navigate('/'),
  s: () => navigate('/status'),
  j: () => moveFocus(1),
  k: () => moveFocus(-1),
});
setInterval(refreshTimes, 20_000);
showPage();
followEvents();
