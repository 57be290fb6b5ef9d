// A message as the server has read it from a turn. Only the server knows the shapes that turns have.

import { h } from '../lib/dom.js';
import { brief } from '../lib/format.js';
import { icon } from '../lib/icons.js';
import { batched } from '../lib/widgets.js';
import { badge, picture, reasoning, said } from './parts.js';
import { tool } from './tools.js';
import { valueTree } from './value.js';

/** @import { Message } from './message.js' */
/** @import { Chat, ChatPart } from '../lib/api.js' */

const partsPerBatch = 30;

/** @type {Map<string, [role: Message['role'], name: string]>} */
const speakers = new Map([
  ['user', ['user', 'User']],
  ['assistant', ['assistant', 'Assistant']],
  ['system', ['system', 'System']],
  ['developer', ['system', 'Developer']],
  ['tool', ['tool', 'Tool']],
  ['function', ['tool', 'Tool']],
]);

/**
 * @param {Chat} chat
 * @param {string} type of its turn
 * @returns {Message | undefined} nothing for what has only a key called "role" in common with a message
 */
export function messageOfChat({ role: speaker = '', name: who = '', parts }, type) {
  if (!speakers.has(speaker) && parts.length === 0) return undefined;
  const [role, name] = speakers.get(speaker) ?? ['data', brief(speaker || type)];
  const onlyResults = parts.length > 0 && parts.every(({ kind }) => kind === 'tool_result');
  return { role, name: onlyResults ? 'Tool result' : name, badges: [badge(who)], body: batched(groupsOf(parts), partsPerBatch, showGroup) };
}

/** @param {ChatPart} part */
const isOfTool = ({ kind }) => kind === 'tool_call' || kind === 'tool_result';

/** Calls and results that follow one another share a box, and any other part is alone. @param {ChatPart[]} parts */
function groupsOf(parts) {
  /** @type {ChatPart[][]} */
  const groups = [];
  parts.forEach((part, i) => {
    if (i > 0 && isOfTool(part) && isOfTool(parts[i - 1])) groups.at(-1)?.push(part);
    else groups.push([part]);
  });
  return groups;
}

/** @param {ChatPart[]} group */
function showGroup(group) {
  const [first] = group;
  if (isOfTool(first)) return h('div.tools', {}, batched(group, partsPerBatch, showTool));
  return first.role ? labelled(badge(first.role), showPart(first)) : showPart(first);
}

/** @param {ChatPart} part */
function showTool({ kind, name, call_id: callId, text, failed, images }) {
  return tool(kind === 'tool_call' ? { name: name ?? '', callId, args: text } : { name: name ?? 'result', callId, output: text, failed, images });
}

/** @param {ChatPart} part @returns {HTMLElement} */
function showPart({ kind, text = '', name = '', url = '', value }) {
  switch (kind) {
    case 'text':
      return said(text) || h('div');
    case 'reasoning':
      return reasoning(text) || h('p.muted', {}, 'The model’s reasoning is not in readable form.');
    case 'refusal':
      return labelled(badge(kind, 'warn'), said(text));
    case 'error':
      return labelled(badge(kind, 'bad'), said(text));
    case 'image':
      return picture(url);
    case 'file':
      return h('div.chips', {}, h('span.chip', {}, icon('file'), brief(name) || 'file'));
    case 'encrypted':
      return h('p.muted', {}, 'This message is encrypted.');
    default:
      return valueTree(value);
  }
}

/** @param {HTMLElement | ''} label @param {HTMLElement | ''} content */
const labelled = (label, content) => h('div.labelled', {}, label, content);
