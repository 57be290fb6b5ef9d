import { InvalidRequestError, shown } from "./errors.ts";
import { isObject } from "./json.ts";

/** Nothing else stops JavaScript from dropping a misspelt `ifVersion`, and with it the guard. */
export function refuseUnknown<T extends object>(
  given: T,
  what: string,
  known: readonly (keyof T & string)[],
): void {
  if (!isObject(given)) {
    // Text in the place of options may be a token.
    const instead = typeof given === "string" ? "a string" : shown(given);
    throw new InvalidRequestError(`${what} takes an object, not ${instead}`);
  }
  const unknown = Object.keys(given).find((key) => !known.some((name) => name === key));
  if (unknown !== undefined) {
    throw new InvalidRequestError(`${what} has no ${shown(unknown)}, only ${known.join(", ")}`);
  }
}
