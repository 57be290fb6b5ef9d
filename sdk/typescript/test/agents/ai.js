// Opens a chat and sends each text. It prints each prompt, and waits for a line before the answer.

import { createInterface } from "node:readline";
import { CxstoreChatStore } from "cxstore/ai";
import { Tab } from "./ai-app.js";

const [urls, chatId, ...texts] = process.argv.slice(2);
const store = () => new CxstoreChatStore(urls);
const input = createInterface(process.stdin)[Symbol.asyncIterator]();

async function onPrompt(prompt) {
  console.log(JSON.stringify(prompt.map(({ role, content }) => [role, content.at(-1)])));
  await input.next();
}

const tab = new Tab(chatId, await store().load(chatId), { store, onPrompt });
for (const text of texts) await tab.sendMessage({ text });
console.log(JSON.stringify(tab.messages));
