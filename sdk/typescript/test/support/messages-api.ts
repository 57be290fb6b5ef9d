// A scripted stand-in for Anthropic's Messages API, on loopback.

import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { json } from "node:stream/consumers";
import { onTestFinished } from "vitest";

/**
 * Answers each request with the content block that `reply(messages)` gives, until the test ends.
 * It is its clients' proxy too, and refuses all that, so that nothing leaves the machine.
 */
export async function messagesApi(reply: (messages: any[]) => Promise<object>) {
  const shown: unknown[] = [];
  const server = createServer(async (request, response) => {
    if (request.url!.split("?")[0] !== "/v1/messages") return response.writeHead(404).end();
    const { messages, model } = (await json(request)) as any;
    const id = `msg_${shown.push(messages)}`;
    const block = await reply(messages);
    response.writeHead(200, { "Content-Type": "text/event-stream" });
    for (const event of events({ id, model }, block)) {
      response.write(`event: ${event.type}\ndata: ${JSON.stringify(event)}\n\n`);
    }
    response.end();
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => server.close().closeAllConnections());

  const url = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
  const environment = {
    ANTHROPIC_BASE_URL: url,
    ANTHROPIC_API_KEY: "not-a-key",
    HTTP_PROXY: url,
    HTTPS_PROXY: url,
    NO_PROXY: "127.0.0.1",
  };
  return { shown, environment };
}

function events(names: object, block: any) {
  const usage = { input_tokens: 1, output_tokens: 1 };
  const message = { ...names, type: "message", role: "assistant", content: [], usage };
  const [empty, delta, stop_reason] =
    block.type === "text"
      ? [{ text: "" }, { type: "text_delta", text: block.text }, "end_turn"]
      : [
          { input: {} },
          { type: "input_json_delta", partial_json: JSON.stringify(block.input) },
          "tool_use",
        ];
  return [
    { type: "message_start", message },
    { type: "content_block_start", index: 0, content_block: { ...block, ...empty } },
    { type: "content_block_delta", index: 0, delta },
    { type: "content_block_stop", index: 0 },
    { type: "message_delta", delta: { stop_reason }, usage },
    { type: "message_stop" },
  ];
}
