// Puts prompts to the real Claude Code, and reports each result, and each write that failed.

import { createSdkMcpServer, query, tool } from "@anthropic-ai/claude-agent-sdk";
import { CxstoreSessionStore } from "cxstore/claude";
import { z } from "zod";

const [phase, urls, sessionId, cwd, ...prompts] = process.argv.slice(2);

const weather = tool("weather", "Tells a city's weather", { city: z.string() }, ({ city }) => ({
  content: [{ type: "text", text: `Rain in ${city}` }],
}));

let answered;

async function* oneAtATime() {
  for (const content of prompts) {
    const answer = new Promise((resolve) => (answered = resolve));
    yield { type: "user", message: { role: "user", content }, parent_tool_use_id: null };
    await answer;
  }
}

const options = {
  sessionStore: new CxstoreSessionStore(urls),
  sessionStoreFlush: "eager",
  cwd,
  settingSources: [],
  tools: ["Agent"],
  mcpServers: { guide: createSdkMcpServer({ name: "guide", tools: [weather] }) },
  allowedTools: ["Agent", "mcp__guide__weather"],
  [phase === "start" ? "sessionId" : "resume"]: sessionId,
};

for await (const message of query({ prompt: oneAtATime(), options })) {
  if (message.subtype === "mirror_error") console.log(JSON.stringify(message));
  if (message.type === "result") {
    console.log(JSON.stringify(message.result));
    answered();
  }
}
