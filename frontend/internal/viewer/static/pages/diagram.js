// Draws a family of contexts as cards and the lines between them.

import { h, svg } from '../lib/dom.js';
import { brief, count, plural } from '../lib/format.js';
import { icon } from '../lib/icons.js';
import { links } from '../lib/links.js';
import { liveBadge, parentage, titleOf, turnCount } from './summary.js';

/** @import { Context } from '../lib/api.js' */
/** @import { Branch } from './tree.js' */

/**
 * Sizes are in pixels.
 * @typedef {object} Layout
 * @property {number} width of a card
 * @property {number} height
 * @property {number} across from one generation to the next
 * @property {number} down from one row to the next
 * @property {number} firstChild how many rows below its parent it lies
 * @property {(x: number, y: number, childY: number) => string} line from a card's corner to its child's
 */

/** @type {Layout} generations side by side */
const wide = {
  width: 284, height: 68, across: 356, down: 84, firstChild: 0,
  line: (x, y, childY) => `M${x + 284} ${y + 34}C${x + 320} ${y + 34} ${x + 320} ${childY + 34} ${x + 356} ${childY + 34}`,
};

/** @type {Layout} an indented list */
const narrow = {
  width: 250, height: 56, across: 26, down: 68, firstChild: 1,
  line: (x, y, childY) => `M${x + 12} ${y + 56}V${childY + 20}q0 8 8 8h6`,
};

/**
 * @param {Branch} root
 * @param {number} current
 * @param {(branch: Branch) => void} showMore
 */
export function diagram(root, current, showMore) {
  const { width, height, across, down, firstChild, line } = innerWidth > 720 ? wide : narrow;
  const edges = svg('svg.edges', { 'aria-hidden': 'true' });
  const canvas = h('div.canvas', {}, edges);
  let [columns, rows] = [0, 0];

  /** @param {HTMLElement} element @param {number} column @param {number} row */
  function put(element, column, row) {
    Object.assign(element.style, { left: `${column * across}px`, top: `${row * down}px`, width: `${width}px`, height: `${height}px` });
    canvas.append(element);
    [columns, rows] = [Math.max(columns, column), Math.max(rows, row)];
  }

  /** @param {Branch} branch @param {number} column @param {number} row @returns {number} the next free row */
  function place(branch, column, row) {
    put(card(branch.context, current), column, row);
    let next = row + firstChild;
    /** @param {string} kind */
    const connect = (kind) => edges.prepend(svg(`path.${kind}`, { d: line(column * across, row * down, next * down) }));
    for (const child of branch.children) {
      connect(kindOf(child.context, branch.context));
      next = place(child, column + 1, next);
    }
    if (branch.hidden !== 0) {
      connect('unseen');
      put(h('button.node.unseen', { click: () => showMore(branch) },
        branch.hidden > 0 ? `Show more (${count(branch.hidden)} left)` : 'Look further'), column + 1, next++);
    }
    return Math.max(next, row + 1);
  }

  place(root, 0, 0);
  Object.assign(canvas.style, { width: `${columns * across + width}px`, height: `${rows * down + height}px` });
  return canvas;
}

/** @param {Context} child @param {Context} parent */
const kindOf = (child, parent) => (child.base_context_id === parent.context_id ? 'fork' : 'spawn');

/** @param {Context} context @param {number} current */
function card(context, current) {
  const id = context.context_id;
  const kind = parentage(context)?.kind;
  const about = [`#${id}`, plural(turnCount(context), 'turn'),
    context.base_turn_id ? `from turn ${context.base_turn_id}` : brief(context.client_tag ?? '', 60)];
  return h(`a.node.${kind ?? 'root'}`, { href: links.context(id), title: titleOf(context), 'aria-current': id === current && 'true', 'data-item': true },
    icon(kind ?? 'chat'),
    h('span.node-title', {}, h('strong', {}, titleOf(context)), liveBadge(context)),
    h('span.muted', {}, about.filter(Boolean).join(' · ')));
}
