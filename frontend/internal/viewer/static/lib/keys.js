import { showDialog } from './dialog.js';
import { h } from './dom.js';

/** @type {[string, [string, string][]][]} */
const help = [
  ['Everywhere', [['/', 'Search contexts'], ['h', 'List of contexts'], ['s', 'Status'], ['d', 'Light or dark'],
    ['j k', 'Next, previous item'], ['Enter', 'Open the item'], ['?', 'This list']]],
  ['In a list', [['n p', 'Next, previous page']]],
  ['In a context', [['1 2 3', 'Conversation, tree, files'], ['g G', 'First, latest turn']]],
  ['On a turn', [['e', 'Unfold or fold'], ['r', 'Data and raw bytes'], ['f', 'Its files'], ['y', 'Copy its link']]],
];

/**
 * Runs actions on key presses until the signal ends, except while the user types.
 * @param {Record<string, () => void>} actions by KeyboardEvent.key
 * @param {AbortSignal} [signal]
 */
export function bindKeys(actions, signal) {
  document.addEventListener('keydown', (event) => {
    if (event.ctrlKey || event.metaKey || event.altKey || !Object.hasOwn(actions, event.key)) return;
    if ((event.target instanceof HTMLInputElement && event.target.type !== 'checkbox') || document.querySelector('dialog[open]')) return;
    event.preventDefault();
    actions[event.key]();
  }, { signal });
}

/**
 * Moves the focus among the page's elements marked data-item. With none focused, it starts in view.
 * @param {1 | -1} step
 */
export function moveFocus(step) {
  const items = [...document.querySelectorAll('[data-item]')];
  const at = items.findIndex((item) => item.contains(document.activeElement));
  const next = at >= 0 ? items[at + step] : items.find((item) => item.getBoundingClientRect().bottom > 160);
  if (!(next instanceof HTMLElement)) return;
  next.focus({ preventScroll: true });
  next.scrollIntoView({ block: next.offsetHeight > innerHeight / 2 ? 'start' : 'nearest' });
}

export function showKeys() {
  const dialog = showDialog('Keyboard shortcuts', h('div.shortcuts', {}, help.map(([place, keys]) =>
    h('section', {}, h('h3', {}, place), keys.map(([names, action]) =>
      h('p', {}, h('span', {}, action), names.split(' ').map((name) => h('kbd', {}, name))))))),
  h('button.button', { click: () => dialog.close() }, 'Close'));
}
