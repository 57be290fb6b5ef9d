// Errors, grouped by what the caller can do next. Each spells its name, since bundlers rename.

/** The base of this package's errors. */
export class CxstoreError extends Error {
  override name = "CxstoreError";
  /** The HTTP status, if a server refused. */
  declare status?: number;
  /** Which step of a commit was refused, counted from 0. */
  declare step?: number;
}

/** The input is wrong, and nothing was stored. The message names the cause. */
export class InvalidRequestError extends CxstoreError {
  override name = "InvalidRequestError";
}

/** The input is over a limit. Send it in smaller parts. */
export class TooLargeError extends InvalidRequestError {
  override name = "TooLargeError";
}

/** There is no such context or turn, or it was deleted. */
export class NotFoundError extends CxstoreError {
  override name = "NotFoundError";
}

/** The token is missing or lacks a role, or the server is append-only. */
export class AccessError extends CxstoreError {
  override name = "AccessError";
}

/** The store is not as the request expects, and nothing was stored. */
export class ConflictError extends CxstoreError {
  override name = "ConflictError";
}

/** `ifVersion` failed. Read again, and decide again. */
export class WrongVersionError extends ConflictError {
  override name = "WrongVersionError";
  /** The context's present version, or 0 if it does not exist. */
  version = 0;
}

/** Another context has that name. */
export class NameTakenError extends ConflictError {
  override name = "NameTakenError";
}

/** An earlier write had this idempotency key and other content. */
export class KeyReusedError extends ConflictError {
  override name = "KeyReusedError";
}

/** The turn to read after no longer leads to the head. Read from an earlier one. */
export class HeadMovedError extends ConflictError {
  override name = "HeadMovedError";
}

/** The store has an older format. Run `cxstore upgrade`. */
export class NeedsUpgradeError extends ConflictError {
  override name = "NeedsUpgradeError";
}

/** No frontend answered within the client's timeout. */
export class UnavailableError extends CxstoreError {
  override name = "UnavailableError";
  /** Of a write, which may have been stored. Repeat it with this key to have it once. */
  declare idempotencyKey?: string;
}

/** What is stored is damaged, or is not what the reader expects. */
export class UnreadableError extends CxstoreError {
  override name = "UnreadableError";
}

/** Returns a caller's value as a message may show it: short, and on one line. */
export function shown(value: unknown): string {
  if (typeof value === "string") return quoted(value.slice(0, 80));
  if (typeof value === "bigint") return `the bigint ${String(value).slice(0, 80)}`;
  if (typeof value === "function") return "a function";
  if (typeof value !== "object" || value === null) return String(value).slice(0, 80);
  return `an object of type ${typeOf(value)}`;
}

export function quoted(text: string): string {
  return printable(JSON.stringify(text));
}

/** Unlike `instanceof`, this also knows the built-in types of a sandbox or of another frame. */
export function typeOf(value: unknown): string {
  return Object.prototype.toString.call(value).slice("[object ".length, -1);
}

/** Returns it on one line. That of `JSON.parse` has a piece of the user's text in it. */
export function messageOf(error: unknown): string {
  const message = typeOf(error) === "Error" ? (error as Error).message : String(error);
  return printable(message.replace(/\s+/g, " "));
}

/** Escapes what could command a terminal or break a log's line. */
function printable(text: string): string {
  const escaped = (char: string): string => `\\u{${char.codePointAt(0)!.toString(16)}}`;
  return text.replace(/[\p{Cc}\p{Cf}\u2028\u2029]/gu, escaped);
}
