import { svg } from './dom.js';

/** Strokes on a grid of 16 by 16. */
const paths = {
  agent: 'M8 1.5l1.7 4.8 4.8 1.7-4.8 1.7L8 14.5l-1.7-4.8L1.5 8l4.8-1.7z',
  alert: 'M8 2l6.5 11.5h-13zM8 6.5v3M8 11.5v.1',
  arrow: 'M2.5 8h11M9.5 4l4 4-4 4',
  braces: 'M5.5 2.5C3 2.5 5 8 2 8c3 0 1 5.5 3.5 5.5M10.5 2.5C13 2.5 11 8 14 8c-3 0-1 5.5-3.5 5.5',
  chat: 'M2 3h12v8H7.5l-3 2.5V11H2z',
  check: 'M3 8.5l3.2 3L13 4.5',
  chevron: 'M6 4l4 4-4 4',
  code: 'M5 4.5L1.5 8 5 11.5M11 4.5L14.5 8 11 11.5M9 3l-2 10',
  copy: 'M5.5 5.5h8v8h-8zM10.5 3.5v-1h-8v8h1',
  down: 'M8 2.5v11M4 9.5l4 4 4-4',
  download: 'M8 2v8M5 7l3 3 3-3M2.5 13.5h11',
  file: 'M3.5 1.5H9l3.5 3.5v9.5h-9zM9 1.5V5h3.5',
  folder: 'M1.5 3H6l1.5 2h7v8h-13z',
  fork: 'M4.5 5v6M11.5 6.5c0 3-7 1.5-7 4.5M3 3.5a1.5 1.5 0 103 0 1.5 1.5 0 10-3 0M3 12.5a1.5 1.5 0 103 0 1.5 1.5 0 10-3 0M10 5a1.5 1.5 0 103 0 1.5 1.5 0 10-3 0',
  info: 'M1.5 8a6.5 6.5 0 1013 0 6.5 6.5 0 10-13 0M8 7.5V11M8 5v.1',
  keyboard: 'M1.5 4h13v8.5h-13zM4.5 7h.1M8 7h.1M11.5 7h.1M5 10h6',
  link: 'M6 10l4-4M7 4.5l1.5-1.5a3.1 3.1 0 014.5 4.5L11.5 9M9 11.5L7.5 13A3.1 3.1 0 013 8.5L4.5 7',
  lock: 'M3 7h10v7H3zM5 7V5a3 3 0 016 0v2',
  pencil: 'M2.5 13.5l.7-3.2L11 2.5 13.5 5l-7.8 7.8zM9.5 4L12 6.5',
  redact: 'M6 13.5L2 9.5l7.5-7.5L14 6.5l-7 7zM5.5 6l4.5 4.5M7 13.5h7',
  search: 'M2 7a5 5 0 1010 0A5 5 0 102 7M10.7 10.7L14 14',
  spawn: 'M3.5 2.5v5a3 3 0 003 3h7M10.5 7.5l3 3-3 3',
  theme: 'M13.5 9.5a6 6 0 11-7-7 5 5 0 007 7z',
  tool: 'M2.5 4l4 4-4 4M8.5 12.5h5',
  trash: 'M2.5 4h11M6 4V2h4v2M4 4l.6 10h6.8L12 4M6.7 7v4M9.3 7v4',
  up: 'M8 13.5v-11M4 6.5l4-4 4 4',
  user: 'M5.2 5a2.8 2.8 0 105.6 0 2.8 2.8 0 10-5.6 0M2.5 14c.5-5.3 10.5-5.3 11 0',
};

/** @typedef {keyof typeof paths} IconName */

/** @param {IconName} name */
export function icon(name) {
  return svg('svg.icon', { viewBox: '0 0 16 16', 'aria-hidden': 'true' }, svg('path', { d: paths[name] }));
}
