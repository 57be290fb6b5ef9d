// LangChain's messages have the same fields in both languages, but JavaScript wraps them in a call
// of a constructor. They are stored as Python's models are, so that either can load them.

import { isObject } from "../../json.ts";

export interface Model {
  className: string;
  fields: Record<string, unknown>;
}

interface PythonClass {
  className: string;
  type: string;
}

const PACKAGE = ["langchain_core", "messages"];
const NAME = /^(Human|AI|System|Tool|Function|Chat|Remove)Message(Chunk)?$/;
/** Python has `null` in these where JavaScript has nothing. */
const OPTIONAL_FIELDS = ["id", "name", "usage_metadata"];

/** Whether it is a serialized message. */
export function isModel(node: unknown): boolean {
  return classOf(node) !== undefined;
}

/** Returns the model for a serialized message, and nothing for any other value. */
export function modelOf(node: { kwargs?: unknown }): Model | undefined {
  const python = classOf(node);
  if (!python) return undefined;
  const fields = { ...(withoutUndefined(node.kwargs) as object), type: python.type };
  return { className: python.className, fields };
}

/** Undoes `modelOf`. It returns nothing for a class that is not one of LangChain's messages. */
export function constructorOf({ className, fields }: Model): unknown {
  const name = className.slice(className.indexOf(":") + 1);
  if (pythonClass(name)?.className !== className) return undefined;
  const given = Object.entries(fields).filter(
    ([key, value]) => key !== "type" && !(value === null && OPTIONAL_FIELDS.includes(key)),
  );
  return { lc: 1, type: "constructor", id: [...PACKAGE, name], kwargs: Object.fromEntries(given) };
}

function classOf(node: unknown): PythonClass | undefined {
  if (!isObject(node) || node.lc !== 1 || node.type !== "constructor") return undefined;
  const { id, kwargs } = node;
  const isOurs = Array.isArray(id) && id.slice(0, -1).join() === PACKAGE.join();
  return isOurs && isObject(kwargs) ? pythonClass(String(id.at(-1))) : undefined;
}

function pythonClass(name: string): PythonClass | undefined {
  const [, speaker, chunk] = NAME.exec(name) ?? [];
  if (!speaker) return undefined;
  const type = speaker.toLowerCase();
  const module = [...PACKAGE, type === "remove" ? "modifier" : type].join(".");
  return { className: `${module}:${name}`, type: chunk ? name : type };
}

/** Loading a message drops its undefined members anyway. */
function withoutUndefined(node: unknown): unknown {
  if (Array.isArray(node)) return node.map(withoutUndefined);
  if (!isObject(node)) return node;
  return Object.fromEntries(
    Object.entries(node)
      .filter(([, value]) => !(isObject(value) && value.lc === 2 && value.type === "undefined"))
      .map(([key, value]) => [key, withoutUndefined(value)]),
  );
}
