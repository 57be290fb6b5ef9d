// One try of a request.

import { quoted, TooLargeError } from "./errors.ts";
import type { Settings } from "./settings.ts";
import { onAbort } from "./signals.ts";
import { after } from "./timers.ts";

export interface Attempt {
  server: string;
  path: string;
  /** A request with a body is a POST. */
  body: Uint8Array<ArrayBuffer> | undefined;
  /** For how long the server may be silent, before its reply and within it. */
  patienceMs: number;
  /** How much longer it may rightly take to start its reply. */
  graceMs: number;
  signal: AbortSignal | undefined;
}

export interface Reply {
  status: number;
  text: string;
  claimsJson: boolean;
  /** Says who answered what, for a message. */
  describe(): string;
}

export class SilenceError extends Error {}

const MAX_REPLY_MIB = 500; // V8's strings end at 512
const SHOWN_LENGTH = 200;

/** Returns the whole reply. Only silence times out, so a long reply is never cut off. */
export async function exchange(settings: Settings, attempt: Attempt): Promise<Reply> {
  const { patienceMs, graceMs, signal } = attempt;
  signal?.throwIfAborted();

  const own = new AbortController();
  const giveUp = (): void => own.abort(new SilenceError("it keeps silent"));
  let stopClock = after(patienceMs + graceMs, giveUp);
  const heard = (): void => {
    own.signal.throwIfAborted();
    stopClock();
    stopClock = after(patienceMs, giveUp);
  };
  const stopListening = onAbort(signal, () => own.abort(signal?.reason));
  // A wrapper around fetch may not pass the signal on.
  const aborted = new Promise<never>((_, reject) => own.signal.addEventListener("abort", reject));
  try {
    return await Promise.race([aborted, fetchReply(settings, attempt, own.signal, heard)]);
  } catch (error) {
    own.abort(error); // unless that came first, whatever fetch has made of it
    throw own.signal.reason;
  } finally {
    stopClock();
    stopListening();
  }
}

async function fetchReply(
  { token, fetch = globalThis.fetch }: Settings,
  { server, path, body }: Attempt,
  signal: AbortSignal,
  heard: () => void,
): Promise<Reply> {
  const response = await fetch(server + path, {
    method: body ? "POST" : "GET",
    headers: {
      ...(body && { "Content-Type": "application/json" }),
      ...(token && { Authorization: `Bearer ${token}` }),
    },
    body,
    cache: "no-store", // Next.js would keep replies, and Chromium would queue equal requests
    redirect: "manual",
    signal,
  });
  const { status, headers, type } = response;
  const text = await readText(response, heard);
  const isRedirect = type === "opaqueredirect" || (status >= 300 && status < 400);
  return {
    status,
    text,
    claimsJson: headers.get("Content-Type")?.startsWith("application/json") ?? false,
    describe: () =>
      `${server} answered ${isRedirect ? "with a redirect" : `${status} ${excerpt(text, token)}`}`,
  };
}

async function readText(response: Response, heard: () => void): Promise<string> {
  heard();
  // That of a polyfill is missing, or is one of Node's own streams.
  if (!response.body?.getReader) return response.text();
  const reader = response.body.getReader();
  const decoder = new TextDecoder();
  for (let text = ""; ; heard()) {
    const { done, value } = await reader.read();
    if (done) return text + decoder.decode();
    text += decoder.decode(value, { stream: true });
    if (text.length > MAX_REPLY_MIB << 20) {
      throw new TooLargeError(`the reply has over ${MAX_REPLY_MIB} MiB; read it with a limit`);
    }
  }
}

/** A gateway may quote the token that it refuses. */
function excerpt(text: string, token: string): string {
  const censored = token ? text.replaceAll(token, "(the token)") : text;
  return quoted(censored.slice(0, SHOWN_LENGTH).trim());
}
