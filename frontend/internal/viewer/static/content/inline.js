// Markdown within a line: code, links, images and emphasis. HTML is text.

import { h } from '../lib/dom.js';
import { imageOfText } from './image.js';

const maxNesting = 6;

// Each pattern gives up at its own next opener or after a fixed length, so time stays linear.
const spans = new RegExp([
  /\\(?<escaped>[!-/:-@[-`{-~])/,
  /(?<!`)(?<ticks>`{1,3})(?!`)(?<code>[^]{1,1000}?)(?<!`)\k<ticks>(?!`)/,
  /(?<bang>!?)\[(?<label>[^[\]]*)\]\((?<target>(?:[^\s()]|\([^\s()]*\))*)(?: "[^"\n]{0,200}")?\)/,
  /<(?<enclosed>https?:\/\/[^\s<>]+)>/,
  /\b(?<bare>https?:\/\/[^\s<>"`]{0,2000}[\w/=#])/,
  /(?<mark>\*{2,3}|~~)(?<marked>[^\s*~](?:[^]{0,400}?[^\s\\])??)\k<mark>(?!\*)/,
  /\*(?<slanted>[^\s*](?:[^]{0,400}?[^\s\\*])??)\*(?!\*)/,
  /(?<!\w)(?<bar>_{1,2})(?<barred>[^\s_](?:[^]{0,400}?[^\s_])??)\k<bar>(?!\w)/,
].map((pattern) => pattern.source).join('|'), 'g');

/**
 * @param {string} text
 * @param {number} [nesting]
 * @returns {(Node | string)[]}
 */
export function inline(text, nesting = 0) {
  if (nesting > maxNesting) return [text];
  const parts = [];
  let done = 0;
  for (const match of text.matchAll(spans)) {
    parts.push(text.slice(done, match.index), span(match.groups ?? {}, nesting + 1) ?? match[0]);
    done = match.index + match[0].length;
  }
  return [...parts, text.slice(done)];
}

/**
 * @param {Record<string, string>} found
 * @param {number} nesting
 * @returns {Node | string | undefined} nothing if the source is to be shown as it is
 */
function span(found, nesting) {
  if (found.escaped) return found.escaped;
  if (found.code) return h('code', {}, found.code);
  const address = found.enclosed ?? found.bare;
  if (address) return link(address, [address]);
  // An image from elsewhere is only linked: loading it would tell its host who reads this turn.
  if (found.bang) return imageOfText(found.target, found.label) ?? link(found.target, [`Image: ${found.label || found.target}`]);
  if (found.target !== undefined) return link(found.target, inline(found.label || found.target, nesting));

  const mark = found.mark ?? found.bar ?? '*';
  const content = inline(found.marked ?? found.barred ?? found.slanted, nesting);
  if (mark === '~~') return h('del', {}, content);
  if (mark.length === 1) return h('em', {}, content);
  return h('strong', {}, mark.length === 2 ? content : h('em', {}, content));
}

/**
 * @param {string} target
 * @param {(Node | string)[]} content
 */
function link(target, content) {
  if (!/^(https?:\/\/|mailto:)/i.test(target)) return undefined;
  return h('a', { href: target, title: target, target: '_blank', rel: 'noopener noreferrer' }, content);
}
