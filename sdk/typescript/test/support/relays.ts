// What can stand between a client and its frontend.

import { once } from "node:events";
import { type AddressInfo, connect, createServer, type Socket } from "node:net";
import { onTestFinished } from "vitest";

/** Gets the start of a reply, and returns what to pass on. If that differs, the relay hangs up. */
export type Fault = (reply: Buffer) => Buffer;

export const lose: Fault = () => Buffer.alloc(0);

/** Passes bytes to a frontend and back, until the test ends. Each of `faults` meets one reply. */
export async function relay(target: string) {
  const sockets = new Set<Socket>();
  const seen = {
    url: "",
    faults: [] as Fault[],
    /** The method and path of each. */
    requests: [] as string[],
    bytes: 0,
  };
  const server = createServer({ noDelay: true }, (client) => {
    const frontend = connect({ port: +new URL(target).port, host: "127.0.0.1", noDelay: true });
    for (const [side, other] of [
      [client, frontend],
      [frontend, client],
    ]) {
      sockets.add(side);
      side.on("error", () => other.destroy()).on("close", () => other.end());
    }
    client.on("data", (data: Buffer) => {
      seen.bytes += data.length;
      seen.requests.push(...(/^(?:GET|POST) \/v1\/\S*/.exec(data.toString("latin1")) ?? []));
      frontend.write(data);
    });
    frontend.on("data", (data: Buffer) => {
      const starts = data.subarray(0, 9).toString() === "HTTP/1.1 ";
      const passed = (starts && seen.faults.shift()?.(data)) || data;
      seen.bytes += passed.length;
      client.write(passed);
      if (passed !== data) frontend.destroy();
    });
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => {
    server.close();
    for (const socket of sockets) socket.destroy();
  });
  seen.url = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
  return seen;
}
