// Tokens, TLS, and a damaged store.

import { execFileSync } from "node:child_process";
import { cpSync, readdirSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { inspect } from "node:util";
import { AccessError, Client, UnavailableError, UnreadableError } from "cxstore";
import { afterAll, expect, test } from "vitest";
import { failure, PATIENT, runScript } from "./support/clients.ts";
import { Frontend, newFolder, newName, serve } from "./support/frontends.ts";
import { nowhere, stranger } from "./support/strangers.ts";

const CXSTORE_TOKEN_LIST = "read secret-to-read\nwrite secret-to-write";
const guarded = await Frontend.start(newFolder(), ["--log-level=error"], { CXSTORE_TOKEN_LIST });
afterAll(() => guarded.kill());

const reader = new Client(guarded.url, { ...PATIENT, token: "secret-to-read" });

test.each([1, 200_000, 4_000_000])("a refusal of %i unread bytes arrives", async (size) => {
  const wrong = new Client(reader, { token: "wrong" });
  for (const [store, status] of [
    [wrong, 401],
    [reader, 403],
  ] as const) {
    const error = await failure(store.append("never", ["x".repeat(size)]));
    expect(error).toMatchObject({ name: "AccessError", status });
  }
});

test("a refusal arrives though the connection broke under a long body", async () => {
  const breaking = new Client(reader, {
    fetch: (url, init) =>
      (init.body as Uint8Array).length > 300_000
        ? Promise.reject(new Error("EPIPE"))
        : fetch(url, init),
  });
  await expect(breaking.append("never", ["x".repeat(300_000)])).rejects.toThrow(AccessError);
});

test("no error shows the token, even if a server quotes it", async () => {
  const token = "secret-to-read";
  const echo = (status: number) =>
    stranger((request, reply) => reply.writeHead(status).end(request.headers.authorization));
  const answering = [guarded.url, `${guarded.url}/wrong`, await echo(200), await echo(401)];
  const stores = [
    ...answering.map((url) => new Client(url, { token, ...PATIENT })),
    ...[await echo(503), await nowhere()].map((url) => new Client(url, { token, timeoutMs: 50 })),
  ];
  for (const store of stores) {
    const error = await failure(store.append("never", [1]));
    expect(inspect(error, { showHidden: true, depth: null })).not.toContain(token);
  }
});

test("a damaged store", async () => {
  const bucket = newFolder();
  cpSync(new URL("../../../testdata/489f360/bucket", import.meta.url), bucket, { recursive: true });
  const { url } = await serve({ bucket, flags: ["--cache-size=0"] });
  for (const name of readdirSync(join(bucket, "tables"))) {
    const table = join(bucket, "tables", name);
    writeFileSync(table, Buffer.alloc(statSync(table).size));
  }
  await expect(new Client(url, PATIENT).read(1)).rejects.toThrow(UnreadableError);
});

test("TLS needs a trusted certificate, and a fault of it is not waited for", async () => {
  const [cert, key] = ["cert.pem", "key.pem"].map((name) => join(newFolder(), name));
  const request = "req -x509 -nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256 -subj /CN=test";
  const output = ["-addext", "subjectAltName=IP:127.0.0.1", "-out", cert, "-keyout", key];
  execFileSync("openssl", [...request.split(" "), ...output], { stdio: "pipe" });
  const { url } = await serve({ flags: ["--tls-cert", cert, "--tls-key", key] });
  const get = (url: string) => failure(new Client(url, { timeoutMs: Infinity }).get(1));

  expect(await get(url)).toBeInstanceOf(UnavailableError);
  expect((await get(url)).message).toContain("SELF_SIGNED_CERT");
  expect(await get(guarded.url.replace("http", "https"))).toBeInstanceOf(UnavailableError);
  expect((await get(url.replace("https", "http"))).message).toContain("HTTP request to an HTTPS");
  const either = new Client([url, guarded.url], { token: "secret-to-write", ...PATIENT });
  expect((await either.append(newName(), [1])).length).toBe(1);

  const script = `import { Client } from "cxstore";
    console.log((await new Client().append("a", [1])).length);`;
  const { stdout } = await runScript(script, { CXSTORE_URL: url, NODE_EXTRA_CA_CERTS: cert });
  expect(stdout).toBe("1\n");
});
