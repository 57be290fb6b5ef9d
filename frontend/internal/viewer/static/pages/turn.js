// One turn of a conversation.

import { hexDump } from '../content/hex.js';
import { imageOfBytes } from '../content/image.js';
import { fieldsOf, messageOfTurn } from '../content/message.js';
import { jsonBlock, plain, textOfBytes } from '../content/text.js';
import { valueTree } from '../content/value.js';
import { blobAddress, getBlob, getTurn } from '../lib/api.js';
import { fill, h } from '../lib/dom.js';
import { brief, clock, count, moment, size } from '../lib/format.js';
import { icon } from '../lib/icons.js';
import { structureOf } from '../lib/json.js';
import { bindKeys } from '../lib/keys.js';
import { links } from '../lib/links.js';
import { whenNear } from '../lib/timing.js';
import { copyButton, facts, fold, iconButton, problem } from '../lib/widgets.js';
import { redactButton } from './edits.js';

/** @import { Message } from '../content/message.js' */
/** @import { Turn } from '../lib/api.js' */
/** @import { Child } from '../lib/dom.js' */
/** @import { IconName } from '../lib/icons.js' */

/** A payload too large for its page is fetched when it comes into view, or above this on a click. */
const maxUnaskedBytes = 8 << 20;

/** @type {Record<Message['role'], IconName>} */
const avatars = { user: 'user', assistant: 'agent', system: 'info', tool: 'tool', handoff: 'arrow', data: 'braces', redacted: 'redact' };

/** @param {Turn} turn */
const isMarker = (turn) => turn.redacted && turn.declared_type.type_id === 'cxstore.Redacted';

/** Whether two readings of a turn have no redaction between them. @param {Turn} a @param {Turn} b */
export const isSamePayload = (a, b) => a.content_hash_b3 === b.content_hash_b3 && a.declared_type.type_id === b.declared_type.type_id;

/**
 * @param {number | undefined} context
 * @param {Turn} turn
 * @param {AbortSignal} signal
 * @param {(whole: Turn) => void} [onLoad] told of a payload that was left out of its page
 */
export function turnCard(context, turn, signal, onLoad) {
  const id = turn.turn_id;
  const type = turn.declared_type.type_id;
  const card = h('article.turn', { id: `turn-${id}`, tabindex: -1, 'data-item': true });
  const inspector = h('div.inspector', { hidden: true });
  const forks = h('div.turn-forks');
  /** The turn with its payload, once that has come. */
  let whole = turn;

  const rawButton = iconButton('code', 'Data and raw bytes', () => {
    inspector.hidden = !inspector.hidden;
    rawButton.ariaPressed = String(!inspector.hidden);
    if (!inspector.hidden) fill(inspector, inspect(whole, signal));
  });
  const keyed = {
    f: context ? h('a.icon-button', { href: links.files(context, id), title: 'Files at this turn', 'aria-label': 'Files at this turn' }, icon('folder')) : null,
    r: rawButton,
    y: copyButton('Copy link', location.origin + links.turn(context, id), 'link'),
  };
  for (const [key, action] of Object.entries(keyed)) action?.setAttribute('data-key', key);
  const actions = h('span.turn-actions', {}, !isMarker(turn) && redactButton(turn), Object.values(keyed));

  /** @param {Message} message */
  function show({ role, name, badges = [], body }) {
    card.dataset.role = role;
    fill(card, h('span.avatar', {}, icon(avatars[role])),
      h('header', {}, h('h2', {}, name), turn.redacted && !isMarker(turn) && h('span.badge.warn', {}, 'redacted'), badges, actions,
        h('time', { title: moment(turn.created_at_unix_ms) }, clock(turn.created_at_unix_ms)),
        h('a.turn-id', { href: links.turn(context, id), title: `Turn ${id}, at depth ${turn.depth}` }, `#${id}`)),
      inspector, h('div.turn-body', {}, body), forks);
  }

  /** @param {...Child} body */
  const showData = (...body) => show({ role: 'data', name: brief(type) || 'Untyped', body });
  const showPayload = () => show(messageOfTurn(whole));

  async function load() {
    showData(h('p.muted', {}, 'Loading…'));
    try {
      if (whole.payload_omitted) whole = await getTurn(id, turn.uncompressed_len, signal);
      if (whole.projection_error) showData(...await undecoded(turn.content_hash_b3, whole.projection_error.message, signal));
      else showPayload();
      onLoad?.(whole);
    } catch (error) {
      showData(problem(error, load));
    }
  }

  if (isMarker(turn)) {
    show({ role: 'redacted', name: 'Redacted', body: [h('p.muted', {}, 'The content of this turn has been removed.')] });
    return card;
  }
  if (!turn.payload_omitted && !turn.projection_error) {
    showPayload();
    return card;
  }
  showData(h('button.more', { click: load }, `Show this turn (${size(turn.uncompressed_len)})`));
  if (turn.uncompressed_len <= maxUnaskedBytes) {
    const watcher = whenNear(card, () => {
      watcher.disconnect();
      load();
    }, signal);
  }
  return card;
}

