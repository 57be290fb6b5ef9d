// A picture of a context's family: its ancestors, and their forks and sub-agents.

import { getContext, getOffspring, unlessMissing } from '../lib/api.js';
import { leaveWhenDeleted } from '../lib/deletions.js';
import { fill, h, refill } from '../lib/dom.js';
import { onEvents } from '../lib/live.js';
import { coalesced } from '../lib/timing.js';
import { problem } from '../lib/widgets.js';
import { diagram } from './diagram.js';
import { contextBar, contextHead } from './frame.js';
import { parentage } from './summary.js';

/** @import { Visit } from '../app.js' */
/** @import { Context } from '../lib/api.js' */

const maxAncestors = 32;
/** How many contexts are asked for their offspring before the user asks for more. */
const maxExplored = 40;
const siblingsPerBatch = 12;
const changes = ['connected', 'context_created', 'context_linked', 'context_metadata_updated', 'context_updated', 'context_deleted', 'head_moved'];

/**
 * @typedef {object} Branch
 * @property {Context} context
 * @property {Branch[]} children
 * @property {number} hidden how many children are left out; -1 if nobody has looked
 */

/** @param {Visit} visit */
export async function treePage({ main, ids, signal }) {
  const id = Number(ids[0]);
  const bar = contextBar(h('div'), signal);
  const picture = h('div.card.family');
  /** @type {Map<number, number>} how many children the user has asked to see, by context */
  const asked = new Map();

  /** @param {Branch} branch */
  function showMore({ context, children }) {
    asked.set(context.context_id, children.length + siblingsPerBatch);
    redraw();
  }
  async function draw() {
    // A context names its parent in its first turn, so its ancestors can change too.
    const line = await ancestry(id, signal);
    const family = await explore(line, asked, signal);
    signal.throwIfAborted();
    refill(bar, contextHead(line[line.length - 1], 'Tree'));
    refill(picture, diagram(family, id, showMore));
  }

  // Listening starts before the first read has its answer, so that nothing falls between them.
  const loaded = draw();
  const shown = loaded.then(() => true, () => false);
  /** @type {() => Promise<void>} */
  const redraw = coalesced(async () => {
    if (await shown) await draw().catch((error) => fill(picture, problem(error, redraw)));
  }, 0, signal);
  onEvents(changes, coalesced(redraw, 3000, signal), signal);
  leaveWhenDeleted(() => getContext(id, signal), signal);

  await loaded;
  signal.throwIfAborted();
  fill(main, bar, h('div.page', {}, picture, legend()));
  scrollTo(0, 0);
  picture.querySelector('[aria-current]')?.scrollIntoView({ block: 'center', inline: 'center' });
}

/**
 * The context and its ancestors, eldest first. Any may be deleted. Provenance is the client's word, so
 * a parent may also be its own descendant.
 * @param {number} id
 * @param {AbortSignal} signal
 */
async function ancestry(id, signal) {
  const line = [await getContext(id, signal)];
  while (line.length <= maxAncestors) {
    const parent = parentage(line[0])?.from;
    if (!parent || line.some((context) => context.context_id === parent)) break;
    const elder = await unlessMissing(getContext(parent, signal));
    if (!elder) break;
    line.unshift(elder);
  }
  return line;
}

/**
 * Reads the family a generation at a time. The line to the current context is always part of it.
 * @param {Context[]} line
 * @param {Map<number, number>} asked
 * @param {AbortSignal} signal
 */
async function explore(line, asked, signal) {
  /** @param {Context} context @returns {Branch} */
  const branchOf = (context) => ({ context, children: [], hidden: -1 });
  const root = branchOf(line[0]);
  const seen = new Set(line.map((context) => context.context_id));
  let explored = 0;
  for (let generation = [root], depth = 0; generation.length > 0; depth++) {
    /** @param {Branch} branch */
    const isInLine = ({ context }) => context.context_id === line[depth]?.context_id;
    const wanted = generation.filter((branch) => isInLine(branch) || asked.has(branch.context.context_id) || explored++ < maxExplored);
    const offspring = await Promise.all(wanted.map(({ context }) => getOffspring(context.context_id, signal)));
    wanted.forEach((branch, i) => {
      const others = offspring[i].filter((child) => !seen.has(child.context_id));
      const shown = others.slice(0, asked.get(branch.context.context_id) ?? siblingsPerBatch);
      branch.hidden = others.length - shown.length;
      if (isInLine(branch) && line[depth + 1]) shown.push(line[depth + 1]);
      for (const child of shown) seen.add(child.context_id);
      branch.children = shown.sort((a, b) => a.context_id - b.context_id).map(branchOf);
    });
    generation = wanted.flatMap((branch) => branch.children);
  }
  return root;
}

function legend() {
  return h('p.legend', {},
    h('span.fork', {}, 'A fork shares its parent’s turns up to a point'),
    h('span.spawn', {}, 'A sub-agent names its parent in its provenance'));
}
