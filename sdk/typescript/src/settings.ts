// What a client is made with.

import { InvalidRequestError, shown, typeOf } from "./errors.ts";
import { refuseUnknown } from "./keys.ts";
import type { ClientOptions } from "./options.ts";

/** A server's URL, or several: in a list, or in one text with commas. */
export type Servers = string | URL | readonly (string | URL)[];

export interface Settings {
  servers: readonly string[];
  /** Empty if there is none. */
  token: string;
  timeoutMs: number;
  fetch: ClientOptions["fetch"];
}

const DEFAULT_URL = "http://127.0.0.1:9010";
const DEFAULT_TIMEOUT_MS = 30_000;
const SERVER = /^https?:\/\/[^/\\#\s][^#\s]*$/i;
const BETWEEN_URLS = /[\s,;"']+/;
const TOKEN = /^[!#-&(-~]*$/;
const QUOTES = ['""', "''", "\u201c\u201d", "\u2018\u2019"];

export function usualSettings(servers: Servers | undefined): Settings {
  return {
    servers: parseServers(servers ?? (variable("CXSTORE_URL") || DEFAULT_URL)),
    token: variable("CXSTORE_TOKEN"),
    timeoutMs: DEFAULT_TIMEOUT_MS,
    fetch: undefined,
  };
}

export function withOptions(usual: Settings, options: ClientOptions): Settings {
  refuseUnknown(options, "a Client", ["token", "timeoutMs", "fetch"]);
  const token = options.token ?? usual.token;
  const { timeoutMs = usual.timeoutMs, fetch = usual.fetch } = options;
  if (typeof token !== "string" || !TOKEN.test(unwrap(token))) {
    throw new InvalidRequestError("a token is printable ASCII, without spaces or quotes");
  }
  if (typeof timeoutMs !== "number" || !(timeoutMs > 0)) {
    throw new InvalidRequestError(`timeoutMs is a number above 0, not ${shown(timeoutMs)}`);
  }
  if (fetch !== undefined && typeof fetch !== "function") {
    throw new InvalidRequestError(`fetch is a function, not ${shown(fetch)}`);
  }
  return { servers: usual.servers, token: unwrap(token), timeoutMs, fetch };
}

function parseServers(servers: Servers): string[] {
  let given: unknown[] = [servers].flat();
  if (typeof servers === "string" && /^https?:/i.test(unwrap(servers))) {
    given = unwrap(servers).split(BETWEEN_URLS).filter(Boolean);
  }
  if (given.length === 0 || !given.every((url) => ["String", "URL"].includes(typeOf(url)))) {
    throw new InvalidRequestError("give a server's URL, or a list of them, before any options");
  }
  return given.map((url) => parseServer(unwrap(String(url))));
}

function parseServer(text: string): string {
  // This comes first, to keep secrets out of the other message.
  if (/[@?]/.test(text)) {
    throw new InvalidRequestError(
      "a URL takes no credentials or options, so no @ or ?. " +
        "A server's token goes in the option token, or in CXSTORE_TOKEN",
    );
  }
  const url = SERVER.test(text) ? parseUrl(text) : undefined;
  if (!url || url.port === "0") {
    throw new InvalidRequestError(
      `${shown(text)} is not a server's URL, such as ${DEFAULT_URL}. ` +
        "For a folder or a bucket, run `cxstore serve --bucket` on it and give that server's URL",
    );
  }
  return url.href.replace(/\/+$/, "");
}

function parseUrl(text: string): URL | undefined {
  try {
    return new URL(text);
  } catch {
    return undefined;
  }
}

/** Drops the blanks, byte-order mark and quotes that a file of settings leaves on a value. */
function unwrap(setting: string): string {
  const text = setting.trim();
  const isQuoted = text.length > 1 && QUOTES.includes(text.charAt(0) + text.slice(-1));
  return isQuoted ? text.slice(1, -1).trim() : text;
}

/** Browsers have no variables, and Deno throws unless it may read them. */
function variable(name: string): string {
  const runtime = globalThis as { process?: { env?: Record<string, string | undefined> } };
  try {
    return unwrap(runtime.process?.env?.[name] ?? "");
  } catch {
    return "";
  }
}
