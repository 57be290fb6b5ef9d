/**
 * Uses most of the client, and returns what it saw as plain JSON.
 * It is sent to other runtimes as text, so it can use nothing from outside itself.
 */
export async function tour({ Client, NewTurn, ...errors }, { urls, token, name }) {
  const store = new Client(urls, { token, timeoutMs: 100_000 });
  const classOf = (call) =>
    call.then(
      () => "none",
      (error) =>
        errors[error.name] && error instanceof errors[error.name]
          ? error.name
          : `other ${error.name}`,
    );
  const id = 2n ** 64n + 1n;

  const follower = store.follow(name);
  const followed = follower.next();
  const bytes = new NewTurn({ payload: Uint8Array.of(0, 255), time: new Date(1000) });
  const { head } = await store.append(name, [{ id, text: "é🙂\ud800" }, bytes], {
    attributes: { id },
  });
  const { data } = (await followed).value;
  const { payload, time } = await store.turn(head, { raw: true });
  const { value: found } = await store.contexts({ prefix: name, attributes: { id } }).next();

  const long = "日".repeat(500_000);
  await store.append(name, [long]);
  const stranger = new Client(store, { token: "wrong" });
  const signal = AbortSignal.timeout(50);
  return {
    isExact: [data.id === id, data.text === "é🙂\ud800", found.attributes.id === id],
    raw: [...payload, time.getTime()],
    isLongWhole: (await store.read(name, { limit: 1 })).turns[0].data === long,
    errors: [
      await classOf(store.follow(`${name}/never`, { signal }).next()),
      await classOf(store.append(name, [1], { ifVersion: 0 })),
      await classOf(store.append(name, [new Map()])),
      await classOf(store.get(`${name}/never`)),
      await classOf(stranger.get(name)),
      await classOf(stranger.append(name, [long])),
    ],
  };
}

export const SIGHTS = {
  isExact: [true, true, true],
  raw: [0, 255, 1000],
  isLongWhole: true,
  errors: [
    "other TimeoutError",
    "WrongVersionError",
    "InvalidRequestError",
    "NotFoundError",
    "AccessError",
    "AccessError",
  ],
};
