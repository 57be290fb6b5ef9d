// How a context is named and described on every page.

import { h } from '../lib/dom.js';
import { brief } from '../lib/format.js';
import { icon } from '../lib/icons.js';
import { links } from '../lib/links.js';
import { attributeQuery } from '../lib/search.js';

/** @import { Context } from '../lib/api.js' */

const maxChips = 3;

/** @param {Context} context */
const nameOf = ({ name }) => name && brief(`@${name}`);

/** @param {Context} context */
export const titleOf = (context) => brief(context.title ?? '') || nameOf(context) || `Context ${context.context_id}`;

/** Nothing if the name stands in for the title. @param {Context} context */
export const nameBesideTitle = (context) => context.name && titleOf(context) !== nameOf(context) && h('span.name', {}, nameOf(context));

/** @param {Context} context */
export const unlistedBadge = (context) => context.unlisted && h('span.badge', { title: 'Lists and searches leave it out unless asked' }, 'unlisted');

/**
 * The first attributes that are plain values, as links to the contexts that share them.
 * @param {Context} context
 * @param {boolean} [unlisted] whether those include unlisted ones
 */
export function attributeChips(context, unlisted = context.unlisted) {
  const plain = Object.entries(context.attributes ?? {}).filter(([, value]) => typeof value !== 'object');
  return plain.slice(0, maxChips).map(([key, value]) => {
    const q = attributeQuery(key, /** @type {string | number | boolean} */ (value));
    return h('a.chip.attribute', { href: links.contexts({ q, unlisted }), tabindex: -1 }, `${brief(key, 24)}: ${brief(String(value), 40)}`);
  });
}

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
