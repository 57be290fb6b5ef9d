// One try of a request.

import { TooLargeError } from "./errors.ts";
import type { Settings } from "./settings.ts";
import { after } from "./timers.ts";

export interface Attempt {
  url: string;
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
}

export class SilenceError extends Error {}

const MAX_REPLY_MIB = 500; // V8's strings end at 512

/** Returns the whole reply. Only silence times out, so a long reply is never cut off. */
export async function exchange(settings: Settings, attempt: Attempt): Promise<Reply> {
  const { url, body, patienceMs, graceMs, signal } = attempt;
  const { token, fetch = globalThis.fetch } = settings;
  signal?.throwIfAborted();

  const own = new AbortController();
  const abort = (): void => own.abort(signal?.reason);
  const giveUp = (): void => own.abort(new SilenceError("it keeps silent"));
  let stopClock = after(patienceMs + graceMs, giveUp);
  const heard = (): void => {
    stopClock();
    stopClock = after(patienceMs, giveUp);
  };
  signal?.addEventListener("abort", abort);
  try {
    const response = await fetch(url, {
      method: body ? "POST" : "GET",
      headers: {
        ...(body && { "Content-Type": "application/json" }),
        ...(token && { Authorization: `Bearer ${token}` }),
      },
      body,
      cache: "no-store", // Next.js would keep replies, and Chromium would queue equal requests
      redirect: "manual",
      signal: own.signal,
    });
    return { status: response.status, text: await readText(response, heard) };
  } catch (error) {
    own.abort(error); // unless that came first, whatever fetch has made of it
    throw own.signal.reason;
  } finally {
    stopClock();
    signal?.removeEventListener("abort", abort);
  }
}

async function readText(response: Response, heard: () => void): Promise<string> {
  const reader = response.body?.getReader();
  const decoder = new TextDecoder();
  let text = "";
  while (reader) {
    heard();
    const { done, value } = await reader.read();
    if (done) break;
    text += decoder.decode(value, { stream: true });
    if (text.length > MAX_REPLY_MIB << 20) {
      throw new TooLargeError(`the reply has over ${MAX_REPLY_MIB} MiB; read it with a limit`);
    }
  }
  return text + decoder.decode();
}
