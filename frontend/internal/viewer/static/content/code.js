// Colours for source code. One scanner serves all languages: it knows comments, strings, numbers
// and the common keywords.

import { h } from '../lib/dom.js';

const keywords = new Set(`and as async await break case catch class const continue def default defer do done elif else
  enum except export extends false False fi finally fn for from func function go if impl import in interface lambda let
  match mut new nil None not null or package private pub public raise range return select self static struct switch then
  this throw trait true True try type use var void while with yield SELECT FROM WHERE JOIN ON AND OR NOT NULL AS GROUP
  ORDER BY LIMIT INSERT INTO VALUES UPDATE SET DELETE CREATE ALTER TABLE INDEX`.split(/\s+/));

// Closing marks are optional, so that no pattern fails after a long scan.
const tokens = /("(?:[^"\\\n]|\\.)*"?|(?<!\w)'(?:[^'\\\n]|\\.){0,200}'|`[^`]*`?)|(\b\d[\w.]*)|([A-Za-z_]\w*)/.source;

/** @type {[RegExp, string][]} comments, and the languages that write them so */
const families = [
  [/\/\/.*|\/\*[^]*?(?:\*\/|$)/, 'c cc cpp cs css go h java javascript js json jsx kotlin kt php proto rs rust swift ts tsx typescript'],
  [/(?<!\S)#.*/, 'bash dockerfile hcl ini makefile py python rb ruby sh shell tf toml yaml yml zsh'],
  [/--.*/, 'lua sql'],
];

const scanners = new Map(families.flatMap(([comment, languages]) => {
  const scanner = new RegExp(`(${comment.source})|${tokens}`, 'g');
  return languages.split(' ').map((language) => [language, scanner]);
}));

/**
 * @param {string} source
 * @param {string} language a name or a file extension; unknown ones stay plain
 * @returns {(Node | string)[]}
 */
export function highlight(source, language) {
  if (language === 'diff' || language === 'patch') return source.split(/(?<=\n)/).map(diffLine);
  const scanner = scanners.get(language);
  if (!scanner) return [source];
  const parts = [];
  let done = 0;
  for (const match of source.matchAll(scanner)) {
    const [token, comment, string, number, word] = match;
    const end = match.index + token.length;
    const kind = (comment && 'comment') || (string && (source[end] === ':' ? 'key' : 'string')) || (number && 'number') ||
      (keywords.has(word) && 'keyword');
    if (!kind) continue;
    parts.push(source.slice(done, match.index), h(`span.code-${kind}`, {}, token));
    done = end;
  }
  return [...parts, source.slice(done)];
}

/** @param {string} line */
function diffLine(line) {
  if (/^(@@|\+\+\+ |--- |diff )/.test(line)) return h('span.code-comment', {}, line);
  if (line.startsWith('+')) return h('span.code-added', {}, line);
  return line.startsWith('-') ? h('span.code-removed', {}, line) : line;
}
