// Any decoded value as a tree. Branches are built when they open, so size does not matter.

import { h } from '../lib/dom.js';
import { brief, plural } from '../lib/format.js';
import { isRecord } from '../lib/json.js';
import { batched, fold } from '../lib/widgets.js';
import { imageOfText } from './image.js';
import { plain } from './text.js';

const rowsPerBatch = 50;
const rowsOpenAtFirst = 40;

/** @typedef {{rows: number}} Budget how many more rows may start out open */

/** @param {unknown} value */
export function valueTree(value) {
  const isFilled = (Array.isArray(value) || isRecord(value)) && lengthOf(value) > 0;
  return h('div.tree', {}, isFilled ? rows(value, { rows: rowsOpenAtFirst }) : leaf(value));
}

/** @param {unknown[] | Record<string, unknown>} branch */
const lengthOf = (branch) => (Array.isArray(branch) ? branch : Object.keys(branch)).length;

/**
 * @param {unknown[] | Record<string, unknown>} branch
 * @param {Budget} budget
 */
function rows(branch, budget) {
  budget.rows -= lengthOf(branch);
  return Array.isArray(branch)
    ? batched(branch, rowsPerBatch, (value, i) => row(String(i), value, budget))
    : batched(Object.keys(branch), rowsPerBatch, (key) => row(key, branch[key], budget));
}

/**
 * @param {string} key
 * @param {unknown} value
 * @param {Budget} budget
 * @returns {HTMLElement}
 */
function row(key, value, budget) {
  const name = h('span.tree-key', {}, brief(key));
  if (Array.isArray(value) || isRecord(value)) {
    const length = lengthOf(value);
    const summary = [name, h('span.muted', {}, plural(length, Array.isArray(value) ? 'item' : 'field'))];
    const open = length <= budget.rows;
    if (length > 0) return fold('branch', summary, () => rows(value, open ? budget : { rows: rowsOpenAtFirst }), open);
  }
  return h('div.tree-row', {}, name, leaf(value));
}

/** @param {unknown} value */
function leaf(value) {
  if (typeof value === 'string') return value ? imageOfText(value) ?? plain(value) : h('span.muted', {}, '""');
  if (Array.isArray(value)) return h('span.muted', {}, '[]');
  if (isRecord(value)) return h('span.muted', {}, '{}');
  if (value == null) return h('span.muted', {}, 'null');
  return h(typeof value === 'boolean' ? 'span.code-keyword' : 'span.code-number', {}, String(value));
}
