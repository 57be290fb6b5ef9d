// The column beside a conversation: what is known about its context, and its nearest relatives.

import { h } from '../lib/dom.js';
import { brief, count, moment } from '../lib/format.js';
import { icon } from '../lib/icons.js';
import { links } from '../lib/links.js';
import { facts, timeAgo } from '../lib/widgets.js';
import { parentage, titleOf, turnCount } from './summary.js';

/** @import { Context } from '../lib/api.js' */
/** @import { Child } from '../lib/dom.js' */

const maxRelatives = 8;
const maxLabels = 30;

/** The fields of provenance that are worth a line. */
const provenanceNames = {
  service_name: 'Service',
  service_version: 'Version',
  on_behalf_of: 'For user',
  on_behalf_of_email: 'Email',
  host_name: 'Host',
  spawn_reason: 'Reason',
  trace_id: 'Trace',
  correlation_id: 'Correlation',
  writer_subject: 'Writer',
  sdk_name: 'SDK',
};

/**
 * @param {Context} context
 * @param {Context[]} offspring
 */
export function details(context, offspring) {
  const { labels = [], provenance } = context;
  const known = facts(Object.entries(provenanceNames).map(([key, name]) => [name, brief(String(provenance?.[key] ?? ''))]));
  return [
    section('Context', facts([
      ['Client', brief(context.client_tag ?? '')],
      ['Turns', count(turnCount(context))],
      ['Created', moment(context.created_at_unix_ms)],
      ['Last active', timeAgo(context.last_activity_at)],
    ]), labels.length > 0 && h('div.chips', {}, labels.slice(0, maxLabels).map((label) => h('span.chip', {}, brief(label, 60))))),
    ancestry(context),
    offspring.length > 0 && section('Forks and sub-agents',
      ...offspring.slice(0, maxRelatives).map((child) =>
        relative(parentage(child)?.kind ?? 'spawn', links.context(child.context_id), titleOf(child), child.context_id)),
      offspring.length > maxRelatives && h('a.relative', { href: links.tree(context.context_id) }, 'See all in the tree')),
    known.hasChildNodes() && section('Provenance', known),
  ];
}

/** @param {Context} context */
function ancestry({ base_context_id: base, base_turn_id: baseTurn, lineage }) {
  const parent = lineage?.parent_context_id;
  if (!base && !parent) return null;
  return section('Comes from',
    base && baseTurn ? relative('fork', links.turn(base, baseTurn), `Fork at turn ${baseTurn}`, base) : null,
    parent ? relative('spawn', links.context(parent), 'Parent agent', parent) : null);
}

/** @param {'fork' | 'spawn'} kind @param {string} href @param {string} label @param {number} id */
function relative(kind, href, label, id) {
  return h(`a.relative.${kind}`, { href }, icon(kind), h('span', {}, label), h('span.context-id', {}, `#${id}`));
}

/** @param {string} title @param {...Child} content */
const section = (title, ...content) => h('section', {}, h('h2.eyebrow', {}, title), content);
