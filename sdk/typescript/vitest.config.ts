import { fileURLToPath } from "node:url";
import { defineConfig } from "vitest/config";

const source = fileURLToPath(new URL("src", import.meta.url));

export default defineConfig({
  resolve: { alias: [{ find: /^cxstore(\/.*)?$/, replacement: `${source}$1/index.ts` }] },
  test: {
    globals: true, // LangGraph's validation suite takes them for granted
    globalSetup: "test/support/setup.ts",
    // These only end a test that hangs.
    testTimeout: 120_000,
    hookTimeout: 120_000,
    maxWorkers: 2,
  },
});
