// Real frontends.

import { type ChildProcess, execFileSync, spawn } from "node:child_process";
import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { mkdtempSync } from "node:fs";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { afterAll, onTestFinished } from "vitest";

const binary = process.env.CXSTORE_TEST_BINARY!;

/** Makes a folder that is removed after all tests. */
export function newFolder() {
  return mkdtempSync(join(process.env.CXSTORE_TEST_SCRATCH!, "test-"));
}

/** Returns a name, or a prefix, that no other test has. */
export function newName() {
  return `test-${randomUUID().slice(0, 13)}`;
}

/** A `cxstore serve` on free ports. */
export class Frontend {
  bucket: string;
  process: ChildProcess;
  url = "";
  addr = "";

  static async start(bucket: string, flags: string[] = [], env = {}) {
    const frontend = new Frontend(bucket, flags, env);
    for await (const line of createInterface(frontend.process.stdout!)) {
      [, frontend.addr, frontend.url] = /protocol (\S+), viewer (\S+?)\/?$/.exec(line)!;
      return frontend;
    }
    throw new Error("the frontend did not start");
  }

  private constructor(bucket: string, flags: string[], env: object) {
    const ports = ["--listen", "127.0.0.1:0", "--http", "127.0.0.1:0"];
    const quiet = ["--log-level", "warn", "--stop-with-stdin"];
    this.bucket = bucket;
    this.process = spawn(binary, ["serve", "--bucket", bucket, ...ports, ...quiet, ...flags], {
      env: { ...process.env, ...env },
      stdio: ["pipe", "pipe", "inherit"],
    });
  }

  /** Runs a command such as `log` against it, and returns the output. */
  cli(command: string, ...args: string[]) {
    return execFileSync(binary, [command, "--addr", this.addr, ...args], { encoding: "utf8" });
  }

  /** Exports its whole store, and imports that into another frontend's. */
  copyTo(other: Frontend) {
    const archive = join(newFolder(), "archive");
    const quiet = { stdio: "pipe" } as const;
    execFileSync(binary, ["export", "--bucket", this.bucket, "--all", "--out", archive], quiet);
    execFileSync(binary, ["import", "--bucket", other.bucket, archive], quiet);
  }

  async kill() {
    if (this.process.kill("SIGKILL")) await once(this.process, "exit");
  }
}

/** Starts a frontend for this test. Give two the same bucket, and they share a store. */
export async function serve({ bucket = newFolder(), flags = [] as string[], env = {} } = {}) {
  const frontend = await Frontend.start(bucket, flags, env);
  onTestFinished(() => frontend.kill());
  return frontend;
}

/** Starts a frontend that a file's tests share, so each must use names of its own. */
export async function serveAll({ bucket = newFolder(), flags = [] as string[] } = {}) {
  const frontend = await Frontend.start(bucket, flags);
  afterAll(() => frontend.kill());
  return frontend;
}
