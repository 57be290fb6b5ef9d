// What the client's own tests share.

import { execFile } from "node:child_process";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import { vi } from "vitest";

/** A `timeoutMs` that an overloaded machine does not reach. */
export const PATIENT = { timeoutMs: 100_000 };

/** Takes so many items, or all, and leaves the iterator open. */
export async function take<T>(items: AsyncIterator<T>, count = Infinity) {
  const taken: T[] = [];
  for (let next; taken.length < count && !(next = await items.next()).done;) {
    taken.push(next.value);
  }
  return taken;
}

export async function values(turns: AsyncIterator<{ data: unknown }>, count?: number) {
  return (await take(turns, count)).map((turn) => turn.data);
}

export async function names(contexts: AsyncIterator<{ name: string | null }>) {
  return (await take(contexts)).map((context) => context.name);
}

export const range = (length: number) => Array.from({ length }, (_, n) => n);

/** Returns the error that a call must end with. */
export function failure(call: Promise<unknown>) {
  return call.then(
    () => Promise.reject(new Error("the call did not fail")),
    (error) => error,
  );
}

export function until(isSo: () => boolean) {
  return vi.waitUntil(isSo, { interval: 2, timeout: PATIENT.timeoutMs });
}

/** Runs a module in a Node of its own, which must exit by itself, and returns what it printed. */
export function runScript(code: string, env = {}) {
  return promisify(execFile)(process.execPath, ["--input-type=module", "--eval", code], {
    cwd: fileURLToPath(new URL("../..", import.meta.url)),
    env: { ...process.env, FORCE_COLOR: "0", NO_COLOR: undefined, ...env },
    timeout: PATIENT.timeoutMs,
  });
}
