// Images are known by their first bytes, whatever they claim to be. SVG can hold script, so it is
// not among them.

import { h } from '../lib/dom.js';

/** @type {[RegExp, string][]} */
const signatures = [
  [/^\x89PNG\r\n/, 'image/png'],
  [/^\xff\xd8\xff/, 'image/jpeg'],
  [/^GIF8[79]a/, 'image/gif'],
  [/^RIFF[^]{4}WEBP/, 'image/webp'],
];

/** @param {string} start the first bytes, one to a character */
const typeOf = (start) => signatures.find(([signature]) => signature.test(start))?.[1];

/**
 * @param {Uint8Array<ArrayBuffer>} bytes
 * @param {string} [alt]
 * @returns {HTMLElement | undefined} nothing unless the bytes are an image
 */
export function imageOfBytes(bytes, alt = '') {
  const type = typeOf(String.fromCharCode(...bytes.subarray(0, 12)));
  if (!type) return undefined;
  const src = URL.createObjectURL(new Blob([bytes], { type }));
  const release = () => URL.revokeObjectURL(src);
  return h('img.picture', { src, alt: alt || 'Stored image', load: release, error: release });
}

/**
 * @param {string} text base64, or a data: URL
 * @param {string} [alt]
 * @returns {HTMLElement | undefined} nothing unless the text is an image
 */
export function imageOfText(text, alt) {
  const encoded = text.replace(/^data:[\w/+.-]{0,64};base64,/, '');
  if (!/^[A-Za-z0-9+/]{16}/.test(encoded) || !typeOf(atob(encoded.slice(0, 16)))) return undefined;
  try {
    return imageOfBytes(fromBase64(encoded), alt);
  } catch {
    return undefined; // It only began like base64.
  }
}

/** @param {string} encoded */
export function fromBase64(encoded) {
  const raw = atob(encoded);
  const bytes = new Uint8Array(raw.length);
  for (let i = 0; i < raw.length; i++) bytes[i] = raw.charCodeAt(i);
  return bytes;
}
