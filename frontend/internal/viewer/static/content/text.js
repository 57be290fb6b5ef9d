// Text of any length. Layout is what freezes a page, so long text is shown a piece at a time.

import { fill, h } from '../lib/dom.js';
import { count } from '../lib/format.js';
import { indentJSON } from '../lib/json.js';
import { highlight } from './code.js';
import { imageOfText } from './image.js';
import { markdown } from './markdown.js';

const firstPiece = 8_000;
const nextPiece = 64_000;
const maxMarkdown = 64_000;
const maxIndented = 1_000_000;

/**
 * A message: Markdown, or plain text if it is too long for that.
 * @param {string} text
 * @returns {HTMLElement}
 */
export function prose(text) {
  // An image's bytes would count against the limits and be cut in two, so those of some size go first.
  const parts = text.split(/^!\[[^[\]\n]*\]\((data:image\/[^)\s]{1000}[^)\s]*)\)$/m, 200);
  if (parts.length > 1 && parts.length < 200) {
    return h('div.stack', {}, parts.map((part, i) => (i % 2 ? imageOfText(part) ?? plain(part) : part.trim() && prose(part))));
  }
  if (text.length > maxMarkdown) return imageOfText(text) ?? plain(text);
  const end = pieceEnd(text, 0, firstPiece);
  const box = h('div', {}, markdown(text.slice(0, end)),
    end < text.length && moreButton(text.length - end, () => fill(box, markdown(text))));
  return box;
}

/** @param {string} text */
export function plain(text) {
  return h('div.plain', {}, pieces(text, (piece) => h('div', {}, piece)));
}

/**
 * @param {string} text
 * @param {string} [language]
 */
export function codeBlock(text, language = '') {
  return h('div.code', {}, pieces(text, (piece) => h('pre', {}, highlight(piece, language))));
}

/** JSON with every key, digit and escape as it was written. @param {string} text */
export function jsonBlock(text) {
  return codeBlock(text.length > maxIndented ? text : indentJSON(text), 'json');
}

/**
 * Source with its line numbers.
 * @param {string} text
 * @param {string} language
 */
export function listing(text, language) {
  let line = 1;
  return h('div.listing', {}, pieces(text, (piece) => {
    const numbers = piece.replace(/\n$/, '').split('\n').map((_, i) => line + i);
    line += numbers.length - (piece.endsWith('\n') ? 0 : 1);
    return h('div', {}, h('pre.line-numbers', { 'aria-hidden': 'true' }, numbers.join('\n')), h('pre', {}, highlight(piece, language)));
  }, 0, nextPiece));
}

/**
 * @param {string} text
 * @param {(piece: string) => Node} render
 * @param {number} [from]
 * @param {number} [length]
 * @returns {Node[]}
 */
function pieces(text, render, from = 0, length = firstPiece) {
  const end = pieceEnd(text, from, length);
  const piece = render(text.slice(from, end));
  if (end === text.length) return [piece];
  const more = moreButton(text.length - end, () => more.replaceWith(...pieces(text, render, end, nextPiece)));
  return [piece, more];
}

/**
 * Ends a piece after a line if one is near, and never inside a surrogate pair.
 * @param {string} text
 * @param {number} from
 * @param {number} length
 */
function pieceEnd(text, from, length) {
  if (text.length - from <= length * 1.25) return text.length;
  const piece = text.slice(from, from + length);
  const lineEnd = piece.lastIndexOf('\n') + 1;
  if (lineEnd > length / 2) return from + lineEnd;
  return from + length - (/[\ud800-\udbff]$/.test(piece) ? 1 : 0);
}

/** @param {number} left @param {() => void} click */
function moreButton(left, click) {
  return h('button.more', { click }, `Show more (${count(left)} characters left)`);
}

/**
 * @param {Uint8Array} bytes
 * @returns {string | undefined} nothing unless the bytes are text: UTF-8, or UTF-16 with its mark
 */
export function textOfBytes(bytes) {
  const encoding = { '255,254': 'utf-16le', '254,255': 'utf-16be' }[bytes.subarray(0, 2).join()] ?? 'utf-8';
  try {
    const text = new TextDecoder(encoding, { fatal: true }).decode(bytes);
    return text.includes('\0') ? undefined : text;
  } catch {
    return undefined;
  }
}
