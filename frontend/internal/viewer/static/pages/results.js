// What the list of contexts shows of a search: its rows, its pager, or why there are none.

import { h } from '../lib/dom.js';
import { brief, count, plural } from '../lib/format.js';
import { links } from '../lib/links.js';
import { quoted } from '../lib/search.js';
import { blank, copyButton, timeAgo } from '../lib/widgets.js';
import { attributeChips, liveBadge, nameBesideTitle, origin, titleOf, turnCount, unlistedBadge } from './summary.js';

/** @import { Context } from '../lib/api.js' */
/** @import { Search } from '../lib/search.js' */

const examples = ['name ^= "team/"', 'attributes.user = "u7"', 'updated > "-24h" AND depth > 20', 'is_live = true', 'tag ^= "ci-"'];

/** @type {Map<string, string>} the address that each page was reached from, since cursors lead only onwards */
const previousPages = new Map();

/** @param {Context[]} contexts @param {Search} search */
export function table(contexts, { unlisted }) {
  return h('div.card', {},
    h('div.context-row.heads', { 'aria-hidden': 'true' }, ['Id', 'Title', 'Client', 'Turns', 'Last active'].map((name) => h('span', {}, name))),
    h('ul.contexts', {}, contexts.map((context) => row(context, unlisted))));
}

/** @param {Context} context @param {boolean} [unlisted] */
function row(context, unlisted) {
  const { context_id: id, client_tag: tag, labels = [] } = context;
  /** @param {string} field @param {string} value */
  const sharing = (field, value) => ({ href: links.contexts({ q: `${field} = ${quoted(value)}`, unlisted }), tabindex: -1 });
  return h('li.context-row', {},
    h('span.context-id', {}, `#${id}`),
    h('span.context-name', {},
      h('a.context-link', { href: links.context(id), 'data-item': true }, titleOf(context)),
      nameBesideTitle(context),
      liveBadge(context),
      unlistedBadge(context),
      origin(context),
      h('span.chip-line', {},
        labels.slice(0, 3).map((label) => h('a.chip', sharing('label', label), brief(label, 40))),
        labels.length > 3 && h('span.muted', {}, `+${count(labels.length - 3)}`),
        attributeChips(context, unlisted))),
    h('span.context-tag', {}, tag && h('a', sharing('tag', tag), brief(tag, 60))),
    h('span.context-turns', { 'data-label': plural(turnCount(context), 'turn') }, h('span', {}, count(turnCount(context)))),
    h('span.context-time', {}, timeAgo(context.last_activity_at)));
}

/** @param {Search} search @param {string | null} after where the next page starts */
export function pager(search, after) {
  const { q = '', page = 1 } = search;
  if (page === 1 && after === null) return null;
  const here = links.contexts(search);
  const previous = page > 1 && (previousPages.get(here) ?? links.contexts({ ...search, page: page - 1, after: '' }));
  const next = after !== null && links.contexts({ ...search, page: page + 1, after });
  const [back, onwards] = q.startsWith('@') ? ['Previous', 'Next'] : ['Newer', 'Older'];
  /** @param {string} label */
  const disabled = (label) => h('button.button', { disabled: true }, label);
  return h('nav.pager', { 'aria-label': 'Pages of contexts' },
    h('span.muted', {}, `Page ${count(page)}`),
    previous ? h('a.button', { rel: 'prev', href: previous }, back) : disabled(back),
    next ? h('a.button', { rel: 'next', href: next, click: () => previousPages.set(next, here) }, onwards) : disabled(onwards));
}

/** Says what a search for words may have missed. @param {Search} search */
export function reach(search) {
  if (search.scan) return h('p.footnote', {}, 'Older contexts are found only by how their name, title, tag or label begins.');
  return h('p.footnote', {}, 'Older contexts may be missing, unless this is their whole name, tag, label or user. ',
    h('a', { href: links.contexts({ ...search, scan: true, page: 1, after: '' }) }, 'Search them all'));
}

/** @param {Search} search @param {number} [stored] how many contexts the store has */
export function emptyList({ q = '', page = 1, unlisted }, stored) {
  if (page > 1) return blank('search', 'No more contexts');
  if (q.startsWith('@')) return blank('search', 'No name starts like this', !unlisted && h('p', {}, 'Enter opens a context by its whole name, even if it is unlisted.'));
  if (q) return noMatch(unlisted);
  if (!stored) return emptyStore();
  return blank('search', 'Every context is unlisted', h('a.button', { href: links.contexts({ unlisted: true }) }, 'Show them'));
}

/** @param {boolean} [unlisted] */
function noMatch(unlisted) {
  return blank('search', 'No context matches',
    h('p', {}, 'Words are looked for in names, titles, tags, labels and attributes. A query can ask for more:'),
    h('div.chips', {}, examples.map((q) => h('a.chip.mono', { href: links.contexts({ q, unlisted }) }, q))));
}

function emptyStore() {
  const command = 'cxstore append new "Hello, cxstore"';
  return blank('chat', 'No contexts yet',
    h('p', {}, 'Point any CXDB client at this server, or write a first turn from a terminal. It will appear here at once.'),
    h('div.command', {}, h('pre', {}, command), copyButton('Copy command', command)));
}
