// The file snapshot of a turn: a folder's entries, and one file beside them.

import { hexDump } from '../content/hex.js';
import { imageOfBytes } from '../content/image.js';
import { listing, textOfBytes } from '../content/text.js';
import { ApiError, blobAddress, getBlob, getContext, getFolder, getTurn, unlessMissing } from '../lib/api.js';
import { leaveWhenDeleted } from '../lib/deletions.js';
import { fill, h, refill } from '../lib/dom.js';
import { brief, plural, size } from '../lib/format.js';
import { icon } from '../lib/icons.js';
import { links } from '../lib/links.js';
import { onEvents } from '../lib/live.js';
import { coalesced } from '../lib/timing.js';
import { batched, blank, problem } from '../lib/widgets.js';
import { contextBar, contextHead } from './frame.js';

/** @import { Visit } from '../app.js' */
/** @import { FileEntry } from '../lib/api.js' */

const maxPreviewBytes = 16 << 20;
const entriesPerBatch = 500;

/** @typedef {(path: string[]) => string} Linker */

/** @param {Visit} visit */
export async function filesPage({ main, ids, query, signal }) {
  const [contextId, turnId] = ids.map(Number);
  const path = (query.get('path') ?? '').split('/').filter(Boolean);
  /** @type {Linker} */
  const linkTo = (to) => links.files(contextId, turnId, to.join('/'));
  leaveWhenDeleted(() => Promise.all([getContext(contextId, signal), getTurn(turnId, 0, signal)]), signal);
  const [bar, top] = await Promise.all([liveBar(contextId, signal), unlessMissing(getFolder(turnId, '', signal)), getTurn(turnId, 0, signal)]);
  const content = top
    ? [breadcrumbs(path, linkTo, h('a', { href: links.turn(contextId, turnId) }, `As of turn ${turnId}`)), await browse(turnId, top, path, linkTo, signal)]
    : blank('folder', 'No files at this turn',
      h('p', {}, `A client can attach a snapshot of its workspace to a turn. Neither turn ${turnId} nor any turn before it has one.`),
      h('a.button', { href: links.turn(contextId, turnId) }, 'Back to the turn'));
  signal.throwIfAborted();
  fill(main, bar, h('div.page', {}, content));
  scrollTo(0, 0);
  /** @type {HTMLElement | null} */ (main.querySelector('.entry[aria-current]'))?.focus();
}

/** A snapshot never changes, but its context does. @param {number} id @param {AbortSignal} signal */
async function liveBar(id, signal) {
  const bar = contextBar(h('div'), signal);
  const describe = async () => refill(bar, contextHead(await getContext(id, signal), 'Files'));
  const loaded = describe();
  // After a failure the old heading stays, until the stream has connected again.
  const redescribe = coalesced(() => loaded.then(describe).catch(() => {}), 2000, signal);
  onEvents(['connected', 'context_updated', 'head_moved'], (event, name) => {
    if (name === 'connected' || Number(event.context_id) === id) redescribe();
  }, signal);
  await loaded;
  return bar;
}

/**
 * @param {number} turn
 * @param {FileEntry[]} top
 * @param {string[]} path of a folder or a file
 * @param {Linker} linkTo
 * @param {AbortSignal} signal
 */
async function browse(turn, top, path, linkTo, signal) {
  let folder = path.slice(0, -1);
  let entries = folder.length > 0 ? await getFolder(turn, folder.join('/'), signal) : top;
  let file = entries.find((entry) => entry.name === path.at(-1));
  if (path.length > 0 && !file) throw new ApiError(404, `The snapshot of turn ${turn} has no ${path.join('/')}.`);
  if (file?.kind === 'dir') [folder, entries, file] = [path, await getFolder(turn, path.join('/'), signal), undefined];

  entries.sort((a, b) => Number(b.kind === 'dir') - Number(a.kind === 'dir'));
  return h(`div.files.${file ? 'with-file' : 'without-file'}`, {},
    h('nav.card.entries', { 'aria-label': 'Files' },
      folder.length > 0 && h('a.entry', { href: linkTo(folder.slice(0, -1)), 'data-item': true }, icon('up'), h('span', {}, 'Parent folder')),
      batched(entries, entriesPerBatch, (entry) => entryRow(entry, linkTo([...folder, entry.name]), entry === file))),
    h('div.card.preview', {}, file
      ? [fileHead(file), await preview(file, signal).catch((error) => problem(error))]
      : blank('file', entries.length > 0 ? 'Choose a file' : 'This folder is empty',
        entries.length > 0 && h('p', {}, `This folder holds ${plural(entries.length, 'item')}.`))));
}

/** @param {string[]} path @param {Linker} linkTo @param {HTMLElement} back */
function breadcrumbs(path, linkTo, back) {
  return h('div.page-head', {}, h('nav.breadcrumbs', { 'aria-label': 'Path' },
    h('a', { href: linkTo([]) }, 'Snapshot'),
    path.map((name, i) => h('a', { href: linkTo(path.slice(0, i + 1)) }, brief(name)))), back);
}

/** @param {FileEntry} entry @param {string} href @param {boolean} isOpen */
function entryRow({ kind, name, size: bytes }, href, isOpen) {
  return h(`a.entry.${kind}`, { href, title: brief(name), 'aria-current': isOpen && 'true', 'data-item': true },
    icon(kind === 'dir' ? 'folder' : kind === 'symlink' ? 'link' : 'file'),
    h('span', {}, brief(name)),
    kind === 'file' && h('span.muted', {}, size(bytes)));
}

/** @param {FileEntry} file */
function fileHead(file) {
  return h('header', {}, h('h2', {}, brief(file.name)), h('span.muted', {}, `${size(file.size)} · mode ${file.mode}`),
    h('a.button', { href: blobAddress(file.hash), download: file.name }, icon('download'), 'Download'));
}

/** @param {FileEntry} file @param {AbortSignal} signal */
async function preview(file, signal) {
  if (file.size > maxPreviewBytes) return blank('file', 'Too large to show', h('p', {}, `Files over ${size(maxPreviewBytes)} can only be downloaded.`));
  const bytes = await getBlob(file.hash, signal);
  if (bytes.length === 0) return blank('file', 'This file is empty');
  const text = textOfBytes(bytes);
  if (text === undefined) return imageOfBytes(bytes, file.name) ?? hexDump(bytes);
  if (file.kind === 'symlink') return blank('link', 'Symbolic link', h('p.mono', {}, brief(text, 4096)));
  return listing(text, file.name.toLowerCase().split('.').at(-1) ?? '');
}
