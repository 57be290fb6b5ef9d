const longInteger = /[:,[]\s*-?\d{16}/;
const stringOrLongInteger = /"[^"\\]*(?:\\.[^"\\]*)*"?|(?<![\d.eE+-])-?\d{16,}(?![\d.eE])/g;

const stringOrMark = /"[^"\\]*(?:\\.[^"\\]*)*"|[{}[\],]/g;
const stringOrLayout = /"[^"\\]*(?:\\.[^"\\]*)*"|\{\s*\}|\[\s*\]|[{}[\],:]|\s+/g;
const maxIndent = 24;

/**
 * JSON.parse, except that an integer which a number would round becomes a string of its digits.
 * A reviver could do that too, but takes seconds over a large payload.
 * @param {string} text
 * @returns {unknown}
 */
export function parseJSON(text) {
  if (!longInteger.test(text)) return JSON.parse(text);
  return JSON.parse(text.replace(stringOrLongInteger, (token) =>
    (token[0] === '"' || Number.isSafeInteger(Number(token)) ? token : `"${token}"`)));
}

/**
 * The texts of the members with some key, which parsing would change: it drops a repeated key,
 * sorts those that are digits, and rounds numbers.
 * @param {string} text valid JSON
 * @param {string} key
 * @param {number} depth how many objects and arrays are around those members
 */
export function sourcesOf(text, key, depth) {
  const wanted = JSON.stringify(key);
  const sources = [];
  let [open, start] = [0, 0];
  for (const { 0: token, index } of text.matchAll(stringOrMark)) {
    if (open === depth && token === wanted && text[index + token.length] === ':') start = index + token.length + 1;
    if (open === depth && start && (token === ',' || token === '}')) {
      sources.push(text.slice(start, index));
      start = 0;
    }
    if (token === '{' || token === '[') open++;
    if (token === '}' || token === ']') open--;
  }
  return sources;
}

/** Changes nothing but the white space between tokens. @param {string} text valid JSON */
export function indentJSON(text) {
  let depth = 0;
  /** @param {number} step */
  const newLine = (step) => `\n${'  '.repeat(Math.min(depth += step, maxIndent))}`;
  return text.replace(stringOrLayout, (token) => {
    switch (token) {
      case '{': case '[': return token + newLine(1);
      case '}': case ']': return newLine(-1) + token;
      case ',': return token + newLine(0);
      case ':': return ': ';
      default: return token[0] === '"' ? token : token.replace(/\s+/, '');
    }
  });
}

/**
 * The object or array that the text holds as JSON, if it does.
 * @param {string} text
 */
export function structureOf(text) {
  if (!/^\s*[{[]/.test(text)) return undefined;
  try {
    return parseJSON(text);
  } catch {
    return undefined;
  }
}

/**
 * @param {unknown} value
 * @returns {value is Record<string, unknown>}
 */
export function isRecord(value) {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}
