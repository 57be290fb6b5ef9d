// Small pieces that messages of every format are made of.

import { h } from '../lib/dom.js';
import { brief } from '../lib/format.js';
import { fold } from '../lib/widgets.js';
import { imageOfText } from './image.js';
import { prose } from './text.js';
import { valueTree } from './value.js';

/** @param {string} text */
export const said = (text) => text && prose(text);

/** @param {string} text @param {string} [tone] */
export const badge = (text, tone = 'neutral') => text && h(`span.badge.${tone}`, {}, brief(text, 60));

/** @param {string} text */
export const reasoning = (text) => text && fold('reasoning', ['Reasoning', h('span.tool-gist', {}, brief(text))], () => prose(text));

/** An image on another host is not fetched. @param {string} url */
export const picture = (url) => imageOfText(url) ?? valueTree({ url });
