// A chat application on the AI SDK: its route, with a scripted model, and its page's state.

import {
  AbstractChat,
  convertToModelMessages,
  DefaultChatTransport,
  generateId,
  simulateReadableStream,
  stepCountIs,
  streamText,
  tool,
  validateUIMessages,
} from "ai";
import { MockLanguageModelV3 } from "ai/test";
import { z } from "zod";

const inputSchema = z.object({ city: z.string() });
const tools = {
  weather: tool({ inputSchema, execute: ({ city }) => ({ sky: "grey", city, at: new Date(0) }) }),
  book: tool({ inputSchema, needsApproval: true, execute: () => "booked" }),
  locate: tool({ inputSchema }), // the page answers it
};
const usage = { inputTokens: { total: 1 }, outputTokens: { total: 1 } };

/** Calls the tool that the user's text starts with, and else answers. No two answers are alike. */
function scriptedModel(onPrompt) {
  const streamed = (type, id, delta) => [
    { type: `${type}-start`, id },
    { type: `${type}-delta`, id, delta },
    { type: `${type}-end`, id },
  ];
  return new MockLanguageModelV3({
    async doStream({ prompt }) {
      await onPrompt(prompt);
      const id = generateId();
      const { role, content } = prompt.at(-1);
      const toolName = role === "user" && content.at(-1).text?.split(" ")[0];
      const calls = Object.hasOwn(tools, toolName);
      const chunks = calls
        ? [{ type: "tool-call", toolCallId: id, toolName, input: '{"city":"Oslo"}' }]
        : [...streamed("reasoning", "r", `Hm, ${id}.`), ...streamed("text", "t", `Answer ${id}`)];
      const finishReason = { unified: calls ? "tool-calls" : "stop" };
      chunks.push({ type: "finish", finishReason, usage });
      const atOnce = { initialDelayInMs: null, chunkDelayInMs: null };
      return { stream: simulateReadableStream({ chunks, ...atOnce }) };
    },
  });
}

/** Handles a request with all of a chat's messages, or with only the last. */
async function route({ id, message, messages }, { store, limit, serverIds = true, onPrompt }) {
  if (message) {
    const stored = await store().load(id, { limit });
    const at = stored.findIndex((other) => other.id === message.id);
    messages = [...(at < 0 ? stored : stored.slice(0, at)), message];
  }
  messages = await validateUIMessages({ messages });
  return streamText({
    model: scriptedModel(onPrompt ?? (() => {})),
    messages: await convertToModelMessages(messages, { ignoreIncompleteToolCalls: true }),
    allowSystemInMessages: true,
    tools,
    stopWhen: stepCountIs(3),
  }).toUIMessageStreamResponse({
    originalMessages: messages,
    generateMessageId: serverIds ? generateId : undefined,
    messageMetadata: () => ({ model: "scripted", cost: undefined }),
    onFinish: ({ messages }) => store().save(id, messages),
  });
}

/** What `useChat` wraps. `app.store` makes a store, as each serverless invocation would. */
export class Tab extends AbstractChat {
  constructor(id, messages, app) {
    const lastOnly = ({ messages }) => ({ body: { id, message: messages.at(-1) } });
    super({
      id,
      transport: new DefaultChatTransport({
        fetch: (_, { body }) => route(JSON.parse(body), app),
        prepareSendMessagesRequest: app.lastOnly ? lastOnly : undefined,
      }),
      onError(error) {
        throw error;
      },
      state: {
        status: "ready",
        messages,
        pushMessage(message) {
          this.messages = [...this.messages, message];
        },
        replaceMessage(at, message) {
          this.messages = this.messages.with(at, structuredClone(message));
        },
        snapshot: (value) => structuredClone(value),
      },
    });
  }
}
