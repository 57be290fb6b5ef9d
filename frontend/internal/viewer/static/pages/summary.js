// How a context is named and described on every page.

import { h } from '../lib/dom.js';
import { brief } from '../lib/format.js';
import { icon } from '../lib/icons.js';

/** @import { Context } from '../lib/api.js' */

/** @param {Context} context */
export const titleOf = (context) => brief(context.title ?? '') || `Context ${context.context_id}`;

/** @param {Context} context */
export const turnCount = (context) => (context.head_turn_id ? context.head_depth + 1 : 0);

/** @param {Context} context */
export const liveBadge = (context) => context.is_live && h('span.badge.good', { title: 'Its client is connected' }, 'live');

/**
 * Where a context comes from. One that is both a fork and a sub-agent counts as a fork.
 * @param {Context} context
 * @returns {{kind: 'fork' | 'spawn', from: number} | undefined}
 */
export function parentage(context) {
  if (context.base_context_id) return { kind: 'fork', from: context.base_context_id };
  const parent = context.lineage?.parent_context_id;
  return parent ? { kind: 'spawn', from: parent } : undefined;
}

/** @param {Context} context */
export function origin(context) {
  const parent = parentage(context);
  return parent && h(`span.origin.${parent.kind}`, {}, icon(parent.kind), `${parent.kind === 'fork' ? 'fork' : 'sub-agent'} of #${parent.from}`);
}
