// The store's frontends, and the work of the one that serves this page.

import { get, getCounts } from '../lib/api.js';
import { fill, h, svg } from '../lib/dom.js';
import { brief, count, duration, plural, rounded, size } from '../lib/format.js';
import { setTitle } from '../lib/links.js';
import { pause } from '../lib/timing.js';
import { facts, problem, timeAgo } from '../lib/widgets.js';

/** @import { Visit } from '../app.js' */
/** @import { Child } from '../lib/dom.js' */

/**
 * @typedef {object} Traffic
 * @property {number} count
 * @property {number} errors
 * @property {number} per_second
 * @property {number[]} history
 * @property {Record<'p50' | 'p95' | 'p99', number | null>} latency_ms
 */

/**
 * @typedef {object} Frontend
 * @property {string} version
 * @property {number} uptime_seconds
 * @property {number} connections
 * @property {{hits: number, misses: number, bytes: number}} cache
 * @property {Traffic} appends
 * @property {Traffic} reads
 * @property {Traffic} binary
 * @property {Traffic} http
 * @property {Traffic} bucket
 * @property {Record<string, number>} bucket_requests
 */

/**
 * @typedef {object} Status
 * @property {string} instance
 * @property {string} sequencer
 * @property {number} epoch
 * @property {number} position
 * @property {number} covered
 * @property {string} [last_checkpoint]
 * @property {number} tables
 * @property {number} format
 * @property {{deletions: number, since?: string, running: boolean, problem?: string}} erasure
 * @property {{instance: string, addr: string, role: string, lag: number, clients: number}[]} frontends
 * @property {Frontend} frontend
 */

/** @typedef {{timestamp_ms: number, status_code: number, path?: string, message: string}} Failure */

const refreshMs = 2000;
/** The server keeps five minutes of rates, a point every 5 s. */
const historyPoints = 60;

/** @param {Visit} visit */
export async function statusPage({ main, signal }) {
  const trouble = h('div', { hidden: true });
  const figures = h('div.status', {}, await read(signal));
  signal.throwIfAborted();
  setTitle('Status');
  fill(main, h('div.page', {}, h('div.page-head', {}, h('h1', {}, 'Status')), h('div.status', {}, trouble, figures)));
  scrollTo(0, 0);
  keepFresh(figures, trouble, signal);
}

/** @param {HTMLElement} figures @param {HTMLElement} trouble @param {AbortSignal} signal */
async function keepFresh(figures, trouble, signal) {
  for (await pause(refreshMs); !signal.aborted; await pause(refreshMs)) {
    // Redrawing would clear a selection that the user is about to copy.
    if (document.hidden || getSelection()?.isCollapsed === false) continue;
    try {
      const panels = await read(signal);
      const offsets = [...figures.querySelectorAll('.scroller')].map((scroller) => scroller.scrollLeft);
      fill(figures, panels);
      figures.querySelectorAll('.scroller').forEach((scroller, i) => scroller.scrollTo(offsets[i] ?? 0, 0));
      trouble.hidden = true;
    } catch (error) {
      fill(trouble, problem(error));
      trouble.hidden = false;
    }
  }
}

/** @param {AbortSignal} signal */
async function read(signal) {
  const [counts, status, { errors }] = await Promise.all([
    getCounts(signal),
    /** @type {Promise<Status>} */ (get('/v1/status', {}, signal)),
    /** @type {Promise<{errors: Failure[]}>} */ (get('/v1/errors', { limit: 10 }, signal)),
  ]);
  const { frontend } = status;
  return [
    h('div.tiles', {}, tile('Contexts', count(counts.contexts)), tile('Turns', count(counts.turns)),
      tile('Blobs', count(counts.blobs)), tile('Stored', size(counts.storage_bytes))),
    h('div.panels.wide-first', {}, frontends(status), sequencer(status)),
    h('div.status-head', {}, h('h2', {}, 'This frontend'), h('span.muted', {},
      `Version ${frontend.version} · up ${duration(Math.round(frontend.uptime_seconds) * 1000)} · ${plural(frontend.connections, 'connection')}`)),
    h('div.panels', {}, rate('Appends', frontend.appends), rate('Reads', frontend.reads), rate('Bucket requests', frontend.bucket)),
    h('div.panels.wide-first', {}, latency(frontend), storage(frontend)),
    failures(errors),
  ];
}

/** @param {string} name @param {string} value */
const tile = (name, value) => h('div.card.tile', {}, h('span', {}, name), h('strong', {}, value));

/** @param {string} title @param {string} note @param {...Child} content */
const panel = (title, note, ...content) =>
  h('section.card.panel', {}, h('header', {}, h('h3', {}, title), h('span.muted', {}, note)), content);

