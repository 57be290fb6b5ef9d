// The blocks of Markdown that models write: paragraphs, headings, fences, quotes, lists and tables.

import { h } from '../lib/dom.js';
import { copyButton } from '../lib/widgets.js';
import { highlight } from './code.js';
import { inline } from './inline.js';

const maxNesting = 10;
const maxColumns = 64;

const fenceStart = /^( {0,3})(`{3,}(?!`)|~{3,}(?!~))([^`]*)$/;
const headingStart = /^ {0,3}(#{1,6}) (.*)/;
const ruleLine = /^ {0,3}([-*_])(?: ?\1){2,200} *$/;
const quoteStart = /^ {0,3}> ?/;
const itemStart = /^( {0,3})(?:[-*+]|(\d{1,9})[.)]) {1,4}/;

/** @typedef {[element: HTMLElement, next: number] | undefined} Block */

/** @param {string} text */
export function markdown(text) {
  return h('div.markdown', {}, blocks(text.split(/\r?\n/), 0));
}

/**
 * @param {string[]} lines
 * @param {number} nesting
 * @returns {HTMLElement[]}
 */
function blocks(lines, nesting) {
  if (nesting > maxNesting) return [h('p', {}, lines.join('\n'))];
  const elements = [];
  for (let at = 0; at < lines.length;) {
    if (!lines[at].trim()) {
      at++;
      continue;
    }
    const [element, next] = fence(lines, at) ?? heading(lines, at) ?? rule(lines, at) ?? quote(lines, at, nesting) ??
      list(lines, at, nesting) ?? table(lines, at) ?? paragraph(lines, at);
    elements.push(element);
    at = next;
  }
  return elements;
}

/**
 * The first line from `at` on that does not belong.
 * @param {string[]} lines
 * @param {number} at
 * @param {(line: string, at: number) => boolean} belongs
 */
function skip(lines, at, belongs) {
  while (at < lines.length && belongs(lines[at], at)) at++;
  return at;
}

/** @param {string} line */
const indentOf = (line) => line.length - line.trimStart().length;

/** @param {string} line @param {number} width */
const outdent = (line, width) => line.slice(Math.min(indentOf(line), width));

/** @param {string[]} lines @param {number} at @returns {Block} */
function fence(lines, at) {
  const start = fenceStart.exec(lines[at]);
  if (!start) return undefined;
  const [, indent, mark, info] = start;
  const end = skip(lines, at + 1, (line) => !(line.trim().startsWith(mark) && /^(`+|~+)$/.test(line.trim())));
  const source = lines.slice(at + 1, end).map((line) => outdent(line, indent.length)).join('\n');
  const language = info.trim().split(' ')[0].toLowerCase();
  return [h('div.fence', {},
    h('div.fence-bar', {}, h('span', {}, language), copyButton('Copy code', source)),
    h('pre', {}, h('code', {}, highlight(source, language)))), end + 1];
}

/** @param {string[]} lines @param {number} at @returns {Block} */
function heading(lines, at) {
  const start = headingStart.exec(lines[at]);
  // The page's own headings keep the top two levels.
  return start ? [h(`h${Math.min(start[1].length + 2, 6)}`, {}, inline(start[2])), at + 1] : undefined;
}

/** @param {string[]} lines @param {number} at @returns {Block} */
function rule(lines, at) {
  return ruleLine.test(lines[at]) ? [h('hr'), at + 1] : undefined;
}

/** @param {string[]} lines @param {number} at @param {number} nesting @returns {Block} */
function quote(lines, at, nesting) {
  const end = skip(lines, at, (line) => quoteStart.test(line));
  if (end === at) return undefined;
  return [h('blockquote', {}, blocks(lines.slice(at, end).map((line) => line.replace(quoteStart, '')), nesting + 1)), end];
}

/** @param {string[]} lines @param {number} at @param {number} nesting @returns {Block} */
function list(lines, at, nesting) {
  const first = itemStart.exec(lines[at]);
  if (!first) return undefined;
  const element = first[2] ? h('ol', { start: first[2] }) : h('ul');
  for (;;) {
    const start = itemStart.exec(lines[at] ?? '');
    if (!start || !start[2] !== !first[2]) return [element, at];
    const end = skip(lines, at + 1, (line) => !line.trim() || line[0] === '\t' || indentOf(line) > start[1].length + 1);
    const opening = lines[at].slice(start[0].length).replace(/^\[ \] /, '☐ ').replace(/^\[x\] /i, '☑ ');
    const rest = lines.slice(at + 1, end).map((line) => outdent(line.replace(/^\t/, '    '), start[0].length));
    element.append(h('li', {}, blocks([opening, ...rest], nesting + 1)));
    at = end;
  }
}

/** @param {string} line */
const cellsOf = (line) => line.trim().replace(/^\||\|$/g, '').split(/(?<!\\)\|/).map((cell) => cell.trim());

/** @param {string[]} lines @param {number} at */
function startsTable(lines, at) {
  if (!lines[at].includes('|') || !lines[at + 1]?.includes('|')) return false;
  const rulers = cellsOf(lines[at + 1]);
  return rulers.length <= maxColumns && rulers.every((ruler) => /^:?-+:?$/.test(ruler));
}

/** @param {string[]} lines @param {number} at @returns {Block} */
function table(lines, at) {
  if (!startsTable(lines, at)) return undefined;
  const aligns = cellsOf(lines[at + 1]).map((ruler) => (!ruler.endsWith(':') ? '' : ruler.startsWith(':') ? '.center' : '.right'));
  /** @param {string} tag @param {string} line */
  const row = (tag, line) => h('tr', {}, cellsOf(line).map((cell, i) => h(tag + (aligns[i] ?? ''), {}, inline(cell))));
  const end = skip(lines, at + 2, (line) => line.includes('|'));
  return [h('div.scroller', {}, h('table', {},
    h('thead', {}, row('th', lines[at])),
    h('tbody', {}, lines.slice(at + 2, end).map((line) => row('td', line))))), end];
}

/** @param {string[]} lines @param {number} at @returns {NonNullable<Block>} */
function paragraph(lines, at) {
  const starts = [fenceStart, headingStart, ruleLine, quoteStart, itemStart];
  const end = skip(lines, at + 1, (line, i) => line.trim() !== '' && !starts.some((start) => start.test(line)) && !startsTable(lines, i));
  return [h('p', {}, inline(lines.slice(at, end).join('\n'))), end];
}
