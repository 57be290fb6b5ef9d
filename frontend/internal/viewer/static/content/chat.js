// Messages and items in the shapes of OpenAI's and Anthropic's APIs. Nothing checks a payload
// against those, so whatever is not as expected is shown as a tree.

import { h } from '../lib/dom.js';
import { isRecord } from '../lib/json.js';
import { batched } from '../lib/widgets.js';
import { imageOfText } from './image.js';
import { badge, reasoning, said } from './parts.js';
import { tool } from './tools.js';
import { valueTree } from './value.js';

/** @import { Message } from './message.js' */
/** @import { Child } from '../lib/dom.js' */

/** @typedef {Record<string, unknown>} Item */
/** @typedef {Message & {rest: Item}} Chat a message, and the fields that it does not show */

const partsPerBatch = 30;

/** @type {Map<unknown, [role: Message['role'], name: string]>} */
const speakers = new Map([
  ['user', ['user', 'User']],
  ['assistant', ['assistant', 'Assistant']],
  ['system', ['system', 'System']],
  ['developer', ['system', 'Developer']],
  ['tool', ['tool', 'Tool']],
  ['function', ['tool', 'Tool']],
]);

/** @param {unknown} data @returns {Chat | undefined} */
export function chatOf(data) {
  if (!isRecord(data)) return undefined;
  return speakers.has(data.role) ? message(data) : looseItem(data);
}

/** @param {Item} data @returns {Chat} */
function message(data) {
  const [role, name] = speakers.get(data.role) ?? ['data', ''];
  if (role === 'tool' && typeof data.tool_call_id === 'string') {
    return { role, name: 'Tool result', body: [result(data)], rest: without(data, 'role', 'tool_call_id', 'name', 'content') };
  }
  const key = typeof data.text === 'string' ? 'text' : 'content';
  const parts = listOf(data[key]);
  const calls = [...listOf(data.tool_calls), ...listOf(data.function_call)];
  // Anthropic has the user hand back what tools have answered.
  const onlyResults = parts.length > 0 && parts.every((part) => isRecord(part) && part.type === 'tool_result');
  return {
    ...onlyResults ? { role: 'tool', name: 'Tool result' } : { role, name },
    body: [
      reasoning(textOf(data.reasoning_content)),
      ...batched(parts, partsPerBatch, (part) => showPart(part) || valueTree(part)),
      calls.length > 0 && h('div.tools', {}, batched(calls, partsPerBatch, (one) => (isRecord(one) && call(one)) || valueTree(one))),
    ],
    rest: without(data, 'role', key, 'tool_calls', 'function_call', typeof data.reasoning_content === 'string' ? 'reasoning_content' : key),
  };
}

/** OpenAI's Responses API has calls, results and reasoning beside its messages. @param {Item} item @returns {Chat | undefined} */
function looseItem(item) {
  /** @param {Message['role']} role @param {string} name @param {Child} body @param {...string} shown */
  const chat = (role, name, body, ...shown) => (body ? { role, name, body: [body], rest: without(item, 'type', ...shown) } : undefined);
  switch (item.type) {
    case 'function_call': case 'custom_tool_call': case 'tool_use':
      return chat('tool', 'Tool call', call(item), 'name', 'call_id', 'arguments', 'input');
    case 'function_call_output': case 'custom_tool_call_output': case 'tool_result':
      return chat('tool', 'Tool result', result(item), 'name', 'call_id', 'tool_use_id', 'output' in item ? 'output' : 'content', 'is_error');
    case 'reasoning': {
      const text = textOfParts([...listOf(item.summary), ...listOf(item.content)]);
      return chat('assistant', 'Assistant', text !== undefined && (reasoning(text) || withheld()), 'summary', 'content');
    }
    default:
      return undefined;
  }
}

/** @param {unknown} part of a message's content @returns {HTMLElement | '' | false | undefined} nothing if it is of no known kind */
function showPart(part) {
  if (!isRecord(part)) return typeof part === 'string' && said(part);
  switch (part.type) {
    case 'text': case 'input_text': case 'output_text':
      return said(textOf(part.text));
    case 'refusal':
      return typeof part.refusal === 'string' && h('div', {}, badge('refusal', 'warn'), said(part.refusal));
    case 'thinking':
      return reasoning(textOf(part.thinking));
    case 'redacted_thinking':
      return withheld();
    case 'image':
      return isRecord(part.source) && imageOfText(textOf(part.source.data));
    case 'image_url': case 'input_image':
      return imageOfText(textOf(isRecord(part.image_url) ? part.image_url.url : part.image_url));
    case 'tool_use': case 'server_tool_use': case 'mcp_tool_use':
      return call(part);
    case 'tool_result': case 'mcp_tool_result':
      return result(part);
    default:
      return undefined;
  }
}

/** @param {Item} item */
function call(item) {
  const { name, arguments: args, input } = [item.function, item.custom].find(isRecord) ?? item;
  return typeof name === 'string' && tool({ name, callId: textOf(item.call_id ?? item.id), args: written(args ?? input) });
}

/** @param {Item} item */
function result(item) {
  const output = 'output' in item ? item.output : item.content;
  return tool({
    name: textOf(item.name) || 'result',
    callId: textOf(item.call_id ?? item.tool_call_id ?? item.tool_use_id),
    output: (Array.isArray(output) && textOfParts(output)) || written(output),
    failed: item.is_error === true,
  });
}

const withheld = () => h('p.muted', {}, 'The model’s reasoning is not in readable form.');

/** Nothing unless every part is text. @param {unknown[]} parts */
function textOfParts(parts) {
  const texts = parts.map((part) => isRecord(part) && part.text);
  return texts.every((text) => typeof text === 'string') ? texts.join('\n\n') : undefined;
}

/** @param {unknown} value */
const textOf = (value) => (typeof value === 'string' ? value : '');

/** As a tool would be given it. @param {unknown} value */
const written = (value) => (typeof value === 'string' || value == null ? textOf(value) : JSON.stringify(value));

/** @param {unknown} value @returns {unknown[]} */
const listOf = (value) => (value == null || value === '' ? [] : [value].flat());

/** @param {Item} item @param {...string} keys */
const without = (item, ...keys) => Object.fromEntries(Object.entries(item).filter(([key, value]) => value !== null && !keys.includes(key)));
