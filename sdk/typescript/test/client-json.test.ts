// JSON with large integers, against the engine's own where the two must agree.

import { expect, onTestFinished, test } from "vitest";
import { parse, stringify } from "../src/json.ts";
import { range } from "./support/clients.ts";
import { Random } from "./support/random.ts";

const LARGE = "12345678901234567890";
const PIECES = [
  '"',
  "\\",
  LARGE,
  `:${LARGE}`,
  "-",
  " ",
  ",",
  "[",
  "e",
  "$&",
  "\ud800",
  "__proto__",
];

function anyValue(dice: Random, levels: number): unknown {
  const some = <T>(make: () => T) => range(dice.below(4)).map(make);
  const text = () => some(() => dice.pick(PIECES)).join("");
  const sign = dice.pick([1, -1]);
  const inner = () => anyValue(dice, levels - 1);
  const leaves = [
    text,
    () => dice.pick([null, true, false, 0]),
    () => sign * (2 ** 53 - 3 + dice.below(8)),
    () => (sign * (1 + dice.below(1e9)) * 10 ** (dice.below(60) - 30)) / 7,
    () => BigInt(sign) * (2n ** 53n + BigInt(dice.below(4))),
    () => BigInt(sign) * 7n ** BigInt(19 + dice.below(400)),
  ];
  const branches = [() => some(inner), () => Object.fromEntries(some(() => [text(), inner()]))];
  return dice.pick(levels > 0 && dice.below(4) > 0 ? branches : leaves)();
}

/** What the engine's parser makes of the same text. */
function rounded(value: unknown): unknown {
  if (typeof value === "bigint") return Number(value);
  if (typeof value !== "object" || value === null) return value;
  if (Array.isArray(value)) return value.map(rounded);
  return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, rounded(item)]));
}

function outcome(read: () => unknown) {
  try {
    return read();
  } catch (error) {
    return (error as Error).name;
  }
}

test("any value comes back, and is JSON to any other parser", () => {
  const dice = new Random(1);
  for (let round = 0; round < 600; round++) {
    const value = anyValue(dice, 3);
    const text = stringify(value);
    expect(parse(text), text).toEqual(value);
    expect(JSON.parse(text), text).toEqual(rounded(value));
  }
});

test("damaged text is taken or refused as by the engine", () => {
  const dice = new Random(2);
  for (let round = 0; round < 1500; round++) {
    const whole = stringify(anyValue(dice, 2));
    const at = dice.below(whole.length);
    const stray = dice.pick([...PIECES, ..."0.+E:]{}\n", ""]);
    const text = whole.slice(0, at) + stray + whole.slice(at + dice.below(3));
    expect(
      outcome(() => rounded(parse(text))),
      text,
    ).toEqual(outcome(() => JSON.parse(text)));
  }
});

test.each([
  ["9007199254740991", 2 ** 53 - 1],
  ["9007199254740992", 2n ** 53n],
  ["-9007199254740991", 1 - 2 ** 53],
  ["\t[\r\n-9007199254740993 ]", [-(2n ** 53n) - 1n]],
  [`[${LARGE}.0, 0.${LARGE}, 1e-${LARGE}]`, [Number(LARGE), Number(`0.${LARGE}`), 0]],
  [`{"a": 1, "a": ${LARGE}}`, { a: BigInt(LARGE) }],
])("%j is read", (text, value) => {
  expect(parse(text)).toEqual(value);
});

test.each([
  `{${LARGE}: 1}`,
  `{"a": {${LARGE} : 1}, "a": ${LARGE}}`,
  `[0${LARGE}]`,
  `["a, ${LARGE}]`,
])("%s is refused", (text) => expect(() => parse(text)).toThrow(SyntaxError));

test("millions of escapes do not exhaust the stack", () => {
  const value = ['\\"\n'.repeat(2_000_000), BigInt(LARGE)];
  const [text, integer] = parse(stringify(value)) as unknown[];
  expect([text === value[0], integer]).toEqual([true, value[1]]);
});

test("an application's toJSON on BigInt does not turn integers into text", () => {
  const prototype = BigInt.prototype as { toJSON?: unknown };
  prototype.toJSON = function () {
    return String(this);
  };
  onTestFinished(() => void delete prototype.toJSON);
  expect(stringify([BigInt(LARGE)])).toBe(`[${LARGE}]`);
});
