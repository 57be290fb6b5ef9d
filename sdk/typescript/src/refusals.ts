// The errors that a server's replies stand for.

import {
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
  UnreadableError,
  WrongVersionError,
} from "./errors.ts";
import type { Reply } from "./exchange.ts";

const BY_REASON = new Map<unknown, typeof CxstoreError>([
  ["wrong_version", WrongVersionError],
  ["name_taken", NameTakenError],
  ["key_reused", KeyReusedError],
  ["head_moved", HeadMovedError],
  ["needs_upgrade", NeedsUpgradeError],
]);
const BY_STATUS = new Map<number, typeof CxstoreError>([
  [400, InvalidRequestError],
  [401, AccessError],
  [403, AccessError],
  [404, NotFoundError],
  [409, ConflictError],
  [413, TooLargeError],
  [422, InvalidRequestError],
  [500, UnreadableError],
]);
const TOO_LARGE = [413, 414, 431]; // from a proxy too, or from Go's own server
const NO_ROUTE = "there is no such route";

interface Fault {
  code: number;
  message: string;
  reason?: string;
  step?: number;
  version: number;
}

export function refusal(reply: Reply): CxstoreError {
  let error = ownRefusal(reply);
  if (!error && TOO_LARGE.includes(reply.status)) {
    error = new TooLargeError(`the request is too large: ${reply.describe()}`);
  }
  error ??= foreignReply(reply);
  error.status = reply.status;
  return error;
}

/** Returns the error for a reply that no frontend of this release would give. */
export function foreignReply(reply: Reply): CxstoreError {
  return new CxstoreError(
    `${reply.describe()}, which is not cxstore's HTTP API. ` +
      "Check the URL, and that the server is not older than this client",
  );
}

/** Another program's 404, or that of a wrong path, must not pass for an empty history. */
function ownRefusal({ status, text }: Reply): CxstoreError | undefined {
  try {
    const body = JSON.parse(text) as { error: Fault | string };
    const fault = body.error;
    if (typeof fault === "string") {
      const isOfQuery = status === 400 && "error_type" in body;
      return isOfQuery ? new InvalidRequestError(`the query is faulty: ${fault}`) : undefined;
    }
    if (fault.code !== status || fault.message.startsWith(NO_ROUTE)) return undefined;
    const Kind = BY_REASON.get(fault.reason) ?? BY_STATUS.get(status) ?? CxstoreError;
    const error = new Kind(fault.message);
    if (fault.step !== undefined) error.step = fault.step;
    if (error instanceof WrongVersionError) error.version = fault.version;
    return error;
  } catch {
    return undefined;
  }
}
