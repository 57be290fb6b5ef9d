// What can stand in a frontend's place.

import { once } from "node:events";
import { createServer, type RequestListener } from "node:http";
import { type AddressInfo, connect } from "node:net";
import { onTestFinished } from "vitest";

/** Returns the URL of a server that lasts until the test ends. */
export async function stranger(answer: RequestListener) {
  const server = createServer(answer);
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => server.close().closeAllConnections());
  return `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
}

/** Returns a URL at which nobody listens, and nobody else can: the near end of a connection. */
export async function nowhere() {
  const socket = connect(+new URL(await stranger(() => {})).port, "127.0.0.1");
  await once(socket, "connect");
  onTestFinished(() => void socket.destroy());
  return `http://127.0.0.1:${socket.localPort}`;
}
