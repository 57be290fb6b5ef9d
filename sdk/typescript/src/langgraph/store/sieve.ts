// A filter put to the server as a query of outlines, so that few values need reading.

import { isObject } from "../../json.ts";
import { quote } from "../../query.ts";
import { member } from "../values.ts";
import { asNumber, type Filter, type Operator, operatorsOf } from "./filters.ts";
import { digest, isScalar, LARGEST, LEFT_OUT, outlineOfScalar, type Scalar } from "./outlines.ts";

export interface Sieve {
  /** In CQL. Every item that matches passes it. */
  where: string;
  /** Whether an item that has passed is known to match, without reading it. */
  isSureOf(outline: unknown): boolean;
}

interface Condition {
  path: string[];
  operator: Operator;
  operand: unknown;
}

const SIGNS = { $gt: ">", $gte: ">=", $lt: "<", $lte: "<=" };

// These keep a query within the server's 128 comparisons and 16 KiB, and fit for a URL.
const MAX_TERMS = 12;
const MAX_DEPTH = 6;
const MAX_LENGTH = 6000;
const MAX_CHOICES = 200;

export async function sieveOf(filter: Filter): Promise<Sieve> {
  const terms: Sieve[] = [];
  let [isComplete, length] = [true, 0];
  for (const condition of conditionsOf(filter, [])) {
    const term = condition && terms.length < MAX_TERMS && (await termOf(condition));
    if (term && length + term.where.length <= MAX_LENGTH) {
      terms.push(term);
      length += term.where.length;
    } else {
      isComplete = false;
    }
  }
  return {
    where: terms.map((term) => term.where).join(" AND "),
    isSureOf: (outline) => isComplete && terms.every((term) => term.isSureOf(outline)),
  };
}

/** Yields `undefined` for a condition that no outline can decide. */
function* conditionsOf(filter: Filter, within: string[]): Generator<Condition | undefined> {
  for (const [key, wanted] of Object.entries(filter)) {
    const path = [...within, key];
    const operators = operatorsOf(wanted);
    if (path.length > MAX_DEPTH || operators?.length === 0) yield undefined;
    else if (operators)
      yield* operators.map(([operator, operand]) => ({ path, operator, operand }));
    else if (isObject(wanted)) yield* conditionsOf(wanted, path);
    else yield { path, operator: "$eq", operand: wanted };
  }
}

async function termOf(condition: Condition): Promise<Sieve | undefined> {
  const keys = await Promise.all(condition.path.map(digest));
  const fieldAt = (depth: number): string =>
    ["attributes.outline", ...keys.slice(0, depth)].join(".");
  const comparison = await comparisonOf(fieldAt(keys.length), condition);
  if (!comparison) return undefined;

  const leftOut = keys.map((_, depth) => `${fieldAt(depth)} = ${quote(LEFT_OUT)}`);
  return {
    where: `(${[...leftOut, comparison.where].join(" OR ")})`,
    isSureOf(outline) {
      const enclosing = keys.slice(0, -1).reduce(member, outline);
      return isObject(enclosing) && comparison.isSureOf(member(enclosing, keys.at(-1)!));
    },
  };
}

async function comparisonOf(field: string, condition: Condition): Promise<Sieve | undefined> {
  const { operator, operand } = condition;
  switch (operator) {
    case "$eq":
    case "$ne":
      return membership(field, [operand], operator === "$ne");
    case "$in":
    case "$nin":
      return membership(field, operand as unknown[], operator === "$nin");
    default: {
      const bound = asNumber(operand);
      if (!isExact(bound)) return undefined;
      // Any text passes, since it may spell a number.
      const where = `${field} ${SIGNS[operator]} ${quote(bound)} OR ${field} ^= ""`;
      return { where, isSureOf: (outline) => typeof outline === "number" };
    }
  }
}

async function membership(
  field: string,
  choices: unknown[],
  isNegated: boolean,
): Promise<Sieve | undefined> {
  if (choices.length === 0 || choices.length > MAX_CHOICES) return undefined;
  if (!choices.every(isExact)) return undefined;
  const outlines = await Promise.all(choices.map(outlineOfScalar));
  if (isNegated && outlines.some(mayBeBoolean)) return undefined;
  return {
    where: `${field} ${isNegated ? "NOT IN" : "IN"} (${outlines.map(quote).join(", ")})`,
    isSureOf: (outline) => isNegated || !mayBeBoolean(outline),
  };
}

function isExact(operand: unknown): operand is Scalar {
  return typeof operand === "string" || (isScalar(operand) && Math.abs(Number(operand)) < LARGEST);
}

/** An outline does not tell `true` from 1, but a filter does. */
function mayBeBoolean(outline: unknown): boolean {
  return outline === 0 || outline === 1;
}
