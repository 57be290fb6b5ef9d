// The heading and tabs that a context's three pages share.

import { h } from '../lib/dom.js';
import { icon } from '../lib/icons.js';
import { bindKeys } from '../lib/keys.js';
import { links, setTitle } from '../lib/links.js';
import { contextActions } from './edits.js';
import { attributeChips, liveBadge, nameBesideTitle, titleOf, unlistedBadge } from './summary.js';

/** @import { Context } from '../lib/api.js' */
/** @import { IconName } from '../lib/icons.js' */

/**
 * @param {Context} context
 * @param {'Conversation' | 'Tree' | 'Files'} current
 */
export function contextHead(context, current) {
  const id = context.context_id;
  /** @type {[string, IconName, string][]} */
  const tabs = [['Conversation', 'chat', links.context(id)], ['Tree', 'fork', links.tree(id)]];
  if (context.head_turn_id) tabs.push(['Files', 'folder', links.files(id, context.head_turn_id)]);
  setTitle(current === 'Conversation' ? titleOf(context) : `${current} · ${titleOf(context)}`);
  return h('div.context-head-row', {},
    h('div.context-title', {}, h('span.context-id', {}, `#${id}`), h('h1', { title: titleOf(context) }, titleOf(context)),
      nameBesideTitle(context), liveBadge(context), unlistedBadge(context), h('span.chip-line', {}, attributeChips(context)),
      contextActions(context)),
    h('nav.tabs', { 'aria-label': 'Views of this context' }, tabs.map(([name, symbol, href]) =>
      h('a', { href, 'aria-current': name === current && 'page' }, icon(symbol), name))));
}

/**
 * The bar that holds a contextHead and stays at the top of the window.
 * @param {HTMLElement} head
 * @param {AbortSignal} signal
 */
export function contextBar(head, signal) {
  const bar = h('div.context-head', {}, head);
  /** @param {number} tab */
  const open = (tab) => () => bar.querySelector('.tabs')?.querySelectorAll('a')[tab]?.click();
  bindKeys({ 1: open(0), 2: open(1), 3: open(2) }, signal);
  return bar;
}
