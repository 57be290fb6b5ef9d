/** Keeps the chats of Vercel's AI SDK in cxstore. */

export { CxstoreChatStore } from "./store.ts";
export type { ChatBranch, ChatLoadOptions, ChatSaveOptions, ChatStoreOptions } from "./store.ts";