/** @param {string[]} heads @param {number} numbersFrom the first column of numbers @param {(Child | Child[])[][]} rows */
function table(heads, numbersFrom, rows) {
  /** @param {string} tag @param {(Child | Child[])[]} cells */
  const row = (tag, cells) => h('tr', {}, cells.map((cell, i) => h(i < numbersFrom ? tag : `${tag}.right`, {}, cell)));
  return h('div.scroller', {}, h('table', {}, h('thead', {}, row('th', heads)), h('tbody', {}, rows.map((cells) => row('td', cells)))));
}

/** @param {Status} status */
function frontends({ frontends: all, instance }) {
  return panel('Frontends', '', table(['Instance', 'Role', 'Peer address', 'Lag', 'Clients'], 3, all.map((one) => [
    [h('span.mono', {}, one.instance), one.instance === instance && h('span.muted', {}, ' this one')],
    h(`span.badge.${one.role === 'sequencer' ? 'accent' : 'neutral'}`, {}, one.role),
    h('span.mono', {}, one.addr),
    plural(one.lag, 'segment'),
    count(one.clients),
  ])));
}

/** @param {Status} status */
function sequencer(status) {
  const checkpoint = Date.parse(status.last_checkpoint ?? '');
  return panel('Sequencer', '', facts([
    ['Instance', h('span.mono', {}, status.sequencer)],
    ['Epoch', count(status.epoch)],
    ['Log position', count(status.position)],
    ['Checkpoint', checkpoint > 0 ? h('span', {}, `at ${count(status.covered)}, `, timeAgo(checkpoint)) : 'none yet'],
    ['Tables', count(status.tables)],
    ['Format', count(status.format)],
    ['Erasure', backlog(status.erasure)],
  ]), status.erasure.problem && problem(`The last erasure failed: ${status.erasure.problem}`));
}

/** @param {Status['erasure']} erasure */
function backlog({ deletions, since, running }) {
  if (deletions === 0) return running ? 'running' : 'nothing waits';
  return h('span', {}, `${plural(deletions, 'deletion')} ${running ? 'being erased' : 'waiting'}`, since && h('span', {}, '; the first ', timeAgo(Date.parse(since))));
}

/** @param {string} title @param {Traffic} traffic */
function rate(title, { per_second: perSecond, history }) {
  const peak = Math.max(...history, 0);
  const rates = [...Array(Math.max(historyPoints - history.length, 0)).fill(0), ...history];
  const points = rates.map((value, i) => `${i},${97 - (peak ? value / peak : 0) * 90}`).join(' ');
  const width = rates.length - 1;
  return panel(title, `5-minute peak ${rounded(peak)}`,
    h('p.rate', {}, h('strong', {}, rounded(Number(perSecond.toFixed(2)))), 'requests a second'),
    svg('svg.chart', { viewBox: `0 0 ${width} 100`, preserveAspectRatio: 'none', role: 'img', 'aria-label': `${title} a second, over five minutes` },
      svg('polygon', { points: `0,100 ${points} ${width},100` }), svg('polyline', { points })));
}

/** @param {Frontend} frontend */
function latency({ appends, reads, binary, http, bucket }) {
  const kinds = { Appends: appends, Reads: reads, 'Binary protocol': binary, HTTP: http, Bucket: bucket };
  return panel('Latency', 'Percentiles of the last two minutes', table(['Requests', 'Total', 'Errors', 'p50', 'p95', 'p99'], 1,
    Object.entries(kinds).map(([name, { count: total, errors, latency_ms: { p50, p95, p99 } }]) =>
      [name, count(total), count(errors), ...[p50, p95, p99].map((ms) => (ms === null ? '–' : duration(ms)))])));
}

/** @param {Frontend} frontend */
function storage({ cache, bucket_requests: requests }) {
  const lookups = cache.hits + cache.misses;
  return panel('Cache and bucket', 'Since the start', facts([
    ['Cache hits', lookups ? `${rounded(100 * cache.hits / lookups)}% of ${count(lookups)}` : 'no lookups yet'],
    ['Cache in use', size(cache.bytes)],
    ...Object.entries(requests).map(([operation, total]) => /** @type {[string, string]} */ ([`Bucket ${operation.replace('_', ' ')}`, count(total)])),
  ]));
}

/** @param {Failure[]} errors */
function failures(errors) {
  return panel('Recent errors', '', errors.length === 0 ? h('p.muted', {}, 'None since this frontend started.')
    : table(['When', 'Status', 'Request', 'Message'], Infinity, errors.map((failure) => [
      timeAgo(failure.timestamp_ms),
      h(`span.badge.${failure.status_code >= 500 ? 'bad' : 'warn'}`, {}, String(failure.status_code)),
      h('span.mono', {}, brief(failure.path ?? '', 48)),
      h('div.plain', {}, failure.message),
    ])));
}
