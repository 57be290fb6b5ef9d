import { isRecord } from '../lib/json.js';

/**
 * Reads a payload's fields. The server names them when the type's bundle is published and leaves
 * their tags when it is not, so each is asked for by both. One of the wrong kind reads as empty.
 */
export class Fields {
  /** @param {unknown} value */
  constructor(value) {
    this.present = isRecord(value);
    this.record = isRecord(value) ? value : {};
  }

  /** @param {number} tag @param {string} name */
  value(tag, name) {
    return this.record[name] ?? this.record[tag];
  }

  /** @param {number} tag @param {string} name */
  text(tag, name) {
    const value = this.value(tag, name);
    return typeof value === 'string' ? value : '';
  }

  /** @param {number} tag @param {string} name */
  number(tag, name) {
    const value = this.value(tag, name);
    return typeof value === 'number' ? value : 0;
  }

  /** @param {number} tag @param {string} name @returns {unknown[]} */
  list(tag, name) {
    const value = this.value(tag, name);
    return Array.isArray(value) ? value : [];
  }

  /** @param {number} tag @param {string} name */
  fields(tag, name) {
    return new Fields(this.value(tag, name));
  }
}
