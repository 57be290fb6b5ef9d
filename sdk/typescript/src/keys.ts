import { InvalidRequestError, shown } from "./errors.ts";
import { isObject } from "./json.ts";

/** Nothing else stops JavaScript from dropping a misspelt `ifVersion`, and with it the guard. */
export function refuseUnknown<T extends object>(
  given: T,
  what: string,
  known: readonly (keyof T & string)[],
): void {
  if (!isObject(given)) {
    throw new InvalidRequestError(`${what} takes an object, not ${shown(given)}`);
  }
  const unknown = Object.keys(given).find((key) => !known.some((name) => name === key));
  if (unknown !== undefined) {
    throw new InvalidRequestError(`${what} has no ${shown(unknown)}, only ${known.join(", ")}`);
  }
}
