// The column beside a conversation: what is known about its context, and its nearest relatives.

import { valueTree } from '../content/value.js';
import { h } from '../lib/dom.js';
import { brief, count, moment } from '../lib/format.js';
import { icon } from '../lib/icons.js';
import { links } from '../lib/links.js';
import { copyButton, facts, timeAgo } from '../lib/widgets.js';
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
 * @param {number[]} gone its base and its parent, if they are not in the store
 */
export function details(context, offspring, gone) {
  const { name, labels = [], attributes, provenance, ttl_seconds: ttl } = context;
  const known = facts(Object.entries(provenanceNames).map(([key, label]) => [label, brief(String(provenance?.[key] ?? ''))]));
  return [
    section('Context', facts([
      ['Name', name && h('span.whole-name', {}, h('span.plain', {}, name), copyButton('Copy link by name', location.origin + links.named(name), 'link'))],
      ['Client', brief(context.client_tag ?? '')],
      ['Turns', count(turnCount(context))],
      ['Version', String(context.version)],
      ['Listed', context.unlisted && 'No'],
      ['Created', moment(context.created_at_unix_ms)],
      ['Last active', timeAgo(context.last_activity_at)],
      ['Expires', ttl ? moment(context.last_activity_at + ttl * 1000) : null],
    ]), labels.length > 0 && h('div.chips', {}, labels.slice(0, maxLabels).map((label) => h('span.chip', {}, brief(label, 60))))),
    attributes && section('Attributes', attributeTree(attributes)),
    ancestry(context, gone),
    offspring.length > 0 && section('Forks and sub-agents',
      ...offspring.slice(0, maxRelatives).map((child) =>
        relative(parentage(child)?.kind ?? 'spawn', links.context(child.context_id), titleOf(child), child.context_id)),
      offspring.length > maxRelatives && h('a.relative', { href: links.tree(context.context_id) }, 'See all in the tree')),
    known.hasChildNodes() && section('Provenance', known),
  ];
}

/** The column is drawn again at every change, which must not fold what the user has opened. */
let lastTree = { text: '', element: h('div') };

/** @param {Record<string, unknown>} attributes */
function attributeTree(attributes) {
  const text = JSON.stringify(attributes);
  if (text !== lastTree.text) lastTree = { text, element: valueTree(attributes) };
  return lastTree.element;
}

/** @param {Context} context @param {number[]} gone */
function ancestry({ base_context_id: base, base_turn_id: baseTurn, lineage }, gone) {
  const parent = lineage?.parent_context_id;
  if (!base && !parent) return null;
  return section('Comes from',
    base && baseTurn ? relative('fork', !gone.includes(base) && links.turn(base, baseTurn), `Fork at turn ${baseTurn}`, base) : null,
    parent ? relative('spawn', !gone.includes(parent) && links.context(parent), 'Parent agent', parent) : null);
}

/** @param {'fork' | 'spawn'} kind @param {string | false} href @param {string} label @param {number} id */
function relative(kind, href, label, id) {
  return h(`${href ? 'a' : 'div'}.relative.${kind}`, { href }, icon(kind), h('span', {}, label), !href && h('span.badge', {}, 'gone'), h('span.context-id', {}, `#${id}`));
}

/** @param {string} title @param {...Child} content */
const section = (title, ...content) => h('section', {}, h('h2.eyebrow', {}, title), content);
