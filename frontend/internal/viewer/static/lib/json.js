/** An integer that a JavaScript number would round, kept as it was written. */
export class LongInteger {
  /** @param {string} digits */
  constructor(digits) {
    this.digits = digits;
  }

  toString() {
    return this.digits;
  }
}

/**
 * JSON.parse, keeping every digit of 64-bit integers where the browser lets us see them.
 * @param {string} text
 * @returns {unknown}
 */
export function parseJSON(text) {
  // A reviver is slow, so it is used only when there is something for it to do.
  if (!/[:,[]\s?-?\d{16}/.test(text)) return JSON.parse(text);
  /** @param {string} _key @param {unknown} value @param {{source?: string}} [found] */
  const revive = (_key, value, found) =>
    (typeof value === 'number' && !Number.isSafeInteger(value) && /^-?\d+$/.test(found?.source ?? '')
      ? new LongInteger(found?.source ?? '') : value);
  return JSON.parse(text, revive);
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
  return typeof value === 'object' && value !== null && !Array.isArray(value) && !(value instanceof LongInteger);
}
