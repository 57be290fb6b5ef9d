const longInteger = /[:,[]\s*-?\d{16}/;
const stringOrLongInteger = /"[^"\\]*(?:\\.[^"\\]*)*"?|(?<![\d.eE+-])-?\d{16,}(?![\d.eE])/g;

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
