// The list of contexts, with search.

import { ApiError, getCounts } from '../lib/api.js';
import { fill, h, refill } from '../lib/dom.js';
import { count } from '../lib/format.js';
import { icon } from '../lib/icons.js';
import { bindKeys } from '../lib/keys.js';
import { links, navigate, setTitle } from '../lib/links.js';
import { onEvents } from '../lib/live.js';
import { Finder, findNamed } from '../lib/search.js';
import { coalesced, pause } from '../lib/timing.js';
import { problem } from '../lib/widgets.js';
import { emptyList, pager, reach, table } from './results.js';

/** @import { Visit } from '../app.js' */
/** @import { ContextPage } from '../lib/api.js' */
/** @import { Search } from '../lib/search.js' */

const pageSize = 50;
/** A search may scan every context, so a busy store repeats it less often than the list. */
const searchRestMs = 4000;
const changes = [
  'connected', 'context_created', 'turn_appended', 'context_metadata_updated', 'context_updated', 'context_deleted', 'head_moved', 'client_disconnected',
];

/** @param {Visit} visit */
export async function contextsPage({ main, query, signal }) {
  let search = searchOf(query);
  /** Whether the user has asked how many contexts this search finds. */
  let counted = false;
  const finder = new Finder(signal);
  const results = h('div');
  const total = h('span.muted.total');

  async function load() {
    const asked = search;
    const outdated = () => signal.aborted || asked !== search;
    try {
      const [found, stored] = await Promise.all([finder.find(asked, pageSize, counted), asked.q ? undefined : getCounts(signal)]);
      if (outdated()) return;
      fill(total, stored ? stored.contexts > 0 && `${count(stored.contexts)} in the store` : tally(found));
      refill(results, found.contexts.length > 0 ? table(found.contexts, asked) : emptyList(asked, stored?.contexts),
        pager(asked, found.next_after), found.partial && reach(asked));
    } catch (error) {
      if (outdated()) return;
      const isMistake = error instanceof ApiError && [400, 422].includes(error.status);
      fill(total);
      fill(results, problem(error, isMistake ? undefined : load));
    }
  }
  const reload = coalesced(load, 150, signal);

  /** Counting may read every context, so it waits to be asked for. @param {ContextPage} found */
  function tally({ contexts, next_after: next, total_count: all }) {
    const known = all ?? (next === null && search.page === 1 ? contexts.length : undefined);
    if (known !== undefined) return known > 0 && `${count(known)} found`;
    const click = () => {
      counted = true;
      search = { ...search };
      fill(total, 'Counting…');
      reload();
    };
    return h('button.more', { click }, 'Count the matches');
  }

  const input = /** @type {HTMLInputElement} */ (h('input', {
    type: 'search', value: search.q, 'aria-label': 'Search contexts', autocomplete: 'off', spellcheck: 'false',
    placeholder: 'Words, @name, or attributes.user = "u7"',
  }));
  const unlisted = /** @type {HTMLInputElement} */ (h('input', { type: 'checkbox', checked: search.unlisted }));
  function searchAnew() {
    const text = input.value.trimStart();
    // A name may end in a space.
    search = { q: text.startsWith('@') ? text : text.trimEnd(), unlisted: unlisted.checked, page: 1 };
    counted = false;
    history.replaceState(null, '', links.contexts(search));
    reload();
  }
  input.addEventListener('input', searchAnew);
  unlisted.addEventListener('change', () => {
    finder.forget();
    searchAnew();
  });

  async function enter() {
    const named = search.q?.startsWith('@') && await findNamed(search.q.slice(1), signal);
    if (named) navigate(links.context(named.context_id));
    else results.querySelector('a')?.focus();
  }
  input.addEventListener('keydown', ({ key, isComposing }) => {
    if (isComposing) return;
    if (key === 'Enter') enter().catch((error) => fill(results, problem(error)));
    if (key === 'ArrowDown') results.querySelector('a')?.focus();
    if (key === 'Escape') input.blur();
  });

  // Rows that move under the pointer would be clicked by mistake, so refreshes wait until it rests.
  let pointerMoved = -Infinity;
  results.addEventListener('pointermove', () => {
    pointerMoved = performance.now();
  });
  const refresh = coalesced(async () => {
    while (performance.now() - pointerMoved < 1000) await pause(200);
    finder.forget();
    await load();
    if (search.q) await pause(searchRestMs);
  }, 1000, signal);
  onEvents(changes, refresh, signal);

  await load();
  signal.throwIfAborted();
  setTitle('Contexts');
  fill(main, h('div.page', {},
    h('div.page-head', {}, h('h1', {}, 'Contexts'), total,
      h('label.search', {}, icon('search'), input, h('kbd', {}, '/')), h('label.option', {}, unlisted, 'Include unlisted')),
    results));
  scrollTo(0, 0);

  /** @param {string} rel */
  const turnPage = (rel) => /** @type {HTMLElement | null} */ (results.querySelector(`a[rel=${rel}]`))?.click();
  bindKeys({ n: () => turnPage('next'), p: () => turnPage('prev') }, signal);
}

/** @param {URLSearchParams} query @returns {Search} */
function searchOf(query) {
  return {
    q: query.get('q') ?? '',
    unlisted: query.get('unlisted') === '1',
    scan: query.get('scan') === '1',
    page: Math.max(Number.parseInt(query.get('page') ?? '', 10) || 1, 1),
    after: query.get('after') ?? '',
  };
}
