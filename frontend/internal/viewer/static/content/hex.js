import { h } from '../lib/dom.js';
import { size } from '../lib/format.js';

const rowBytes = 16;

/**
 * Offsets, bytes and their ASCII, a piece at a time.
 * @param {Uint8Array} bytes
 */
export function hexDump(bytes) {
  return h('div.code.hex', {}, pieces(bytes, 0, 1024));
}

/**
 * @param {Uint8Array} bytes
 * @param {number} from
 * @param {number} length
 * @returns {Node[]}
 */
function pieces(bytes, from, length) {
  const end = Math.min(from + length, bytes.length);
  const rows = [];
  for (let at = from; at < end; at += rowBytes) {
    const row = [...bytes.subarray(at, at + rowBytes)];
    const hex = row.map((byte) => byte.toString(16).padStart(2, '0')).join(' ');
    const ascii = String.fromCharCode(...row).replace(/[^ -~]/g, '.');
    rows.push(`${at.toString(16).padStart(8, '0')}  ${hex.padEnd(rowBytes * 3)} ${ascii}`);
  }
  const piece = h('pre', {}, rows.join('\n'));
  if (end === bytes.length) return [piece];
  const more = h('button.more', { click: () => more.replaceWith(...pieces(bytes, end, 16 * 1024)) },
    `Show more (${size(bytes.length - end)} left)`);
  return [piece, more];
}
