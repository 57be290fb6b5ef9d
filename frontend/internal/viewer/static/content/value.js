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

/**
 * @typedef {object} Branch an array or a map that is not empty
 * @property {number} length
 * @property {string} noun what it holds
 * @property {(budget: Budget) => Node[]} rows
 */

/** @param {unknown} value */
export function valueTree(value) {
  return h('div.tree', {}, branchOf(value)?.rows({ rows: rowsOpenAtFirst }) ?? leaf(value));
}

/** @param {unknown} value @returns {Branch | undefined} */
function branchOf(value) {
  if (Array.isArray(value)) return branch(value, 'item', (item, i) => [String(i), item]);
  return isRecord(value) ? branch(Object.keys(value), 'field', (key) => [key, value[key]]) : undefined;
}

/**
 * @template T
 * @param {T[]} members
 * @param {string} noun
 * @param {(member: T, index: number) => [string, unknown]} entryOf
 * @returns {Branch | undefined}
 */
function branch(members, noun, entryOf) {
  if (members.length === 0) return undefined;
  return {
    length: members.length,
    noun,
    rows(budget) {
      budget.rows -= members.length;
      return batched(members, rowsPerBatch, (member, i) => row(...entryOf(member, i), budget));
    },
  };
}

/**
 * @param {string} key
 * @param {unknown} value
 * @param {Budget} budget
 * @returns {HTMLElement}
 */
function row(key, value, budget) {
  const name = h('span.tree-key', {}, brief(key));
  const inner = branchOf(value);
  if (!inner) return h('div.tree-row', {}, name, leaf(value));
  const open = inner.length <= budget.rows;
  return fold('branch', [name, h('span.muted', {}, plural(inner.length, inner.noun))],
    () => inner.rows(open ? budget : { rows: rowsOpenAtFirst }), open);
}

/** @param {unknown} value */
function leaf(value) {
  if (typeof value === 'string') return value ? imageOfText(value) ?? plain(value) : h('span.muted', {}, '""');
  if (Array.isArray(value)) return h('span.muted', {}, '[]');
  if (isRecord(value)) return h('span.muted', {}, '{}');
  if (value == null) return h('span.muted', {}, 'null');
  return h(typeof value === 'boolean' ? 'span.code-keyword' : 'span.code-number', {}, String(value));
}
