// The viewer's three writes, each behind a question. Pages learn of the result as they do of
// anyone's writes, from the events.

import { buttonFor, readAccess } from '../lib/access.js';
import { ApiError, write } from '../lib/api.js';
import { confirmAction } from '../lib/dialog.js';
import { h } from '../lib/dom.js';
import { plural } from '../lib/format.js';
import { navigate } from '../lib/links.js';
import { titleOf, turnCount } from './summary.js';

/** @import { Context, Turn } from '../lib/api.js' */

/** @param {Context} context */
export const contextActions = (context) => h('span.context-actions', {},
  buttonFor('write', 'pencil', 'Rename', () => askToRename(context)),
  buttonFor('delete', 'trash', 'Delete', () => askToDelete(context)));

/** @param {Turn} turn */
export const redactButton = (turn) => buttonFor('delete', 'redact', 'Redact', () => askToRedact(turn));

/** @param {Context} context */
function askToRename({ context_id: id, title, name }) {
  const inputs = Object.entries({ title, name }).map(([key, value]) =>
    /** @type {HTMLInputElement} */ (h('input', { name: key, value, autocomplete: 'off', spellcheck: 'false' })));
  // An input drops line breaks, so a field that the user has left alone is not sent.
  const shown = inputs.map(({ value }) => value);
  confirmAction({
    title: `Rename context ${id}`,
    verb: 'Rename',
    content: [
      h('label.field', {}, 'Title', inputs[0]),
      h('label.field', {}, 'Name', inputs[1]),
      h('p.muted', {}, 'Programs find a context by its name. One that goes on writing to the old name starts a new context.'),
    ],
  }, async () => {
    const changes = inputs.filter(({ value }, i) => value !== shown[i]).map((input) => [input.name, input.value || null]);
    if (changes.length > 0) await send('PATCH', `/v1/contexts/${id}`, Object.fromEntries(changes));
  });
}

/** @param {Context} context */
function askToDelete(context) {
  const id = context.context_id;
  confirmAction({
    title: `Delete context ${id}?`,
    verb: 'Delete',
    destroys: true,
    content: [
      h('p', {}, h('strong', {}, titleOf(context)), ` has ${plural(turnCount(context), 'turn')}. Deleting it cannot be undone.`),
      h('p.muted', {}, 'Its forks and sub-agents stay, and so do the turns that another context shares.'),
    ],
  }, async () => {
    await send('DELETE', `/v1/contexts/${id}`, {});
    navigate('/', { replace: true });
  });
}

/** @param {Turn} turn */
function askToRedact({ turn_id: id }) {
  const everywhere = /** @type {HTMLInputElement} */ (h('input', { type: 'checkbox' }));
  confirmAction({
    title: `Redact turn ${id}?`,
    verb: 'Redact',
    destroys: true,
    content: [
      h('p', {}, 'A marker takes the place of its content, in every context that shares the turn. This cannot be undone.'),
      h('p.muted', {}, 'Its files stay, and so does any title, label or provenance that it gave to a context.'),
      h('label.option', {}, everywhere, 'Also redact every turn with exactly this content'),
    ],
  }, () => send('POST', `/v1/turns/${id}/redact`, { everywhere: everywhere.checked }));
}

/** A token can lose a role while the page is open. @type {typeof write} */
const send = (method, path, body) => write(method, path, body).catch((error) => {
  if (error instanceof ApiError && error.status === 403) readAccess();
  throw error;
});
