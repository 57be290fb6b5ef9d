// Runs once. Every test uses the real binary, on loopback, with no settings of its user's.

import { execFileSync } from "node:child_process";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";

const FOREIGN =
  /^(CXSTORE_(?!TEST_)|CXDB_|AWS_|MINIO_|LANGSMITH_|LANGCHAIN_|OTEL_|OPENAI_|ANTHROPIC_|CLAUDE_|AI_GATEWAY_)/;

export default function setup() {
  for (const name of Object.keys(process.env)) if (FOREIGN.test(name)) delete process.env[name];
  const scratch = mkdtempSync(join(tmpdir(), "cxstore-"));
  Object.assign(process.env, {
    AWS_ACCESS_KEY_ID: "cxstore-test",
    AWS_SECRET_ACCESS_KEY: "cxstore-test-secret",
    AWS_EC2_METADATA_DISABLED: "true",
    LANGSMITH_TRACING: "false",
    OPENAI_AGENTS_DISABLE_TRACING: "1",
    OTEL_SDK_DISABLED: "true",
    CXSTORE_TEST_SCRATCH: scratch,
  });

  if (!process.env.CXSTORE_TEST_BINARY) {
    process.env.CXSTORE_TEST_BINARY = join(scratch, "cxstore");
    const cwd = fileURLToPath(new URL("../../../..", import.meta.url));
    execFileSync("go", ["build", "-o", process.env.CXSTORE_TEST_BINARY, "./cmd/cxstore"], { cwd });
  }
  // Scripts that run in other processes import the package by its name, and so from dist.
  const cwd = fileURLToPath(new URL("../..", import.meta.url));
  execFileSync("npx", ["tsc", "--noCheck"], { cwd, stdio: "inherit" });
  return () => rmSync(scratch, { recursive: true, force: true });
}
