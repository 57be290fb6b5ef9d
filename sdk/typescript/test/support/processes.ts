// Running the scripts in test/agents, and Python programs, in processes of their own.

import { execFile, execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { createInterface } from "node:readline";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import { onTestFinished } from "vitest";

const path = (relative: string) => fileURLToPath(new URL(relative, import.meta.url));

/**
 * Starts a script that prints JSON, a value a line, and may wait for a line of input.
 * One that is `detached` has a process group of its own, so its children are killed with it.
 */
export function startAgent(script: string, args: string[], env = {}, { detached = false } = {}) {
  const child = spawn(process.execPath, [path(`../agents/${script}`), ...args], {
    env: { ...process.env, ...env },
    stdio: ["pipe", "pipe", "inherit"],
    detached,
  });
  const lines = createInterface(child.stdout)[Symbol.asyncIterator]();
  const exited = once(child, "exit");
  const kill = async () => {
    const isRunning = child.exitCode === null && child.signalCode === null;
    if (isRunning) process.kill(detached ? -child.pid! : child.pid!, "SIGKILL");
    await exited;
  };
  onTestFinished(kill);
  return {
    kill,
    async next() {
      const { done, value } = await lines.next();
      if (done) throw new Error(`${script} ended with ${await exited}`);
      return JSON.parse(value);
    },
    proceed: () => child.stdin.write("\n"),
    async exitCode() {
      child.stdin.end();
      return (await exited)[0];
    },
  };
}

/** Runs Python code with this checkout's client and the frameworks, and returns the JSON it prints. */
export async function python(code: string, ...args: string[]) {
  process.env.CXSTORE_TEST_PYTHON ??=
    execFileSync("make", ["-s", "python-path"], {
      cwd: path("../../../.."),
      encoding: "utf8",
    }).trim() + "/python";
  const env = { ...process.env, PYTHONPATH: path("../../../python/src") };
  const run = promisify(execFile);
  const { stdout } = await run(process.env.CXSTORE_TEST_PYTHON, ["-c", code, ...args], { env });
  return JSON.parse(stdout || "null");
}
