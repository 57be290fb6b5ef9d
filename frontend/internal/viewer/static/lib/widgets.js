// Small parts that several pages share.

import { fill, h } from './dom.js';
import { ago, count, moment } from './format.js';
import { icon } from './icons.js';

/** @import { Child } from './dom.js' */
/** @import { IconName } from './icons.js' */

/**
 * A section whose body is built when it is first opened.
 * @param {string} kind its class
 * @param {Child[]} summary
 * @param {() => Child | Child[]} body
 * @param {boolean} [open]
 */
export function fold(kind, summary, body, open = false) {
  const content = h('div.fold-body', {}, open && body());
  const section = h(`details.${kind}`, { open }, h('summary', {}, icon('chevron'), summary), content);
  if (!open) section.addEventListener('toggle', () => fill(content, body()), { once: true });
  return section;
}

/**
 * The first `batch` items, and a button that adds as many again.
 * @template T
 * @param {readonly T[]} items
 * @param {number} batch
 * @param {(item: T, index: number) => Node} render
 * @param {number} [from]
 * @returns {Node[]}
 */
export function batched(items, batch, render, from = 0) {
  const shown = items.slice(from, from + batch).map((item, i) => render(item, from + i));
  const left = items.length - from - batch;
  if (left <= 0) return shown;
  const more = h('button.more', {
    click: () => more.replaceWith(...batched(items, batch, render, from + batch)),
  }, `Show more (${count(left)} left)`);
  return [...shown, more];
}

/**
 * @param {IconName} name
 * @param {string} label
 * @param {EventListener} click
 */
export function iconButton(name, label, click) {
  return h('button.icon-button', { title: label, 'aria-label': label, click }, icon(name));
}

/**
 * @param {string} label
 * @param {string} text
 * @param {IconName} [name]
 */
export function copyButton(label, text, name = 'copy') {
  const button = iconButton(name, label, async () => {
    fill(button, icon(await copy(text) ? 'check' : 'alert'));
    setTimeout(() => fill(button, icon(name)), 1500);
  });
  return button;
}

/** @param {string} text */
async function copy(text) {
  if (window.isSecureContext) return navigator.clipboard.writeText(text).then(() => true, () => false);
  // Plain HTTP beyond loopback has only the older interface.
  document.addEventListener('copy', (event) => {
    event.clipboardData?.setData('text/plain', text);
    event.preventDefault();
  }, { once: true });
  return document.execCommand('copy');
}

/**
 * What stands in for a page's content when there is none.
 * @param {IconName} name
 * @param {string} title
 * @param {...Child} details
 */
export function blank(name, title, ...details) {
  return h('section.blank', {}, h('div.blank-icon', {}, icon(name)), h('h2', {}, title), details);
}

/**
 * @param {unknown} error
 * @param {() => void} [retry]
 */
export function problem(error, retry) {
  return h('div.notice.bad', { role: 'alert' }, icon('alert'), h('span', {}, messageOf(error)),
    retry && h('button.button', { click: retry }, 'Try again'));
}

/** @param {unknown} error */
export const messageOf = (error) => (error instanceof Error ? error.message : String(error));

/**
 * Names and values; those with no value are left out.
 * @param {[string, Child][]} rows
 */
export function facts(rows) {
  return h('dl.facts', {}, rows.flatMap(([name, value]) => (value ? [h('dt', {}, name), h('dd', {}, value)] : [])));
}

/** A time such as "5 min ago", which refreshTimes keeps true. @param {number} ms since 1970 */
export function timeAgo(ms) {
  return h('time', { title: moment(ms), 'data-ms': ms }, ago(ms));
}

export function refreshTimes() {
  for (const time of document.querySelectorAll('time[data-ms]')) fill(time, ago(Number(time.getAttribute('data-ms'))));
}
