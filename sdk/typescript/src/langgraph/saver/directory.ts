import type { Entry, Key } from "./records.ts";

/** The depths of the steps that have a checkpoint and its writes. Those may come first. */
interface Place {
  checkpoint?: number;
  writes: number[];
}

/** Where a thread's checkpoints are. */
export class Directory {
  size = 0;
  /** By namespace, and then by id. */
  readonly #places = new Map<string, Map<string, Place>>();
  readonly #latest = new Map<string, string>();

  add([depth, kind, ns, id]: Entry): void {
    const space = this.#places.get(ns) ?? new Map<string, Place>();
    const place = space.get(id) ?? { writes: [] };
    this.#places.set(ns, space.set(id, place));
    this.size++;
    if (kind === "writes") {
      place.writes.push(depth);
    } else {
      place.checkpoint = depth;
      if (id > this.latest(ns).id) this.#latest.set(ns, id);
    }
  }

  has(key: Key): boolean {
    return this.steps(key).length > 0;
  }

  /** Returns the depth of a checkpoint's step and then those of its writes, or none. */
  steps({ ns, id }: Key): number[] {
    const place = this.#places.get(ns)?.get(id);
    return place?.checkpoint === undefined ? [] : [place.checkpoint, ...place.writes];
  }

  /** The highest id need not be the last one written. In an empty namespace it names nothing. */
  latest(ns: string): Key {
    return { ns, id: this.#latest.get(ns) ?? "" };
  }

  /** Returns the checkpoints of one namespace, or of all. */
  newestFirst(only?: string): Key[] {
    return (only === undefined ? [...this.#places.keys()] : [only])
      .flatMap((ns) => Array.from(this.#places.get(ns)?.keys() ?? [], (id) => ({ ns, id })))
      .filter((key) => this.has(key))
      .sort((a, b) => Number(a.id < b.id) - Number(a.id > b.id));
  }
}
