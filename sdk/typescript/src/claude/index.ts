/** A session store for the Claude Agent SDK: `query({ prompt, options: { sessionStore } })`. */

export { CxstoreSessionStore, type CxstoreSessionStoreOptions } from "./store.ts";
