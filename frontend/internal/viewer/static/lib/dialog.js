// Dialogs, which hold the keyboard until they close.

import { fill, h } from './dom.js';
import { problem } from './widgets.js';

/** @import { Child } from './dom.js' */

/** @param {string} title @param {...Child} content */
export function showDialog(title, ...content) {
  const dialog = /** @type {HTMLDialogElement} */ (h('dialog', { 'aria-label': title }, h('h2', {}, title), content));
  const open = new AbortController();
  addEventListener('popstate', () => dialog.close(), { signal: open.signal });
  dialog.addEventListener('close', () => {
    open.abort();
    dialog.remove();
  });
  document.body.append(dialog);
  dialog.showModal();
  return dialog;
}

/**
 * Asks before an action, and stays open to say why it failed.
 * @param {object} question
 * @param {string} question.title
 * @param {Child[]} question.content
 * @param {string} question.verb
 * @param {boolean} [question.destroys] then Enter cancels
 * @param {() => Promise<unknown>} action
 */
export function confirmAction({ title, content, verb, destroys }, action) {
  const failure = h('div', { hidden: true });
  const go = h(`button.button.${destroys ? 'danger' : 'primary'}`, {}, verb);
  const cancel = h('button.button', { type: 'button', autofocus: destroys, click: () => dialog.close() }, 'Cancel');

  /** @param {Event} event */
  async function submit(event) {
    event.preventDefault();
    go.toggleAttribute('disabled', true);
    try {
      await action();
      dialog.close();
    } catch (error) {
      fill(failure, problem(error));
      failure.hidden = false;
      go.toggleAttribute('disabled', false);
      // Whoever has closed it meanwhile must not think that the action was done.
      if (!dialog.open) confirmAction({ title, content: [...content, failure], verb, destroys }, action);
    }
  }
  const dialog = showDialog(title, h('form', { submit }, content, failure, h('footer', {}, cancel, go)));
  dialog.classList.add('question');
}
