/**
 * A client for cxstore, which keeps AI agents' histories in a bucket or a folder.
 *
 * The adapters are entry points of their own: `cxstore/langgraph`, `cxstore/openai-agents`,
 * `cxstore/claude` and `cxstore/ai`.
 */

export { Client } from "./client.ts";
export {
  AccessError,
  ConflictError,
  CxstoreError,
  HeadMovedError,
  InvalidRequestError,
  KeyReusedError,
  NameTakenError,
  NeedsUpgradeError,
  NotFoundError,
  TooLargeError,
  UnavailableError,
  UnreadableError,
  WrongVersionError,
} from "./errors.ts";
export { NewTurn } from "./model.ts";
export type { Context, Fields, Page, Result, Step, Turn } from "./model.ts";
export type { ClientOptions } from "./options.ts";
export { quote } from "./query.ts";
