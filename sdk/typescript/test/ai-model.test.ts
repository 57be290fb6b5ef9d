// Two tabs do what they like to one chat, and a plain model says what must then be stored.

import { Client, ConflictError } from "cxstore";
import { CxstoreChatStore } from "cxstore/ai";
import { expect, test } from "vitest";
import { newName, serveAll } from "./support/frontends.ts";
import { Random } from "./support/random.ts";

const client = new Client((await serveAll()).url);
const chats = new CxstoreChatStore(client);

const message = (id: string, text = "Hi") => ({
  id,
  role: id[0] === "a" ? "assistant" : "user",
  parts: [{ type: "text", text }],
});

function changed(messages, random: Random, step: number) {
  const at = random.below(messages.length + 1);
  const [question, answer] = [message(`u${step}`), message(`a${step}`)];
  const annotated = messages.map((one, n) => (n === at ? { ...one, metadata: step } : one));
  return random.pick([
    ...Array(5).fill([...messages, question, answer]),
    [...messages.slice(0, -1), answer],
    [...messages.slice(0, at), answer],
    annotated,
    messages.toSpliced(at, 1),
    [question, ...messages.slice(at)],
    [...messages.slice(at), ...messages.slice(0, at)],
  ]);
}

test.for([5, 17])("no message is lost, doubled or brought back (seed %i)", async (seed) => {
  const random = new Random(seed);
  const redacted = new Set();
  const living = (messages) => messages.filter((one) => !redacted.has(one.id));
  const tabs = [[], []];
  let [id, chat, branches] = [newName(), [], []];

  async function save(list) {
    const places = list.map((one) => chat.findIndex((other) => other.id === one.id));
    const replace = places.filter((at) => at >= 0).some((at, _, [first]) => at < first);
    try {
      await chats.save(id, list, { replace });
    } catch (error) {
      if (error instanceof ConflictError && !replace && places[0] < 0) return chat;
      throw error;
    }
    let kept = replace ? 0 : Math.max(places[0] ?? 0, 0);
    // The model does not know where a redacted message was.
    if (redacted.has(list[0]?.id)) kept = (await chats.load(id)).length - living(list).length;
    return [...chat.slice(0, kept), ...living(list)];
  }

  for (let step = 0; step < 40; step++) {
    const [tab, choice] = [random.below(2), random.below(12)];
    const former = chat;
    const listed = await chats.branches(id);
    if (choice < 2) {
      tabs[tab] = await chats.load(id, { limit: random.pick([undefined, 1, 3]) });
    } else if (choice === 2 && chat.length > 0) {
      const doomed = random.pick(chat).id;
      await chats.redact(id, doomed);
      redacted.add(doomed);
    } else if (choice === 3 && listed.length > 0) {
      const at = random.below(listed.length);
      await chats.restore(id, listed[at].id);
      [chat] = branches.splice(at, 1);
      branches.push(former);
    } else if (choice === 4 && chat.length > 0 && random.below(2)) {
      const name = newName();
      await client.fork((await client.get(id)).head, { name });
      [id, branches] = [name, []];
      tabs.fill(chat);
    } else {
      tabs[tab] = changed(tabs[tab], random, step);
      chat = await save(tabs[tab]);
      const isCut = JSON.stringify(chat.slice(0, former.length)) !== JSON.stringify(former);
      if (isCut) branches.push(former);
    }
    chat = living(chat);
    expect(await chats.load(id), `step ${step}`).toEqual(chat);
    expect(new Set(chat.map((one) => one.id)).size, `step ${step}`).toBe(chat.length);
    expect(await chats.branches(id), `step ${step}`).toHaveLength(branches.length);
  }
  const loads = (await chats.branches(id)).map((branch) => chats.load(id, { branch: branch.id }));
  expect(await Promise.all(loads)).toEqual(branches.map(living));
});
