// Turns that are still being written. Chunks are never stored and may be lost, so this is only a
// preview, which the committed turn replaces.

import { fromBase64 } from '../content/image.js';
import { fill, h } from '../lib/dom.js';
import { icon } from '../lib/icons.js';
import { onEvents } from '../lib/live.js';

/** @import { Timeline } from './timeline.js' */

const maxStreams = 16;
const maxShownCharacters = 16_000;
/** A stream whose frontend dies never sends its end. */
const maxSilenceMs = 120_000;

class Preview {
  #view = h('div.plain');
  card = h('article.turn.streaming', { 'data-role': 'assistant' }, h('span.avatar', {}, icon('agent')),
    h('header', {}, h('h2', {}, 'Writing'), h('span.badge.good', {}, 'streaming')), h('div.turn-body', {}, this.#view));

  /** The turn that it became, once committed. */
  turnId = 0;
  timer = 0;
  #decoder = new TextDecoder();
  #text = '';
  #offset = 0;
  #frame = 0;

  /** @param {number} offset @param {Uint8Array} bytes */
  add(offset, bytes) {
    if (offset !== this.#offset) this.#text += '… ';
    this.#offset = offset + bytes.length;
    this.#text += this.#decoder.decode(bytes, { stream: true });
    if (this.#text.length > maxShownCharacters) this.#text = `…${this.#text.slice(-maxShownCharacters)}`;
    cancelAnimationFrame(this.#frame);
    this.#frame = requestAnimationFrame(() => fill(this.#view, this.#text));
  }
}

/**
 * @param {number} context
 * @param {Timeline} timeline
 * @param {AbortSignal} signal
 */
export function streamingTurns(context, timeline, signal) {
  const element = h('div.streams');
  /** @type {Map<unknown, Preview>} */
  const previews = new Map();

  /** @param {(preview: Preview) => boolean} isOver */
  function remove(isOver) {
    for (const [stream, preview] of previews) {
      if (!isOver(preview)) continue;
      clearTimeout(preview.timer);
      preview.card.remove();
      previews.delete(stream);
    }
  }
  const removeCommitted = () => remove((preview) => timeline.has(preview.turnId));

  onEvents(['turn_chunk'], (chunk) => {
    if (Number(chunk.context_id) !== context) return;
    if (chunk.state === 'more' && !previews.has(chunk.stream_id) && previews.size < maxStreams) {
      const opened = new Preview();
      previews.set(chunk.stream_id, opened);
      element.append(opened.card);
    }
    const preview = previews.get(chunk.stream_id);
    if (!preview) return;
    const drop = () => remove((other) => other === preview);
    clearTimeout(preview.timer);
    preview.timer = setTimeout(drop, maxSilenceMs);
    if (chunk.state === 'more') preview.add(Number(chunk.offset), fromBase64(String(chunk.data_base64)));
    if (chunk.state === 'abandoned') drop();
    preview.turnId = Number(chunk.turn_id ?? 0);
    removeCommitted();
  }, signal);
  onEvents(['disconnected'], () => remove(() => true), signal);
  timeline.element.addEventListener('change', removeCommitted);
  return element;
}
