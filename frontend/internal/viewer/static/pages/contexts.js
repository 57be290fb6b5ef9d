// The list of contexts, with search.

import { ApiError, getCounts, listContexts, searchContexts } from '../lib/api.js';
import { fill, h, refill } from '../lib/dom.js';
import { brief, count, plural } from '../lib/format.js';
import { icon } from '../lib/icons.js';
import { bindKeys } from '../lib/keys.js';
import { links, navigate, setTitle } from '../lib/links.js';
import { onEvents } from '../lib/live.js';
import { quoted, toCQL } from '../lib/search.js';
import { coalesced, pause } from '../lib/timing.js';
import { blank, copyButton, problem, timeAgo } from '../lib/widgets.js';
import { liveBadge, origin, titleOf, turnCount } from './summary.js';

/** @import { Visit } from '../app.js' */
/** @import { Context, ContextPage } from '../lib/api.js' */

const pageSize = 50;
/** A search scans every context, so a busy store repeats it less often than the list. */
const searchRestMs = 4000;
const changes = ['connected', 'context_created', 'turn_appended', 'context_metadata_updated', 'client_disconnected'];
const examples = ['is_live = true', 'created > "-24h" AND depth > 20', 'tag ^= "ci-"'];

/** @param {Visit} visit */
export async function contextsPage({ main, query, signal }) {
  let text = query.get('q') ?? '';
  let page = Math.max(Number.parseInt(query.get('page') ?? '', 10) || 1, 1);
  const results = h('div');
  const total = h('span.muted');

  async function load() {
    const asked = links.contexts(text, page);
    const outdated = () => signal.aborted || asked !== links.contexts(text, page);
    try {
      const found = await find(text, page, signal);
      if (outdated()) return;
      fill(total, found.total > 0 && (text ? `${count(found.total)} found` : count(found.total)));
      refill(results, found.total > 0 ? [table(found.contexts), pager(text, page, found.total)] : text ? noMatch() : emptyStore(),
        found.partial && h('p.footnote', {}, 'Older contexts are found only by how their title, tag or label begins.'));
    } catch (error) {
      if (outdated()) return;
      const isMistake = error instanceof ApiError && error.status === 400;
      fill(total);
      fill(results, problem(error, isMistake ? undefined : load));
    }
  }

  const input = /** @type {HTMLInputElement} */ (h('input', {
    type: 'search', value: text, 'aria-label': 'Search contexts', autocomplete: 'off', spellcheck: 'false',
    placeholder: 'Search titles, tags and labels, or write a query',
  }));
  const search = coalesced(load, 150, signal);
  input.addEventListener('input', () => {
    [text, page] = [input.value.trim(), 1];
    history.replaceState(null, '', links.contexts(text));
    search();
  });
  input.addEventListener('keydown', ({ key }) => {
    if (key === 'Enter' || key === 'ArrowDown') results.querySelector('a')?.focus();
    if (key === 'Escape') input.blur();
  });

  // Rows that move under the pointer would be clicked by mistake, so refreshes wait until it rests.
  let pointerMoved = -Infinity;
  results.addEventListener('pointermove', () => {
    pointerMoved = performance.now();
  });
  const refresh = coalesced(async () => {
    while (performance.now() - pointerMoved < 1000) await pause(200);
    await load();
    if (text) await pause(searchRestMs);
  }, 1000, signal);
  onEvents(changes, refresh, signal);

  await load();
  signal.throwIfAborted();
  setTitle('Contexts');
  fill(main, h('div.page', {},
    h('div.page-head', {}, h('h1', {}, 'Contexts'), total, h('label.search', {}, icon('search'), input, h('kbd', {}, '/'))),
    results));
  scrollTo(0, 0);

  /** @param {string} rel */
  const turnPage = (rel) => {
    const address = results.querySelector(`a[rel=${rel}]`)?.getAttribute('href');
    if (address) navigate(address);
  };
  bindKeys({ n: () => turnPage('next'), p: () => turnPage('prev') }, signal);
}

/**
 * @param {string} text
 * @param {number} page
 * @param {AbortSignal} signal
 * @returns {Promise<ContextPage & {partial?: boolean}>}
 */
async function find(text, page, signal) {
  const params = { offset: (page - 1) * pageSize, limit: pageSize, include_lineage: 1 };
  if (!text) {
    const [contexts, counts] = await Promise.all([listContexts(params, signal), getCounts(signal)]);
    return { contexts, total: counts.contexts };
  }
  const { query, partial } = await toCQL(text, signal);
  return { ...await searchContexts(query, params, signal), partial };
}

/** @param {Context[]} contexts */
function table(contexts) {
  return h('div.card', {},
    h('div.context-row.heads', { 'aria-hidden': 'true' }, ['Id', 'Title', 'Client', 'Turns', 'Last active'].map((name) => h('span', {}, name))),
    h('ul.contexts', {}, contexts.map(row)));
}

/** @param {Context} context */
function row(context) {
  const { context_id: id, client_tag: tag, labels = [] } = context;
  return h('li.context-row', {},
    h('span.context-id', {}, `#${id}`),
    h('span.context-name', {},
      h('a.context-link', { href: links.context(id), 'data-item': true }, titleOf(context)),
      liveBadge(context),
      origin(context),
      labels.slice(0, 3).map((label) => h('a.chip', { href: links.contexts(`label = ${quoted(label)}`), tabindex: -1 }, brief(label, 40))),
      labels.length > 3 && h('span.muted', {}, `+${count(labels.length - 3)}`)),
    h('span.context-tag', {}, tag && h('a', { href: links.contexts(`tag = ${quoted(tag)}`), tabindex: -1 }, brief(tag, 60))),
    h('span.context-turns', { 'data-label': plural(turnCount(context), 'turn') }, h('span', {}, count(turnCount(context)))),
    h('span.context-time', {}, timeAgo(context.last_activity_at)));
}

/** @param {string} text @param {number} page @param {number} total */
function pager(text, page, total) {
  const last = Math.ceil(total / pageSize);
  if (last === 1 && page === 1) return null;
  /** @param {string} rel @param {string} label @param {number} to */
  const step = (rel, label, to) =>
    (to >= 1 && to <= last ? h('a.button', { rel, href: links.contexts(text, to) }, label) : h('button.button', { disabled: true }, label));
  return h('nav.pager', { 'aria-label': 'Pages of contexts' },
    h('span.muted', {}, `Page ${count(page)} of ${count(last)}`),
    step('prev', 'Newer', Math.min(page - 1, last)), step('next', 'Older', page + 1));
}

function noMatch() {
  return blank('search', 'No context matches',
    h('p', {}, 'Words are looked for in titles, tags and labels. A query can ask for more:'),
    h('div.chips', {}, examples.map((example) => h('a.chip.mono', { href: links.contexts(example) }, example))));
}

function emptyStore() {
  const command = 'cxstore append new "Hello, cxstore"';
  return blank('chat', 'No contexts yet',
    h('p', {}, 'Point any CXDB client at this server, or write a first turn from a terminal. It will appear here at once.'),
    h('div.command', {}, h('pre', {}, command), copyButton('Copy command', command)));
}