/**
 * Payloads need not be msgpack: this shows JSON, text and images for what they are.
 * @param {string} hash
 * @param {string} reason why the server did not decode it
 * @param {AbortSignal} signal
 */
async function undecoded(hash, reason, signal) {
  const bytes = await getBlob(hash, signal);
  if (bytes.length === 0) return [h('p.muted', {}, 'The payload is empty.')];
  const text = textOfBytes(bytes);
  if (text === undefined) return imageOrBytes(bytes, reason);
  const structure = structureOf(text);
  return [structure ? valueTree(structure) : plain(text)];
}

/** @param {Uint8Array<ArrayBuffer>} bytes @param {string} reason */
function imageOrBytes(bytes, reason) {
  const image = imageOfBytes(bytes);
  return image ? [image] : [h('p.muted', {}, `Shown as bytes: ${reason}`), hexDump(bytes)];
}

/** @param {Turn} turn @param {AbortSignal} signal */
function inspect(turn, signal) {
  const { content_hash_b3: hash, json } = turn;
  const data = fieldsOf(turn);
  const file = `turn-${turn.turn_id}.${json ? 'json' : 'bin'}`;
  const bytes = h('div', {}, h('p.muted', {}, 'Loading…'));
  const showBytes = () => {
    getBlob(hash, signal).then(hexDump, problem).then((dump) => fill(bytes, dump));
    return bytes;
  };
  return [
    facts([
      ['Type', `${brief(turn.declared_type.type_id, 1024)}, version ${turn.declared_type.type_version}`],
      ['Place', `depth ${count(turn.depth)}, written in context ${turn.context_id}`],
      ['BLAKE3', h('span.mono', {}, hash)],
      ['Size', h('a', { href: blobAddress(hash), download: file, title: 'Download' }, `${size(turn.uncompressed_len)} `, icon('download'))],
    ]),
    json ? fold('reasoning', ['JSON'], () => jsonBlock(json), true) : data !== undefined && fold('reasoning', ['All fields'], () => valueTree(data)),
    fold('reasoning', ['Raw bytes'], showBytes, turn.uncompressed_len <= maxUnaskedBytes),
  ];
}

/** Keys that act on the turn that has the focus. @param {AbortSignal} signal */
export function bindTurnKeys(signal) {
  const focused = () => document.activeElement?.closest('.turn');
  /** @param {string} key */
  const press = (key) => () => /** @type {HTMLElement | null | undefined} */ (focused()?.querySelector(`[data-key=${key}]`))?.click();
  const unfold = () => {
    const folds = [...focused()?.querySelectorAll('details.tool, .turn-body details.reasoning') ?? []];
    const open = folds.some((section) => !section.hasAttribute('open'));
    for (const section of folds) if (section.hasAttribute('open') !== open) section.querySelector('summary')?.click();
  };
  bindKeys({ e: unfold, f: press('f'), r: press('r'), y: press('y') }, signal);
}
