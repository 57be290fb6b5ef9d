// Turns a decoded payload into what the conversation shows.

import { h } from '../lib/dom.js';
import { brief, count, duration } from '../lib/format.js';
import { icon } from '../lib/icons.js';
import { isRecord } from '../lib/json.js';
import { batched, fold } from '../lib/widgets.js';
import { messageOfChat } from './chat.js';
import { Fields } from './fields.js';
import { badge, reasoning, said } from './parts.js';
import { jsonBlock } from './text.js';
import { structured, toolCall, toolCallItem, toolResult } from './tools.js';
import { valueTree } from './value.js';

/** @import { Turn } from '../lib/api.js' */
/** @import { Child } from '../lib/dom.js' */

const itemTypes = ['cxdb.ConversationItem', 'cxdb.v3:ConversationItem'];

/**
 * @typedef {object} Message
 * @property {'user' | 'assistant' | 'system' | 'tool' | 'handoff' | 'data' | 'redacted'} role
 * @property {string} name who speaks
 * @property {Child[]} body
 * @property {Child[]} [badges]
 */

/** @param {Turn} turn with its payload @returns {Message} */
export function messageOfTurn(turn) {
  const { declared_type: { type_id: type }, json } = turn;
  const data = fieldsOf(turn);
  const known = (itemTypes.includes(type) ? conversationItem(new Fields(data)) : undefined) ?? chatMessage(turn);
  return known ?? { role: 'data', name: brief(type) || 'Untyped', body: [json === undefined ? valueTree(data) : jsonBlock(json)] };
}

/** @param {Turn} turn */
export const fieldsOf = ({ data, unknown }) => (isRecord(data) && isRecord(unknown) ? { ...data, ...unknown } : data);

/**
 * A message is followed by its other fields. Those of a JSON turn are folded, since they are
 * mostly the ids and statistics of a model's API.
 * @param {Turn} turn
 * @returns {Message | undefined}
 */
function chatMessage({ message: chat, unknown, json, declared_type: { type_id: type } }) {
  const message = chat && messageOfChat(chat, type);
  const fields = { ...chat?.rest, ...isRecord(unknown) ? unknown : {} };
  const keys = Object.keys(fields);
  if (!message || keys.length === 0) return message;
  const tree = () => valueTree(fields);
  const rest = json === undefined ? tree() : fold('reasoning', ['Other fields', h('span.tool-gist', {}, brief(keys.join(', ')))], tree);
  return { ...message, body: [...message.body, rest] };
}

/** @type {[tag: number, name: string, read: (part: Fields) => Message][]} the kinds of cxdb.ConversationItem */
const itemKinds = [
  [10, 'user_input', userInput],
  [11, 'turn', assistantTurn],
  [12, 'system', systemMessage],
  [13, 'handoff', handoff],
  [20, 'assistant', assistant],
  [21, 'tool_call', (call) => ({ role: 'tool', name: 'Tool call', body: [toolCall(call)] })],
  [22, 'tool_result', (result) => ({ role: 'tool', name: 'Tool result', body: [toolResult(result)] })],
];

/** @param {Fields} item @returns {Message | undefined} */
function conversationItem(item) {
  const kind = itemKinds.find(([tag, name]) => item.fields(tag, name).present);
  if (!kind) return undefined;
  const [tag, name, read] = kind;
  const message = read(item.fields(tag, name));
  const status = item.text(2, 'status');
  const unfinished = status && status !== 'complete' && badge(status, status === 'error' ? 'bad' : 'warn');
  return { ...message, badges: [...message.badges ?? [], unfinished] };
}

/** @param {Fields} input @returns {Message} */
function userInput(input) {
  const files = input.list(2, 'files').filter((file) => typeof file === 'string');
  return {
    role: 'user',
    name: 'User',
    body: [
      said(input.text(1, 'text')),
      files.length > 0 && h('div.chips', {}, batched(files, 20, (file) => h('span.chip', {}, icon('file'), brief(file)))),
    ],
  };
}

/** @param {Fields} turn @returns {Message} */
function assistantTurn(turn) {
  const calls = turn.list(2, 'tool_calls');
  const metrics = turn.fields(4, 'metrics');
  return {
    role: 'assistant',
    name: 'Assistant',
    badges: [badge(turn.text(5, 'agent'))],
    body: [
      reasoning(turn.text(3, 'reasoning')),
      said(turn.text(1, 'text')),
      calls.length > 0 && h('div.tools', {}, batched(calls, 30, (call) => toolCallItem(new Fields(call)))),
      usage(metrics.text(7, 'model'), {
        in: metrics.number(1, 'input_tokens'),
        out: metrics.number(2, 'output_tokens'),
        cached: metrics.number(4, 'cached_tokens'),
        reasoning: metrics.number(5, 'reasoning_tokens'),
        total: metrics.number(3, 'total_tokens'),
      }, turn.text(8, 'finish_reason'), metrics.number(6, 'duration_ms')),
    ],
  };
}

/** The older form of an assistant's turn, without tool calls. @param {Fields} reply @returns {Message} */
function assistant(reply) {
  const tokens = { in: reply.number(4, 'input_tokens'), out: reply.number(5, 'output_tokens') };
  return {
    role: 'assistant',
    name: 'Assistant',
    body: [
      reasoning(reply.text(2, 'reasoning')),
      said(reply.text(1, 'text')),
      usage(reply.text(3, 'model'), tokens, reply.text(6, 'stop_reason')),
    ],
  };
}

/** @param {Fields} system @returns {Message} */
function systemMessage(system) {
  const kind = system.text(1, 'kind');
  const title = system.text(2, 'title');
  const tone = kind === 'error' ? 'bad' : ['warning', 'guardrail', 'rate_limit'].includes(kind) ? 'warn' : 'neutral';
  return {
    role: 'system',
    name: 'System',
    badges: [badge(kind, tone)],
    body: [title && h('strong', {}, brief(title, 1000)), said(system.text(3, 'content'))],
  };
}

/** @param {Fields} info @returns {Message} */
function handoff(info) {
  const input = info.text(4, 'input');
  return {
    role: 'handoff',
    name: 'Handoff',
    body: [
      h('div.chips', {}, badge(info.text(1, 'from_agent')), icon('arrow'), badge(info.text(2, 'to_agent'))),
      said(info.text(5, 'reason')),
      input && fold('reasoning', ['Input'], () => structured(input)),
    ],
  };
}

/**
 * @param {string} model
 * @param {Record<string, number>} tokens
 * @param {string} finish
 * @param {number} [ms]
 */
function usage(model, tokens, finish, ms = 0) {
  const counts = Object.entries(tokens).filter(([, n]) => n > 0).map(([kind, n]) => `${count(n)} ${kind}`);
  const parts = [brief(model), counts.length > 0 && `Tokens: ${counts.join(' · ')}`, ms > 0 && duration(ms), brief(finish)].filter(Boolean);
  return parts.length > 0 && h('p.usage', {}, parts.map((part) => h('span', {}, part)));
}
