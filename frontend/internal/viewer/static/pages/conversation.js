// A context's turns, oldest first, following its head.

import { getContext, getOffspring, missingContexts } from '../lib/api.js';
import { afterDeletions, leaveWhenDeleted } from '../lib/deletions.js';
import { fill, h, refill } from '../lib/dom.js';
import { bindKeys } from '../lib/keys.js';
import { links, navigate } from '../lib/links.js';
import { onEvents } from '../lib/live.js';
import { coalesced } from '../lib/timing.js';
import { iconButton, problem } from '../lib/widgets.js';
import { details } from './details.js';
import { contextBar, contextHead } from './frame.js';
import { streamingTurns } from './streams.js';
import { Timeline } from './timeline.js';
import { bindTurnKeys } from './turn.js';

/** @import { Visit } from '../app.js' */

/** @param {Visit} visit */
export async function conversationPage({ main, ids, signal }) {
  const id = Number(ids[0]);
  const timeline = new Timeline(id, signal);
  const aside = h('aside.details', { 'aria-label': 'About this context' });
  const bar = contextBar(h('div'), signal);
  // A narrow window has no room for the column, and shows it on request.
  const asideButton = iconButton('info', 'About this context', () => {
    asideButton.ariaPressed = String(aside.classList.toggle('open'));
  });

  async function describe() {
    const [context, offspring] = await Promise.all([getContext(id, signal), getOffspring(id, signal)]);
    const gone = await missingContexts([context.base_context_id, context.lineage?.parent_context_id].flatMap((elder) => elder || []), signal);
    signal.throwIfAborted();
    refill(bar, contextHead(context, 'Conversation'), asideButton);
    refill(aside, details(context, offspring, gone));
    timeline.setRelatives(context, offspring, gone);
  }

  // Listening starts before the first read, so that nothing falls between them.
  const loaded = Promise.all([describe(), timeline.open(ids[1] ? Number(ids[1]) : undefined)]);
  const shown = loaded.then(() => true, () => false);
  /** @type {() => Promise<void>} */
  const redescribe = coalesced(async () => {
    if (await shown) await describe().catch((error) => fill(aside, problem(error, redescribe)));
  }, 2000, signal);
  /** @param {boolean} headMoved */
  const catchingUp = (headMoved) => coalesced(async () => {
    if (await shown) await timeline.catchUp(headMoved);
  }, 100, signal);
  const [afterAppend, afterMove] = [catchingUp(false), catchingUp(true)];
  onEvents(['connected', 'turn_appended', 'head_moved'], (event, name) => {
    if (name !== 'connected' && Number(event.context_id) !== id) return;
    if (name === 'turn_appended') afterAppend();
    else afterMove();
    redescribe();
  }, signal);
  onEvents(['context_created', 'context_metadata_updated', 'context_updated', 'context_deleted', 'client_disconnected'], redescribe, signal);
  afterDeletions(async () => {
    if (await shown) await timeline.recheck();
  }, signal);
  leaveWhenDeleted(() => getContext(id, signal), signal);
  const streams = streamingTurns(id, timeline, signal);

  await loaded;
  signal.throwIfAborted();
  fill(main, bar, h('div.page.conversation', {}, aside, h('div.thread', {}, timeline.element, streams, timeline.jump)));
  timeline.reveal();
  bindTurnKeys(signal);
  bindKeys({ g: () => timeline.showFirst(), G: () => timeline.showLatest() }, signal);
}

/** A name leads to the same page by id, which stays right if the context is renamed. @param {Visit} visit */
export async function nameRedirect({ ids: [name, rest], signal }) {
  const context = await getContext(`@${name}`, signal);
  navigate(links.context(context.context_id) + rest + location.search, { replace: true });
}
