const whole = new Intl.NumberFormat('en-US', { maximumFractionDigits: 0 });
const short = new Intl.NumberFormat('en-US', { maximumSignificantDigits: 3 });
const dateAndTime = new Intl.DateTimeFormat(undefined, { dateStyle: 'medium', timeStyle: 'medium' });
const dateOnly = new Intl.DateTimeFormat(undefined, { dateStyle: 'medium' });
const timeOnly = new Intl.DateTimeFormat(undefined, { timeStyle: 'medium' });

/** @param {number} n */
export const count = (n) => whole.format(n);

/** @param {number} n */
export const rounded = (n) => (n >= 100 ? whole : short).format(n);

/** @param {number} n @param {string} noun */
export const plural = (n, noun) => `${count(n)} ${noun}${n === 1 ? '' : 's'}`;

/** @param {number} bytes */
export function size(bytes) {
  const units = ['B', 'KiB', 'MiB', 'GiB', 'TiB', 'PiB'];
  const power = Math.min(Math.floor(Math.log2(Math.max(bytes, 1)) / 10), units.length - 1);
  return `${rounded(bytes / 1024 ** power)} ${units[power]}`;
}

/** @param {number} ms */
export function duration(ms) {
  if (ms < 1000) return `${rounded(Number(ms.toFixed(2)))} ms`;
  const seconds = Math.floor(ms / 1000);
  if (seconds < 60) return `${rounded(Number((ms / 1000).toFixed(1)))} s`;
  if (seconds < 3600) return `${Math.floor(seconds / 60)} min ${seconds % 60} s`;
  if (seconds < 86400) return `${Math.floor(seconds / 3600)} h ${Math.floor(seconds / 60) % 60} min`;
  return `${Math.floor(seconds / 86400)} d ${Math.floor(seconds / 3600) % 24} h`;
}

/** @param {Intl.DateTimeFormat} format @param {number} ms */
const dated = (format, ms) => (Number.isNaN(new Date(ms).getTime()) ? String(ms) : format.format(ms));

/** @param {number} ms since 1970 */
export const moment = (ms) => dated(dateAndTime, ms);

/** The time of day, with the date unless it is today. @param {number} ms since 1970 */
export const clock = (ms) => dated(new Date(ms).toDateString() === new Date().toDateString() ? timeOnly : dateAndTime, ms);

/** @param {number} ms since 1970 */
export function ago(ms) {
  const minutes = Math.floor((Date.now() - ms) / 60_000);
  if (minutes < 1) return 'just now';
  if (minutes < 60) return `${minutes} min ago`;
  if (minutes < 24 * 60) return `${Math.floor(minutes / 60)} h ago`;
  if (minutes < 7 * 24 * 60) return `${Math.floor(minutes / (24 * 60))} d ago`;
  return dated(dateOnly, ms);
}

/** One line of at most `limit` characters. @param {string} text @param {number} [limit] */
export function brief(text, limit = 200) {
  const line = text.slice(0, limit).replace(/\s+/g, ' ').trim();
  return text.length > limit ? `${line}…` : line;
}
