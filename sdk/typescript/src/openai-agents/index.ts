/** A session for OpenAI Agents: `run(agent, text, { session: new CxstoreSession(id, url) })`. */

export { CxstoreSession, type CxstoreSessionOptions } from "./session.ts";
