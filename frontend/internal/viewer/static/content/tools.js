// Tool calls and their results, folded to a line each.

import { h } from '../lib/dom.js';
import { brief, duration, plural } from '../lib/format.js';
import { isRecord, structureOf } from '../lib/json.js';
import { batched, fold } from '../lib/widgets.js';
import { imageOfText } from './image.js';
import { picture } from './parts.js';
import { codeBlock } from './text.js';
import { valueTree } from './value.js';

/** @import { Fields } from './fields.js' */

/**
 * @typedef {object} Tool
 * @property {string} name
 * @property {string} [callId]
 * @property {string} [description]
 * @property {string} [args]
 * @property {string} [output]
 * @property {string[]} [images]
 * @property {boolean} [truncated]
 * @property {string} [error]
 * @property {boolean} [failed]
 * @property {number} [exitCode]
 * @property {string} [status]
 * @property {number} [ms]
 */

/** A call within an assistant's turn. @param {Fields} call a cxdb.ToolCallItem */
export function toolCallItem(call) {
  const result = call.fields(8, 'result');
  const error = call.fields(9, 'error');
  const status = call.text(4, 'status');
  return tool({
    name: call.text(2, 'name'),
    callId: call.text(1, 'id'),
    description: call.text(5, 'description'),
    args: call.text(3, 'args'),
    output: result.text(1, 'content') || call.text(6, 'streaming_output'),
    truncated: Boolean(result.value(2, 'content_truncated') || call.value(7, 'streaming_output_truncated')),
    error: [error.text(1, 'code'), error.text(2, 'message')].filter(Boolean).join(': '),
    failed: error.present || status === 'error' || result.value(3, 'success') === false,
    exitCode: result.number(4, 'exit_code') || error.number(3, 'exit_code'),
    status,
    ms: call.number(10, 'duration_ms'),
  });
}

/** A call that is a turn of its own. @param {Fields} call a cxdb.ToolCall */
export function toolCall(call) {
  return tool({
    name: call.text(2, 'name'),
    callId: call.text(1, 'call_id'),
    description: call.text(4, 'description'),
    args: call.text(3, 'args'),
  });
}

/** @param {Fields} result a cxdb.ToolResult */
export function toolResult(result) {
  return tool({
    name: 'result',
    callId: result.text(1, 'call_id'),
    output: result.text(2, 'content') || result.text(5, 'streaming_output'),
    truncated: Boolean(result.value(6, 'output_truncated')),
    failed: Boolean(result.value(3, 'is_error')),
    exitCode: result.number(4, 'exit_code'),
    ms: result.number(7, 'duration_ms'),
  });
}

/** @param {Tool} call */
export function tool(call) {
  const { args = '', output = '', error = '', images = [] } = call;
  return fold('tool', [
    h('span.tool-name', {}, brief(call.name, 80) || 'tool'),
    h('span.tool-gist', {}, brief(call.description || gistOf(args) || output || (images.length > 0 ? plural(images.length, 'image') : ''))),
    outcome(call),
    call.ms ? h('span.muted', {}, duration(call.ms)) : null,
  ], () => [
    args && part('Arguments', structured(args)),
    output && part(call.truncated ? 'Result, cut short by the client' : 'Result', structured(output)),
    images.length > 0 && part('Images', h('div.stack', {}, batched(images, 10, picture))),
    error && part('Error', codeBlock(error)),
    call.callId && h('p.tool-id', {}, brief(call.callId)),
  ]);
}

/** @param {Tool} call */
function outcome({ failed, exitCode, status }) {
  if (exitCode) return h('span.badge.bad', {}, `exit ${exitCode}`);
  if (failed) return h('span.badge.bad', {}, 'failed');
  return status && status !== 'complete' && h('span.badge.warn', {}, brief(status, 40));
}

/** The arguments' plain values, which is most often a command or a path. @param {string} args */
function gistOf(args) {
  const parsed = args.length < 100_000 && structureOf(args);
  if (!isRecord(parsed)) return args;
  return Object.values(parsed).filter((value) => typeof value !== 'object').join(' · ');
}

/** @param {string} title @param {Node} content */
const part = (title, content) => h('section', {}, h('h3.eyebrow', {}, title), content);

/** Tools exchange strings, which may hold JSON, an image or a patch. @param {string} text */
export function structured(text) {
  const parsed = structureOf(text);
  if (parsed) return valueTree(parsed);
  return imageOfText(text) ?? codeBlock(text, /^(diff --git|--- .*\n\+\+\+ |@@ )/.test(text) ? 'diff' : '');
}
