// A search's filter, and whether a value matches it.

import { InvalidRequestError, shown } from "../../errors.ts";
import { isObject } from "../../json.ts";
import { isEqual, isNumeric, member, type Numeric, pairwise } from "../values.ts";

export type Filter = Record<string, unknown>;

const OPERATORS = {
  $eq: (value, operand) => isEqual(value, operand),
  $ne: (value, operand) => !isEqual(value, operand),
  $gt: (value, operand) => compare(value, operand) > 0,
  $gte: (value, operand) => compare(value, operand) >= 0,
  $lt: (value, operand) => compare(value, operand) < 0,
  $lte: (value, operand) => compare(value, operand) <= 0,
  $in: (value, operand) => isAmong(value, operand as unknown[]),
  $nin: (value, operand) => !isAmong(value, operand as unknown[]),
} satisfies Record<string, (value: unknown, operand: unknown) => boolean>;

export type Operator = keyof typeof OPERATORS;

const MAX_DEPTH = 100;

/** Returns a checked copy of a caller's filter. */
export function filterOf(given: unknown): Filter {
  const filter = asStored(given, 0);
  if (!isObject(filter)) {
    throw new InvalidRequestError(`a filter is an object, not ${shown(given)}`);
  }
  Object.values(filter).forEach(checkOperators);
  return filter;
}

export function matches(value: Record<string, unknown>, filter: Filter): boolean {
  return Object.entries(filter).every(([key, wanted]) => fits(member(value, key), wanted));
}

/** Returns the operators of `{ $gt: 1, $lt: 5 }`, and nothing for what stands for a value. */
export function operatorsOf(wanted: unknown): [Operator, unknown][] | undefined {
  if (!isObject(wanted)) return undefined;
  const keys = Object.keys(wanted);
  if (keys.length > 0 && !keys.some((key) => key.startsWith("$"))) return undefined;
  return Object.entries(wanted) as [Operator, unknown][];
}

/** As in LangGraph's own stores, text such as "7" is ordered as the number that it spells. */
export function asNumber(value: unknown): Numeric | undefined {
  if (isNumeric(value)) return value;
  const mayBeOne = typeof value === "boolean" || (typeof value === "string" && value.trim());
  return mayBeOne && !Number.isNaN(Number(value)) ? Number(value) : undefined;
}

/** Unlike a round trip through JSON this keeps `undefined`, or `{ user }` could match everyone. */
function asStored(given: unknown, depth: number): unknown {
  if (depth > MAX_DEPTH) throw new InvalidRequestError(`a filter has over ${MAX_DEPTH} levels`);
  const toJSON = typeof given === "object" && (given as { toJSON?: unknown } | null)?.toJSON;
  const value: unknown = typeof toJSON === "function" ? toJSON.call(given) : given;
  const copy = (inner: unknown): unknown => asStored(inner, depth + 1);
  if (Array.isArray(value)) return Array.from(value, copy);
  if (isObject(value)) {
    return Object.fromEntries(Object.entries(value).map(([key, inner]) => [key, copy(inner)]));
  }
  if (value === Object(value)) {
    throw new InvalidRequestError(`a filter compares with JSON values, not ${shown(value)}`);
  }
  return value;
}

function checkOperators(wanted: unknown): void {
  const operators = operatorsOf(wanted);
  if (!operators && typeof wanted === "object") Object.values(wanted ?? {}).forEach(checkOperators);
  for (const [name, operand] of operators ?? []) {
    if (!Object.hasOwn(OPERATORS, name)) {
      const known = Object.keys(OPERATORS).join(", ");
      throw new InvalidRequestError(`a filter's operators are ${known}, not ${shown(name)}`);
    }
    if ((name === "$in" || name === "$nin") && !Array.isArray(operand)) {
      throw new InvalidRequestError(`${name} takes an array, not ${shown(operand)}`);
    }
  }
}

function fits(value: unknown, wanted: unknown): boolean {
  const operators = operatorsOf(wanted);
  if (operators) return operators.every(([name, operand]) => OPERATORS[name](value, operand));
  if (isObject(wanted)) return isObject(value) && matches(value, wanted);
  return Array.isArray(wanted) ? pairwise(value, wanted, fits) : isEqual(value, wanted);
}

function isAmong(value: unknown, choices: unknown[]): boolean {
  return choices.some((choice) => isEqual(value, choice));
}

/** Gives NaN, which fails every comparison, for a pair that has no order. */
function compare(value: unknown, other: unknown): number {
  const [left, right] = [asNumber(value), asNumber(other)];
  if (left !== undefined && right !== undefined) return sign(left, right);
  return typeof value === "string" && typeof other === "string" ? sign(value, other) : NaN;
}

function sign<T extends Numeric | string>(left: T, right: T): number {
  if (left == right) return 0;
  if (left < right) return -1;
  return left > right ? 1 : NaN;
}
