// Tells the user whether the page is live, and what to do when the server refuses their token.

import { session } from './api.js';
import { byId, fill, h } from './dom.js';
import { icon } from './icons.js';
import { onEvents } from './live.js';

/** A restart or a takeover is over sooner, and is not worth a notice. */
const quietMs = 3000;
const howToSignIn = 'any user name, and a current token as the password';

export function showConnection() {
  const alerts = byId('alerts');
  const signedIn = new AbortController();
  let timer = 0;

  /** @param {'on' | 'off'} state @param {string} label */
  function show(state, label) {
    byId('connection').className = state;
    fill(byId('connection'), label);
    clearTimeout(timer);
    fill(alerts);
  }

  onEvents(['connected'], () => show('on', 'Live'), signedIn.signal);
  onEvents(['disconnected'], () => {
    if (byId('connection').className === 'off') return;
    show('off', 'Reconnecting');
    timer = setTimeout(explain, quietMs);
  }, signedIn.signal);

  // While the browser shows its password prompt, the page sees only a request with no answer.
  function explain() {
    if (document.hidden) timer = setTimeout(explain, quietMs);
    else fill(alerts, h('div.notice', { role: 'alert' }, icon('alert'),
      h('span', {}, `Updates have stopped; trying again. If the browser asks you to sign in, give ${howToSignIn}.`)));
  }

  session.addEventListener('refused', () => {
    signedIn.abort();
    show('off', 'Signed out');
    // Loading the document again is what makes a browser ask for new credentials.
    fill(alerts, h('div.notice.bad', { role: 'alert' }, icon('lock'),
      h('span', {}, `The server no longer accepts your token. Sign in with ${howToSignIn}.`),
      h('button.button', { click: () => location.reload() }, 'Sign in')));
  });
}
